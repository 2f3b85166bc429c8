//! Format 1, as the first release wrote it. Frozen.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The one record of the table `head`, as JSON.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Head {
    pub commits: u64,
    pub batches: Range<u64>,
    pub oldest_received: Option<f64>,
    pub newest_received: Option<f64>,
    pub logged_bytes: u64,
    pub pruned_bytes: u64,
    pub keys: Range<u64>,
    pub snapshots: Vec<SnapshotFile>,
    pub snapshot_logged_bytes: u64,
    pub replaced: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SnapshotFile {
    pub position: Position,
    pub nonce: u32,
    pub checksum: u32,
    pub bytes: u64,
    pub saved: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Position {
    pub sequence: u64,
    pub version: u64,
    pub rows: u64,
}

/// What a snapshot file starts with. The model's state follows, and then the CRC-32 of both.
/// Numbers are little-endian.
pub(crate) fn snapshot_header(position: &Position) -> Vec<u8> {
    let numbers = [position.sequence, position.version, position.rows].map(u64::to_le_bytes);
    [b"KRIGDSNP", &1_u32.to_le_bytes()[..], numbers.as_flattened()].concat()
}

/// The header of a record in `batches`, as JSON. The record's body is the request's.
#[cfg(test)]
#[derive(Serialize)]
pub(crate) struct BatchHeader {
    pub media: Media,
    pub on_error: OnError,
    pub received: f64,
}

#[cfg(test)]
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Media {
    Csv,
    Json,
    Ndjson,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum OnError {
    Refuse,
    Skip,
}

/// The header of a record in `keys`, as postcard. Each digest is the first half of a SHA-256.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeyHeader {
    pub name_digest: [u8; 16],
    pub body_digest: [u8; 16],
    /// The batch that came with the key.
    pub sequence: u64,
    pub received: f64,
}

/// The body of a record in `keys`, as JSON.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Receipt {
    pub accepted: u64,
    pub skipped: Vec<Skip>,
    pub version: u64,
    /// Always false.
    pub duplicate: bool,
    pub surprising: Vec<Surprise>,
    pub surprising_count: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Skip {
    pub reason: String,
    pub count: u64,
    pub examples: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Surprise {
    pub row: u64,
    pub sensor: Option<String>,
    pub value: f64,
    pub expected: f64,
    pub deviations: f64,
}
