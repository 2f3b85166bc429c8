//! A reading's way into its track: the profile, the past, and the forecasts that fall due.

use std::sync::Arc;

use super::episodes::Sighting;
use super::pending::Forecast;
use super::profile::Baseline;
use super::reading::{Reading, Standing};
use super::track::Track;
use crate::model::sensor::spec::{Calendar, SensorSpec, Statistics};

/// In units. No one sensor counts for more than this in the network's sums.
const LARGEST_POOLED: f32 = 5.0;

/// A reading to record, with the forecasts from its sensor's previous step if it is fresh.
pub(crate) struct Entry {
    pub sensor: usize,
    pub time: f64,
    pub value: f64,
    /// Each with the index of its horizon.
    pub forecasts: Vec<(usize, Arc<Forecast>)>,
}

impl Entry {
    /// Forecasts in the form in which versions share them while they wait.
    pub fn shared(forecasts: Vec<(usize, Forecast)>) -> Vec<(usize, Arc<Forecast>)> {
        // Collecting in place would keep the larger allocation.
        let mut shared = Vec::with_capacity(forecasts.len());
        shared.extend(forecasts.into_iter().map(|(index, forecast)| (index, Arc::new(forecast))));
        shared
    }
}

pub(crate) struct Recorded {
    pub reading: Reading,
    pub baseline: Baseline,
    /// The forecasts that fell due, each with the index of its horizon.
    pub settled: Vec<(usize, Arc<Forecast>)>,
    /// What it adds to the network's sums.
    pub pooled: Option<[f32; 2]>,
}

impl Recorded {
    /// The forecasts that may be learnt from.
    pub fn sound(&self) -> impl Iterator<Item = &(usize, Arc<Forecast>)> {
        let sound = self.reading.standing == Standing::Sound;
        self.settled
            .iter()
            .filter(move |(_, forecast)| sound && forecast.standing == Standing::Sound)
    }
}

pub(super) fn record(
    track: &mut Track,
    entry: Entry,
    spec: &SensorSpec,
    calendar: &Calendar,
) -> Recorded {
    let step = calendar.step(entry.time);
    let fresh = track.last().is_none_or(|last| last.step < step);
    let is_update = track.last().is_some_and(|last| last.step == step);
    let (reading, baseline) = track.record(entry.time, entry.value, spec, calendar);
    let pooled =
        remember(track, &reading, is_update, spec.statistics_of(entry.sensor), spec, calendar);
    let mut recorded = Recorded { reading, baseline, settled: Vec::new(), pooled };
    if fresh {
        settle(track, entry.forecasts, &mut recorded, spec, calendar);
        let (scale, stuck_steps) = (track.profile.scale(), track.stuck_steps);
        let sighting = Sighting { reading: &reading, expected: baseline, scale, stuck_steps };
        track.review.add(sighting, &recorded.settled, spec, calendar);
    }
    recorded
}

/// Adds a reading to its sensor's past, and returns what it tells of the network.
fn remember(
    track: &mut Track,
    reading: &Reading,
    is_update: bool,
    statistics: &Statistics,
    spec: &SensorSpec,
    calendar: &Calendar,
) -> Option<[f32; 2]> {
    let (room, gauge) = (spec.kept_slots(), track.gauge(statistics));
    if room == 0 || !matches!(reading.standing, Standing::Sound | Standing::Strange) {
        return None;
    }
    let value =
        (reading.value - gauge.zero - track.profile.rhythm_at(reading.time, calendar)) as f32;
    let base = track.past.add(reading.step, value, is_update, room, calendar) / gauge.unit as f32;
    let departure = (value / gauge.unit as f32 - base).clamp(-LARGEST_POOLED, LARGEST_POOLED);
    let is_telling = reading.standing == Standing::Sound && !is_update && departure.is_finite();
    is_telling.then(|| [departure, gauge.size(base).min(LARGEST_POOLED)])
}

/// Queues the new forecasts, and lets the sensor learn from those that fall due.
fn settle(
    track: &mut Track,
    forecasts: Vec<(usize, Arc<Forecast>)>,
    recorded: &mut Recorded,
    spec: &SensorSpec,
    calendar: &Calendar,
) {
    let Reading { step, value, .. } = recorded.reading;
    for (index, forecast) in forecasts {
        track.horizons[index].waiting.push_back(forecast);
    }
    for (index, ahead) in track.horizons.iter_mut().enumerate() {
        while let Some(forecast) = ahead.waiting.pop_front_if(|forecast| forecast.due <= step) {
            recorded.settled.extend((forecast.due == step).then_some((index, forecast)));
        }
    }
    for (index, forecast) in recorded.sound() {
        let horizon = &spec.forecaster.horizons[*index];
        track.horizons[*index].learn(forecast, value, horizon, calendar.memory_steps());
    }
}
