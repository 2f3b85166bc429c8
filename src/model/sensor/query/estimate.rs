//! What is said of one row of a query.

use serde::{Deserialize, Serialize};

use crate::gp::Prediction;

/// One rank's part of a reply.
#[derive(Serialize, Deserialize)]
pub(crate) struct Answer {
    pub estimates: Vec<Estimate>,
    /// Filled only for a joint covariance, which takes its correlations from the field.
    pub field: Prediction,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub mean: f64,
    /// As asked for, and without the noise of a reading.
    pub variance: f64,
    pub underlying_variance: f64,
    pub lower: f64,
    pub upper: f64,
}
