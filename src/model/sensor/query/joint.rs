//! How the errors of a query's rows go together.
//!
//! In each part of an error, the correlation of two rows is the dot product of their places'
//! directions times what is left of the part between their times. Both factors are positive
//! semi-definite, and the second is Markov, so one pass in order of time gives a sum's variance.

use faer::Mat;

use super::persistence::{PARTS, Parts, Persistence, unknown_shares};
use super::places::{Place, Places};
use crate::error::Result;
use crate::gp::linalg;
use crate::model::query::Options;
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::TIME;
use crate::model::sensor::state::{BUCKETS, Band, SPANS, scramble};
use crate::table::Rows;

/// A sketch with a smaller sum of squares is filled up to this from the sensors around.
const LEAST_SQUARE: f64 = 8.0;
/// In that filling, their directions count this many times as much as a place's own.
const BORROWED_WEIGHT: f64 = 1.5;
/// In the network's spacings. A location this far from the nearest sensor borrows a share 1/e.
const BORROWING_REACH: f64 = 3.0;

/// Sketches weigh all errors alike, but a sum is led by the large ones, as in jams, which are more
/// a sensor's own. This share of the correlation between two places is counted.
const SHARED: f64 = 0.82;

type Direction = [f64; BUCKETS];

fn dot(a: &Direction, b: &Direction) -> f64 {
    // Separate sums let the loop use vectors.
    let mut sums = [0.0; 8];
    for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum()
}

fn add(sum: &mut Direction, weight: f64, other: &Direction) {
    sum.iter_mut().zip(other).for_each(|(sum, other)| *sum += weight * other);
}

fn normalised(direction: Direction) -> Direction {
    let factor = dot(&direction, &direction).sqrt().max(f64::MIN_POSITIVE).recip();
    direction.map(|x| x * factor)
}

/// Of length 1, and at nearly a right angle to that of any other number.
fn arbitrary(number: u64) -> Direction {
    let words: [u64; BUCKETS / 64] = std::array::from_fn(|i| scramble(scramble(number) ^ i as u64));
    let size = (BUCKETS as f64).sqrt().recip();
    std::array::from_fn(|i| if (words[i / 64] >> (i % 64)) & 1 == 0 { size } else { -size })
}

struct Row {
    place: usize,
    /// Steps after the network's present.
    ahead: f64,
    loadings: Parts,
    /// The square roots of [`unknown_shares`].
    unknown: Parts,
}

pub(super) struct Joint<'a> {
    model: &'a SensorModel,
    persistence: Persistence,
    pub places: Places,
    rows: Vec<Row>,
}

impl<'a> Joint<'a> {
    /// `variances` are the rows' own, as `options` ask for them.
    pub fn new(
        model: &'a SensorModel,
        rows: &Rows,
        variances: &[f64],
        options: &Options,
    ) -> Result<Self> {
        let (network, places) = (&model.network, model.places(rows)?);
        let (persistence, now) = (Persistence::of(network), model.clock.unwrap_or(0));
        let row = |(row, &index): (usize, &usize)| {
            let (place, time) = (&places.distinct[index], rows.numbers(TIME)[row]);
            let position = network.calendar().grid.position(time);
            let last = network.track(place.sensor).last().filter(|_| place.is_sensor());
            let distance = last.map_or(f64::MAX, |last| (position - last.step as f64).abs());
            let without = match options.noise {
                true => 0.0,
                false => model.noise_share(variances[row], &model.baseline(place, time).0),
            };
            let ahead = position - now as f64;
            let unknown = unknown_shares(ahead).map(f64::sqrt);
            Row { place: index, ahead, loadings: persistence.loadings(distance, without), unknown }
        };
        let rows = places.of_row.iter().enumerate().map(row).collect();
        Ok(Self { model, persistence, places, rows })
    }

    /// A sensor's sketch, filled up with `filling` while it holds few errors.
    fn sketched(
        &self,
        sensor: usize,
        band: Band,
        filling: impl FnOnce() -> Direction,
    ) -> Direction {
        let mut direction =
            self.model.network.track(sensor).review.errors.sketch(band).0.map(f64::from);
        let missing = LEAST_SQUARE - dot(&direction, &direction);
        if missing > 0.0 {
            add(&mut direction, missing.sqrt(), &filling());
        }
        normalised(direction)
    }

