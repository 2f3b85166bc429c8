//! Each sensor's mean, spread, believable range and longest normal run of equal readings.

use rayon::prelude::*;

use super::{mean, median, quantile, rounded};
use crate::error::{Error, Result};
use crate::fit::history::History;
use crate::model::sensor::{LARGEST_READING, SensorSpec, Statistics};

/// With fewer readings, a sensor starts like a new one, unless no sensor has more.
const LEAST_READINGS: usize = 12;

/// Those of the sensors that have readings enough, and what to assume of others.
pub(super) fn of_sensors(history: &History) -> Result<(Vec<Option<Statistics>>, Statistics)> {
    let count =
        |sensor: usize| history.series(sensor).iter().filter(|value| !value.is_nan()).count();
    let sensors = 0..history.ids.len();
    let least = sensors.clone().map(count).max().unwrap_or(0).clamp(1, LEAST_READINGS);
    let of_sensor =
        |sensor: usize| (count(sensor) >= least).then(|| of_series(history.series(sensor)));
    let mut of_each: Vec<_> = sensors.into_par_iter().map(of_sensor).collect();
    let all = || of_each.iter().flatten();
    let (low, high) = all().fold((f64::MAX, f64::MIN), |(low, high), statistics| {
        (low.min(statistics.low), high.max(statistics.high))
    });
    if low > high {
        return Err(Error::invalid("the table has no readings to fit to"));
    }
    if low.abs().max(high.abs()) > LARGEST_READING / 1e3 {
        return Err(Error::invalid(format_args!(
            "readings from {low:e} to {high:e} are too large; name a sentinel with --missing"
        )));
    }
    let level = median(all().map(|statistics| statistics.mean));
    let varying =
        median(all().map(|statistics| statistics.deviation).filter(|&deviation| deviation > 0.0));
    // If nothing has varied yet, any small scale will do until something does.
    let deviation = if varying > 1e-20 { varying } else { 0.01 * level.abs().max(1.0) };
    let stuck_steps = median(all().map(|statistics| statistics.stuck_steps.into())) as u32;
    // Speeds and counts can always fall to zero. Air pressure cannot.
    let reaches_zero = low >= 0.0 && deviation > 0.01 * level;
    for statistics in of_each.iter_mut().flatten() {
        statistics.deviation = rounded(if statistics.deviation > 1e-20 {
            statistics.deviation
        } else {
            0.1 * deviation
        });
        statistics.scale = statistics.deviation;
        statistics.stuck_steps = statistics.stuck_steps.max(stuck_steps);
        statistics.low = if reaches_zero { 0.0 } else { statistics.low };
    }
    let (low, deviation) = (if reaches_zero { 0.0 } else { low }, rounded(deviation));
    Ok((of_each, Statistics { mean: level, deviation, scale: deviation, low, high, stuck_steps }))
}

fn of_series(series: &[f32]) -> Statistics {
    let readings: Vec<f32> = series.iter().copied().filter(|value| !value.is_nan()).collect();
    let mut runs: Vec<usize> = readings.chunk_by(|a, b| a == b).map(<[f32]>::len).collect();
    runs.sort_unstable_by(|a, b| b.cmp(a));
    // The two longest runs may be faults themselves.
    let longest_normal = runs.get(2).or(runs.first()).copied().unwrap_or(1);

    let mut values: Vec<f64> = readings.into_iter().map(f64::from).collect();
    let trimmed = (2.0 / values.len() as f64).clamp(0.005, 0.05);
    let (low, high) = (quantile(&mut values, trimmed), quantile(&mut values, 1.0 - trimmed));
    if low < high {
        let fence = 1.5 * (high - low);
        // A jam, however rare, is no wild value.
        let lowest = if low >= 0.0 && high - low > 0.04 * high { 0.0 } else { low - fence };
        values.retain(|value| (lowest.min(low - fence)..=high + fence).contains(value));
    }
    let level = mean(values.iter().copied());
    let deviation = mean(values.iter().map(|value| (value - level).powi(2))).sqrt();
    // As short as single precision allows.
    let short = |value: f64| (value as f32).to_string().parse().unwrap_or(value);
    Statistics {
        mean: short(level),
        deviation,
        scale: deviation,
        low: short(quantile(&mut values, 0.0)),
        high: short(quantile(&mut values, 1.0)),
        stuck_steps: (2 * longest_normal).max(6) as u32,
    }
}

/// The sensors that have their own usual readings, by index.
pub(super) fn known(spec: &SensorSpec) -> Vec<(usize, Statistics)> {
    let sites = spec.sensors.iter().enumerate();
    sites.filter_map(|(sensor, site)| Some((sensor, site.statistics?))).collect()
}

/// Sets what depends on all the sensors' scales.
pub(super) fn complete(spec: &mut SensorSpec, history: &History) {
    let known = known(spec);
    spec.statistics.scale = median(known.iter().map(|(_, statistics)| statistics.scale));

    // Speeds and counts vary in proportion to their size. River levels above the sea do not.
    let step_size = |&(sensor, _): &(usize, Statistics)| {
        let changes =
            history.series(sensor).windows(2).map(|pair| f64::from(pair[1] - pair[0]).abs());
        mean(changes.filter(|change| !change.is_nan()))
    };
    let step_sizes: Vec<f64> = known.iter().map(step_size).collect();
    let unevenness = |mean_share: f64| {
        let moving = known.iter().zip(&step_sizes).filter(|(_, size)| **size > 0.0);
        let logs = moving.map(|((_, statistics), size)| {
            (size / statistics.deviation.hypot(mean_share * statistics.mean)).ln()
        });
        let centre = mean(logs.clone());
        mean(logs.map(|log| (log - centre).abs()))
    };
    if known.len() < 3 || unevenness(1.0) > 1.5 * unevenness(0.0) + 0.1 {
        spec.forecaster.mean_share = 0.0;
    }
}
