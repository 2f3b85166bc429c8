//! The distribution of standardised errors, from which intervals of any level are read.
//!
//! Errors below and above the forecast have their own histograms, so an interval can be lopsided
//! and still holds the mean. Each stratum of conditions is shrunk towards all strata together, and
//! those towards a heavy-tailed prior.

use crate::model::saved::{stored, v1};

const BINS: usize = 32;
/// Three heights of the reading by three sizes of the expected error.
const STRATA: usize = 9;
/// The prior counts as this many errors, and the pooled histogram as this many in a stratum.
const PRIOR_WEIGHT: f64 = 20.0;
const POOLED_WEIGHT: f64 = 150.0;
/// The prior's mean square. Its mean absolute value is about 1.
pub(crate) const PRIOR_VARIANCE: f64 = 2.0;

/// Bins are even near zero and grow geometrically, up to about 60.
fn edge(bin: usize) -> f64 {
    0.4 * (0.178 * bin as f64).sinh()
}

fn bin(size: f64) -> usize {
    (((size / 0.4).asinh() / 0.178) as usize).min(BINS - 1)
}

/// `P(|z| > size)`: close to normal in the middle, and falling as `size⁻⁴`, like Student's t with
/// four degrees of freedom.
fn prior_survival(size: f64) -> f64 {
    (1.0 + size / 3.1 + size * size / 3.3).powi(-2)
}

/// Shares of the strata, which change smoothly with the conditions.
#[derive(Clone, Copy)]
pub(crate) struct Stratum([f64; STRATA]);

impl Stratum {
    /// Each coordinate has strata at -1, 0 and 1.
    pub fn new(first: f64, second: f64) -> Self {
        let shares = |x: f64| [(-x).clamp(0.0, 1.0), (1.0 - x.abs()).max(0.0), x.clamp(0.0, 1.0)];
        let (first, second) = (shares(first), shares(second));
        Self(std::array::from_fn(|i| first[i / 3] * second[i % 3]))
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Histogram {
    /// Of errors below, then above.
    counts: [[f64; BINS]; 2],
    squares: f64,
}

#[derive(Clone, Default)]
pub(crate) struct Tails {
    strata: [Histogram; STRATA],
}

/// A variance, and how far an interval reaches below and above the mean.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Spread {
    pub variance: f64,
    pub below: f64,
    pub above: f64,
}

impl Spread {
    pub fn times(self, factor: f64) -> Self {
        Self {
            variance: self.variance * factor * factor,
            below: self.below * factor,
            above: self.above * factor,
        }
    }

    pub fn add(&mut self, weight: f64, other: Self) {
        self.variance += weight * other.variance;
        self.below += weight * other.below;
        self.above += weight * other.above;
    }
}

/// The spreads of all strata at one level.
pub(crate) struct Spreads([Spread; STRATA]);

impl Spreads {
    pub fn at(&self, stratum: Stratum) -> Spread {
        let mut spread = Spread::default();
        stratum.0.iter().zip(self.0).for_each(|(&share, part)| spread.add(share, part));
        spread
    }
}

type Survival = [f64; BINS + 1];

/// The share of errors beyond each edge, counting `weight` errors distributed as `towards`.
fn survival(counts: &[f64; BINS], towards: &Survival, weight: f64) -> Survival {
    let mut beyond = [0.0; BINS + 1];
    (0..BINS).rev().for_each(|bin| beyond[bin] = beyond[bin + 1] + counts[bin]);
    std::array::from_fn(|bin| (beyond[bin] + weight * towards[bin]) / (beyond[0] + weight))
}

/// The size that a share `rest` of errors exceed.
fn quantile(survival: &Survival, rest: f64) -> f64 {
    match (0..BINS).find(|&bin| survival[bin + 1] < rest) {
        Some(bin) => {
            let part = (survival[bin] / rest).ln() / (survival[bin] / survival[bin + 1]).ln();
            edge(bin) + part.max(0.0) * (edge(bin + 1) - edge(bin))
        }
        None => edge(BINS) * (survival[BINS] / rest).powf(0.25),
    }
}

impl Tails {
    pub fn observe(&mut self, stratum: Stratum, error: f64) {
        let (side, size) = (usize::from(error > 0.0), error.abs().min(edge(BINS)));
        let bin = bin(size);
        for (histogram, share) in self.strata.iter_mut().zip(stratum.0) {
            histogram.counts[side][bin] += share;
            histogram.squares += share * size * size;
        }
    }

