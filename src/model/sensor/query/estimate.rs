//! What is said of one row of a query.

use serde::{Deserialize, Serialize};

/// One rank's part of a reply.
#[derive(Serialize, Deserialize)]
pub(crate) struct Answer {
    pub estimates: Vec<Estimate>,
    /// For each further level, the rows' lower and upper ends.
    pub intervals: Vec<Vec<[f64; 2]>>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub mean: f64,
    pub variance: f64,
    pub lower: f64,
    pub upper: f64,
}
