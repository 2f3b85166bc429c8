//! `krigd evaluate` on a sensor table: a rolling backtest by horizon.

use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};

use super::flags::Args;
use super::plot::{self, Chart, Series};
use super::report::Report;
use crate::cli::predict::read_spec;
use crate::cli::progress::Terminal;
use crate::cli::sensor_fit::duration;
use crate::cluster;
use crate::error::{Error, Result};
use crate::evaluate::backtest::{Backtest, Outcome, Plan, default_horizons, split};
use crate::fit::history::{History, Shaping};
use crate::fit::methods::Scores;
use crate::fit::pipeline::fit_sensors;
use crate::fit::progress::Progress;
use crate::fit::readings::Readings;
use crate::gp::Alone;
use crate::model::Spec;
use crate::model::sensor::SensorSpec;
use crate::table::{Data, format_time};

/// All columns would not fit a terminal, so these are printed as a table of their own.
const BESIDE_LAST_WEEK: [&str; 7] = [
    "ahead",
    "rmse",
    "last_week_rmse",
    "holiday_rmse",
    "holiday_last_week_rmse",
    "holiday_coverage",
    "holiday_forecasts",
];

pub(super) fn run(args: &Args) -> Result<()> {
    cluster::refuse_launcher("evaluate on a sensor table")?;
    args.prepare_outputs()?;
    let (spec, readings, split) = match &args.model {
        Some(path) => load(args, path)?,
        None => fit(args)?,
    };
    let (history, zone) = (&readings.history, readings.format.time_zone()?);
    let plan = Plan::new(history, split, &horizons(args, &spec, history, split), args.outage)?;
    eprintln!(
        "The {} steps from {} are held out and arrive in order. Forecasts start from {} of them.",
        history.steps - split,
        format_time(history.time(split), &zone),
        plan.origins().len()
    );
    if !spec.inputs.is_empty() {
        eprintln!(
            "Inputs count as known ahead. If the table has measured ones, and not forecasts, these figures flatter the model."
        );
    }
    if spec.cumulative {
        eprintln!("The figures are for the gain per step.");
    }
    let backtest = Backtest { history, plan: &plan, outage: args.outage };
    let outcomes = backtest.run(&spec, Progress::new(&Terminal::new("backtest")))?;
    let report = table(&backtest, &outcomes);
    args.publish(&report, &text(&report))?;
    args.plots.as_ref().map_or(Ok(()), |folder| draw(folder, &outcomes, history.interval()))
}

/// A model, the whole table, and the first held-out step.
type Subject = (Arc<SensorSpec>, Readings, usize);

/// The fit sees only the steps before the split.
fn fit(args: &Args) -> Result<Subject> {
    args.flags.one_each()?;
    let (data, recipe) = (Data::new(&args.data), args.flags.recipe(&args.sensor)?);
    let mut readings =
        Readings::of_table(&data, &recipe, Progress::new(&Terminal::new("reading")))?;
    eprint!("{readings}");
    let split = split(&readings.history, args.holdout)?;
    let before = readings.history.during(0..split);
    let whole = std::mem::replace(&mut readings.history, before);
    let spec = fit_sensors(&mut readings, &recipe, Progress::new(&Terminal::new("fitting")))?.spec;
    readings.history = whole;
    Ok((spec, readings, split))
}

fn load(args: &Args, model: &Path) -> Result<Subject> {
    let Spec::Sensor(spec) = read_spec(model, &Alone)? else {
        return Err(Error::usage(format_args!(
            "{} is not a sensor model, so --time does not apply",
            model.display()
        )));
    };
    let reading = &args.flags.reading;
    let readings = Readings::with_schema(
        &Data::new(&args.data),
        spec.columns(),
        reading.adjust(spec.observation_schema()),
        reading.on_error,
        &Shaping::of_model(&spec),
        Progress::new(&Terminal::new("reading")),
    )?;
    eprint!("{readings}");
    eprintln!("If the model was fitted on the held-out steps too, these figures flatter it.");
    let split = split(&readings.history, args.holdout)?;
    Ok((spec, readings, split))
}

