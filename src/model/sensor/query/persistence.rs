//! How a sensor's errors go together over time.
//!
//! A departure is a sum of parts, each of which fades over one of the [`SPANS`]. Of a part that
//! lasts, much is known from the last reading, so its share of an error grows with the time ahead.

use crate::model::sensor::state::{Band, Network, SPANS, lasting_share};

pub(super) const PARTS: usize = SPANS.len();
pub(super) type Parts = [f64; PARTS];

/// The sensors that speak for a larger network.
const MOST_SENSORS: usize = 64;
/// Before any reading, and how many readings that counts as.
const STARTING_SHARES: Parts = [0.3, 0.1, 0.3, 0.2, 0.08, 0.02];
const STARTING_WEIGHT: f64 = 50.0;
/// A short history hides the slowest changes, which matter most in a long sum.
const LEAST_LASTING_SHARE: f64 = 0.02;
const SWEEPS: usize = 200;
/// The forecaster has faded out at this multiple of its last horizon.
const FORECASTER_REACH: f64 = 3.0;

pub(super) struct Persistence {
    shares: Parts,
    /// The forecaster foresees more than the sensor's own past would tell, which leaves its errors
    /// more like noise. This share of their correlation remains.
    damping: f64,
    /// The forecaster's, each with its steps ahead.
    bands: Vec<(Band, f64)>,
}

/// By part: the share of its variance that is not known `ahead` steps after a reading.
pub(super) fn unknown_shares(ahead: f64) -> Parts {
    SPANS.map(|span| -(-2.0 * ahead.max(1.0) / span).exp_m1())
}

/// For a departure that is one part alone: its square, and its products with the moving averages.
fn moments_of(span: f64) -> [f64; PARTS + 1] {
    let own = lasting_share(span);
    let product = |kept: f64| (1.0 - kept) * own / (1.0 - kept * own);
    std::array::from_fn(|i| i.checked_sub(1).map_or(1.0, |i| product(lasting_share(SPANS[i]))))
}

/// The shares that come nearest to these moments, by least squares and without going below zero.
fn fit_shares(moments: [f64; PARTS + 1]) -> Parts {
    let (shapes, mut shares) = (SPANS.map(moments_of), [0.0; PARTS]);
    let mut rest = moments.map(|moment| moment / moments[0]);
    for part in (0..PARTS).cycle().take(SWEEPS * PARTS) {
        let dot = |other: &[f64]| shapes[part].iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
        let change = (dot(&rest) / dot(&shapes[part])).max(-shares[part]);
        shares[part] += change;
        rest.iter_mut().zip(shapes[part]).for_each(|(rest, shape)| *rest -= change * shape);
    }
    shares[PARTS - 1] = shares[PARTS - 1].max(LEAST_LASTING_SHARE);
    shares
}

impl Persistence {
    /// The sensors that it is found from.
    pub fn sample(network: &Network) -> impl Iterator<Item = usize> + Clone + use<> {
        (0..network.len()).step_by(network.len().div_ceil(MOST_SENSORS).max(1))
    }

    pub fn of(network: &Network) -> Self {
        let all = Self::sample(network).map(|sensor| &network.track(sensor).review.errors);
        let mut moments = [0.0; PARTS + 1];
        for (share, shape) in STARTING_SHARES.iter().zip(SPANS.map(moments_of)) {
            moments.iter_mut().zip(shape).for_each(|(sum, x)| *sum += STARTING_WEIGHT * share * x);
        }
        for errors in all.clone() {
            let own = std::iter::once(errors.square).chain(errors.products);
            moments.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
        }
        let horizons = &network.spec().forecaster.horizons;
        let with_steps = |(band, index): (Band, usize)| (band, f64::from(horizons[index].steps));
        let bands = Band::of_horizons(horizons.len()).map(with_steps).collect();
        let mut persistence = Self { shares: fit_shares(moments), damping: 1.0, bands };

        let (mut found, mut expected) = (STARTING_WEIGHT, STARTING_WEIGHT);
        for pair in persistence.bands.windows(2).filter(|pair| pair[0].1 < pair[1].1) {
            let correlation = persistence.correlation(pair[0].1, pair[1].1);
            for errors in all.clone() {
                let [near, far] = [pair[0].0, pair[1].0].map(|band| errors.sketch(band));
                found += near.dot(&far);
                expected += correlation * (near.dot(&near) * far.dot(&far)).sqrt();
            }
        }
        persistence.damping = (found / expected).clamp(0.0, 1.0);
        persistence
    }

    fn reach(&self) -> f64 {
        self.bands.last().map_or(0.0, |last| last.1)
    }

