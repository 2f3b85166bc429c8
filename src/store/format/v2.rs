//! Format 2: format 1 with room to grow.
//!
//! To store more, add a variant, or a field that is left out while it has its default. A type of
//! format 1 is first copied here. Old records then read as they did, and a release that meets a
//! field or variant that it does not know refuses the record as a newer krigd's.
//!
//! Besides the types below, it differs from format 1 in that
//! - a key's body digest is of the body without its gzip, and the keys of inputs have a prefix;
//! - a body too long for one SQLite value goes on in rows with negative ids;
//! - the head's record has a body, which is its [`Notes`], if there are any;
//! - a model file, and the state in a snapshot, may have any version that they themselves name.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use super::v1::{Head, KeyHeader, OnError, Position, Receipt, Skip, SnapshotFile};
pub(crate) use super::v1::{Surprise, snapshot_header};

/// How far each source has got, by its name. Only the source reads its text.
pub(crate) type Bookmarks = BTreeMap<String, String>;

/// What others keep in the head, as JSON.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Notes {
    #[serde(skip_serializing_if = "is_default")]
    pub bookmarks: Bookmarks,
    /// The engine's ledger of fits.
    #[serde(skip_serializing_if = "is_default")]
    pub fits: String,
}

/// The header of a record in `batches`, as JSON. The record's body is the request's, packed.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct BatchHeader {
    pub media: Media,
    pub on_error: OnError,
    pub received: f64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub kind: BatchKind,
    #[serde(default, skip_serializing_if = "is_default")]
    pub packing: Packing,
    /// Runs of the rows read that the model skipped: the first of each, and the one after its last.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unlearnt: Vec<[u32; 2]>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Packing {
    #[default]
    AsSent,
    Zstd,
    /// As `store::packing` lays it out.
    Columns,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Media {
    Csv,
    Json,
    Ndjson,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum BatchKind {
    #[default]
    Readings,
    Inputs,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[cfg(test)]
mod tests {
    use super::super::{to_json, v1};
    use super::*;

    /// Which is why a backup of format 1 stays one.
    #[test]
    fn a_header_of_format_1_is_read_and_written_back_as_it_was() {
        use v1::Media::{Csv, Json, Ndjson};
        let (refuse, skip) = (|| OnError::Refuse, || OnError::Skip);
        for (media, on_error) in [(Csv, refuse()), (Json, skip()), (Ndjson, refuse())] {
            let old = to_json(&v1::BatchHeader { media, on_error, received: 1.7e9 + 0.125 });
            let read: BatchHeader = serde_json::from_slice(&old).unwrap();
            assert!(read.kind == BatchKind::Readings);
            assert_eq!(to_json(&read), old);
        }
    }
}
