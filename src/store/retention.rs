//! How much a model keeps, and the room that giving up the rest may take.

use serde::{Deserialize, Serialize};

/// Batches leave this much of the disk free, since pruning has to write before it frees anything.
pub(super) const RESERVE_BYTES: u64 = 1 << 20;

/// Unused room that a log's file keeps for the coming batches.
const SPARE_BYTES: u64 = 32 << 20;

/// The bounds of one step of pruning. Batches wait for a step, and each step costs three syncs.
const STEP_BYTES: (u64, u64) = (64 << 10, 8 << 20);

/// What one commit may delete or move, with `available` bytes on the disk. Moving a page writes
/// it, the page that points to it and a page of SQLite's map, so a quarter is sure to fit.
pub(super) fn step_bytes(available: u64) -> u64 {
    (available / 4).clamp(STEP_BYTES.0, STEP_BYTES.1)
}

/// How much of its past each model keeps: the `[retention]` table of the config.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Retention {
    /// Bytes of batches kept for export and replacement.
    pub log_bytes: u64,
    /// How long an idempotency key is remembered.
    pub key_seconds: u64,
    /// Idempotency keys remembered, however recent the older ones are.
    pub keys: u64,
}

impl Default for Retention {
    fn default() -> Self {
        Self { log_bytes: 1 << 30, key_seconds: 7 * 24 * 3600, keys: 1_000_000 }
    }
}

impl Retention {
    pub(super) fn spare_bytes(&self) -> u64 {
        SPARE_BYTES.min(self.log_bytes / 4)
    }
}
