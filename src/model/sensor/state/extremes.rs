//! The lowest and highest that a sensor has read, and whether those are limits or only records.

use crate::model::saved::{stored, v2};

/// Intervals may pass the range by this share of its width.
const MARGIN: f64 = 0.02;
/// However near the edge its mean is, an interval keeps this share of its reach, up to the range's width.
const LEAST_REACH: f64 = 0.25;
/// An edge is a limit if records are this much rarer than misses of the interval are meant to be.
const RARITY: f64 = 0.1;
/// For a mean, it is one if fewer than this share of the readings are records.
const RARE_FOR_MEANS: f64 = 0.01;
/// Records are counted over about the later half of the readings, up to this many.
const MEMORY: f64 = 4000.0;

/// Arrays hold the lower side, then the upper.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extremes {
    range: Option<[f64; 2]>,
    records: [f64; 2],
    count: f64,
}

impl Extremes {
    pub fn add(&mut self, value: f64) {
        let [low, high] = self.range.unwrap_or([value; 2]);
        self.count = (self.count + 1.0).min(2.0 * MEMORY);
        let rate = (2.0 / self.count).min(1.0);
        for (share, is_record) in self.records.iter_mut().zip([value < low, value > high]) {
            *share += rate * (f64::from(is_record) - *share);
        }
        self.range = Some([low.min(value), high.max(value)]);
    }

    /// From 0 to 1: how surely fewer than `share` of the readings to come will pass an edge.
    fn firmness(&self, side: usize, share: f64) -> f64 {
        // Counting one record more allows for those that have not come yet.
        (2.0 - (self.records[side] + 2.0 / self.count) / share).clamp(0.0, 1.0)
    }

    /// Draws a mean in to the edges that readings do not pass.
    pub fn limit_mean(&self, mean: f64) -> f64 {
        let Some([low, high]) = self.range else {
            return mean;
        };
        let margin = MARGIN * (high - low);
        let [below, above] =
            [low - margin - mean, mean - high - margin].map(|beyond| beyond.max(0.0));
        mean + self.firmness(0, RARE_FOR_MEANS) * below - self.firmness(1, RARE_FOR_MEANS) * above
    }

    /// The same for an interval of probability `level`.
    pub fn limit(&self, mean: f64, [lower, upper]: [f64; 2], level: f64) -> [f64; 2] {
        let Some([low, high]) = self.range else {
            return [lower, upper];
        };
        let firmness = |side: usize| self.firmness(side, RARITY * (1.0 - level));
        let margin = MARGIN * (high - low);
        let kept = |reach: f64| (LEAST_REACH * reach).min(high - low);
        let floor = (low - margin).min(mean - kept(mean - lower));
        let ceiling = (high + margin).max(mean + kept(upper - mean));
        [
            lower + firmness(0) * (floor - lower).max(0.0),
            upper - firmness(1) * (upper - ceiling).max(0.0),
        ]
    }
}

stored!(Extremes as v2::Extremes { range, records, count });

#[cfg(test)]
mod tests {
    use super::*;

    fn of(values: impl Iterator<Item = f64>) -> Extremes {
        let mut extremes = Extremes::default();
        values.for_each(|value| extremes.add(value));
        extremes
    }

    #[test]
    fn a_range_that_holds_limits_intervals_and_a_trend_does_not() {
        let speeds = of((0..3000).map(|i| 20.0 + f64::from(i % 51)));
        assert_eq!(speeds.limit(45.0, [0.0, 90.0], 0.95), [19.0, 71.0]);
        assert_eq!(speeds.limit(45.0, [0.0, 90.0], 0.9999), [0.0, 90.0]);
        assert_eq!(speeds.limit(45.0, [30.0, 60.0], 0.95), [30.0, 60.0]);
        assert_eq!([10.0, 45.0, 80.0].map(|mean| speeds.limit_mean(mean)), [19.0, 45.0, 71.0]);
        let rising = of((0..3000).map(f64::from));
        assert_eq!(rising.limit(3000.0, [2900.0, 3300.0], 0.95), [2900.0, 3300.0]);
        assert_eq!(rising.limit_mean(3300.0), 3300.0);
    }
}
