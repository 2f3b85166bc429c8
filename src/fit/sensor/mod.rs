//! Fits a sensor model to a history.
//!
//! The model file gets hyperparameters and each sensor's coarse statistics, but no profile: that is
//! learnt as the history is ingested, so that no training row sees its own future.

mod cells;
mod correlation;
mod field;
mod forecaster;
mod inputs;
mod links;
mod metric;
mod replay;
mod rhythm;
mod seasons;
mod statistics;

use std::sync::atomic::{AtomicUsize, Ordering};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use self::cells::Cells;
pub(crate) use self::inputs::Gains;
use self::replay::Replay;
use super::closeness::Closeness;
use super::history::History;
use super::progress::Progress;
use super::quantile::{median, quantile};
use crate::error::{Context, Error, Result};
use crate::limits::Limits;
use crate::model::FORMAT_VERSION;
use crate::model::sensor::{
    Bounds, Columns, ErrorCodes, Feature, FieldSpec, ForecasterSpec, HolidaySpec, HorizonSpec,
    INPUTS, LongFeature, LongRangeSpec, MOST_HORIZONS, MOST_STEPS_AHEAD, SensorSpec, SiteSpec,
    Slots,
};
use crate::table::Format;

/// Only the most recent steps are fitted to.
const MOST_STEPS: usize = 20_000;

pub(crate) struct Settings {
    pub columns: Columns,
    pub format: Format,
    /// In seconds. Empty for those that suit the interval; one for those up to it.
    pub horizons: Vec<f64>,
    pub half_life: Option<f64>,
    /// Of the forecaster.
    pub support: Option<usize>,
    pub cells: Option<usize>,
    pub bounds: Bounds,
    pub holidays: HolidaySpec,
    /// Every value is a reading, however it looks.
    pub keep_codes: bool,
    pub seed: u64,
    /// A rougher fit in a fraction of the time.
    pub quick: bool,
}

/// Also tells what the inputs gained, if the history is long enough.
pub(crate) fn fit(
    history: &History,
    closeness: &Closeness,
    settings: &Settings,
    progress: Progress,
) -> Result<(SensorSpec, Option<Gains>)> {
    let steps_ahead = steps_ahead(&settings.horizons, history.interval())?;
    if settings.half_life.is_some_and(|half_life| half_life < history.interval()) {
        return Err(Error::usage(format_args!(
            "--half-life must be at least the interval of {} s",
            history.interval()
        )));
    }
    let recent = (history.steps > MOST_STEPS)
        .then(|| history.during(history.steps - MOST_STEPS..history.steps));
    let history = recent.as_ref().unwrap_or(history);
    let random = &mut ChaCha8Rng::seed_from_u64(settings.seed);

    progress.report("seasons", 0.0)?;
    let mut spec = outline(history, closeness, settings, &steps_ahead)?;
    seasons::choose(&mut spec, history, settings.quick)?;
    let departures = seasons::measure_scales(&mut spec, history)?;
    statistics::complete(&mut spec, history);
    progress.report("neighbours", 0.1)?;
    links::find(&mut spec, &departures, closeness);
    drop(departures);
    let cells = Cells::divide(&mut spec, settings.cells);

    progress.report("inputs", 0.13)?;
    let gains = inputs::weigh(&mut spec, history)?;
    progress.report("field", 0.15)?;
    let replay = Replay::new(&spec, history, &cells, random);
    let (field_values, regressions) = replay.field_values_and_regressions(&spec)?;
    spec.field =
        field::fit(&spec, history, &cells, &replay.cells, &field_values, settings.quick, random)?;
    for (horizon, regression) in spec.forecaster.horizons.iter_mut().zip(regressions) {
        horizon.regression = regression;
    }

    progress.report("forecaster", 0.3)?;
    let rows = replay.training_rows(&spec)?;
    let done = AtomicUsize::new(0);
    let fit_horizon = |(horizon, rows): (&HorizonSpec, &Vec<_>)| {
        let fitted = forecaster::fit(horizon, rows, settings);
        let done = done.fetch_add(1, Ordering::Relaxed) + 1;
        progress.report("forecaster", 0.4 + 0.6 * done as f64 / steps_ahead.len() as f64)?;
        fitted
    };
    let horizons = spec.forecaster.horizons.par_iter().zip(&rows).with_max_len(1);
    spec.forecaster.horizons = horizons.map(fit_horizon).collect::<Result<_>>()?;
    spec.check(&Limits::NONE).context("the readings give no usable model")?;
    Ok((spec, gains))
}

