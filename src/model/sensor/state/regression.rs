//! A sensor's own linear forecast from its lags and its leaders: one feature of the forecaster.
//!
//! The shared GP cannot tell sensors apart. This ridge regression learns how one sensor differs
//! from the coefficients of the whole network.

use crate::model::saved::{Stored, v1};
use crate::model::sensor::spec::INPUTS;

/// Readings that a regression remembers, at least.
const LEAST_MEMORY: f64 = 500.0;
/// One step ahead, the network's coefficients count as this many readings.
const RIDGE: f32 = 60.0;

/// Entries in the lower triangle of the gram matrix.
const TRIANGLE: usize = INPUTS * (INPUTS + 1) / 2;

#[derive(Clone, Default)]
pub(crate) struct Regression {
    /// The lower triangle of `Σ x x'` by rows, or empty before the first reading.
    gram: Vec<f32>,
    moments: [f32; INPUTS],
    coefficients: [f32; INPUTS],
}

fn row(i: usize) -> std::ops::Range<usize> {
    i * (i + 1) / 2..(i + 1) * (i + 2) / 2
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Regression {
    pub fn is_whole(&self) -> bool {
        matches!(self.gram.len(), 0 | TRIANGLE)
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
        self.gram.resize(TRIANGLE, 0.0);
        // By input: what the coefficients after it explain.
        let mut later = [0.0; INPUTS];
        for i in 0..INPUTS {
            let (weighted, coefficient) = (weight * inputs[i], self.coefficients[i]);
            let gram = &mut self.gram[row(i)];
            gram.iter_mut()
                .zip(inputs)
                .for_each(|(sum, input)| *sum = keep * *sum + weighted * input);
            later[..i].iter_mut().zip(&*gram).for_each(|(sum, entry)| *sum += entry * coefficient);
            self.moments[i] = keep * self.moments[i] + weighted * residual;
        }
        for (i, later) in later.into_iter().enumerate() {
            let gram = &self.gram[row(i)];
            let explained = later + dot(&gram[..i], &self.coefficients);
            self.coefficients[i] = (self.moments[i] - explained) / (gram[i] + ridge);
        }
    }
}

impl Stored for Regression {
    type Disk = v1::Regression;

    fn to_disk(&self) -> v1::Regression {
        let whole = |i: usize| std::array::from_fn(|j| self.gram[row(i.max(j))][i.min(j)]);
        let gram = (0..INPUTS).filter(|_| !self.gram.is_empty()).map(whole).collect();
        v1::Regression { gram, moments: self.moments, coefficients: self.coefficients }
    }

    fn from_disk(v1::Regression { gram, moments, coefficients }: v1::Regression) -> Self {
        let lower = gram.iter().zip(1..).map(|(row, length)| &row[..INPUTS.min(length)]);
        Self { gram: lower.collect::<Vec<_>>().concat(), moments, coefficients }
    }
}
