//! The time between readings, as a person would name it.

use super::reading::{Reading, by_sensor, pairs};
use crate::error::{Error, Result};
use crate::fit::quantile::{median, quantile, share_of};
use crate::model::sensor::{DAY, MONTH, MOST_HELD_STEPS};

/// Seconds between readings that loggers are usually set to.
const USUAL_INTERVALS: [u32; 25] = [
    1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600, 7200, 10_800,
    14_400, 21_600, 28_800, 43_200, 86_400, 604_800,
];
const USUAL_MONTHS: [f64; 6] = [1.0, 2.0, 3.0, 4.0, 6.0, 12.0];
const MOST_GAPS: usize = 1 << 20;
/// A feed goes on at its latest rate: that of this share of the time, and of this many gaps a sensor.
const LATEST_SHARE: f64 = 0.1;
const LEAST_GAPS: usize = 48;
/// Readings come in bursts if those take less than this share of the time, again and again.
const BURST_SHARE: f64 = 0.1;
const LEAST_BURSTS: usize = 12;
/// A logger that runs this far from a usual interval is still set to it.
const DRIFT: f64 = 0.02;
/// Where only changes are reported, about this many steps pass between two reports.
const STEPS_PER_CHANGE: f64 = 4.0;

pub(super) struct Spacing {
    pub interval: f64,
    /// The interval is a number of months.
    pub is_monthly: bool,
    pub hold_steps: u32,
}

/// `given` is the user's interval. Readings are in order of sensor and time.
pub(super) fn spacing(readings: &[Reading], given: Option<f64>, may_hold: bool) -> Result<Spacing> {
    let mut gaps = latest_gaps(readings);
    if gaps.is_empty() {
        return Err(Error::invalid(
            "no sensor has readings at two different times; check --time and --sensor",
        ));
    }
    if let Some(longest) = longest_hold(readings).filter(|_| may_hold) {
        let wanted = quantile(&mut gaps, 0.5) / STEPS_PER_CHANGE;
        let interval = given.unwrap_or(nearest_usual(wanted));
        let hold_steps = ((longest / interval).ceil() as u32).clamp(2, MOST_HELD_STEPS);
        return Ok(Spacing { interval, is_monthly: false, hold_steps });
    }
    let mut gaps = between_bursts(&gaps).unwrap_or(gaps);
    let interval = given.unwrap_or_else(|| interval(&mut gaps));
    // Four weeks, or 30 days, are not a month if every gap is just that.
    let is_even = share_of(&gaps, |gap| (gap - interval).abs() <= 3600.0) > 0.9;
    let is_near = |months: &f64| (interval / (months * MONTH) - 1.0).abs() < 0.1;
    let is_year = (interval - 12.0 * MONTH).abs() < DAY;
    let months = USUAL_MONTHS
        .into_iter()
        .find(is_near)
        .filter(|&months| !is_even || is_year || given == Some(months * MONTH));
    let interval = months.map_or(interval, |months| months * MONTH);
    Ok(Spacing { interval, is_monthly: months.is_some(), hold_steps: 0 })
}

/// Each sensor's, from its newest back.
fn latest_gaps(readings: &[Reading]) -> Vec<f64> {
    let sample = readings.iter().step_by(readings.len() / MOST_GAPS + 1);
    let mut times: Vec<f64> = sample.map(|reading| reading.time).collect();
    // Not the very ends, which a wrong clock may have stamped.
    let [start, end] = [0.02, 0.98].map(|share| quantile(&mut times, share));
    let since = end - LATEST_SHARE * (end - start);
    let most = (MOST_GAPS / by_sensor(readings).count().max(1)).max(LEAST_GAPS);
    let of_sensor = |series: &[Reading]| -> Vec<f64> {
        let gaps = series.windows(2).rev().map(|pair| (pair[1].time, pair[1].time - pair[0].time));
        let gaps = gaps.filter(|&(_, gap)| gap > 0.0).take(most).enumerate();
        gaps.take_while(|&(i, (time, _))| i < LEAST_GAPS || time >= since)
            .map(|(_, gap)| gap.1)
            .collect()
    };
    by_sensor(readings).flat_map(of_sensor).collect()
}