/// Horizons close together at first, where the forecast changes fastest. One step is always among them.
fn steps_ahead(seconds: &[f64], interval: f64) -> Result<Vec<u32>> {
    const LADDER: [u32; 11] = [1, 2, 3, 6, 12, 24, 60, 144, 288, 576, 1152];
    let mut steps: Vec<u32> =
        seconds.iter().map(|seconds| (seconds / interval).round().max(1.0) as u32).collect();
    if steps.is_empty() {
        // An hour ahead for readings every minute or two, and a day ahead for hourly ones.
        steps.push(match interval {
            ..200.0 => (3600.0 / interval).round().min(60.0) as u32,
            1800.0..=3600.0 => 24,
            _ => 12,
        });
    }
    if let [longest] = steps[..] {
        steps.extend(LADDER.into_iter().filter(|&rung| {
            rung <= 12 && rung < longest || f64::from(rung) * 1.3 < longest.into()
        }));
    }
    steps.push(1);
    steps.sort_unstable();
    steps.dedup();
    if steps.len() > MOST_HORIZONS || steps.iter().any(|&steps| steps > MOST_STEPS_AHEAD) {
        return Err(Error::usage(format_args!(
            "--horizon takes up to {MOST_HORIZONS} horizons of up to {MOST_STEPS_AHEAD} steps of {interval} s; \
             later times can be asked about without one"
        )));
    }
    Ok(steps)
}

/// A model file that is complete enough to follow the sensors with.
fn outline(
    history: &History,
    closeness: &Closeness,
    settings: &Settings,
    steps_ahead: &[u32],
) -> Result<SensorSpec> {
    let (of_each, typical) = statistics::of_sensors(history)?;
    let site = |(sensor, id): (usize, &String)| SiteSpec {
        id: id.clone(),
        position: closeness.positions[sensor].iter().map(|x| (x * 1e3).round() / 1e3).collect(),
        map: closeness.map[sensor].map(|x| (x * 1e5).round() / 1e5),
        location: closeness.locations[sensor],
        cell: 0,
        informs: Vec::new(),
        statistics: of_each[sensor],
        neighbours: Default::default(),
        leaders: Default::default(),
        roads: closeness.roads[sensor]
            .iter()
            .map(|(&to, &length)| (history.ids[to].clone(), length))
            .collect(),
    };
    let horizon = |&steps: &u32| HorizonSpec {
        steps,
        error: 1.0,
        regression: vec![0.0; INPUTS],
        ..HorizonSpec::default()
    };
    let (count, Columns { target, time, sensor, wide, inputs }) =
        (history.ids.len(), settings.columns.clone());
    let room = (count + (count / 2).max(1000)).min(Limits::default().sensors).max(count);
    let profile = seasons::starting_profile(history);
    let horizons = Slots::new(&profile, history.interval()).default_horizons();
    Ok(SensorSpec {
        format_version: FORMAT_VERSION,
        refit: Default::default(),
        max_sensors: if sensor.is_some() { room } else { 1 },
        target,
        time,
        sensor,
        wide,
        format: settings.format.clone(),
        interval_seconds: history.interval(),
        offset_seconds: history.grid.offset,
        steps_follow: history.grid.stepping,
        cumulative: history.habits.cumulative,
        hold_steps: history.habits.hold_steps,
        error_codes: ErrorCodes {
            values: history.habits.codes.clone(),
            recognise: !settings.keep_codes,
        },
        holidays: settings.holidays.clone(),
        inputs: inputs::describe(&inputs, history)?,
        long_range: LongRangeSpec { horizons, features: LongFeature::ALL.into() },
        half_life_seconds: settings.half_life,
        bounds: Bounds { keep_sign: typical.low >= 0.0, plausible: true, ..settings.bounds },
        anomaly_threshold: 1.0,
        statistics: typical,
        profile,
        field: FieldSpec::default(),
        forecaster: ForecasterSpec {
            mean_share: 1.0,
            features: Feature::ALL.into(),
            horizons: steps_ahead.iter().map(horizon).collect(),
        },
        sensors: history.ids.iter().enumerate().map(site).collect(),
    })
}

/// To five significant digits, which keeps the model file short.
fn rounded(value: f64) -> f64 {
    format!("{value:.4e}").parse().unwrap_or(value)
}

/// 0 if there are no values.
fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}
