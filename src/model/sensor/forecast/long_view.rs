//! The long range for one sensor: its view of any time ahead, and its lessons from a slot that has ended.

use std::collections::BTreeMap;

use super::input_view::InputView;
use super::long_range::{Lesson, LongHorizon, LongRange, teaching_stride};
use super::recent::Recent;
use super::tails::{Spread, Spreads};
use super::target::{LongRow, Target};
use crate::model::sensor::spec::Calendar;
use crate::model::sensor::state::{
    Gauge, Network, Profile, Reading, Standing, scramble, takes_turn,
};

/// Points of the profile that are averaged over a slot of several steps.
const PROFILE_POINTS: usize = 4;

/// Each holiday is a surprise of its own, so the errors of the last few understate the next one's.
const HOLIDAY_MARGIN: f64 = 1.6;
/// Upheavals are too rare for the errors so far to show them. Intervals widen by this share each
/// time the distance beyond a cycle grows by a factor e.
const UPHEAVAL_MARGIN: f64 = 0.08;

/// The profile's mean over the slot around `middle`, without the rhythm.
fn profile_over_slot(profile: &Profile, middle: f64, calendar: &Calendar) -> f64 {
    let steps = (calendar.slots.seconds / calendar.grid.interval).round().max(1.0);
    let count = PROFILE_POINTS.min(steps as usize);
    let time = |i: usize| middle + ((i as f64 + 0.5) / count as f64 - 0.5) * calendar.slots.seconds;
    (0..count).map(|i| profile.seasons_at(time(i), calendar).mean).sum::<f64>() / count as f64
}

/// What the long range says of a time, in the data's units. The profile gives the shape within a slot.
#[derive(Clone, Copy, Default)]
pub(crate) struct LongBelief {
    /// From 0 to 1: how far it has anything to say. The other fields are multiplied by this.
    pub share: f64,
    /// From the profile, and the part of that which is due to inputs and special days.
    pub departure: f64,
    pub known_ahead: f64,
    pub spread: Spread,
    /// The expected error, without what missing inputs add. It is there also if no spread is wanted.
    pub size: f64,
    /// The share that missing inputs and a holiday have added to the spread.
    pub widening: f64,
}

impl LongBelief {
    pub fn add(&mut self, weight: f64, other: &Self) {
        self.share += weight * other.share;
        self.departure += weight * other.departure;
        self.known_ahead += weight * other.known_ahead;
        self.spread.add(weight, other.spread);
        self.size += weight * other.size;
        self.widening += weight * other.widening;
    }

    /// How many times as large errors are here as at `other`, as far as both have anything to say.
    pub fn size_over(&self, other: &Self) -> f64 {
        let ratio = (self.size / self.share) / (other.size / other.share);
        if ratio.is_finite() { ratio.powf(self.share.min(other.share)) } else { 1.0 }
    }
}

/// One sensor's view from one origin. Slots are worked out once, however many times lie in them.
pub(crate) struct LongView<'a> {
    network: &'a Network,
    long_range: &'a LongRange,
    /// By horizon, or empty if no spread is wanted.
    spreads: &'a [Spreads],
    sensor: usize,
    recent: Recent,
    /// Slots for which the sensor had been silent at the origin. Its horizons count from before them.
    silence: i64,
    slots: BTreeMap<i64, LongBelief>,
}

impl<'a> LongView<'a> {
    /// From the end of `step`. `None` without a long range, or before the sensor's first reading.
    pub fn new(
        network: &'a Network,
        long_range: &'a LongRange,
        spreads: &'a [Spreads],
        sensor: usize,
        step: i64,
    ) -> Option<Self> {
        let (track, calendar) = (network.track(sensor), network.calendar());
        let last = track
            .last()
            .filter(|_| !long_range.horizons.is_empty() && !track.past.values.is_empty())?;
        let origin = calendar.last_whole_slot(step);
        let silence = (origin - calendar.slot(last.step)).max(0);
        let recent = Recent::new(network, sensor, origin);
        Some(Self { network, long_range, spreads, sensor, recent, silence, slots: BTreeMap::new() })
    }

    /// `given` holds a query's own inputs, if it has any.
    pub fn at(&mut self, time: f64, given: &[f32]) -> LongBelief {
        let calendar = self.network.calendar();
        let position = calendar.slot_position(time);
        let ahead = position.max(self.recent.slot as f64 + 1.0);
        let (before, past) = (ahead.floor() as i64, ahead - ahead.floor());
        let mut belief = LongBelief::default();
        for (slot, share) in
            [(before, 1.0 - past), (before + 1, past)].into_iter().filter(|part| part.1 > 1e-9)
        {
            let middle = time + (slot as f64 - position) * calendar.slots.seconds;
            let of_slot = match self.slots.get(&slot) {
                _ if given.iter().any(|value| !value.is_nan()) => self.of_slot(slot, middle, given),
                Some(known) => *known,
                None => {
                    let new = self.of_slot(slot, middle, &[]);
                    *self.slots.entry(slot).or_insert(new)
                }
            };
            belief.add(share, &of_slot);
        }
        belief
    }

