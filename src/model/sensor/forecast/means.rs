//! A forecaster's means for many sensors at once, which is most of the arithmetic of a step.
//!
//! `k(x, S) w` is taken term by term: the linear term is one dot product whatever the support set.

use faer::{Mat, MatRef};

use crate::error::Result;
use crate::gp::linalg::{self, column_mut};
use crate::gp::{Centres, Posterior, Prior, Summary};
use crate::model::sensor::spec::{FEATURES, HorizonSpec};

/// The mean is `k(x, S)` times `of_support`.
pub(super) struct Weights {
    pub of_support: Vec<f64>,
    /// The linear term's part, by feature.
    slopes: [f64; FEATURES],
}

pub(super) struct Means {
    pub prior: Prior,
    /// A column each.
    directions: Mat<f64>,
    centres: Centres,
    variance: f64,
    linear_variance: f64,
}

impl Means {
    pub fn new(spec: &HorizonSpec) -> Result<Self> {
        let (prior, features, count) = (spec.prior()?, spec.center.len(), spec.directions.len());
        let support = prior.support();
        let centres = Mat::from_fn(support.len(), count, |i, j| support.row(i)[features + j]);
        Ok(Self {
            directions: Mat::from_fn(features, count, |i, j| spec.directions[j][i]),
            centres: Centres::new(centres.as_ref()),
            variance: spec.variance,
            linear_variance: spec.linear_variance,
            prior,
        })
    }

    pub fn weights(&self, of_support: Vec<f64>) -> Weights {
        let mut slopes = [0.0; FEATURES];
        for (point, weight) in self.prior.support().rows().zip(&of_support) {
            let features = slopes.iter_mut().zip(&point[..self.directions.nrows()]);
            features.for_each(|(slope, x)| *slope += self.linear_variance * weight * x);
        }
        Weights { of_support, slopes }
    }

    pub fn solve(&self, summary: &Summary) -> Result<Weights> {
        let mut weights = Posterior::new(summary)?.weights;
        linalg::solve_lower_transposed(self.prior.support_factor(), column_mut(&mut weights));
        Ok(self.weights(weights))
    }

    /// For rows of standardised features, under each of two sets of weights.
    pub fn at(&self, rows: &[[f64; FEATURES]], weights: [&Weights; 2]) -> Vec<[f64; 2]> {
        let all = MatRef::from_row_major_slice(rows.as_flattened(), rows.len(), FEATURES);
        let points =
            linalg::product(all.subcols(0, self.directions.nrows()), self.directions.as_ref());
        let mut means = self.centres.sums(points.as_ref(), weights.map(|it| &it.of_support[..]));
        for (means, row) in means.iter_mut().zip(rows) {
            for (mean, Weights { slopes, .. }) in means.iter_mut().zip(weights) {
                let linear: f64 = slopes.iter().zip(row).map(|(slope, x)| slope * x).sum();
                *mean = self.variance * *mean + linear;
            }
        }
        means
    }
}
