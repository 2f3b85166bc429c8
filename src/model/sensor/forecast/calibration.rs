//! How large a forecast's error will be, learnt online from the errors so far.
//!
//! The mean absolute error is `exp(w·x)` in conditions `x`, fitted by Newton steps on the gamma
//! likelihood. The errors divided by it then go into [`Tails`].

use faer::Mat;
use serde::{Deserialize, Serialize};

use super::tails::{Stratum, Tails};
use crate::gp::linalg::{self, column_mut};
use crate::model::saved::{stored, v1};
use crate::model::sensor::state::{Cues, SIZES};

const CONDITIONS: usize = SIZES + 9;
/// The starting weights count as this many errors.
const PRIOR_WEIGHT: f64 = 30.0;
/// Errors gathered for one Newton step.
const ERRORS_PER_STEP: f64 = 8.0;
/// Far from the optimum a full step overshoots, so no weight moves by more than this.
const LARGEST_STEP: f64 = 0.2;
/// In expected errors. One wild error pulls no harder than this.
const LARGEST_ERROR: f64 = 12.0;
/// Before any error is seen, the next is taken to be a weighted geometric mean of the first two cues.
const STARTING_WEIGHTS: [f64; 2] = [0.4, 0.5];
/// In typical errors: floors under the logarithms of past errors, and of other amounts.
pub(crate) const ERROR_FLOOR: f64 = 0.02;
pub(crate) const SIZE_FLOOR: f64 = 0.3;
/// The strata of expected errors are a factor of two apart.
const STRATUM_WIDTH: f64 = 0.7;

/// The conditions of one forecast.
#[derive(Serialize, Deserialize)]
pub(crate) struct Conditions(pub [f64; CONDITIONS]);

/// The logarithm of a size in typical errors, kept finite by a floor.
pub(crate) fn relative_size(value: f64, typical: f64, floor: f64) -> f64 {
    ((value.abs() / typical + floor) / (1.0 + floor)).ln().min(4.0)
}

/// Above the sensor's level after a change, in its deviations.
fn height(cues: &Cues, change: f64) -> f64 {
    ((f64::from(cues.height) + change) / f64::from(cues.deviation).max(1e-30)).clamp(-3.0, 3.0)
}

fn stratum(height: f64, error: f64) -> Stratum {
    Stratum::new(height + 0.2, error.ln() / STRATUM_WIDTH)
}

impl Conditions {
    /// `change` is the one forecast, and `typical` the horizon's typical error.
    pub fn new(cues: &Cues, change: f64, typical: f64) -> Self {
        let size = |value: f64, floor: f64| relative_size(value, typical, floor);
        let (height, forecast) = (height(cues, 0.0), height(cues, change));
        let mut conditions = [0.0; CONDITIONS];
        let (first, rest) = conditions.split_at_mut(CONDITIONS - SIZES);
        first.copy_from_slice(&[
            1.0,
            size(cues.errors[0].into(), ERROR_FLOOR),
            size(cues.errors[1].into(), ERROR_FLOOR),
            height,
            forecast,
            forecast * forecast / 3.0,
            size(change, SIZE_FLOOR),
            ((f64::from(cues.last) + change).abs() + 0.03).ln().min(2.0),
            cues.unknown.into(),
        ]);
        rest.iter_mut()
            .zip(cues.sizes)
            .for_each(|(condition, value)| *condition = size(value.into(), SIZE_FLOOR));
        Self(conditions)
    }

    /// `error` is the expected one, as a multiple of the typical.
    pub fn stratum(&self, error: f64) -> Stratum {
        stratum(self.0[3], error)
    }

    /// The same, without the cost of the other conditions.
    pub fn stratum_of(cues: &Cues, error: f64) -> Stratum {
        stratum(height(cues, 0.0), error)
    }
}

#[derive(Clone)]
pub(crate) struct Calibration {
    weights: [f64; CONDITIONS],
    /// `Σ x x'`, in the lower triangle.
    information: [[f64; CONDITIONS]; CONDITIONS],
    gradient: [f64; CONDITIONS],
    gathered: f64,
    pub tails: Tails,
}

impl Default for Calibration {
    fn default() -> Self {
        let mut weights = [0.0; CONDITIONS];
        weights[1..3].copy_from_slice(&STARTING_WEIGHTS);
        Self {
            weights,
            information: Default::default(),
            gradient: Default::default(),
            gathered: 0.0,
            tails: Tails::default(),
        }
    }
}

impl Calibration {
    /// The expected absolute error, as a multiple of the typical one.
    pub fn error(&self, conditions: &Conditions) -> f64 {
        self.weights
            .iter()
            .zip(conditions.0)
            .map(|(w, x)| w * x)
            .sum::<f64>()
            .clamp(-7.0, 5.0)
            .exp()
    }

    /// Counts an error of which `expected` was foreseen. Both are multiples of the typical one.
    pub fn observe(&mut self, conditions: &Conditions, error: f64, expected: f64) {
        let excess = (error.abs() / self.error(conditions)).min(LARGEST_ERROR) - 1.0;
        let x = &conditions.0;
        for (i, row) in self.information.iter_mut().enumerate() {
            self.gradient[i] += excess * x[i];
            row[..=i].iter_mut().zip(x).for_each(|(sum, other)| *sum += x[i] * other);
        }
        self.gathered += 1.0;
        self.tails.observe(conditions.stratum(expected), error / expected);
    }

    /// Ends a round. The memories are numbers of errors.
    pub fn update(&mut self, memory: f64, tails_memory: f64) {
        if self.gathered < ERRORS_PER_STEP {
            return;
        }
        let entry =
            |i: usize, j: usize| self.information[i][j] + if i == j { PRIOR_WEIGHT } else { 0.0 };
        let mut factor = Mat::from_fn(CONDITIONS, CONDITIONS, entry);
        let mut step = std::mem::take(&mut self.gradient);
        if linalg::cholesky(factor.as_mut()).is_ok() {
            linalg::solve_lower(factor.as_ref(), column_mut(&mut step));
            linalg::solve_lower_transposed(factor.as_ref(), column_mut(&mut step));
            let damping = LARGEST_STEP
                / step.iter().fold(LARGEST_STEP, |largest: f64, part| largest.max(part.abs()));
            self.weights.iter_mut().zip(step).for_each(|(weight, part)| *weight += damping * part);
        }
        let gathered = std::mem::take(&mut self.gathered);
        let keep = (-gathered / memory).exp();
        self.information.as_flattened_mut().iter_mut().for_each(|sum| *sum *= keep);
        self.tails.forget((-gathered / tails_memory).exp());
    }
}

stored!(Calibration as v1::Calibration { weights, information, gradient, gathered, tails });
