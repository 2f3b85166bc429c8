//! The profile's settings, chosen by how well it would have foreseen the history.

use rayon::prelude::*;

use super::{mean, rhythm, rounded, statistics};
use crate::error::Result;
use crate::fit::history::History;
use crate::model::sensor::{
    Calendar, Cycle, DAY, Profile, ProfileSpec, SensorSpec, Statistics, saturday_and_sunday,
};

const MOST_KNOTS: f64 = 96.0;
/// Readings that each candidate is judged on.
const SAMPLE: usize = 120_000;
/// The share of the loss that may remain for a setting to change, and for the calendar to.
const FINE_GAIN: f64 = 0.998;
const CLEAR_GAIN: f64 = 0.97;
/// The days off of other countries and trades, from Monday (1).
const OTHER_WEEKENDS: [&[u8]; 3] = [&[5, 6], &[5], &[7]];

pub(super) fn starting_profile(history: &History) -> ProfileSpec {
    let cycle = if history.interval() <= 1.5 * DAY { Cycle::Day } else { Cycle::Year };
    let knots = (cycle.seconds() / history.interval()).round().clamp(1.0, MOST_KNOTS);
    let local = history.grid.local(history.time(history.steps - 1));
    // Knots fall on the steps.
    let offset_seconds = local.rem_euclid(history.interval().min(cycle.seconds() / knots));
    let smoothing = if knots == MOST_KNOTS { 3.0 } else { 1.0 };
    ProfileSpec {
        cycle,
        knots: knots as usize,
        offset_seconds,
        smoothing,
        shrinkage: [0.03, 0.2, 4.0],
        memory: 28.0,
        weekend: saturday_and_sunday(),
        rhythm: None,
    }
}

/// Departures from the profile as it stood before each reading; NaN where there is no believable one.
/// Also the first step at which the profile was known.
fn departures(
    history: &History,
    sensor: usize,
    statistics: &Statistics,
    calendar: &Calendar,
) -> (Vec<f32>, usize) {
    let (series, delay) = (history.series(sensor), calendar.profile_delay() as usize);
    let mut profile = Profile::new(statistics, true, calendar);
    let (mut departures, mut known_from) = (vec![f32::NAN; series.len()], series.len());
    let margin = 0.5 * statistics.deviation;
    for (step, &value) in series.iter().enumerate() {
        if (statistics.low - margin..=statistics.high + margin).contains(&value.into()) {
            profile.note(value.into(), calendar);
            let baseline = profile.at(history.time(step), calendar);
            departures[step] = (f64::from(value) - baseline.mean) as f32;
            if baseline.unknown < 0.1 {
                known_from = known_from.min(step);
            }
        }
        if let Some(due) = step.checked_sub(delay).filter(|&due| !departures[due].is_nan()) {
            profile.absorb(
                history.time(due),
                series[due].into(),
                departures[due].into(),
                0.0,
                calendar,
            );
        }
    }
    (departures, known_from)
}

/// The best profile so far, on a sample of sensors.
struct Search<'a> {
    spec: &'a mut SensorSpec,
    history: &'a History,
    sample: Vec<(usize, Statistics)>,
    least: f64,
}