/// In seconds. One `--horizon` means all up to it, as in a fit.
fn horizons(args: &Args, spec: &SensorSpec, history: &History, split: usize) -> Vec<f64> {
    let learnt = spec.horizons_seconds().into_iter().map(|seconds| seconds as f64);
    match args.sensor.horizon[..] {
        [] => default_horizons(history, split, learnt),
        [most] if args.model.is_none() => learnt.filter(|&h| h < most).chain([most]).collect(),
        _ => args.sensor.horizon.clone(),
    }
}

fn table(&Backtest { history, plan, .. }: &Backtest, outcomes: &[Outcome]) -> Report {
    let cells = |outcome: &Outcome| {
        let (all, holidays) = (Scores::from(outcome.last_value), Scores::from(outcome.holidays));
        let holiday_forecasts = Some(outcome.holidays.count as u64).filter(|&count| count > 0);
        [
            ("ahead", json!(duration(outcome.steps_ahead as f64 * history.interval()))),
            ("rmse", json!(all.rmse)),
            ("last_value_rmse", json!(all.baseline_rmse)),
            ("profile_rmse", json!(Scores::from(outcome.profile).baseline_rmse)),
            ("mnlp", json!(all.mnlp)),
            ("coverage", json!(all.coverage)),
            ("low_coverage", json!(Scores::from(outcome.low).coverage)),
            ("steps_ahead", json!(outcome.steps_ahead)),
            ("forecasts", json!(outcome.last_value.count as u64)),
            ("origins", json!(plan.origins().len())),
            ("held_out_steps", json!(history.steps - plan.split)),
            ("last_week_rmse", json!(Scores::from(outcome.last_week).baseline_rmse)),
            ("holiday_rmse", json!(holidays.rmse)),
            ("holiday_last_week_rmse", json!(holidays.baseline_rmse)),
            ("holiday_coverage", json!(holidays.coverage)),
            ("holiday_forecasts", json!(holiday_forecasts)),
            ("steps_between_origins", json!(plan.stride)),
        ]
    };
    Report {
        columns: cells(&outcomes[0]).map(|cell| cell.0).to_vec(),
        rows: outcomes.iter().map(|outcome| cells(outcome).map(|cell| cell.1).to_vec()).collect(),
    }
}

fn text(report: &Report) -> String {
    let second = report.columns.iter().position(|&name| name == "last_week_rmse").unwrap_or(0);
    let first = report.text(&report.columns[..second]);
    let is_empty = |row: &Vec<Value>| row[second..row.len() - 1].iter().all(Value::is_null);
    match report.rows.iter().all(is_empty) {
        true => first,
        false => format!("{first}\n{}", report.text(&BESIDE_LAST_WEEK)),
    }
}

fn draw(folder: &Path, outcomes: &[Outcome], interval: f64) -> Result<()> {
    type Line = (&'static str, fn(&Outcome) -> f64);
    let errors: &[Line] = &[
        ("krigd", |o| Scores::from(o.last_value).rmse),
        ("last value", |o| Scores::from(o.last_value).baseline_rmse),
        ("daily profile", |o| Scores::from(o.profile).baseline_rmse),
        ("last week", |o| Scores::from(o.last_week).baseline_rmse),
    ];
    let coverage: &[Line] = &[
        ("all", |o| Scores::from(o.last_value).coverage),
        ("after a low reading", |o| Scores::from(o.low).coverage),
        ("promised", |_| 0.95),
        ("holidays", |o| Scores::from(o.holidays).coverage),
    ];
    let (unit, x_label) =
        if interval < 3600.0 { (60.0, "minutes ahead") } else { (3600.0, "hours ahead") };
    let series = |(name, figure): &Line| {
        let point = |o: &Outcome| (o.steps_ahead as f64 * interval / unit, figure(o));
        Series {
            name: name.to_string(),
            points: outcomes.iter().map(point).filter(|p| p.1.is_finite()).collect(),
        }
    };
    for (file, title, y_label, lines) in [
        ("rmse-by-horizon.svg", "Forecast error", "RMSE", errors),
        ("coverage-by-horizon.svg", "Readings inside the 95% interval", "share", coverage),
    ] {
        let chart = Chart {
            title: title.into(),
            x_label: x_label.into(),
            y_label: y_label.into(),
            log_x: true,
            log_y: false,
            series: lines.iter().map(series).collect(),
        };
        plot::lines(&folder.join(file), &chart)?;
    }
    Ok(())
}
