//! What an engine is opened with.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::limits::Limits;
use crate::store::Retention;

/// The `[engine]` table of the config.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// A model that has changed gets a snapshot about this often.
    pub snapshot_seconds: u64,
    /// A model gets a snapshot after this many batches.
    pub snapshot_batches: u64,
    /// Batches that may wait for one model.
    pub ingest_queue_batches: usize,
    /// Bytes of the batches that may wait, over all models.
    pub ingest_queue_bytes: usize,
    /// Queries that may wait, over all models.
    pub query_queue: usize,
    /// Memory for the rows that a fit reads. It leaves out the oldest to stay within it.
    pub fit_bytes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            snapshot_seconds: 300,
            snapshot_batches: 10_000,
            ingest_queue_batches: 1024,
            ingest_queue_bytes: 1 << 30,
            query_queue: 4096,
            fit_bytes: 1 << 30,
        }
    }
}

pub(crate) struct Setup {
    pub data_dir: PathBuf,
    pub settings: Settings,
    pub retention: Retention,
    pub limits: Limits,
    /// Whether ranks besides rank 0 have clients.
    pub other_ranks_listen: bool,
}
