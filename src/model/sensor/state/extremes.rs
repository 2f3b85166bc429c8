//! The lowest and highest that a sensor has read, and whether those are limits or only records.

use crate::model::saved::{stored, v2};

/// Intervals may pass the range by this share of its width.
const MARGIN: f64 = 0.02;
/// An interval keeps this share of its reach, however near the edge its mean is.
const LEAST_REACH: f64 = 0.25;
/// An edge is a limit if records are this much rarer than misses of the interval are meant to be.
const RARITY: f64 = 0.1;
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

    /// Draws an interval of probability `level` in to the edges that readings do not pass.
    pub fn limit(&self, mean: f64, [lower, upper]: [f64; 2], level: f64) -> [f64; 2] {
        let Some([low, high]) = self.range else {
            return [lower, upper];
        };
        // Counting one record more allows for those that have not come yet.
        let firmness = |side: usize| {
            let share = self.records[side] + 2.0 / self.count;
            (2.0 - share / (RARITY * (1.0 - level))).clamp(0.0, 1.0)
        };
        let margin = MARGIN * (high - low);
        let floor = (low - margin).min(mean + LEAST_REACH * (lower - mean));
        let ceiling = (high + margin).max(mean + LEAST_REACH * (upper - mean));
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
        let rising = of((0..3000).map(f64::from));
        assert_eq!(rising.limit(3000.0, [2900.0, 3300.0], 0.95), [2900.0, 3300.0]);
    }
}
