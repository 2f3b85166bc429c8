//! Running totals: the last one known, plus the gains forecast since.

use super::estimate::{Answer, Estimate};
use super::places::{Place, Places};
use super::questions::Asked;
use crate::error::{Error, Result};
use crate::gp::Prediction;
use crate::model::query::Options;
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{CorrelationTerm, TIME};
use crate::model::sensor::state::Meter;
use crate::table::Rows;

/// Steps whose gains are forecast one by one. Later ones repeat the mean of the latter half.
const MOST_STEPS: usize = 4032;
/// Gains that one query may take.
const MOST_GAINS: usize = 2_000_000;

/// The size of a sum of errors, where two errors `k` steps apart have the correlation
/// `Σ share · exp(-k / steps)`. Each error costs the same, however many came before.
#[derive(Clone)]
struct CorrelatedSum {
    square: f64,
    /// By term: its share, how much of it lasts a step, and the sizes so far as they have faded.
    terms: Vec<[f64; 3]>,
}

impl CorrelatedSum {
    fn new(terms: &[CorrelationTerm]) -> Self {
        let terms = terms.iter().map(|term| [term.share, (-term.steps.recip()).exp(), 0.0]);
        Self { square: 0.0, terms: terms.collect() }
    }

    /// Adds the error of the next step, and returns the size of the sum.
    fn add(&mut self, size: f64) -> f64 {
        self.square += size * size;
        for [share, lasting, earlier] in &mut self.terms {
            self.square += 2.0 * *share * size * *earlier;
            *earlier = (*earlier + size) * *lasting;
        }
        self.square.sqrt()
    }
}

/// A total's mean, its standard deviation, and how far its interval reaches below and above.
type Point = [f64; 4];

/// The sums of the first 0, 1, 2... gains.
fn accumulate(gains: &[Estimate], terms: &[CorrelationTerm]) -> Vec<Point> {
    let (mut sums, mut mean) = (vec![CorrelatedSum::new(terms); 3], 0.0);
    let next = |gain: &Estimate| {
        mean += gain.mean;
        [
            mean,
            sums[0].add(gain.variance.sqrt()),
            sums[1].add(gain.mean - gain.lower),
            sums[2].add(gain.upper - gain.mean),
        ]
    };
    [[0.0; 4]].into_iter().chain(gains.iter().map(next)).collect()
}

/// Between steps and beyond the last, totals go on in a straight line.
fn point_at(points: &[Point], steps: f64) -> Point {
    let last = points.len() - 1;
    let (from, to) =
        if steps >= last as f64 { (last / 2, last) } else { (steps as usize, steps as usize + 1) };
    let part = (steps - from as f64) / (to - from).max(1) as f64;
    std::array::from_fn(|i| points[from][i] + part * (points[to][i] - points[from][i]))
}

impl SensorModel {
    pub fn totals(&self, places: &Places, rows: &Rows, options: &Options) -> Result<Answer> {
        if options.covariance || !places.distinct.iter().all(Place::is_sensor) {
            return Err(Error::invalid(
                "running totals have neither a covariance nor a value between sensors",
            ));
        }
        let (grid, times) = (&self.network.calendar().grid, rows.numbers(TIME));
        let meter = |place: usize| &self.network.tracks[places.distinct[place].sensor].meter;
        let ahead = |row: usize| {
            let last = meter(places.of_row[row]).totals.back();
            last.map_or(0.0, |last| grid.position(times[row]) - grid.position(last.time))
        };
        let mut counts = vec![0; places.distinct.len()];
        for (row, &place) in places.of_row.iter().enumerate() {
            counts[place] = counts[place].max((ahead(row).ceil() as usize).min(MOST_STEPS));
        }
        if counts.iter().sum::<usize>() > MOST_GAINS {
            return Err(Error::invalid(format_args!(
                "these totals take more than {MOST_GAINS} steps to add up; ask for fewer sensors at a time"
            )));
        }
        let gains_of = |(place, &count): (usize, &usize)| {
            let last = meter(place).totals.back().map_or(0, |total| total.step);
            (1..=count as i64).map(move |step| Asked {
                place,
                time: grid.time(last + step),
                inputs: Vec::new(),
            })
        };
        let asked: Vec<_> = counts.iter().enumerate().flat_map(gains_of).collect();
        let gains = self
            .estimates(&places.distinct, &asked, &Options { noise: true, ..*options })?
            .estimates;
        let mut rest = &gains[..];
        let sums = |&count: &usize| {
            accumulate(rest.split_off(..count).unwrap_or_default(), &self.spec().correlation)
        };
        let points: Vec<_> = counts.iter().map(sums).collect();
        let bounds = &self.spec().bounds;
        let bounded = |value: f64| {
            value.clamp(bounds.lower.unwrap_or(f64::MIN), bounds.upper.unwrap_or(f64::MAX))
        };
        let estimate = |(row, &place): (usize, &usize)| {
            let [known, deviation, below, above] = read_off(meter(place), times[row]);
            let gained = point_at(&points[place], ahead(row).max(0.0));
            let (mean, variance) = (known + gained[0], (deviation + gained[1]).powi(2));
            let (lower, upper) = (mean - below - gained[2], mean + above + gained[3]);
            Estimate {
                mean: bounded(mean),
                variance,
                underlying_variance: variance,
                lower: bounded(lower),
                upper: bounded(upper),
            }
        };
        let estimates = places.of_row.iter().enumerate().map(estimate).collect();
        Ok(Answer { estimates, field: Prediction::default() })
    }
}

/// What the meter itself shows of a time: its last total, or else a value between the two around
/// it. Before the first that is kept, the total was anywhere from zero up.
fn read_off(meter: &Meter, time: f64) -> Point {
    /// Of a meter that has sent nothing, which may stand at any value.
    const UNKNOWN: f64 = 1e15;
    let after = meter.totals.partition_point(|total| total.time <= time);
    let (mean, [low, high]) =
        match (after.checked_sub(1).map(|i| meter.totals[i]), meter.totals.get(after)) {
            (Some(last), next) if next.is_none() || last.time == time => {
                (last.value, [last.value; 2])
            }
            (Some(last), Some(next)) => {
                let part = (time - last.time) / (next.time - last.time);
                (
                    last.value + part * (next.value - last.value).max(0.0),
                    [last.value.min(next.value), last.value.max(next.value)],
                )
            }
            (None, Some(first)) => (first.value, [first.value.min(0.0), first.value]),
            (_, None) => (0.0, [0.0, UNKNOWN]),
        };
    // The deviation of an even distribution over the range.
    [mean, (high - low) / 12_f64.sqrt(), mean - low, high - mean]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_running_sum_equals_the_dense_formula() {
        let terms =
            [(2.0, 0.5), (30.0, 0.2)].map(|(steps, share)| CorrelationTerm { steps, share });
        let sizes: Vec<f64> = (0..40).map(|i| 1.0 + f64::from(i % 7)).collect();
        let correlation = |i: usize, j: usize| match i.abs_diff(j) as f64 {
            0.0 => 1.0,
            lag => terms.iter().map(|term| term.share * (-lag / term.steps).exp()).sum(),
        };
        let pairs = (0..40).flat_map(|i| (0..40).map(move |j| (i, j)));
        let dense: f64 = pairs.map(|(i, j)| sizes[i] * sizes[j] * correlation(i, j)).sum();
        let mut sum = CorrelatedSum::new(&terms);
        let last = sizes.iter().fold(0.0, |_, &size| sum.add(size));
        assert!((last * last / dense - 1.0).abs() < 1e-12);
    }
}
