//! How departures go together over time.

use super::rounded;
use crate::model::sensor::CorrelationTerm;

/// Readings that an autocorrelation is taken from, at most, unless one series has more.
const SAMPLE: usize = 40_000;
/// The spans over which the terms fade, in steps, and the lags that they are fitted at.
const SPANS: [f64; 5] = [2.0, 8.0, 32.0, 128.0, 1024.0];
const LAGS: [usize; 12] = [1, 2, 3, 4, 6, 9, 14, 20, 32, 48, 72, 110];
/// A short history hides the slowest changes, which matter most in a long sum.
const LEAST_LASTING_SHARE: f64 = 0.02;
const SWEEPS: usize = 200;

/// Some series with 0 for NaN, and with wild values cut off.
pub(super) struct Autocorrelation {
    series: Vec<Vec<f32>>,
}

impl Autocorrelation {
    pub fn new(all: &[Vec<f32>]) -> Self {
        let total: usize = all.iter().map(Vec::len).sum();
        let standardised = |series: &Vec<f32>| {
            let known = series.iter().filter(|value| !value.is_nan());
            let size = (known.clone().map(|value| value * value).sum::<f32>()
                / known.count() as f32)
                .sqrt();
            let standard =
                |value: &f32| Some((value / size).clamp(-4.0, 4.0)).filter(|value| !value.is_nan());
            series.iter().map(|value| standard(value).unwrap_or(0.0)).collect()
        };
        Self { series: all.iter().step_by(total / SAMPLE + 1).map(standardised).collect() }
    }

    pub fn steps(&self) -> usize {
        self.series.iter().map(Vec::len).max().unwrap_or(0)
    }

    fn product(&self, lag: usize) -> f64 {
        let of_series = |series: &Vec<f32>| {
            let later = series.get(lag..).unwrap_or_default();
            let sum: f32 = later.iter().zip(series).map(|(a, b)| a * b).sum();
            f64::from(sum) / later.len().max(1) as f64
        };
        self.series.iter().map(of_series).sum()
    }

    pub fn at(&self, lags: impl Iterator<Item = usize>) -> Vec<f64> {
        let variance = self.product(0).max(f64::MIN_POSITIVE);
        lags.map(|lag| self.product(lag) / variance).collect()
    }
}

/// Fits `Σ share · exp(-lag / steps)` by least squares, with shares that are not negative.
pub(super) fn over_time(departures: &[Vec<f32>]) -> Vec<CorrelationTerm> {
    let mut rest = Autocorrelation::new(departures).at(LAGS.into_iter());
    let mut shares = [0.0_f64; SPANS.len()];
    for term in (0..SPANS.len()).cycle().take(SWEEPS * SPANS.len()) {
        let shape = LAGS.map(|lag| (-(lag as f64) / SPANS[term]).exp());
        let dot = |other: &[f64]| shape.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
        let change = (dot(&rest) / dot(&shape)).max(-shares[term]);
        shares[term] += change;
        rest.iter_mut().zip(shape).for_each(|(rest, part)| *rest -= change * part);
    }
    shares[SPANS.len() - 1] = shares[SPANS.len() - 1].max(LEAST_LASTING_SHARE);
    // A little under 1, so that rounding cannot take the sum over it.
    let total = (shares.iter().sum::<f64>() / 0.999).max(1.0);
    let term =
        |(steps, share): (f64, f64)| CorrelationTerm { steps, share: rounded(share / total) };
    SPANS.into_iter().zip(shares).filter(|(_, share)| *share > 1e-3).map(term).collect()
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_terms_give_back_an_autoregression() {
        let (mut random, mut value) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), 0.0);
        let next = |_| {
            value = 0.85 * value + random.random_range(-1.0..1.0);
            value
        };
        let terms = over_time(&[(0..30_000).map(next).collect()]);
        for lag in [1, 5, 20] {
            let found: f64 =
                terms.iter().map(|term| term.share * (-f64::from(lag) / term.steps).exp()).sum();
            assert!((found - 0.85_f64.powi(lag)).abs() < 0.07, "{lag}: {found}");
        }
    }
}
