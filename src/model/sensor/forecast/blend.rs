//! How much of the long range's advice the forecaster takes at one horizon.
//!
//! The two know different things: the forecaster the last minutes and the neighbours, the long
//! range the last weeks, the calendar and the inputs. A ridge regression of the forecaster's errors
//! on the advice weighs them.

use crate::model::saved::{stored, v2};

/// Until errors say otherwise, this share of the advice is taken. That counts as so many errors of the mean size.
const STARTING_SHARE: f64 = 0.5;
const RIDGE: f64 = 2.0;

#[derive(Clone, Copy, Default)]
pub(crate) struct Blend {
    /// `Σ x x'` by its lower triangle, and `Σ x y`.
    gram: [f64; 3],
    moments: [f64; 2],
    /// `Σ y²`, and the number of errors.
    squares: [f64; 2],
    weights: [f64; 2],
}

impl Blend {
    pub fn taken(&self, terms: [f32; 2]) -> f32 {
        (self.weights[0] * f64::from(terms[0]) + self.weights[1] * f64::from(terms[1])) as f32
    }

    /// The share of an input's effect that reaches the forecast.
    pub fn share_of_effects(&self) -> f64 {
        self.weights[0] + self.weights[1]
    }

    /// `error` is the forecaster's own. Both are multiples of the typical error.
    pub fn observe(&mut self, [gap, effect]: [f64; 2], error: f64) {
        self.gram
            .iter_mut()
            .zip([gap * gap, gap * effect, effect * effect])
            .for_each(|(sum, x)| *sum += x);
        self.moments.iter_mut().zip([gap, effect]).for_each(|(sum, x)| *sum += x * error);
        self.squares = [self.squares[0] + error * error, self.squares[1] + 1.0];
    }

    pub fn update(&mut self, keep: f64) {
        self.gram
            .iter_mut()
            .chain(&mut self.moments)
            .chain(&mut self.squares)
            .for_each(|sum| *sum *= keep);
        let ([a, b, c], [first, second]) = (self.gram, self.moments);
        let ridge = RIDGE * self.squares[0] / self.squares[1];
        let (a, c, first) = (a + ridge, c + ridge, first + ridge * STARTING_SHARE);
        let gap = ((c * first - b * second) / (a * c - b * b)).clamp(0.0, 1.0);
        let effect = ((second - b * gap) / c).max(-gap).min(1.0 - gap);
        if (gap + effect).is_finite() {
            self.weights = [gap, effect];
        }
    }
}

stored!(Blend as v2::Blend { gram, moments, squares, weights });

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn weighs_two_forecasts_by_their_precisions() {
        let (mut random, mut blend) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), Blend::default());
        for _ in 0..50_000 {
            // The forecaster's errors have four times the variance of the long range's.
            let (own, other) = (random.random_range(-2.0..2.0), random.random_range(-1.0..1.0));
            blend.observe([own - other, 0.0], own);
        }
        blend.update(1.0);
        assert!((blend.taken([1.0, 0.0]) - 0.8).abs() < 0.01);
    }
}
