//! A sensor's last ten weeks by slot, and its last years by day: all that the long range knows.
//!
//! Forecasts are functions of this alone, so one from two weeks ago need not have been kept.

use std::sync::OnceLock;

use super::precedent::Precedent;
use super::series::{Series, mean_of, or_zero};
use crate::model::saved::{stored, v2};
use crate::model::sensor::spec::Calendar;

/// Years of daily levels, with a month to spare at each end.
pub(crate) const YEARS_KEPT: i64 = 2;
const DAYS_KEPT: usize = 364 * YEARS_KEPT as usize + 64;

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
        Precedent::new(&self.values, &self.bases, target, origin, calendar)
    }

    pub fn forget_after(&mut self, step: i64, calendar: &Calendar) {
        let slot = calendar.slot(step);
        self.values.forget_after(slot);
        self.bases.forget_after(slot);
        self.days.forget_after(calendar.slots.cycle(slot));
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

stored!(Past as v2::Past { values, bases, days, filling });
stored!(Pooled as v2::Pooled { departures, sizes, counts, ..ratios: Default::default() });
