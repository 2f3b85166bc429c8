//! Idempotency keys. They have a table and a retention of their own, and so outlive their batches.

use std::collections::HashMap;
use std::io::Read;

use flate2::bufread::MultiGzDecoder;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use super::database::{Database, Table};
use super::format::{self, v2};
use super::head::Head;
use crate::error::{Error, Result};
use crate::model::{BatchKind, Surprise};
use crate::table::{Skip, Skips};

/// The first half of a SHA-256.
type Digest = [u8; 16];

/// An idempotency key together with the body that it came with.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Key {
    name: Digest,
    /// Without any gzip, whose bytes differ from one compression to the next.
    content: Digest,
    /// What format 1 kept.
    body_as_sent: Digest,
}

impl Key {
    /// The size of the inflated body must have been checked.
    pub fn new(name: &str, kind: BatchKind, body: &[u8]) -> Self {
        // Each route has its own keys. No header can hold the zero.
        let route = match kind {
            BatchKind::Readings => "",
            BatchKind::Inputs => "inputs\0",
        };
        let body_as_sent = shorten(Sha256::new_with_prefix(body));
        Self {
            name: shorten(Sha256::new_with_prefix(route).chain_update(name)),
            content: inflated_digest(body).unwrap_or(body_as_sent),
            body_as_sent,
        }
    }

    /// Whether two requests sent the same key, whatever their bodies.
    pub fn same_name(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

fn shorten(hasher: Sha256) -> Digest {
    let whole = hasher.finalize();
    std::array::from_fn(|i| whole[i])
}

/// Nothing unless the body is whole gzip.
fn inflated_digest(body: &[u8]) -> Option<Digest> {
    let (mut content, mut hasher) = (MultiGzDecoder::new(body), Sha256::new());
    content.header()?;
    let mut piece = [0; 16 << 10];
    loop {
        match content.read(&mut piece).ok()? {
            0 => return Some(shorten(hasher)),
            read => hasher.update(&piece[..read]),
        }
    }
}

/// What became of a batch. It is given again when the batch's key comes again.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Receipt {
    pub accepted: u64,
    pub skipped: Skips,
    pub version: u64,
    pub duplicate: bool,
    pub surprising: Vec<Surprise>,
    pub surprising_count: u64,
}

impl From<&Receipt> for v2::Receipt {
    fn from(receipt: &Receipt) -> Self {
        let skip = |Skip { reason, count, examples }| v2::Skip { reason, count, examples };
        let surprise = |Surprise { row, sensor, value, expected, deviations }| v2::Surprise {
            row,
            sensor,
            value,
            expected,
            deviations,
        };
        Self {
            accepted: receipt.accepted,
            skipped: receipt.skipped.reasons().iter().cloned().map(skip).collect(),
            version: receipt.version,
            duplicate: false,
            surprising: receipt.surprising.iter().cloned().map(surprise).collect(),
            surprising_count: receipt.surprising_count,
        }
    }
}

impl From<v2::Receipt> for Receipt {
    fn from(stored: v2::Receipt) -> Self {
        let mut skipped = Skips::default();
        for v2::Skip { reason, count, examples } in stored.skipped {
            skipped.include(&Skip { reason, count, examples });
        }
        let surprise = |v2::Surprise { row, sensor, value, expected, deviations }| Surprise {
            row,
            sensor,
            value,
            expected,
            deviations,
        };
        Self {
            accepted: stored.accepted,
            skipped,
            version: stored.version,
            duplicate: true,
            surprising: stored.surprising.into_iter().map(surprise).collect(),
            surprising_count: stored.surprising_count,
        }
    }
}

/// A key's record. The receipt is decoded only when the key comes again.
pub(super) struct Record {
    pub header: v2::KeyHeader,
    receipt: Vec<u8>,
}

impl Record {
    pub fn new(key: &Key, receipt: &Receipt, sequence: u64, received: f64) -> Self {
        let (name_digest, body_digest) = (key.name, key.content);
        Self {
            header: v2::KeyHeader { name_digest, body_digest, sequence, received },
            receipt: format::to_json(&v2::Receipt::from(receipt)),
        }
    }

    pub fn read(database: &Database, id: u64) -> Result<Self> {
        database.get(Table::Keys, id, |header, receipt| {
            Some(Self { header: postcard::from_bytes(header).ok()?, receipt: receipt.to_vec() })
        })
    }

    pub fn append(&self, database: &Database, head: &mut Head) -> Result<()> {
        let header = postcard::to_stdvec(&self.header).map_err(Error::internal)?;
        database.put(Table::Keys, head.keys.end, &header, &self.receipt)?;
        head.keys.end += 1;
        Ok(())
    }
}

/// The record of each remembered key.
pub(super) struct Index(HashMap<Digest, u64>);

impl Index {
    pub fn load(database: &Database, head: &Head) -> Result<Self> {
        let entry = |id| Ok((Record::read(database, id)?.header.name_digest, id));
        head.keys.clone().map(entry).collect::<Result<_>>().map(Self)
    }

    pub fn insert(&mut self, key: &Key, id: u64) {
        self.0.insert(key.name, id);
    }

    pub fn forget_before(&mut self, first: u64) {
        self.0.retain(|_, id| *id >= first);
    }

    pub fn recall(&self, database: &Database, key: &Key) -> Result<Option<Receipt>> {
        let Some(&id) = self.0.get(&key.name) else {
            return Ok(None);
        };
        let Record { header, receipt } = Record::read(database, id)?;
        if ![key.content, key.body_as_sent].contains(&header.body_digest) {
            return Err(Error::invalid(
                "this Idempotency-Key has already been used with another body",
            ));
        }
        let receipt: v2::Receipt = serde_json::from_slice(&receipt).map_err(Error::internal)?;
        Ok(Some(receipt.into()))
    }
}

/// The first key to keep, if only the newest `most` are, and none from before `expiry`. It looks
/// no further than `step` keys.
pub(super) fn first_to_keep(
    database: &Database,
    head: &Head,
    (most, expiry): (u64, f64),
    step: u64,
) -> Result<u64> {
    let end = head.keys.end.min(head.keys.start + step);
    let mut first = head.keys.end.saturating_sub(most).clamp(head.keys.start, end);
    while first < end && Record::read(database, first)?.header.received < expiry {
        first += 1;
    }
    Ok(first)
}
