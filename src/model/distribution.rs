//! Quantiles and probabilities, read off intervals of several levels.
//!
//! Values are joined by straight lines over their normal scores. That is exact for a normal
//! distribution, and for any other at the levels themselves.

use super::query::{Levels, Options, Predictions};
use crate::error::{Error, Result};
use crate::gp::normal_quantile;

/// The levels that outline a whole distribution.
const OUTLINE: [f64; 8] = [0.2, 0.5, 0.8, 0.9, 0.95, 0.98, 0.998, 0.99998];
/// Each level is another pass over a query, so more quantiles than this are read off the outline.
const MOST_EXACT_LEVELS: usize = 10;
const MOST_QUANTILES: usize = 100;
/// Nearer to 0 or 1, a level rounds to 1.
const LEAST_TAIL: f64 = 1e-12;

/// What is asked of a distribution, beside its moments and its interval.
#[derive(Clone, Debug, Default)]
pub(crate) struct Extras {
    pub quantiles: Vec<f64>,
    pub below: Option<f64>,
    pub above: Option<f64>,
}

/// The level of the interval that ends at a quantile.
fn level_of(quantile: f64) -> f64 {
    (2.0 * quantile - 1.0).abs()
}

impl Extras {
    pub fn has_threshold(&self) -> bool {
        self.below.or(self.above).is_some()
    }

    pub fn is_empty(&self) -> bool {
        self.quantiles.is_empty() && !self.has_threshold()
    }

    pub fn check(&self, options: &Options) -> Result<()> {
        let is_sound = |quantile: &f64| (LEAST_TAIL..=1.0 - LEAST_TAIL).contains(quantile);
        let fault = if self.quantiles.len() > MOST_QUANTILES {
            format!("quantiles takes up to {MOST_QUANTILES} probabilities")
        } else if let Some(quantile) = self.quantiles.iter().find(|quantile| !is_sound(quantile)) {
            format!("quantiles must lie between 0 and 1, such as 0.1,0.5,0.9, not {quantile}")
        } else if self.above.zip(self.below).is_some_and(|(above, below)| above >= below) {
            "no value is both above `above` and below `below`".to_owned()
        } else if !self.is_empty() && !options.variance {
            "quantiles, below and above contradict variance=false".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::invalid(fault))
    }

    /// The levels that answer these and `level`, and that outline the distribution if it is wanted whole.
    pub fn levels(&self, level: f64, is_whole: bool) -> Levels {
        let distinct = |mut levels: Vec<f64>| {
            levels.sort_by(f64::total_cmp);
            levels.dedup_by(|a, b| *a - *b < LEAST_TAIL / 2.0);
            levels
        };
        let asked = self.quantiles.iter().map(|&quantile| level_of(quantile));
        let mut levels = distinct(asked.filter(|&level| level > 0.0).collect());
        let are_many = levels.len() > MOST_EXACT_LEVELS;
        if are_many {
            levels.drain(..levels.len() - 1);
        }
        if are_many || is_whole || self.has_threshold() {
            levels.extend(OUTLINE);
        }
        levels.push(level);
        Levels::new(&distinct(levels))
    }
}

/// The normal scores of some levels' ends, in ascending order and with 0 in the middle.
pub(crate) struct Scores(pub Vec<f64>);

impl Scores {
    pub fn new(levels: &Levels) -> Self {
        let above: Vec<f64> = levels.iter().map(normal_quantile).collect();
        Self(above.iter().rev().map(|z| -z).chain([0.0]).chain(above.iter().copied()).collect())
    }

    pub fn of_quantile(quantile: f64) -> f64 {
        normal_quantile(level_of(quantile)).copysign(quantile - 0.5)
    }

    /// Of a distribution that has `values` at these scores.
    pub fn value_at(&self, values: &[f64], score: f64) -> f64 {
        let scores = &self.0;
        let after = scores.partition_point(|&z| z <= score).clamp(1, scores.len() - 1);
        let part = (score - scores[after - 1]) / (scores[after] - scores[after - 1]).max(1e-300);
        // Rounding must not move a quantile off the interval's end that it is.
        match part {
            ..1e-9 => values[after - 1],
            0.999_999_999.. => values[after],
            _ => values[after - 1] + part * (values[after] - values[after - 1]),
        }
    }

