//! Running totals: telling them from other series, and their gains.

use super::reading::{Reading, by_sensor, pairs};
use crate::model::sensor::{DAY, Grid, Total};

/// It takes this many rises, over at least a day, to tell.
const LEAST_RISES: usize = 20;
/// Resets and rollovers are at most this share of the changes, and this many days apart. A count
/// that starts again each day is a daily cycle, and is forecast as one.
const MOST_FALLS: f64 = 0.02;
const DAYS_PER_FALL: f64 = 3.0;

/// Whether most sensors that change at all do nothing but rise.
pub(super) fn are_totals(readings: &[Reading]) -> bool {
    let (mut moving, mut rising) = (0, 0);
    for series in by_sensor(readings) {
        let rises = pairs(series).filter(|[a, b]| b.value > a.value).count();
        let falls = pairs(series).filter(|[a, b]| b.value < a.value).count();
        let days = (series[series.len() - 1].time - series[0].time) / DAY;
        let most_falls = (MOST_FALLS * rises as f64).min(days / DAYS_PER_FALL).max(1.0);
        let is_total =
            days >= 1.0 && falls as f64 <= most_falls && series.iter().all(|r| r.value >= 0.0);
        if rises + falls >= LEAST_RISES {
            (moving, rising) = (moving + 1, rising + usize::from(is_total));
        }
    }
    2 * rising > moving
}

/// Replaces each total by its gain per step, and drops those whose gain cannot be told.
pub(super) fn to_gains(readings: &mut Vec<Reading>, grid: &Grid) {
    let mut previous: Option<(u32, Total)> = None;
    readings.retain_mut(|reading| {
        let total =
            Total { step: grid.step(reading.time), time: reading.time, value: reading.value };
        let earlier = previous
            .replace((reading.sensor, total))
            .filter(|(sensor, _)| *sensor == reading.sensor);
        let gain = earlier.and_then(|(_, earlier)| total.gain_since(&earlier, grid));
        gain.inspect(|&gain| reading.value = gain).is_some()
    });
}
