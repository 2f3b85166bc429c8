//! A running total's recent values, from which its gain per step is read.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::model::saved::{stored, v2};
use crate::model::sensor::spec::{DAY, Grid, RECENT_READINGS};

/// Over a gap of up to this many steps, or this share of a cycle, the mean gain stands for the last.
const AVERAGED_STEPS: f64 = 3.0;
const AVERAGED_CYCLES: f64 = 0.125;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Total {
    pub step: i64,
    pub time: f64,
    pub value: f64,
}

impl Total {
    /// The gain per step since `earlier`. A fall is a reset or a rollover, and hides the gain.
    pub fn gain_since(&self, earlier: &Self, grid: &Grid) -> Option<f64> {
        let steps = grid.position(self.time) - grid.position(earlier.time);
        let longest = AVERAGED_STEPS.max(AVERAGED_CYCLES * DAY / grid.interval);
        // A small part of a step would magnify the rounding of the totals.
        (self.value >= earlier.value && (0.25..=longest + 0.5).contains(&steps))
            .then(|| (self.value - earlier.value) / steps)
    }
}

/// One total per step, in order.
#[derive(Clone, Default)]
pub(crate) struct Meter {
    pub totals: VecDeque<Total>,
}

impl Meter {
    /// Whether a total would be older than all that are kept.
    pub fn is_too_late(&self, step: i64) -> bool {
        self.totals.len() >= RECENT_READINGS && self.totals[0].step > step
    }

    /// Returns its gain, if that can be told.
    pub fn add(&mut self, total: Total, grid: &Grid) -> Option<f64> {
        self.totals.retain(|other| other.step != total.step);
        let at = self.totals.partition_point(|other| other.step < total.step);
        let gain = at.checked_sub(1).and_then(|i| total.gain_since(&self.totals[i], grid));
        self.totals.insert(at, total);
        if self.totals.len() > RECENT_READINGS {
            self.totals.pop_front();
        }
        gain
    }
}

stored!(Total as v2::Total { step, time, value });
stored!(Meter as v2::Meter { totals });