    /// Equal values are a bound that readings sit on, and `inclusive` counts those.
    fn share_below(&self, values: &[f64], threshold: f64, inclusive: bool) -> f64 {
        let is_below = |&value: &f64| value < threshold || inclusive && value == threshold;
        let count = values.partition_point(is_below);
        let after = count.clamp(1, values.len() - 1);
        let width = values[after] - values[after - 1];
        if width <= 0.0 {
            return f64::from(count > 0);
        }
        let part = (threshold - values[after - 1]) / width;
        let score = self.0[after - 1] + part * (self.0[after] - self.0[after - 1]).max(1e-300);
        0.5 * libm::erfc(-score / std::f64::consts::SQRT_2)
    }
}

/// Of one row, or of a sum.
pub(crate) struct Distribution {
    pub mean: f64,
    pub variance: f64,
    /// At the [`Scores`], never falling.
    pub values: Vec<f64>,
}

impl Distribution {
    /// Draws the values out from the middle where they would fall.
    pub fn new(mean: f64, variance: f64, mut values: Vec<f64>) -> Self {
        let middle = values.len() / 2;
        (middle + 1..values.len()).for_each(|i| values[i] = values[i].max(values[i - 1]));
        (0..middle).rev().for_each(|i| values[i] = values[i].min(values[i + 1]));
        Self { mean, variance, values }
    }

    /// Every interval of a row holds its mean, which is thus its median too.
    pub fn of_row(predictions: &Predictions, row: usize) -> Self {
        let (mean, intervals) = (predictions.mean[row], &predictions.intervals);
        let lower = intervals.iter().rev().map(|interval| interval[row][0]);
        let upper = intervals.iter().map(|interval| interval[row][1]);
        Self::new(mean, predictions.variance[row], lower.chain([mean]).chain(upper).collect())
    }

    pub fn normal(mean: f64, variance: f64, scores: &Scores) -> Self {
        Self::new(mean, variance, scores.0.iter().map(|z| mean + z * variance.sqrt()).collect())
    }

    pub fn is_finite(&self) -> bool {
        self.values.iter().chain([&self.mean, &self.variance]).all(|value| value.is_finite())
    }

    /// That the value lies beyond the thresholds, or between them if there are two.
    pub fn probability(&self, scores: &Scores, extras: &Extras) -> f64 {
        let below = extras.below.map_or(1.0, |x| scores.share_below(&self.values, x, false));
        let not_above = extras.above.map_or(0.0, |x| scores.share_below(&self.values, x, true));
        (below - not_above).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn between(above: Option<f64>, below: Option<f64>) -> Extras {
        Extras { quantiles: Vec::new(), below, above }
    }

    fn outline() -> Scores {
        Scores::new(&Extras::default().levels(0.95, true))
    }

    #[test]
    fn a_normal_distribution_gives_the_tables_values() {
        let scores = outline();
        let normal = Distribution::normal(10.0, 4.0, &scores);
        let chance = |above, below| normal.probability(&scores, &between(above, below));
        assert!((chance(None, Some(8.0)) - 0.158_655_254).abs() < 1e-9);
        assert!((chance(Some(20.0), None) - 2.866_516e-7).abs() < 1e-12);
        assert!((chance(Some(6.0), Some(14.0)) - 0.954_499_736).abs() < 1e-9);
        let third = scores.value_at(&normal.values, Scores::of_quantile(0.3));
        assert!((third - (10.0 - 2.0 * 0.524_400_513)).abs() < 1e-8);
    }

    #[test]
    fn nothing_lies_beyond_a_bound_that_readings_sit_on() {
        let scores = outline();
        let counts =
            Distribution::new(1.0, 1.0, scores.0.iter().map(|z| (1.0 + z).max(0.0)).collect());
        let chance = |above, below| counts.probability(&scores, &between(above, below));
        assert_eq!([chance(None, Some(0.0)), chance(Some(-1.0), None)], [0.0, 1.0]);
        assert!((chance(Some(0.0), None) - 0.9).abs() < 1e-9);
    }

    #[test]
    fn any_number_of_quantiles_fits_the_levels() {
        for count in 1..=MOST_QUANTILES {
            let quantiles = (1..=count).map(|i| i as f64 / 207.0).collect();
            let levels = Extras { quantiles, ..Extras::default() }.levels(0.77, true);
            assert!(levels.iter().any(|level| level == 0.77));
            assert!(levels.iter().any(|level| level == level_of(1.0 / 207.0)));
        }
    }
}