    fn direction(&self, place: &Place, band: Band) -> Direction {
        let borrowed =
            |number: u64, weight: f64, around: &mut dyn Iterator<Item = (usize, f64)>| {
                let mut direction = arbitrary(number);
                for (sensor, share) in around {
                    let theirs = self.sketched(sensor, band, || arbitrary(sensor as u64));
                    add(&mut direction, weight * share, &theirs);
                }
                normalised(direction)
            };
        if !place.is_sensor() {
            let weight = BORROWED_WEIGHT * (-place.spot.remoteness / BORROWING_REACH).exp();
            return borrowed(
                place.spot.identity.to_bits(),
                weight,
                &mut place.around.iter().copied(),
            );
        }
        let links = &self.model.network.links(place.sensor).neighbours;
        let mut around = links.iter().map(|link| (link.sensor, link.weight));
        self.sketched(place.sensor, band, || {
            borrowed(place.sensor as u64, BORROWED_WEIGHT, &mut around)
        })
    }

    fn direction_of(&self, row: &Row, part: usize) -> Direction {
        self.direction(&self.places.distinct[row.place], self.persistence.band(part, row.ahead))
    }

    /// Of the sum of errors that have these standard deviations, each with the sign of its weight.
    pub fn variance(&self, sizes: &[f64]) -> f64 {
        let mut order: Vec<(&Row, f64)> = self.rows.iter().zip(sizes.iter().copied()).collect();
        order.sort_by(|a, b| a.0.ahead.total_cmp(&b.0.ahead));
        let of_part = |part: usize| {
            let (mut earlier, mut at, mut variance) = ([0.0; BUCKETS], f64::MIN, 0.0);
            // By place: the same sum for its own rows, and the time that it stands at.
            let mut own = vec![(0.0, f64::MIN); self.places.distinct.len()];
            for &(row, size) in order.iter().filter(|(row, _)| row.loadings[part] > 0.0) {
                if row.ahead > at {
                    let left = ((at - row.ahead) / SPANS[part]).exp();
                    (earlier, at) = (earlier.map(|x| left * x), row.ahead);
                }
                let (size, direction) = (size * row.loadings[part], self.direction_of(row, part));
                let (sum, since) = own[row.place];
                let sum = sum * ((since - row.ahead) / SPANS[part]).exp();
                let together = SHARED * dot(&earlier, &direction) + (1.0 - SHARED) * sum;
                variance += size * (size + 2.0 * together / row.unknown[part]);
                own[row.place] = (sum + size * row.unknown[part], row.ahead);
                add(&mut earlier, size * row.unknown[part], &direction);
            }
            variance
        };
        (0..PARTS).map(of_part).sum::<f64>().abs()
    }

    pub fn covariance(&self, variances: &[f64]) -> Vec<Vec<f64>> {
        let count = self.rows.len();
        let mut covariance = vec![vec![0.0; count]; count];
        for (part, span) in SPANS.into_iter().enumerate() {
            let scaled = |(row, variance): (&Row, &f64)| {
                let size = variance.sqrt() * row.loadings[part];
                self.direction_of(row, part).map(|x| size * x)
            };
            let scaled: Vec<Direction> = self.rows.iter().zip(variances).map(scaled).collect();
            let scaled = Mat::from_fn(count, BUCKETS, |i, j| scaled[i][j]);
            let mut products = Mat::zeros(count, count);
            linalg::add_product(products.as_mut(), 1.0, scaled.as_ref(), scaled.transpose());
            for (i, a) in self.rows.iter().enumerate() {
                for (j, b) in self.rows[..i].iter().enumerate() {
                    let (near, far) = if a.ahead < b.ahead { (a, b) } else { (b, a) };
                    let left = ((near.ahead - far.ahead) / span).exp();
                    let sizes =
                        (variances[i] * variances[j]).sqrt() * a.loadings[part] * b.loadings[part];
                    let together = SHARED * products[(j, i)]
                        + (1.0 - SHARED) * sizes * f64::from(a.place == b.place);
                    covariance[i][j] += together * left * near.unknown[part] / far.unknown[part];
                }
            }
        }
        for (i, &variance) in variances.iter().enumerate() {
            (0..i).for_each(|j| covariance[j][i] = covariance[i][j]);
            covariance[i][i] = variance;
        }
        covariance
    }
}