    /// The parts' standard deviations in an error of size 1, `ahead` steps from the last reading.
    /// `without` is the share of its variance that is noise and is left out.
    pub fn loadings(&self, ahead: f64, without: f64) -> Parts {
        let mut shares = unknown_shares(ahead);
        shares.iter_mut().zip(self.shares).for_each(|(share, whole)| *share *= whole);
        let beyond = (ahead / self.reach().max(1e-9) - 1.0) / (FORECASTER_REACH - 1.0);
        let kept = self.damping + (1.0 - self.damping) * beyond.clamp(0.0, 1.0);
        let total: f64 = shares.iter().sum();
        shares = shares.map(|share| kept * share / total);
        shares[0] = (shares[0] + 1.0 - kept - without).max(0.0);
        let total: f64 = shares.iter().sum();
        shares.map(|share| (share / total).sqrt())
    }

    /// Of one sensor's errors `near` and `far` steps after its last reading.
    fn correlation(&self, near: f64, far: f64) -> f64 {
        let ([a, b], [u, v]) =
            ([near, far].map(|ahead| self.loadings(ahead, 0.0)), [near, far].map(unknown_shares));
        (0..PARTS)
            .map(|k| a[k] * b[k] * ((near - far) / SPANS[k]).exp() * (u[k] / v[k]).sqrt())
            .sum()
    }

    /// The band that tells how sensors go together in one part of an error `ahead` steps from now.
    /// A part that lasts keeps to one band, that of the horizon at which it matters most.
    pub fn band(&self, part: usize, ahead: f64) -> Band {
        let steps = if part == 0 { ahead.max(1.0) } else { SPANS[part] / 2.0 };
        if steps > FORECASTER_REACH * self.reach() {
            return if part >= PARTS - 2 { Band::Lasting } else { Band::Far };
        }
        let distance = |band: &&(Band, f64)| (band.1 / steps).ln().abs();
        let nearest = self.bands.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.map_or(Band::Far, |nearest| nearest.0)
    }

    /// The sizes of the sums of one sensor's next 1, 2, 3... errors, which have these sizes.
    pub fn running_sizes<const N: usize>(
        &self,
        sizes: impl Iterator<Item = [f64; N]>,
    ) -> impl Iterator<Item = [f64; N]> {
        let (lasting, mut earlier, mut squares) =
            (SPANS.map(lasting_share), [[0.0; PARTS]; N], [0.0; N]);
        sizes.zip(1_u32..).map(move |(sizes, ahead)| {
            let loadings = self.loadings(ahead.into(), 0.0);
            let unknown = unknown_shares(ahead.into()).map(f64::sqrt);
            for ((square, earlier), size) in squares.iter_mut().zip(&mut earlier).zip(sizes) {
                for k in 0..PARTS {
                    let part = size * loadings[k];
                    *square += part * (part + 2.0 * earlier[k] / unknown[k]);
                    earlier[k] = (earlier[k] + part * unknown[k]) * lasting[k];
                }
            }
            squares.map(f64::sqrt)
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::model::sensor::state::Errors;

    #[test]
    fn the_shares_give_back_an_autoregression_with_noise() {
        let (mut random, mut value) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), 0.0);
        let mut errors = Errors::default();
        for step in 0..100_000 {
            value = 0.9 * value + random.random_range(-1.0..1.0);
            errors.follow(step, value + random.random_range(-1.0..1.0), 1e9);
        }
        let moment = |i: usize| i.checked_sub(1).map_or(errors.square, |i| errors.products[i]);
        let shares = fit_shares(std::array::from_fn(moment));
        for lag in [1, 5, 20] {
            let part = |k: usize| shares[k] * lasting_share(SPANS[k]).powi(lag);
            let (found, exact) = ((0..PARTS).map(part).sum::<f64>(), 0.9_f64.powi(lag) / 1.19);
            assert!((found - exact).abs() < 0.06, "{lag}: {found} for {exact}");
        }
    }

    #[test]
    fn a_slow_part_errs_like_a_random_walk() {
        let walk =
            Persistence { shares: [0.0, 0.0, 0.0, 0.0, 0.0, 1.0], damping: 1.0, bands: Vec::new() };
        assert!((walk.correlation(2.0, 8.0) - 0.5).abs() < 0.005);
    }

    #[test]
    fn the_running_sum_equals_the_dense_formula() {
        let persistence =
            Persistence { shares: STARTING_SHARES, damping: 0.7, bands: vec![(Band::Last, 6.0)] };
        let size = |i: u32| 1.0 + f64::from(i % 7);
        let term = |(i, j): (u32, u32)| {
            size(i) * size(j) * persistence.correlation(i.min(j).into(), i.max(j).into())
        };
        let dense: f64 = (1..=40).flat_map(|i| (1..=40).map(move |j| (i, j))).map(term).sum();
        let [last] = persistence.running_sizes((1..=40).map(|i| [size(i)])).last().unwrap();
        assert!((last * last / dense - 1.0).abs() < 1e-12);
    }
}
