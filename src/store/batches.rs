//! Batches as the log keeps them: the body as it came, and what is needed to read it again.

use serde::{Deserialize, Serialize};

use super::database::{Database, Table};
use super::format::{self, v2};
use super::head::Head;
use crate::error::Result;
use crate::model::BatchKind;
use crate::table::{Media, OnError};

/// What a record takes besides its body, so that tiny batches count towards the retention too.
const RECORD_BYTES: u64 = 128;

/// A batch before it is read into rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct RawBatch {
    pub kind: BatchKind,
    /// As it came, perhaps compressed.
    pub body: Vec<u8>,
    pub media: Media,
    pub on_error: OnError,
    /// Seconds since the epoch.
    pub received: f64,
}

impl RawBatch {
    fn header(&self) -> v2::BatchHeader {
        v2::BatchHeader {
            media: match self.media {
                Media::Csv => v2::Media::Csv,
                Media::Json => v2::Media::Json,
                Media::Ndjson => v2::Media::Ndjson,
            },
            on_error: match self.on_error {
                OnError::Refuse => v2::OnError::Refuse,
                OnError::Skip => v2::OnError::Skip,
            },
            received: self.received,
            kind: match self.kind {
                BatchKind::Readings => v2::BatchKind::Readings,
                BatchKind::Inputs => v2::BatchKind::Inputs,
            },
        }
    }

    fn of_record(header: v2::BatchHeader, body: &[u8]) -> Self {
        Self {
            kind: match header.kind {
                v2::BatchKind::Readings => BatchKind::Readings,
                v2::BatchKind::Inputs => BatchKind::Inputs,
            },
            body: body.to_vec(),
            media: match header.media {
                v2::Media::Csv => Media::Csv,
                v2::Media::Json => Media::Json,
                v2::Media::Ndjson => Media::Ndjson,
            },
            on_error: match header.on_error {
                v2::OnError::Refuse => OnError::Refuse,
                v2::OnError::Skip => OnError::Skip,
            },
            received: header.received,
        }
    }
}

pub(super) fn append(database: &Database, head: &mut Head, batch: &RawBatch) -> Result<()> {
    let header = format::to_json(&batch.header());
    database.put(Table::Batches, head.batches.end, &header, &batch.body)?;
    head.batches.end += 1;
    head.oldest_received.get_or_insert(batch.received);
    if batch.kind == BatchKind::Readings {
        head.newest_received = Some(batch.received);
    }
    head.logged_bytes += cost(&batch.body);
    Ok(())
}

pub(super) fn read(database: &Database, sequence: u64) -> Result<RawBatch> {
    view(database, sequence, RawBatch::of_record)
}

/// Checks a record, and shows it to `look` without a copy of its body.
pub(super) fn view<T>(
    database: &Database,
    sequence: u64,
    look: impl FnOnce(v2::BatchHeader, &[u8]) -> T,
) -> Result<T> {
    database.get(Table::Batches, sequence, |header, body| {
        Some(look(serde_json::from_slice(header).ok()?, body))
    })
}

pub(super) fn cost(body: &[u8]) -> u64 {
    body.len() as u64 + RECORD_BYTES
}

/// Deletes the oldest batches for as long as `goes_on` says so of what is left.
pub(super) fn prune(
    database: &Database,
    head: &mut Head,
    goes_on: impl Fn(&Head) -> bool,
) -> Result<()> {
    let first = head.batches.start;
    while !head.batches.is_empty() {
        let oldest = |header: v2::BatchHeader, body: &[u8]| (header.received, cost(body));
        let (received, bytes) = view(database, head.batches.start, oldest)?;
        head.oldest_received = Some(received);
        if !goes_on(head) {
            break;
        }
        head.pruned_bytes += bytes;
        head.batches.start += 1;
        head.oldest_received = None;
    }
    database.delete(Table::Batches, first..head.batches.start)
}
