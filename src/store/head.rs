//! The two single records of a log: the head, which says what else must exist, and the model file.

use std::ops::Range;

use super::database::{Database, Table};
use super::format::{self, v2};
use super::snapshot::SnapshotFile;
use crate::error::Result;

/// Rewritten by every commit.
#[derive(Clone)]
pub(super) struct Head {
    pub commits: u64,
    /// Sequence numbers of the retained batches.
    pub batches: Range<u64>,
    /// When the first of them arrived, and the last that held readings.
    pub oldest_received: Option<f64>,
    pub newest_received: Option<f64>,
    /// Bytes of all batches ever logged, and of those pruned since.
    pub logged_bytes: u64,
    pub pruned_bytes: u64,
    pub keys: Range<u64>,
    /// Newest first; at most two.
    pub snapshots: Vec<SnapshotFile>,
    /// `logged_bytes` when the newest snapshot was saved.
    pub snapshot_logged_bytes: u64,
    /// Whether some batches were accepted under an earlier model file.
    pub replaced: bool,
    pub notes: v2::Notes,
}

impl Head {
    pub const EMPTY: Self = Self {
        commits: 0,
        batches: 1..1,
        oldest_received: None,
        newest_received: None,
        logged_bytes: 0,
        pruned_bytes: 0,
        keys: 1..1,
        snapshots: Vec::new(),
        snapshot_logged_bytes: 0,
        replaced: false,
        notes: v2::Notes { bookmarks: v2::Bookmarks::new(), fits: String::new() },
    };

    pub fn read(database: &Database) -> Result<Self> {
        let (stored, notes): (v2::Head, _) = database.get(Table::Head, 1, |json, body| {
            let notes = if body.is_empty() { b"{}" } else { body };
            Some((serde_json::from_slice(json).ok()?, serde_json::from_slice(notes).ok()?))
        })?;
        Ok(Self {
            commits: stored.commits,
            batches: stored.batches,
            oldest_received: stored.oldest_received,
            newest_received: stored.newest_received,
            logged_bytes: stored.logged_bytes,
            pruned_bytes: stored.pruned_bytes,
            keys: stored.keys,
            snapshots: stored.snapshots.into_iter().map(SnapshotFile::from).collect(),
            snapshot_logged_bytes: stored.snapshot_logged_bytes,
            replaced: stored.replaced,
            notes,
        })
    }

    pub fn write(&self, database: &Database) -> Result<()> {
        let stored = v2::Head {
            commits: self.commits,
            batches: self.batches.clone(),
            oldest_received: self.oldest_received,
            newest_received: self.newest_received,
            logged_bytes: self.logged_bytes,
            pruned_bytes: self.pruned_bytes,
            keys: self.keys.clone(),
            snapshots: self.snapshots.iter().map(v2::SnapshotFile::from).collect(),
            snapshot_logged_bytes: self.snapshot_logged_bytes,
            replaced: self.replaced,
        };
        let has_notes = self.notes != v2::Notes::default();
        let notes = if has_notes { format::to_json(&self.notes) } else { Vec::new() };
        database.put(Table::Head, 1, &format::to_json(&stored), &notes)
    }

    pub fn last_sequence(&self) -> u64 {
        self.batches.end - 1
    }

    /// The last batch that the newest snapshot holds.
    pub fn snapshot_sequence(&self) -> u64 {
        (self.snapshots.first()).map_or(0, |file| file.position.sequence)
    }

    pub fn log_bytes(&self) -> u64 {
        self.logged_bytes - self.pruned_bytes
    }

    /// Whether the log reaches back to the first batch.
    pub fn is_complete(&self) -> bool {
        self.batches.start == 1
    }
}

/// The model's name and its model file.
pub(super) fn read_model(database: &Database) -> Result<(String, Vec<u8>)> {
    database.get(Table::Model, 1, |name, spec| {
        Some((str::from_utf8(name).ok()?.to_owned(), spec.to_vec()))
    })
}

pub(super) fn write_model(database: &Database, name: &str, spec: &[u8]) -> Result<()> {
    database.delete(Table::Model, 1..2)?;
    database.put(Table::Model, 1, name.as_bytes(), spec)
}