/// The gaps from one burst to the next, if readings come in bursts.
fn between_bursts(gaps: &[f64]) -> Option<Vec<f64>> {
    let mut sorted = gaps.to_vec();
    sorted.sort_unstable_by(|a, b| b.total_cmp(a));
    let pause = *sorted.get(LEAST_BURSTS)?;
    let is_within = |gap: f64| gap < BURST_SHARE * pause;
    let (mut periods, mut length, mut busy) = (Vec::new(), 0.0, 0.0);
    for &gap in gaps {
        length += gap;
        if is_within(gap) {
            busy += gap;
        } else {
            periods.push(std::mem::take(&mut length));
        }
    }
    // Outages, unlike the pauses between bursts, have no one length.
    let period = median(periods.iter().copied());
    let is_regular = share_of(&periods, |gap| (gap / period - 1.0).abs() < 0.2) > 0.6;
    let is_brief = busy < BURST_SHARE * period * periods.len() as f64;
    (share_of(gaps, is_within) > 0.2 && is_regular && is_brief).then_some(periods)
}

fn nearest_usual(seconds: f64) -> f64 {
    let misfit = |usual: &f64| (usual / seconds).ln().abs();
    let usual = USUAL_INTERVALS.into_iter().map(f64::from);
    usual.min_by(|a, b| misfit(a).total_cmp(&misfit(b))).unwrap_or(1.0)
}

/// The cases: exact stamps, perhaps with many missing; a steady rate with jitter; no steady rate.
fn interval(gaps: &mut [f64]) -> f64 {
    let short = quantile(gaps, 0.1);
    let is_common = share_of(gaps, |gap| gap == short) > 0.2;
    let is_whole = short >= 1.0 && short.fract() == 0.0;
    if is_whole && is_common && share_of(gaps, |gap| gap % short == 0.0) > 0.8 {
        return short;
    }
    let median = quantile(gaps, 0.5);
    let near: Vec<f64> =
        gaps.iter().copied().filter(|gap| (gap / median - 1.0).abs() < 0.5).collect();
    let count = near.len() as f64;
    let mean = near.iter().sum::<f64>() / count;
    let error = near.iter().map(|gap| (gap - mean).powi(2)).sum::<f64>().sqrt() / count;
    let is_steady = count > 0.7 * gaps.len() as f64;
    let slack = if is_steady { (DRIFT * mean).max(2.0 * error) } else { 0.4 * mean };
    let minutes = 60.0 * (mean / 60.0).round();
    [(nearest_usual(mean), slack), (minutes, 0.1 * slack)]
        .into_iter()
        .find(|(round, slack)| (round - mean).abs() <= *slack)
        .map_or(mean.round().max(1.0), |(round, _)| round)
}

/// For how long a value may hold, if sensors report when their value has moved by some threshold:
/// the gaps are then of all lengths, and the changes all of one size.
fn longest_hold(readings: &[Reading]) -> Option<f64> {
    let unevenness = |series: &[Reading], part: fn([&Reading; 2]) -> f64| {
        let mut values: Vec<f64> = pairs(series).map(part).collect();
        quantile(&mut values, 0.75) / quantile(&mut values, 0.25)
    };
    let gap: fn([&Reading; 2]) -> f64 = |[a, b]| b.time - a.time;
    let holds = |series: &&[Reading]| {
        let changes = unevenness(series, |[a, b]| (b.value - a.value).abs());
        changes < 1.6 && (2.0..f64::INFINITY).contains(&unevenness(series, gap))
    };
    let judged = by_sensor(readings).filter(|series| series.len() >= 20);
    let mut gaps: Vec<f64> = pairs(readings).map(gap).take(MOST_GAPS).collect();
    (2 * judged.clone().filter(holds).count() > judged.count())
        .then(|| 4.0 * quantile(&mut gaps, 0.99))
}
