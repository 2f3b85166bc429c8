//! A sensor's last ten weeks by slot, and its last years by day: all that the long range knows.
//!
//! Forecasts are functions of this alone, so one from two weeks ago need not have been kept.

use std::sync::{Arc, OnceLock};

use super::precedent::Precedent;
use super::series::{Series, mean_of, or_zero};
use crate::model::saved::{stored, v2};
use crate::model::sensor::spec::Calendar;

/// Years of daily levels, with a month to spare at each end.
pub(crate) const YEARS_KEPT: i64 = 2;
const DAYS_KEPT: usize = 364 * YEARS_KEPT as usize + 64;

/// From the slot before the one that is filling: all that the forecaster's default horizons touch
/// where a slot has many steps.
const CACHED_SLOTS: usize = 4;

#[derive(Clone, Default)]
pub(crate) struct Past {
    /// The mean of each slot's readings.
    pub values: Series,
    /// What was expected of each slot as it began.
    pub bases: Series,
    /// The mean of each day's slots.
    pub days: Series,
    /// The slot last added to, and its number of readings.
    filling: Option<(i64, f32)>,
    /// Readings of the filling slot change none of these, so its steps and versions share them.
    precedents: Arc<[OnceLock<Option<Precedent>>; CACHED_SLOTS]>,
}

impl Past {
    /// Returns the slot's base, or NaN.
    pub fn add(
        &mut self,
        step: i64,
        value: f32,
        is_update: bool,
        room: usize,
        calendar: &Calendar,
    ) -> f32 {
        let (slot, slots) = (calendar.slot(step), calendar.slots);
        if self.filling.is_none_or(|(filling, _)| filling != slot) {
            self.precedents = Arc::default();
            self.filling = None;
        }
        let mean = self.values.get(slot);
        if mean.is_nan() {
            let precedent = self.precedent(slot, slot - 1, calendar);
            self.bases.set(slot, precedent.map_or(f32::NAN, |precedent| precedent.base), room);
        }
        let count = match self.filling {
            _ if mean.is_nan() => 1.0,
            // Where a slot is one step, an update replaces its value.
            Some((filling, count)) if filling == slot => count + f32::from(!is_update),
            // A late reading finds its slot about half full.
            _ => 1.0 + (slots.seconds / calendar.grid.interval / 2.0) as f32,
        };
        self.values.set(slot, or_zero(mean) + (value - or_zero(mean)) / count, room);
        self.filling = Some((slot, count));
        if slots.are_of_days {
            let (day, length) = (slots.cycle(slot), slots.per_cycle);
            let values = (day * length..(day + 1) * length).map(|slot| self.values.get(slot));
            // Part of a day has another level than the whole.
            if 4 * values.clone().filter(|value| !value.is_nan()).count() as i64 >= 3 * length {
                self.days.set(day, mean_of(values), DAYS_KEPT);
            }
        }
        self.bases.get(slot)
    }

    pub fn precedent(&self, target: i64, origin: i64, calendar: &Calendar) -> Option<Precedent> {
        let find = || Precedent::new(&self.values, &self.bases, target, origin, calendar);
        let latest = calendar.slots.latest_like(target, origin);
        let is_cached = |&(filling, _): &(i64, f32)| {
            latest < filling && latest == target - calendar.slots.per_cycle
        };
        let cached = self
            .filling
            .filter(is_cached)
            .and_then(|(filling, _)| self.precedents.get((target + 1 - filling) as usize));
        cached.map_or_else(find, |cached| cached.get_or_init(find).clone())
    }

    pub fn shift(&mut self, by: f32) {
        [&mut self.values, &mut self.bases, &mut self.days]
            .into_iter()
            .for_each(|series| series.shift(by));
        self.precedents = Arc::default();
    }

    /// Takes another's values for the slots before `end`.
    pub fn take_before(&mut self, other: &Self, end: i64, calendar: &Calendar) {
        self.values.take_before(&other.values, end);
        self.bases.take_before(&other.bases, end);
        self.days.take_before(&other.days, calendar.slots.cycle(end));
        self.precedents = Arc::default();
    }

    pub fn forget_after(&mut self, step: i64, calendar: &Calendar) {
        let slot = calendar.slot(step);
        self.values.forget_after(slot);
        self.bases.forget_after(slot);
        self.days.forget_after(calendar.slots.cycle(slot));
        self.precedents = Arc::default();
    }
}

/// Sums over all sensors' readings by slot, each in its sensor's unit.
#[derive(Clone, Default)]
pub(crate) struct Pooled {
    pub departures: Series,
    /// Of the amounts that departures are a share of.
    pub sizes: Series,
    pub counts: Series,
    /// By the remainder of their slot.
    ratios: [OnceLock<(i64, [f32; 6])>; 2],
}

impl Pooled {
    /// What `find` gives, which is the same for all the sensors that are at this slot.
    pub fn ratios_at(&self, slot: i64, find: impl Fn() -> [f32; 6]) -> [f32; 6] {
        let &(known, ratios) =
            self.ratios[slot.rem_euclid(2) as usize].get_or_init(|| (slot, find()));
        if known == slot { ratios } else { find() }
    }

    pub fn add(&mut self, slot: i64, [departure, size]: [f32; 2], room: usize) {
        self.ratios = Default::default();
        for (series, value) in
            [(&mut self.departures, departure), (&mut self.sizes, size), (&mut self.counts, 1.0)]
        {
            series.set(slot, or_zero(series.get(slot)) + value, room);
        }
    }
}

stored!(Past as v2::Past { values, bases, days, filling, ..precedents: Arc::default() });
stored!(Pooled as v2::Pooled { departures, sizes, counts, ..ratios: Default::default() });

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn a_cached_precedent_is_the_one_that_would_be_found() {
        let file = include_str!("../../../../tests/fixtures/v1/sensor.json");
        let mut spec: crate::model::sensor::SensorSpec = serde_json::from_str(file).unwrap();
        spec.interval_seconds = 900.0;
        let (calendar, mut past) = (Calendar::new(&spec).unwrap(), Past::default());
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for now in 200..1200 {
            // Some readings are about a day late, and some are withdrawn.
            let step = now - if random.random_bool(0.2) { random.random_range(85..100) } else { 0 };
            past.add(step, random.random(), false, 100, &calendar);
            if random.random_bool(0.01) {
                past.forget_after(now - 95, &calendar);
            }
            let origin = calendar.last_whole_slot(now);
            for target in origin..origin + 5 {
                let found = Precedent::new(&past.values, &past.bases, target, origin, &calendar);
                assert_eq!(
                    past.precedent(target, origin, &calendar).map(|it| it.base),
                    found.map(|it| it.base)
                );
            }
        }
    }
}
