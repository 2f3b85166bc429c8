//! A query's options, and its reply.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::gp::Detail;

/// Which approximation answers a query. Both learn in the same way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// The global summary and the open block of the query's cell.
    #[default]
    Pic,
    /// The global summary alone.
    Pitc,
}

/// Up to 20 levels in ascending order, and then zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Levels([f64; 20]);

impl Levels {
    pub fn new(levels: &[f64]) -> Self {
        Self(std::array::from_fn(|i| levels.get(i).copied().unwrap_or(0.0)))
    }

    pub fn iter(&self) -> impl Iterator<Item = f64> {
        self.0.iter().copied().take_while(|&level| level > 0.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Options {
    /// The model file's, if absent.
    pub method: Option<Method>,
    pub variance: bool,
    /// Whether variances are those of a new reading, or of the underlying value.
    pub noise: bool,
    /// The probability of the interval from `lower` to `upper`.
    pub level: f64,
    /// Of further intervals.
    pub levels: Levels,
    pub covariance: bool,
    /// Whether no other query is running, so that a second core is free to help.
    pub is_lone: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: None,
            variance: true,
            noise: true,
            level: 0.95,
            levels: Levels::default(),
            covariance: false,
            is_lone: false,
        }
    }
}

impl Options {
    pub fn check(&self) -> Result<()> {
        if !(self.level > 0.0 && self.level < 1.0) {
            let level = self.level;
            return Err(Error::invalid(format_args!(
                "level must lie between 0 and 1, such as 0.95, not {level}"
            )));
        }
        if self.covariance && !self.variance {
            return Err(Error::invalid("covariance=true contradicts variance=false"));
        }
        Ok(())
    }

    pub fn detail(&self) -> Detail {
        match (self.covariance, self.variance) {
            (true, _) => Detail::Covariance,
            (false, true) => Detail::Variance,
            (false, false) => Detail::Mean,
        }
    }
}

/// An entry per row of the query. Only `mean` is filled if no variance was asked for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Predictions {
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// For each of [`Options::levels`], the rows' lower and upper ends.
    pub intervals: Vec<Vec<[f64; 2]>>,
    pub covariance: Option<Vec<Vec<f64>>>,
}
