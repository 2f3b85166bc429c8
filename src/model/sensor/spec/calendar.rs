//! The grid of steps, and where a moment falls in the local day and week.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::file::{Cycle, ProfileSpec, SensorSpec};
use crate::error::Result;

pub(crate) const DAY: f64 = 86_400.0;
/// A gap of more steps than this breaks a run of readings.
pub(crate) const LONGEST_GAP: i64 = 12;
/// Readings that a sensor keeps whole.
pub(crate) const RECENT_READINGS: usize = 128;
/// Seconds since 1970 of about the year 9900; calendars end soon after.
pub(crate) const LATEST_TIME: f64 = 2.5e11;
const YEAR: f64 = 365.2425 * DAY;
/// Friday night belongs to Friday, so days change when least happens.
const DAY_BEGINS: f64 = 3.0 * 3600.0;

impl Cycle {
    pub fn seconds(self) -> f64 {
        match self {
            Self::Day => DAY,
            Self::Year => YEAR,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Calendar {
    pub interval: f64,
    offset: f64,
    pub zone: TimeZone,
    /// The file's, with the memory cut to the half-life.
    pub profile: ProfileSpec,
}

/// The indexes of one knot in a profile's three tables.
#[derive(Clone, Copy)]
pub(crate) struct Knot {
    pub of_cycle: usize,
    pub of_kind: usize,
    pub of_week: usize,
}

impl Calendar {
    pub fn new(spec: &SensorSpec) -> Result<Self> {
        let mut profile = spec.profile.clone();
        if let Some(half_life) = spec.half_life_seconds {
            let cycles = half_life / std::f64::consts::LN_2 / profile.cycle.seconds();
            profile.memory = profile.memory.min(cycles.max(0.5));
        }
        let zone = spec.format.time_zone()?;
        Ok(Self { interval: spec.interval_seconds, offset: spec.offset_seconds, zone, profile })
    }

    /// The step nearest to a time.
    pub fn step(&self, time: f64) -> i64 {
        ((time - self.offset) / self.interval).round() as i64
    }

    pub fn time(&self, step: i64) -> f64 {
        self.offset + step as f64 * self.interval
    }

    /// What a clock on the wall shows, in seconds since 1970.
    pub fn local(&self, time: f64) -> f64 {
        let moment = Timestamp::from_second(time as i64);
        time + moment.map_or(0.0, |moment| self.zone.to_offset(moment).seconds().into())
    }

    pub fn steps_per_cycle(&self) -> f64 {
        self.profile.cycle.seconds() / self.interval
    }

    /// Readings that a running statistic remembers.
    pub fn memory_steps(&self) -> f64 {
        (self.profile.memory * self.steps_per_cycle()).max(24.0)
    }

    /// Steps that a reading waits to enter the profile, which would otherwise chase the present.
    pub fn profile_delay(&self) -> i64 {
        (3.0 * 3600.0 / self.interval).clamp(4.0, (RECENT_READINGS - 2) as f64) as i64
    }

    fn knot_seconds(&self) -> f64 {
        self.profile.cycle.seconds() / self.profile.knots as f64
    }

    /// Knots since 1970, with a fraction.
    pub fn knot_position(&self, time: f64) -> f64 {
        (self.local(time) - self.profile.offset_seconds) / self.knot_seconds()
    }

    pub fn knot(&self, number: i64) -> Knot {
        let knots = self.profile.knots;
        let of_cycle = number.rem_euclid(knots as i64) as usize;
        if self.profile.cycle == Cycle::Year {
            return Knot { of_cycle, of_kind: of_cycle, of_week: of_cycle };
        }
        let local = number as f64 * self.knot_seconds() + self.profile.offset_seconds;
        // A daily total is stamped at midnight, give or take a change of the clocks.
        let shift = if knots == 1 { 3600.0 } else { -DAY_BEGINS };
        // 1 January 1970 was a Thursday.
        let weekday = (((local + shift) / DAY).floor() as i64 + 3).rem_euclid(7) as usize;
        let weekend = self.profile.weekend.contains(&(weekday as u8 + 1));
        Knot {
            of_cycle,
            of_kind: usize::from(weekend) * knots + of_cycle,
            of_week: weekday * knots + of_cycle,
        }
    }
}
