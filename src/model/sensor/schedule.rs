//! Rounds, and what happens to the shared parts of a model as one ends.

use super::forecast::RoundEnd;
use super::state::Network;
use crate::model::saved::{stored, v1};

/// Rounds between checkpoints, which start close together while the model changes fast.
const CHECKPOINT_ROUNDS: std::ops::RangeInclusive<u64> = 4..=144;
/// The calibration remembers a day and a half, unless that is too many steps or too few errors.
const CALIBRATION_CYCLES: f64 = 1.5;
const MOST_CALIBRATION_STEPS: f64 = 1500.0;
const LEAST_CALIBRATION_ERRORS: f64 = 2000.0;
/// As multiples of that: the memories of the field's tails and of the blends.
const FIELD_MEMORY: f64 = 5.0;
const BLEND_MEMORY: f64 = 10.0;
/// The blends remember no more than this share of the rounds so far.
const YOUNG_MEMORY: f64 = 0.3;

/// A round lasts from one fresh reading until the next at another step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Schedule {
    pub rounds: u64,
    pub round_step: Option<i64>,
    pub round_readings: u64,
    pub last_checkpoint: u64,
    /// The step up to which time has been counted, and the steps that are not yet forgotten for.
    pub aged_to: Option<i64>,
    pub unaged_steps: f64,
}

stored!(Schedule as v1::Progress {
    last_checkpoint, aged_to, unaged_steps, ..rounds: 0, round_step: None, round_readings: 0
});

impl Schedule {
    pub fn is_checkpoint_due(&self) -> bool {
        let spacing = (self.rounds / 8).clamp(*CHECKPOINT_ROUNDS.start(), *CHECKPOINT_ROUNDS.end());
        self.rounds.saturating_sub(self.last_checkpoint) >= spacing
    }

    pub fn round_end(&self, network: &Network) -> RoundEnd {
        // New sensors join before their first round, so their number depends on the batching.
        let readings = self.round_readings as f64;
        let sensors = readings.max(network.spec().sensors.len() as f64);
        let steps =
            (CALIBRATION_CYCLES * network.calendar().steps_per_cycle()).min(MOST_CALIBRATION_STEPS);
        let memory = (steps * sensors).max(LEAST_CALIBRATION_ERRORS);
        // The first weeks' errors are far larger than later ones, and must not outweigh them for long.
        let youth = 1.0 - readings / sensors / (1.0 + YOUNG_MEMORY * self.rounds as f64);
        RoundEnd {
            errors: memory / network.spec().teaching_stride() as f64,
            field_keep: (-readings / (FIELD_MEMORY * memory)).exp(),
            blend_keep: (-readings / (BLEND_MEMORY * memory)).exp().min(youth),
            is_checkpoint: self.is_checkpoint_due(),
        }
    }
}