    fn of_slot(&self, slot: i64, middle: f64, given: &[f32]) -> LongBelief {
        let Self { network, long_range, sensor, recent, .. } = self;
        let mut belief = LongBelief::default();
        let Some(mut target) = Target::new(network, *sensor, slot, recent.slot) else {
            return belief;
        };
        let given = given.iter().copied().chain(std::iter::repeat(f32::NAN));
        let inputs: Vec<_> = std::mem::take(&mut target.inputs)
            .into_iter()
            .zip(given)
            .map(|(input, value)| input.given(value))
            .collect();
        let row = LongRow::new(network, &target, recent, &inputs);
        let calendar = network.calendar();
        // The same whichever time asked for it, also when the clocks change in between.
        let middle = match calendar.slots.are_of_days {
            true => {
                middle + (slot as f64 - calendar.slot_position(middle)) * calendar.slots.seconds
            }
            false => calendar.time(slot),
        };
        let profile = profile_over_slot(&network.track(*sensor).profile, middle, calendar);
        let Gauge { zero, unit, .. } = recent.gauge;
        let ahead = slot - recent.slot + self.silence;
        let (horizons, growth) = long_range.around(ahead);
        let cycles = (ahead as f64 / calendar.slots.per_cycle as f64).max(1.0);
        let margin = if target.is_holiday() { HOLIDAY_MARGIN } else { 1.0 };
        let growth = growth * margin * (1.0 + UPHEAVAL_MARGIN * cycles.ln());
        for (horizon, share) in horizons {
            let forecast = long_range.forecast(horizon, &row, &target, recent, &inputs, false);
            let spread = self.spreads.get(horizon).map(|spreads| {
                spreads.at(forecast.conditions.stratum(forecast.error / forecast.widening))
            });
            let part = LongBelief {
                share: 1.0,
                departure: zero + unit * f64::from(forecast.mean) - profile,
                known_ahead: unit * f64::from(forecast.known_ahead),
                spread: spread
                    .unwrap_or_default()
                    .times(growth * unit * forecast.typical * forecast.error),
                size: growth * unit * forecast.typical * forecast.error / forecast.widening,
                widening: margin * forecast.widening - 1.0,
            };
            if (part.departure + part.spread.variance).is_finite() {
                belief.add(share, &part);
            }
        }
        belief
    }
}

impl LongRange {
    /// By horizon, if a fresh reading at `step` ends a slot that this sensor is to teach from.
    pub fn lessons(
        &self,
        network: &Network,
        sensor: usize,
        step: i64,
    ) -> Option<Vec<Option<Lesson>>> {
        let (track, calendar) = (network.track(sensor), network.calendar());
        let slot = calendar.slot(track.last().filter(|_| !self.horizons.is_empty())?.step);
        if calendar.slot(step) <= slot || !takes_turn(sensor, slot, teaching_stride(network.spec()))
        {
            return None;
        }
        // Intervals are for single readings, so one of those is scored: the nearest to the middle.
        let offset =
            |reading: &Reading| calendar.slot_position(calendar.time(reading.step)) - slot as f64;
        let in_slot = track.readings.iter().rev().take_while(|reading| offset(reading) >= -0.5);
        let reading = in_slot
            .min_by(|a, b| offset(a).abs().total_cmp(&offset(b).abs()))
            .filter(|reading| reading.standing == Standing::Sound)?;
        let time = calendar.time(reading.step);
        let shape = track.profile.at(time, calendar).mean
            - profile_over_slot(
                &track.profile,
                time - offset(reading) * calendar.slots.seconds,
                calendar,
            );
        let Gauge { zero, unit, .. } = network.gauge(sensor);
        let value =
            Some(track.past.values.get(slot) / unit as f32).filter(|value| value.is_finite())?;
        let mut shared: Option<Target> = None;
        let lesson = |(index, horizon): (usize, &LongHorizon)| {
            let ahead = horizon
                .lesson_distance(scramble(slot as u64 ^ scramble(sensor as u64)), calendar.slots);
            let origin = slot - ahead;
            let is_right = |target: &Target| {
                (0..calendar.slots.per_cycle).contains(&(origin - target.precedent.latest))
            };
            if !shared.as_ref().is_some_and(is_right) {
                shared = Target::new(network, sensor, slot, origin);
            }
            let (target, recent) = (shared.as_ref()?, Recent::new(network, sensor, origin));
            let then = |(input, view): (usize, &InputView)| {
                let own = track
                    .inputs
                    .get(input)
                    .map(|own| own.as_of(slot, origin))
                    .filter(|value| !value.is_nan());
                view.clone().rewound(
                    own.unwrap_or_else(|| network.inputs[input].as_of(slot, origin)),
                    ahead,
                )
            };
            let inputs: Vec<_> = target.inputs.iter().enumerate().map(then).collect();
            let row = LongRow::new(network, target, &recent, &inputs);
            let forecast = self.forecast(index, &row, target, &recent, &inputs, true);
            let miss = (reading.value - shape - zero) / unit - f64::from(forecast.mean);
            let expected_distance = Lesson::expected_distance(&row, &recent);
            (miss + f64::from(row.base + expected_distance)).is_finite().then_some(Lesson {
                row,
                forecast,
                value,
                miss,
                expected_distance,
                doubt: Lesson::doubt(target, ahead, calendar),
            })
        };
        Some(self.horizons.iter().enumerate().map(lesson).collect())
    }
}
