//! `krigd evaluate` on a sensor table: a rolling backtest by horizon.

use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};

use super::Args;
use super::plot::{self, Chart, Series};
use super::report::Report;
use crate::cli::predict::read_spec;
use crate::cli::sensor_fit::{Job, Readings, duration, progress};
use crate::cluster;
use crate::error::{Error, Result};
use crate::evaluate::backtest::{Backtest, Outcome};
use crate::gp::Alone;
use crate::model::Spec;
use crate::model::sensor::{Columns, SensorSpec};
use crate::table::format_time;

const HOLDOUT: f64 = 0.2;
/// Unless `--holdout` says otherwise: a week of five-minute steps.
const MOST_HELD_OUT_STEPS: usize = 2016;

#[derive(clap::Args)]
#[command(next_help_heading = "Sensor tables")]
pub(crate) struct BacktestArgs {
    /// Silence every fifth sensor in the held-out period, and score the estimates of its readings
    #[arg(long)]
    pub outage: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    cluster::refuse_launcher("evaluate on a sensor table")?;
    if let Some(path) = &args.model {
        return run_with(&args, path);
    }
    let job = Job::new(&args.data, &args.flags, &args.sensor)?;
    let mut readings = job.read()?;
    eprint!("{readings}");
    let split = split(readings.history.steps, args.holdout)?;
    let before = readings.history.until(split);
    let whole = std::mem::replace(&mut readings.history, before);
    let (spec, _) = job.fit(&mut readings)?;
    readings.history = whole;
    backtest(&args, spec, &readings, split)
}

/// With a model file in place of a fit.
fn run_with(args: &Args, model: &Path) -> Result<()> {
    let Spec::Sensor(spec) = read_spec(model, &Alone)? else {
        return Err(Error::usage(format_args!(
            "{} is not a sensor model, so --time does not apply",
            model.display()
        )));
    };
    let schema = args.flags.reading.adjust(spec.observation_schema());
    let columns = Columns {
        target: spec.target.clone(),
        time: spec.time.clone(),
        sensor: spec.sensor.clone(),
        wide: spec.wide,
    };
    let readings = Readings::read(&args.data, columns, schema, args.flags.reading.on_error)?;
    eprint!("{readings}");
    eprintln!("If the model was fitted on the held-out steps too, these figures flatter it.");
    let split = split(readings.history.steps, args.holdout)?;
    backtest(args, spec, &readings, split)
}

/// The first held-out step.
fn split(steps: usize, holdout: Option<f64>) -> Result<usize> {
    let split = (steps as f64 * (1.0 - holdout.unwrap_or(HOLDOUT))) as usize;
    let split = match holdout {
        Some(_) => split,
        None => split.max(steps.saturating_sub(MOST_HELD_OUT_STEPS)),
    };
    if split == 0 || split >= steps {
        return Err(Error::usage(format_args!(
            "--holdout must leave some of the {steps} steps on either side"
        )));
    }
    Ok(split)
}

fn backtest(args: &Args, spec: Arc<SensorSpec>, readings: &Readings, split: usize) -> Result<()> {
    let (history, outage) = (&readings.history, args.backtest.outage);
    let mut seconds = args.sensor.horizon.clone();
    // One horizon means all up to it, as in a fit.
    if seconds.is_empty() || (seconds.len() == 1 && args.model.is_none()) {
        seconds = spec.horizons_seconds().iter().map(|&h| h as f64).collect();
    }
    let steps = |seconds: &f64| ((seconds / history.interval).round() as usize).max(1);
    let mut horizons: Vec<usize> = seconds.iter().map(steps).collect();
    if outage || horizons.is_empty() {
        horizons.push(usize::from(!outage));
    }
    horizons.sort_unstable();
    horizons.dedup();
    let backtest = Backtest { history, split, horizons, outage };
    let origins = backtest.origins()?.len();
    let zone = readings.format.time_zone()?;
    let held_out = history.steps - split;
    eprintln!(
        "The {held_out} steps from {} are held out and arrive one at a time.",
        format_time(history.time(split), &zone)
    );
    let outcomes = backtest.run(Spec::Sensor(spec), zone, &progress("backtest"))?;

    let cells = |outcome: &Outcome| {
        [
            ("ahead", json!(duration(outcome.steps_ahead as f64 * history.interval))),
            ("rmse", json!(outcome.rmse)),
            ("last_value_rmse", json!(outcome.last_value_rmse)),
            ("profile_rmse", json!(outcome.profile_rmse)),
            ("mnlp", json!(outcome.mnlp)),
            ("coverage", json!(outcome.coverage)),
            ("low_coverage", json!(outcome.low_coverage)),
            ("steps_ahead", json!(outcome.steps_ahead)),
            ("forecasts", json!(outcome.forecasts)),
            ("origins", json!(origins)),
            ("held_out_steps", json!(held_out)),
        ]
    };
    let row = |outcome| cells(outcome).map(|cell| cell.1).to_vec();
    args.publish(&Report {
        columns: cells(&outcomes[0]).map(|cell| cell.0).to_vec(),
        rows: outcomes.iter().map(row).collect::<Vec<Vec<Value>>>(),
    })?;
    match &args.plots {
        Some(folder) => draw(folder, &outcomes, history.interval),
        None => Ok(()),
    }
}

fn draw(folder: &Path, outcomes: &[Outcome], interval: f64) -> Result<()> {
    type Line = (&'static str, fn(&Outcome) -> f64);
    let errors: &[Line] = &[
        ("krigd", |o| o.rmse),
        ("last value", |o| o.last_value_rmse),
        ("daily profile", |o| o.profile_rmse),
    ];
    let coverage: &[Line] = &[
        ("all readings", |o| o.coverage),
        ("after a low reading", |o| o.low_coverage),
        ("promised", |_| 0.95),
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
            log_x: false,
            log_y: false,
            series: lines.iter().map(series).collect(),
        };
        plot::lines(&folder.join(file), &chart)?;
    }
    Ok(())
}
