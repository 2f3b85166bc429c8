//! Batches as the log keeps them: the body, what is needed to read it again, and what was learnt.

use serde::{Deserialize, Serialize};

use super::database::{Database, Table};
use super::format::{self, v2};
use super::head::Head;
use super::packing;
use crate::error::{Error, ErrorKind, Result};
use crate::model::BatchKind;
use crate::table::{Media, OnError};

/// What a record takes besides its body, so that tiny batches count towards the retention too.
const RECORD_BYTES: usize = 128;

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

/// Those of a batch's readable rows that the model skipped, as runs of their indexes.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Unlearnt(Vec<[u32; 2]>);

impl Unlearnt {
    pub const NONE: Self = Self(Vec::new());

    /// Of a batch that the model cannot even read.
    pub fn all() -> Self {
        Self(vec![[0, u32::MAX]])
    }

    /// `rows` are in ascending order.
    pub fn of(rows: &[u32]) -> Self {
        let runs = rows.chunk_by(|a, b| a + 1 == *b);
        Self(runs.map(|run| [run[0], run[run.len() - 1] + 1]).collect())
    }

    pub fn contains(&self, row: usize) -> bool {
        let run = self.0.partition_point(|&[_, end]| end as usize <= row);
        self.0.get(run).is_some_and(|&[first, _]| first as usize <= row)
    }
}

/// A batch from the log.
#[derive(Debug)]
pub(crate) struct Logged {
    /// Batches are numbered from 1, without gaps.
    pub sequence: u64,
    pub batch: RawBatch,
    pub unlearnt: Unlearnt,
}

/// A batch as it lies in the log.
#[derive(Clone)]
pub(crate) struct Record {
    header: Vec<u8>,
    body: Vec<u8>,
}

impl Record {
    pub fn new(batch: &RawBatch, unlearnt: &Unlearnt) -> Self {
        let as_sent = || (v2::Packing::AsSent, batch.body.clone());
        let (packing, body) = packing::pack(&batch.body).unwrap_or_else(as_sent);
        let header = v2::BatchHeader {
            media: match batch.media {
                Media::Csv => v2::Media::Csv,
                Media::Json => v2::Media::Json,
                Media::Ndjson => v2::Media::Ndjson,
            },
            on_error: match batch.on_error {
                OnError::Refuse => v2::OnError::Refuse,
                OnError::Skip => v2::OnError::Skip,
            },
            received: batch.received,
            kind: match batch.kind {
                BatchKind::Readings => v2::BatchKind::Readings,
                BatchKind::Inputs => v2::BatchKind::Inputs,
            },
            packing,
            unlearnt: unlearnt.0.clone(),
        };
        Self { header: format::to_json(&header), body }
    }

    pub(super) fn read(database: &Database, sequence: u64) -> Result<Self> {
        database.get(Table::Batches, sequence, |header, body| {
            serde_json::from_slice::<v2::BatchHeader>(header).ok()?;
            Some(Self { header: header.to_vec(), body: body.to_vec() })
        })
    }

    fn header(&self) -> v2::BatchHeader {
        serde_json::from_slice(&self.header).expect("checked when it was read")
    }

    pub fn unpack(&self, sequence: u64) -> Result<Logged> {
        let header = self.header();
        let body = packing::unpack(header.packing, &self.body).ok_or_else(|| {
            Error::new(ErrorKind::Damaged, format_args!("batch {sequence} cannot be unpacked"))
        })?;
        let batch = RawBatch {
            kind: match header.kind {
                v2::BatchKind::Readings => BatchKind::Readings,
                v2::BatchKind::Inputs => BatchKind::Inputs,
            },
            body,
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
        };
        Ok(Logged { sequence, batch, unlearnt: Unlearnt(header.unlearnt) })
    }

    pub(super) fn cost(&self) -> u64 {
        cost(&self.header, &self.body)
    }

    pub(super) fn append(&self, database: &Database, head: &mut Head) -> Result<()> {
        database.put(Table::Batches, head.batches.end, &self.header, &self.body)?;
        let v2::BatchHeader { received, kind, .. } = self.header();
        head.batches.end += 1;
        head.oldest_received.get_or_insert(received);
        if kind == v2::BatchKind::Readings {
            head.newest_received = Some(received);
        }
        head.logged_bytes += self.cost();
        Ok(())
    }

    /// Takes the place of a batch, unless that has been pruned. Returns the record that was there.
    pub(super) fn overwrite(
        &self,
        database: &Database,
        head: &mut Head,
        sequence: u64,
    ) -> Result<Option<Self>> {
        if !head.batches.contains(&sequence) {
            return Ok(None);
        }
        let old = Self::read(database, sequence)?;
        database.delete(Table::Batches, sequence..sequence + 1)?;
        database.put(Table::Batches, sequence, &self.header, &self.body)?;
        head.logged_bytes += self.cost();
        head.pruned_bytes += old.cost();
        Ok(Some(old))
    }
}

/// Checks a record without a copy of its body. Gives when it arrived, and its cost.
pub(super) fn check(database: &Database, sequence: u64) -> Result<(f64, u64)> {
    database.get(Table::Batches, sequence, |header, body| {
        Some((serde_json::from_slice::<v2::BatchHeader>(header).ok()?.received, cost(header, body)))
    })
}

fn cost(header: &[u8], body: &[u8]) -> u64 {
    (body.len() + header.len().max(RECORD_BYTES)) as u64
}

/// Deletes the oldest batches for as long as `goes_on` says so of what is left.
pub(super) fn prune(
    database: &Database,
    head: &mut Head,
    goes_on: impl Fn(&Head) -> bool,
) -> Result<()> {
    let first = head.batches.start;
    while !head.batches.is_empty() {
        let (received, bytes) = check(database, head.batches.start)?;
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
