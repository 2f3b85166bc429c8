//! Where the steps fall: in seconds since 1970, on the local clock, or in the month.

use std::f64::consts::TAU;

use jiff::tz::TimeZone;

use super::reading::Reading;
use super::spacing::Spacing;
use crate::fit::quantile::{median, quantile, share_of};
use crate::model::sensor::{DAY, Grid, MONTH, SHORTEST_LOCAL_STEP, Stepping, date_of};

const MOST_STAMPS: usize = 1 << 16;
/// In seconds. Of two grids, one fits better if stamps lie this much nearer to it on average.
const CLEARLY_NEARER: f64 = 30.0;

pub(super) fn grid(readings: &[Reading], spacing: &Spacing, zone: TimeZone) -> Grid {
    let interval = spacing.interval;
    // Odd, so that it does not keep to one place in a burst.
    let sample = readings.iter().step_by((readings.len() / MOST_STAMPS) | 1);
    let times: Vec<f64> = sample.map(|reading| reading.time).collect();
    let even =
        Grid { interval, offset: phase(&times, interval), stepping: Stepping::Seconds, zone };
    let local: Vec<f64> = times.iter().map(|&time| even.local(time)).collect();
    if spacing.is_monthly {
        return by_month(&local, even);
    }
    let fits_days = DAY % interval == 0.0 || interval % DAY == 0.0;
    if interval < SHORTEST_LOCAL_STEP || !fits_days || times == local && even.zone == TimeZone::UTC
    {
        return even;
    }
    let on_wall =
        Grid { offset: phase(&local, interval), stepping: Stepping::LocalClock, ..even.clone() };
    let distance = |grid: &Grid| {
        let each = times.iter().map(|&time| (time - grid.time(grid.step(time))).abs());
        each.sum::<f64>() / times.len() as f64
    };
    // Until the clocks have changed both fit, and only stamps at midnight UTC speak for UTC.
    let is_midnight = |grid: &Grid| grid.offset % interval.min(DAY) == 0.0;
    match distance(&even) - distance(&on_wall) {
        gain if gain > CLEARLY_NEARER => on_wall,
        gain if gain < -CLEARLY_NEARER || is_midnight(&even) && !is_midnight(&on_wall) => even,
        _ => on_wall,
    }
}

/// Where in the interval the stamps fall: 0 for readings on the hour, 1800 for half past.
fn phase(times: &[f64], interval: f64) -> f64 {
    let mut phases: Vec<f64> = times.iter().map(|time| time.rem_euclid(interval)).collect();
    let median = quantile(&mut phases, 0.5);
    if share_of(&phases, |phase| phase == median) > 0.5 {
        return median;
    }
    let turn = TAU / interval;
    let mean = |part: fn(f64) -> f64| {
        phases.iter().map(|phase| part(phase * turn)).sum::<f64>() / phases.len() as f64
    };
    let (sin, cos) = (mean(f64::sin), mean(f64::cos));
    let centre = sin.atan2(cos) / turn;
    let is_off_the_mark = sin.hypot(cos) > 0.3 && centre.abs() > 0.1 * interval;
    if is_off_the_mark { centre.round().rem_euclid(interval) } else { 0.0 }
}

/// Stamps keep their distance from the first of their month, or else from the first of the next.
fn by_month(local: &[f64], even: Grid) -> Grid {
    let months = (even.interval / MONTH).round();
    let candidate = |from_next: bool| {
        let place = |&time: &f64| {
            let date = date_of((time / DAY).floor() as i64)?;
            let days = date.day() - 1 - if from_next { date.days_in_month() } else { 0 };
            let month = f64::from(date.month() - 1 + i8::from(from_next));
            Some([f64::from(days) * DAY + time.rem_euclid(DAY), month % months])
        };
        let places: Vec<[f64; 2]> = local.iter().filter_map(place).collect();
        let [offset, month] = [0, 1].map(|part| median(places.iter().map(|place| place[part])));
        let misses = places.iter().filter(|place| (place[0] - offset).abs() > DAY / 2.0).count();
        (misses, offset, month as u8 + 1)
    };
    let [own, next] = [false, true].map(candidate);
    let (_, offset, first) = if next.0 < own.0 { next } else { own };
    Grid { offset, stepping: Stepping::Months { first }, ..even }
}
