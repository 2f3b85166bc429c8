//! Means, variances and joint covariances of the underlying value, without the noise.

use faer::MatRef;
use serde::{Deserialize, Serialize};

use super::block::Projection;
use super::linalg::{self, PerPoint, column, column_mut};
use super::points::scatter;
use super::{Points, Posterior, Prior};

/// How much of the predictive distribution to compute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Detail {
    Mean,
    Variance,
    Covariance,
}

/// A joint covariance in pieces that can be computed on different ranks and put together anywhere.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Joint {
    /// `chol(G)⁻¹ phi` of each query. Any two covary by the dot product of theirs.
    pub global: Vec<Vec<f64>>,
    /// The queries that share a block, and `k - v'v - w'w` among them, row by row.
    pub local: Vec<(Vec<usize>, Vec<f64>)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Prediction {
    pub mean: Vec<f64>,
    /// Empty below [`Detail::Variance`].
    pub variance: Vec<f64>,
    /// Empty below [`Detail::Covariance`].
    pub joint: Joint,
}

/// A prediction as far as the block can take it: `mu + w'b` and `k - v'v - w'w`.
pub(super) struct LocalPart {
    prediction: Prediction,
    phi: PerPoint,
}

impl LocalPart {
    /// For the first `count` points of a projection.
    pub fn new(
        prior: &Prior,
        projection: &Projection,
        x: &Points,
        count: usize,
        detail: Detail,
    ) -> Self {
        let mean = projection.local_mean[..count].to_vec();
        let mut variance: Vec<f64> =
            x.rows().take(count).map(|x| prior.kernel.variance_at(x)).collect();
        for explained in [&projection.features, &projection.local] {
            linalg::add_squared_row_norms(
                &mut variance,
                -1.0,
                explained.as_ref().subrows(0, count),
            );
        }
        // This part is a variance, so only rounding can take it below zero.
        variance.iter_mut().for_each(|residual| *residual = residual.max(0.0));

        let mut joint = Joint::default();
        if detail == Detail::Covariance {
            let residual = projection.residual_covariance(prior, x);
            let entry =
                |n: usize| residual[((n / count).max(n % count), (n / count).min(n % count))];
            joint.local.push(((0..count).collect(), (0..count * count).map(entry).collect()));
        }
        let mut phi = PerPoint::zeros(count, prior.support().len());
        linalg::copy(phi.as_mut(), projection.global.as_ref().subrows(0, count));
        Self { prediction: Prediction { mean, variance, joint }, phi }
    }

    /// Adds `phi' G⁻¹g` to the mean and `|chol(G)⁻¹ phi|²` to the variance.
    pub fn complete(self, posterior: &Posterior) -> Prediction {
        let Self { mut prediction, mut phi } = self;
        linalg::add_product(
            column_mut(&mut prediction.mean),
            1.0,
            phi.as_ref(),
            column(&posterior.weights),
        );
        phi.whiten(posterior.factor());
        linalg::add_squared_row_norms(&mut prediction.variance, 1.0, phi.as_ref());
        if !prediction.joint.local.is_empty() {
            prediction.joint.global =
                phi.as_ref().row_iter().map(|row| row.iter().copied().collect()).collect();
        }
        prediction
    }
}

impl Prediction {
    /// One prediction from parts, each with the positions of its queries in the whole.
    pub fn combine(parts: Vec<(Vec<usize>, Self)>) -> Self {
        let total = parts.iter().map(|(positions, _)| positions.len()).sum();
        let mut whole = Self::default();
        for (positions, part) in parts {
            scatter(&mut whole.mean, total, &positions, part.mean);
            scatter(&mut whole.variance, total, &positions, part.variance);
            scatter(&mut whole.joint.global, total, &positions, part.joint.global);
            for (members, residual) in part.joint.local {
                whole.joint.local.push((members.iter().map(|&i| positions[i]).collect(), residual));
            }
        }
        whole
    }

    /// The joint covariance, row by row. Needs [`Detail::Covariance`].
    pub fn covariance(&self) -> Vec<Vec<f64>> {
        let Joint { global, local } = &self.joint;
        let (count, stacked) = (global.len(), global.concat());
        let stacked =
            MatRef::from_row_major_slice(&stacked, count, global.first().map_or(0, Vec::len));
        let mut lower = faer::Mat::zeros(count, count);
        linalg::add_gram(lower.as_mut(), 1.0, stacked);
        let row = |i: usize| (0..count).map(|j| lower[(i.max(j), i.min(j))]).collect();
        let mut covariance: Vec<Vec<f64>> = (0..count).map(row).collect();
        for (members, residual) in local {
            for (n, value) in residual.iter().enumerate() {
                covariance[members[n / members.len()]][members[n % members.len()]] += value;
            }
        }
        (0..count).for_each(|i| covariance[i][i] = self.variance[i]);
        covariance
    }
}

/// The `z` within which a standard normal value lies with probability `level`, in (0, 1).
pub(crate) fn normal_quantile(level: f64) -> f64 {
    // Newton's method on ln P(|Z| > z), which is concave, from a start above the root.
    let target = (-level).ln_1p();
    let mut z = (-2.0 * target).sqrt();
    for _ in 0..50 {
        let tail = libm::erfc(z / std::f64::consts::SQRT_2);
        let density = (-0.5 * z * z).exp() * std::f64::consts::FRAC_2_PI.sqrt();
        let step = (tail.ln() - target) * tail / density;
        z += step;
        if step.abs() < 1e-12 {
            break;
        }
    }
    z.max(0.0)
}
