//! The distribution of a weighted sum of rows.

use super::joint::Joint;
use crate::error::{Error, Result};
use crate::model::distribution::{Distribution, Scores};
use crate::model::query::{Options, Predictions};
use crate::model::sensor::model::SensorModel;
use crate::table::Rows;

/// The terms' own shape counts for this power of how nearly they err as one.
const SHAPE_POWER: i32 = 3;

/// A sum as it would be if all its terms erred as one.
pub(super) struct Aligned {
    pub mean: f64,
    /// The terms' standard deviations, each with the sign of its weight.
    pub sizes: Vec<f64>,
    pub values: Vec<f64>,
}

impl Aligned {
    pub fn new(scores: &Scores) -> Self {
        Self { mean: 0.0, sizes: Vec::new(), values: vec![0.0; scores.0.len()] }
    }

    pub fn add(&mut self, weight: f64, mut term: Distribution) {
        self.mean += weight * term.mean;
        self.sizes.push(weight * term.variance.sqrt());
        if weight < 0.0 {
            term.values.reverse();
        }
        self.values.iter_mut().zip(term.values).for_each(|(sum, value)| *sum += weight * value);
    }

    /// The sum with its true variance. One term keeps its own shape, and many that are
    /// independent come to have the values of `limit`.
    pub fn loosened(
        &self,
        variance: f64,
        limit: impl Iterator<Item = f64>,
        power: i32,
    ) -> Distribution {
        let aligned: f64 = self.sizes.iter().map(|size| size.abs()).sum();
        let ratio = if aligned > 0.0 { (variance.sqrt() / aligned).min(1.0) } else { 1.0 };
        let share = ratio.powi(power);
        let value = |(own, limit): (&f64, f64)| {
            share * (self.mean + ratio * (own - self.mean)) + (1.0 - share) * limit
        };
        Distribution::new(self.mean, variance, self.values.iter().zip(limit).map(value).collect())
    }
}

impl SensorModel {
    pub fn check_joint(&self) -> Result<()> {
        if self.spec().cumulative {
            return Err(Error::invalid("running totals have neither a covariance nor sums"));
        }
        Ok(())
    }

    /// `predictions` are those of `rows`, at the levels of `options`.
    pub fn total(
        &self,
        rows: &Rows,
        weights: &[f64],
        predictions: &Predictions,
        options: &Options,
    ) -> Result<Distribution> {
        self.check_joint()?;
        let (joint, scores) =
            (Joint::new(self, rows, &predictions.variance, options)?, Scores::new(&options.levels));
        let (mut sum, mut least, mut most) = (Aligned::new(&scores), 0.0, 0.0);
        for (row, &weight) in weights.iter().enumerate() {
            sum.add(weight, Distribution::of_row(predictions, row));
            let (low, high) = self.bounds(joint.places.distinct[joint.places.of_row[row]].sensor);
            least += (weight * low).min(weight * high);
            most += (weight * low).max(weight * high);
        }
        let variance = joint.variance(&sum.sizes);
        let normal = Distribution::normal(sum.mean, variance, &scores).values.into_iter();
        Ok(sum.loosened(variance, normal.map(|value| value.max(least).min(most)), SHAPE_POWER))
    }
}