impl Search<'_> {
    fn departures(&self) -> Result<Vec<Vec<f32>>> {
        let calendar = Calendar::new(self.spec)?;
        let of_sensor = |(sensor, statistics): &(usize, Statistics)| {
            let (departures, known_from) = departures(self.history, *sensor, statistics, &calendar);
            // In a long history, the first weeks' errors say how it starts and not how it goes on.
            let week = ((7.0 * DAY / self.history.interval()) as usize).max(1);
            let from = known_from.max(week * (departures.len() / (3 * week)).min(2));
            departures[from..]
                .iter()
                .map(|departure| departure / statistics.deviation as f32)
                .collect()
        };
        Ok(self.sample.par_iter().map(of_sensor).collect())
    }

    /// Keeps a change that leaves at most a share `gain` of the loss.
    fn attempt(&mut self, gain: f64, change: impl FnOnce(&mut ProfileSpec)) -> Result<bool> {
        let before = self.spec.profile.clone();
        change(&mut self.spec.profile);
        let loss = |departures: &Vec<f32>| {
            // Part of a departure lasts and is forecast anyway, so the profile's shape counts most.
            let errors = departures.windows(7).map(|span| f64::from(span[6] - 0.5 * span[0]));
            mean(errors.filter(|error| !error.is_nan()).map(|error| error * error))
        };
        let found: f64 = self.departures()?.iter().map(loss).sum();
        let is_better = found < gain * self.least;
        if is_better {
            self.least = found;
        } else {
            self.spec.profile = before;
        }
        Ok(is_better)
    }

    /// Changes one setting at a time, where the history has cycles enough to tell.
    fn tune(&mut self, cycles: f64) -> Result<()> {
        type Setting = fn(&mut ProfileSpec) -> &mut f64;
        let smoothings: &[f64] =
            if self.spec.profile.knots >= 24 { &[1.0, 2.0, 3.0, 5.0, 8.0] } else { &[] };
        let searches: [(f64, Setting, &[f64]); 5] = [
            (2.0, |profile| &mut profile.smoothing, smoothings),
            (4.0, |profile| &mut profile.shrinkage[1], &[0.01, 0.07, 0.6, 2.0, 20.0, 1000.0]),
            (3.0, |profile| &mut profile.shrinkage[0], &[0.3, 2.0, 10.0]),
            (14.0, |profile| &mut profile.shrinkage[2], &[0.05, 0.3, 1.5, 12.0, 1000.0]),
            (21.0, |profile| &mut profile.memory, &[7.0, 14.0, 56.0]),
        ];
        for (_, setting, values) in searches.into_iter().filter(|search| cycles >= search.0) {
            for &value in values {
                self.attempt(FINE_GAIN, |profile| *setting(profile) = value)?;
            }
        }
        Ok(())
    }
}

pub(super) fn choose(spec: &mut SensorSpec, history: &History, quick: bool) -> Result<()> {
    let known = statistics::known(spec);
    let stride = (known.len() * history.steps).div_ceil(if quick { SAMPLE / 10 } else { SAMPLE });
    let sample = known.into_iter().step_by(stride.max(1)).collect();
    let cycle = spec.profile.cycle;
    let cycles = history.steps as f64 * history.interval() / cycle.seconds();
    let mut search = Search { spec, history, sample, least: f64::INFINITY };
    search.attempt(1.0, |_| ())?;
    for weekend in OTHER_WEEKENDS.into_iter().filter(|_| cycle == Cycle::Day && cycles >= 21.0) {
        search.attempt(CLEAR_GAIN, |profile| profile.weekend = weekend.into())?;
    }
    search.tune(cycles)?;
    if let Some(rhythm) = rhythm::strongest(&search.departures()?, history.interval(), cycle)
        && search.attempt(CLEAR_GAIN, |profile| profile.rhythm = Some(rhythm))?
    {
        search.tune(cycles)?;
    }
    Ok(())
}

/// Sets each sensor's scale, and returns its departures in that scale. They are NaN before its
/// profile was known, unless that leaves too few.
pub(super) fn measure_scales(spec: &mut SensorSpec, history: &History) -> Result<Vec<Vec<f32>>> {
    let calendar = Calendar::new(spec)?;
    let sites = spec.sensors.par_iter_mut().enumerate();
    let all = sites.map(|(sensor, site)| {
        let Some(statistics) = &mut site.statistics else {
            return Vec::new();
        };
        let (mut departures, known_from) = departures(history, sensor, statistics, &calendar);
        if departures.len() - known_from
            >= 24.max(known_from.min(calendar.steps_per_cycle() as usize) / 3)
        {
            departures[..known_from].fill(f32::NAN);
        }
        let squares = departures
            .iter()
            .filter(|departure| !departure.is_nan())
            .map(|&departure| f64::from(departure).powi(2));
        statistics.scale = rounded(mean(squares).sqrt().max(0.01 * statistics.deviation));
        departures.iter_mut().for_each(|departure| *departure /= statistics.scale as f32);
        departures
    });
    Ok(all.collect())
}
