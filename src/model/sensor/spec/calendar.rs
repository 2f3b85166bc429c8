//! Where a moment falls in the local day and week.

use std::sync::Arc;

use super::days::{Day, Days};
use super::file::{Cycle, ProfileSpec, Rhythm, SensorSpec};
use super::grid::{DAY, Grid};
use super::slots::Slots;
use crate::error::Result;

/// A gap of more steps than this breaks a run of readings.
pub(crate) const LONGEST_GAP: i64 = 12;
/// Readings that a sensor keeps whole.
pub(crate) const RECENT_READINGS: usize = 128;
/// Seconds since 1970 of about the year 9900; calendars end soon after.
pub(crate) const LATEST_TIME: f64 = 2.5e11;
/// A reading waits this long to enter the profile, which would otherwise chase the present.
const PROFILE_DELAY: f64 = 3.0 * 3600.0;
/// Friday night belongs to Friday, so days change when least happens.
const DAY_BEGINS: f64 = 3.0 * 3600.0;

/// Where a weekday's own mean counts half after one day.
const UNSEEN_WEEKDAY_DOUBT: f64 = 10.0;

#[derive(Clone)]
pub(crate) struct Calendar {
    pub grid: Grid,
    pub slots: Slots,
    pub days: Arc<Days>,
    /// The file's, with the memory cut to the half-life.
    pub profile: ProfileSpec,
    /// The share of a reading's weight that the half-life leaves after a cycle.
    pub retained_per_cycle: f32,
}

/// The indexes of one knot in a profile: its time of the cycle, and its day in the finer tables.
#[derive(Clone, Copy)]
pub(crate) struct Knot {
    pub of_cycle: usize,
    pub kind: usize,
    pub weekday: usize,
}

impl Calendar {
    pub fn new(spec: &SensorSpec) -> Result<Self> {
        let mut profile = spec.profile.clone();
        if let Some(half_life) = spec.half_life_seconds {
            let cycles = half_life / std::f64::consts::LN_2 / profile.cycle.seconds();
            profile.memory = profile.memory.min(cycles.max(0.5));
        }
        let days = Arc::new(Days::new(&spec.holidays, &profile.weekend)?);
        let slots = Slots::new(&profile, spec.interval_seconds);
        let halvings = spec.half_life_seconds.map_or(0.0, |it| profile.cycle.seconds() / it);
        // The oldest cycle that is looked at must keep some weight.
        let retained_per_cycle = (-halvings.min(1.0)).exp2() as f32;
        Ok(Self { grid: spec.grid()?, slots, days, profile, retained_per_cycle })
    }

    pub fn step(&self, time: f64) -> i64 {
        self.grid.step(time)
    }

    pub fn time(&self, step: i64) -> f64 {
        self.grid.time(step)
    }

    pub fn slot(&self, step: i64) -> i64 {
        self.slot_position(self.time(step)).round() as i64
    }

    pub fn slot_position(&self, time: f64) -> f64 {
        self.slots.position(time, &self.grid)
    }

    /// The latest slot that is over once `step` has been read.
    pub fn last_whole_slot(&self, step: i64) -> i64 {
        self.slot(step).min(self.slot(step + 1) - 1)
    }

    /// A cycle as a day. Where cycles are years, they are all alike.
    pub fn day(&self, cycle: i64) -> Day {
        if self.slots.are_of_days { self.days.get(cycle) } else { Day::default() }
    }

    /// The rhythm's knots since 1970, with a fraction. One that fits the day follows the clocks.
    pub fn rhythm_position(&self, time: f64, rhythm: &Rhythm) -> f64 {
        let is_local = DAY % rhythm.seconds == 0.0 || rhythm.seconds % DAY == 0.0;
        let seconds = if is_local { self.grid.local(time) } else { time };
        (seconds - self.profile.offset_seconds) / rhythm.seconds * rhythm.knots as f64
    }

    pub fn steps_per_cycle(&self) -> f64 {
        self.profile.cycle.seconds() / self.grid.interval
    }

    /// Readings that a running statistic remembers.
    pub fn memory_steps(&self) -> f64 {
        (self.profile.memory * self.steps_per_cycle()).max(24.0)
    }

    /// How many times less a forecast teaches while its weekday has not been seen: the more
    /// weekdays differ, the less it says of later weeks.
    pub fn doubt_of_unseen_weekday(&self) -> f64 {
        1.0 + UNSEEN_WEEKDAY_DOUBT / self.profile.shrinkage[2].max(1e-3)
    }

    /// In steps.
    pub fn profile_delay(&self) -> i64 {
        (PROFILE_DELAY / self.grid.interval).clamp(4.0, (RECENT_READINGS - 2) as f64) as i64
    }

    fn knot_seconds(&self) -> f64 {
        self.profile.cycle.seconds() / self.profile.knots as f64
    }

    /// Knots since 1970, with a fraction.
    pub fn knot_position(&self, time: f64) -> f64 {
        (self.grid.local(time) - self.profile.offset_seconds) / self.knot_seconds()
    }

    pub fn knot(&self, number: i64) -> Knot {
        let knots = self.profile.knots;
        let of_cycle = number.rem_euclid(knots as i64) as usize;
        if self.profile.cycle == Cycle::Year {
            return Knot { of_cycle, kind: 0, weekday: 0 };
        }
        let local = number as f64 * self.knot_seconds() + self.profile.offset_seconds;
        // A daily total is stamped at midnight, give or take a change of the clocks.
        let shift = if knots == 1 { 3600.0 } else { -DAY_BEGINS };
        let day = self.days.get(((local + shift) / DAY).floor() as i64);
        Knot { of_cycle, kind: day.is_off.into(), weekday: day.counts_as.into() }
    }
}
