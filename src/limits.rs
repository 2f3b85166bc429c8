//! Bounds on what one request or model file may ask for: the `[limits]` table of the config.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    /// Bytes of a request body, before and after decompression.
    pub body_bytes: usize,
    /// Rows of one batch or query.
    pub rows: usize,
    /// Columns of a table, or keys of a JSON row.
    pub columns: usize,
    /// Bytes of one cell.
    pub cell_bytes: usize,
    /// Depth of JSON nesting.
    pub nesting: usize,
    /// Models in one daemon.
    pub models: usize,
    /// Sensors of one model.
    pub sensors: usize,
    /// Points of one support set.
    pub support: usize,
    /// Bytes that one model's blocks take when all are full.
    pub block_bytes: usize,
    /// Rows of a query that asks for the joint covariance.
    pub covariance_rows: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_bytes: 256 << 20,
            rows: 2_000_000,
            columns: 100_000,
            cell_bytes: 64 << 10,
            nesting: 32,
            models: 256,
            sensors: 100_000,
            support: 8192,
            block_bytes: 8 << 30,
            covariance_rows: 2048,
        }
    }
}

impl Limits {
    /// For the user's own files, and for replaying what was accepted under other limits.
    pub const NONE: Self = Self {
        body_bytes: usize::MAX,
        rows: usize::MAX,
        columns: usize::MAX,
        cell_bytes: usize::MAX,
        nesting: usize::MAX,
        models: usize::MAX,
        sensors: usize::MAX,
        support: usize::MAX,
        block_bytes: usize::MAX,
        covariance_rows: usize::MAX,
    };
}
