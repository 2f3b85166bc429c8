//! A sensor's own linear forecast from its lags and its leaders: one feature of the forecaster.
//!
//! The shared GP cannot tell sensors apart. This ridge regression learns how one sensor differs
//! from the coefficients of the whole network.

use crate::model::saved::{stored, v1};
use crate::model::sensor::spec::INPUTS;

/// Readings that a regression remembers, at least.
const LEAST_MEMORY: f64 = 500.0;
/// One step ahead, the network's coefficients count as this many readings.
const RIDGE: f32 = 60.0;

#[derive(Clone, Default)]
pub(crate) struct Regression {
    /// `Σ x x'` by rows, or empty before the first reading.
    gram: Vec<[f32; INPUTS]>,
    moments: [f32; INPUTS],
    coefficients: [f32; INPUTS],
}

fn dot(a: &[f32; INPUTS], b: &[f32; INPUTS]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Regression {
    pub fn is_whole(&self) -> bool {
        matches!(self.gram.len(), 0 | INPUTS)
    }

    pub fn predict(&self, inputs: &[f32; INPUTS]) -> f32 {
        dot(&self.coefficients, inputs)
    }

    /// `residual` is what the network's coefficients left. One Gauss-Seidel sweep from the last
    /// solution keeps up with the normal equations, which barely move.
    pub fn learn(
        &mut self,
        inputs: &[f32; INPUTS],
        residual: f32,
        weight: f32,
        steps: u32,
        memory: f64,
    ) {
        // Errors of longer horizons overlap, so each says less.
        let ridge = RIDGE * (steps as f32).sqrt();
        let keep = 1.0 - memory.max(LEAST_MEMORY).recip() as f32;
        self.gram.resize(INPUTS, [0.0; INPUTS]);
        for (i, row) in self.gram.iter_mut().enumerate() {
            let weighted = weight * inputs[i];
            row.iter_mut()
                .zip(inputs)
                .for_each(|(sum, input)| *sum = keep * *sum + weighted * input);
            self.moments[i] = keep * self.moments[i] + weighted * residual;
        }
        for (i, row) in self.gram.iter().enumerate() {
            let unexplained =
                self.moments[i] - dot(row, &self.coefficients) - ridge * self.coefficients[i];
            self.coefficients[i] += unexplained / (row[i] + ridge);
        }
    }
}

stored!(Regression as v1::Regression { gram, moments, coefficients });
