//! The public API: a plain model on nalgebra's matrices, with a row per point.

mod builder;
mod kernel;

use nalgebra::{DMatrix, DVector};

use crate::error::{Error, Result};
use crate::gp::{Alone, normal_quantile};
use crate::model::checks::LARGEST;
use crate::model::{Batch, BatchKind, Method, Model, Options};
use crate::table::{Column, OnError, Rows};
pub use builder::Builder;
pub use kernel::{Factor, Term};

/// A Gaussian process that learns from a stream, on all cores of rayon's current pool.
///
/// A clone is cheap, shares the blocks learnt so far, and is not changed by later learning: hand
/// one to readers while the original goes on.
#[derive(Clone)]
pub struct Regressor {
    model: Model,
    dimension: usize,
    noise_variance: f64,
    method: Method,
}

impl Regressor {
    /// Starts from a kernel that is the sum of `terms`, the variance of a reading's noise, and a
    /// support set: points that cover the inputs' range, through which cells share what they learn.
    pub fn builder(
        terms: impl IntoIterator<Item = Term>,
        noise_variance: f64,
        support: &DMatrix<f64>,
    ) -> Builder {
        Builder::new(terms, noise_variance, support)
    }

    /// Learns readings `y` at the rows of `x`.
    ///
    /// # Errors
    /// If the shapes do not match, or a value is not finite or absurdly large. Nothing is learnt then.
    pub fn learn(&mut self, x: &DMatrix<f64>, y: &DVector<f64>) -> Result<()> {
        if y.len() != x.nrows() {
            return Err(Error::invalid(format_args!(
                "x has {} rows, but y has {}",
                x.nrows(),
                y.len()
            )));
        }
        let mut columns = self.columns(x)?;
        columns.push(finite_column("y", y.iter().copied())?);
        let rows = &Rows::from_columns(columns);
        let batch = Batch {
            kind: BatchKind::Readings,
            rows,
            received: 0.0,
            on_error: OnError::Refuse,
            score: false,
        };
        self.model = self.model.learn(&batch, &Alone)?.0;
        Ok(())
    }

    /// Chooses the approximation for later queries. It starts as [`Method::Pic`].
    pub fn set_method(&mut self, method: Method) {
        self.method = method;
    }

    /// The mean and variance at each row of `x`.
    ///
    /// # Errors
    /// If `x` has the wrong number of columns, or a value that is not finite or absurdly large.
    pub fn predict(&self, x: &DMatrix<f64>) -> Result<Prediction> {
        let options = Options { method: Some(self.method), noise: false, ..Options::default() };
        let reply = self.model.predict(&Rows::from_columns(self.columns(x)?), &options)?;
        let underlying_variance = DVector::from_vec(reply.variance);
        let variance = underlying_variance.add_scalar(self.noise_variance);
        Ok(Prediction { mean: DVector::from_vec(reply.mean), variance, underlying_variance })
    }

    /// The joint covariance of new readings at the rows of `x`. Its diagonal is [`Prediction::variance`].
    ///
    /// # Errors
    /// As for [`Self::predict`].
    pub fn covariance(&self, x: &DMatrix<f64>) -> Result<DMatrix<f64>> {
        let options = Options { method: Some(self.method), covariance: true, ..Options::default() };
        let reply = self.model.predict(&Rows::from_columns(self.columns(x)?), &options)?;
        let entries = reply.covariance.unwrap_or_default().concat();
        Ok(DMatrix::from_vec(x.nrows(), x.nrows(), entries))
    }

    fn columns(&self, x: &DMatrix<f64>) -> Result<Vec<Column>> {
        if x.ncols() != self.dimension {
            let (found, expected) = (x.ncols(), self.dimension);
            return Err(Error::invalid(format_args!(
                "x has {found} columns, but the support set has {expected}"
            )));
        }
        (0..x.ncols()).map(|j| finite_column(&input_name(j), x.column(j).iter().copied())).collect()
    }
}

impl std::fmt::Debug for Regressor {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Regressor")
            .field("dimension", &self.dimension)
            .field("method", &self.method)
            .finish_non_exhaustive()
    }
}

/// What errors call column `index` of `x`.
fn input_name(index: usize) -> String {
    format!("x{index}")
}

fn finite_column(name: &str, values: impl Iterator<Item = f64>) -> Result<Column> {
    let values: Vec<f64> = values.collect();
    match values.iter().position(|value| value.is_nan() || value.abs() > LARGEST) {
        Some(row) => Err(Error::invalid(format_args!(
            "row {}, column {name:?}: {:e} is not usable",
            row + 1,
            values[row]
        ))),
        None => Ok(Column::Numbers(values)),
    }
}

/// The normal distribution that a [`Regressor`] predicts at each of some points.
#[derive(Clone, Debug, PartialEq)]
pub struct Prediction {
    mean: DVector<f64>,
    variance: DVector<f64>,
    underlying_variance: DVector<f64>,
}

impl Prediction {
    /// The expected values.
    pub fn mean(&self) -> &DVector<f64> {
        &self.mean
    }

    /// The variances of new readings, noise included.
    pub fn variance(&self) -> &DVector<f64> {
        &self.variance
    }

    /// The variances of the underlying values, without the noise.
    pub fn underlying_variance(&self) -> &DVector<f64> {
        &self.underlying_variance
    }

    /// The lower and upper ends between which a new reading falls with probability `level`.
    ///
    /// # Errors
    /// Unless `level` lies strictly between 0 and 1.
    pub fn interval(&self, level: f64) -> Result<(DVector<f64>, DVector<f64>)> {
        Options { level, ..Options::default() }.check()?;
        let reach = self.variance.map(f64::sqrt) * normal_quantile(level);
        Ok((&self.mean - &reach, &self.mean + &reach))
    }
}
