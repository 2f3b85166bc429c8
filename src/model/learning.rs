//! A batch going in, and the account of it coming out.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::table::{OnError, Rows, Skips};

/// What the rows of a batch are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum BatchKind {
    #[default]
    Readings,
    /// Quantities known ahead, such as a weather forecast, sent apart from the readings.
    Inputs,
}

#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub kind: BatchKind,
    pub rows: &'a Rows,
    /// When it arrived, in seconds since 1970. It is logged, so a replay sees the same.
    pub received: f64,
    pub on_error: OnError,
    /// Whether to score the rows before learning them. The next version does not depend on it.
    pub score: bool,
}

impl Batch<'_> {
    /// Refuses the batch over a bad cell, or counts its row as skipped.
    pub fn reject(
        &self,
        skipped: &mut Skips,
        row: usize,
        column: &str,
        reason: &str,
        why: impl Fn() -> String,
    ) -> Result<()> {
        let detail = || format!("{}, column {column:?}: {}", self.rows.place(row), why());
        match self.on_error {
            OnError::Refuse => return Err(Error::invalid(detail())),
            OnError::Skip => skipped.add(reason, detail),
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Learnt {
    pub accepted: u64,
    /// By the reader and by the model.
    pub skipped: Skips,
    pub surprising_count: u64,
    /// The first few of those.
    pub surprising: Vec<Surprise>,
    pub scores: Vec<Score>,
    /// The rows of a batch of readings that the model skipped, by their index.
    pub unlearnt: Vec<u32>,
}

/// A reading far from what the model expected.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Surprise {
    /// Its row in the batch, from 1.
    pub row: u64,
    pub sensor: Option<String>,
    pub value: f64,
    pub expected: f64,
    /// `(value - expected)` in predicted standard deviations.
    pub deviations: f64,
}

/// Sums over readings that were predicted before they were learnt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Score {
    /// How far ahead; 0 for a plain model.
    pub horizon_seconds: u64,
    pub count: f64,
    pub squared_error: f64,
    pub negative_log_probability: f64,
    /// Readings inside their 95% interval.
    pub covered: f64,
    pub baseline_squared_error: f64,
}

impl Score {
    pub fn add(&mut self, value: f64, mean: f64, variance: f64, covered: bool, baseline: f64) {
        let squared_error = (value - mean).powi(2);
        self.count += 1.0;
        self.squared_error += squared_error;
        self.negative_log_probability += 0.5 * (squared_error / variance + (TAU * variance).ln());
        self.covered += f64::from(covered);
        self.baseline_squared_error += (value - baseline).powi(2);
    }

    /// The sums, to travel with a summary.
    pub fn pack(&self) -> [f64; 5] {
        [
            self.count,
            self.squared_error,
            self.negative_log_probability,
            self.covered,
            self.baseline_squared_error,
        ]
    }

    pub fn unpack(horizon_seconds: u64, sums: [f64; 5]) -> Self {
        let [count, squared_error, negative_log_probability, covered, baseline_squared_error] =
            sums;
        Self {
            horizon_seconds,
            count,
            squared_error,
            negative_log_probability,
            covered,
            baseline_squared_error,
        }
    }
}