    pub fn forget(&mut self, keep: f64) {
        for histogram in &mut self.strata {
            histogram.counts.as_flattened_mut().iter_mut().for_each(|count| *count *= keep);
            histogram.squares *= keep;
        }
    }

    /// An interval holds `level` of the errors on each side.
    pub fn spreads(&self, level: f64) -> Spreads {
        self.spreads_by(level, |_, _| 0.5)
    }

    /// An interval leaves out as many errors below as above. That differs where most errors fall on
    /// one side: a jam usually lasts, but its rare end draws the mean up.
    pub fn equal_tailed_spreads(&self, level: f64) -> Spreads {
        self.spreads_by(level, |histogram, side| {
            let counts = histogram.counts.map(|counts| counts.iter().sum::<f64>() + POOLED_WEIGHT);
            counts[side] / (counts[0] + counts[1])
        })
    }

    fn spreads_by(&self, level: f64, share_of_side: impl Fn(&Histogram, usize) -> f64) -> Spreads {
        let mut pooled = Histogram::default();
        for histogram in &self.strata {
            let counts = histogram.counts.as_flattened();
            pooled
                .counts
                .as_flattened_mut()
                .iter_mut()
                .zip(counts)
                .for_each(|(sum, count)| *sum += count);
            pooled.squares += histogram.squares;
        }
        let variance = |histogram: &Histogram, towards: f64, weight: f64| {
            (histogram.squares + weight * towards)
                / (histogram.counts.as_flattened().iter().sum::<f64>() + weight)
        };
        let prior = std::array::from_fn(|bin| prior_survival(edge(bin)));
        let pooled_variance = variance(&pooled, PRIOR_VARIANCE, 2.0 * PRIOR_WEIGHT);
        let pooled = pooled.counts.map(|counts| survival(&counts, &prior, PRIOR_WEIGHT));
        Spreads(self.strata.each_ref().map(|histogram| {
            let reach = |side: usize| {
                quantile(
                    &survival(&histogram.counts[side], &pooled[side], POOLED_WEIGHT),
                    ((1.0 - level) / 2.0 / share_of_side(histogram, side)).min(1.0),
                )
            };
            Spread {
                variance: variance(histogram, pooled_variance, 2.0 * POOLED_WEIGHT),
                below: reach(0),
                above: reach(1),
            }
        }))
    }
}

stored!(Histogram as v1::Histogram { counts, squares });
stored!(Tails as v1::Tails { strata });
#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn reads_off_the_quantiles_of_a_lopsided_laplace_distribution() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (mut tails, stratum) = (Tails::default(), Stratum::new(0.3, -0.6));
        for _ in 0..400_000 {
            let size = -random.random::<f64>().ln();
            tails.observe(stratum, if random.random() { size } else { -2.0 * size });
        }
        for level in [0.2, 0.5, 0.95, 0.999] {
            let (spread, exact) = (tails.spreads(level).at(stratum), -f64::ln(1.0 - level));
            assert!((spread.above / exact - 1.0).abs() < 0.03, "{level}: {spread:?}");
            assert!((spread.below / exact - 2.0).abs() < 0.06, "{level}: {spread:?}");
            assert!((spread.variance - 5.0).abs() < 0.1);
        }
    }

    #[test]
    fn equal_tails_leave_out_as_many_errors_on_each_side() {
        // Three in four errors are spread over [-1, 0], and the rest over [0, 3].
        let (mut tails, stratum) = (Tails::default(), Stratum::new(0.0, 0.0));
        for i in 0..100_000 {
            let share = f64::from(i) / 1e5;
            tails.observe(stratum, (share - 0.75) * if share < 0.75 { 1.0 / 0.75 } else { 12.0 });
        }
        let spread = tails.equal_tailed_spreads(0.6).at(stratum);
        assert!(
            (spread.below - 0.733).abs() < 0.03 && (spread.above - 0.6).abs() < 0.03,
            "{spread:?}"
        );
        assert_eq!(tails.equal_tailed_spreads(0.2).at(stratum).above, 0.0);
    }

    #[test]
    fn intervals_keep_growing_with_the_level() {
        let reach = |level| Tails::default().spreads(level).at(Stratum::new(0.0, 0.0)).above;
        let reaches = [1e-300, 0.5, 0.99, 1.0 - 1e-6, 1.0 - 1e-15].map(reach);
        assert!(reaches.is_sorted_by(|a, b| a < b) && reaches[4].is_finite());
    }
}
