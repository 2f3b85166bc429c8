//! The coarser grid of the long range: hours of local time, or the steps if those are longer.

use super::file::{Cycle, ProfileSpec};
use super::grid::{DAY, Grid};

const MOST_PER_DAY: f64 = 24.0;
/// Cycles of history that a forecast draws on: eight weeks, where the cycle is a day.
pub(crate) const DEPTH: usize = 56;
/// Fewer where the cycle is a year, as the distant past says little.
const DEPTH_IN_YEARS: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Slots {
    pub per_cycle: i64,
    /// Whether the cycle is a day. If it is a year, slots are steps.
    pub are_of_days: bool,
    pub seconds: f64,
    /// The local time at the middle of slot 0's steps.
    middle: f64,
}

impl Slots {
    pub fn new(profile: &ProfileSpec, interval: f64) -> Self {
        let steps = (profile.cycle.seconds() / interval).round().max(1.0);
        if profile.cycle == Cycle::Year {
            return Self {
                per_cycle: steps as i64,
                are_of_days: false,
                seconds: interval,
                middle: 0.0,
            };
        }
        let per_cycle = steps.min(MOST_PER_DAY);
        let seconds = DAY / per_cycle;
        let phase = profile.offset_seconds.rem_euclid(interval.min(seconds));
        // A daily total is stamped at midnight, give or take a change of the clocks.
        let phase = if per_cycle == 1.0 && phase >= DAY - 3600.0 { phase - DAY } else { phase };
        let middle = phase + (seconds - interval).max(0.0) / 2.0;
        Self { per_cycle: per_cycle as i64, are_of_days: true, seconds, middle }
    }

    /// Slots since 1970, with a fraction.
    pub fn position(&self, time: f64, grid: &Grid) -> f64 {
        match self.are_of_days {
            true => (grid.local(time) - self.middle) / self.seconds,
            false => grid.position(time),
        }
    }

    pub fn cycle(&self, slot: i64) -> i64 {
        slot.div_euclid(self.per_cycle)
    }

    /// The latest slot up to `origin` that has the time of day of `target`.
    pub fn latest_like(&self, target: i64, origin: i64) -> i64 {
        origin - (origin - target).rem_euclid(self.per_cycle)
    }

    pub fn depth(&self) -> usize {
        if self.are_of_days { DEPTH } else { DEPTH_IN_YEARS }
    }

    /// Slots over which recent departures are averaged: for hours, 1, 2, 6, a day, three and a week.
    pub fn spans(&self) -> [i64; 6] {
        match self.per_cycle {
            day @ 2.. if self.are_of_days => [1, 2, (day / 4).max(3), day.max(4), 3 * day, 7 * day],
            _ => [1, 2, 4, 7, 14, 28],
        }
    }

    /// Up to two weeks ahead. Daily and slower readings go on to a year or two.
    pub fn default_horizons(&self) -> Vec<u32> {
        let cycle = self.per_cycle as u32;
        let mut horizons = match (self.are_of_days, cycle) {
            (true, 1) => vec![1, 2, 3, 7, 14, 28, 63, 126, 252],
            (true, _) => {
                vec![1, 2, 3, cycle / 4, cycle / 2, cycle, 3 * cycle, 7 * cycle, 14 * cycle]
            }
            (false, _) => vec![1, 2, 3, cycle / 4, cycle / 2, cycle, 2 * cycle],
        };
        horizons.retain(|&slots| slots > 0);
        horizons.sort_unstable();
        horizons.dedup();
        horizons
    }
}
