//! The requests that pass between ranks.

use serde::{Deserialize, Serialize};

use crate::cluster::{decode, encode};
use crate::engine::catalog::{HoldId, Stamp};
use crate::error::{Error, Result};
use crate::model::{BatchKind, Options};
use crate::store::{Bookmark, Key, RawBatch, Receipt};

/// Bulky bytes travel beside a request as its payload, so that they are not copied.
#[derive(Serialize, Deserialize)]
pub(in crate::engine) enum Request {
    /// Start a shard of this model on this channel.
    Follow(String, u64),
    /// The payload holds the rows.
    Predict(Stamp, Options),
    /// As `Predict`, for one rank's part of a joint covariance.
    Answer(Stamp, Options),
    /// The payload names what is wanted of this rank's sensors.
    Lend(Stamp),
    HoldAll(HoldId, String),
    HoldOnly(HoldId, Option<Stamp>),
    /// A model that could not be loaded is deleted.
    Forget(String),
    Load,
    Stop,
    /// The payload is the model file. This and the rest go to rank 0.
    Create(String, IfExists),
    Delete(String),
    /// The payload is the body.
    Ingest(String, Submission),
    /// The payload is the body, if there is one.
    Correct(String, Correction),
    Refit(String),
    Fits(String),
    OpenExport(String, BatchKind),
    ContinueExport(u64),
    CloseExport(u64),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Submission {
    pub batch: RawBatch,
    pub key: Option<Key>,
    pub bookmark: Option<Bookmark>,
}

/// A change to readings that have been learnt.
#[derive(Serialize, Deserialize)]
pub(crate) enum Correction {
    /// Its readings take the place of those of the same sensor and step. The others are new.
    Replace(Submission),
    Withdraw(Withdrawal),
}

/// What is not given leaves no reading out. Both times are included.
#[derive(Serialize, Deserialize)]
pub(crate) struct Withdrawal {
    pub sensor: Option<String>,
    pub from: Option<f64>,
    pub to: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Corrected {
    pub receipt: Receipt,
    /// Learnt readings that were replaced or taken back.
    pub changed: u64,
    /// The time of the oldest reading in the log, if it had to be read.
    pub log_reaches: Option<f64>,
}

/// What to do if the name is taken by a model with another model file.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum IfExists {
    Refuse,
    Replace,
    /// Replace, even if the log has lost its oldest batches.
    ReplaceFromPartialLog,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Creation {
    Created,
    Unchanged,
    Replaced,
}

impl Request {
    /// The payload, the request, and the length of the payload.
    pub fn pack(&self, mut bytes: Vec<u8>) -> Result<Vec<u8>> {
        let mut tail = encode(self)?;
        tail.extend((bytes.len() as u64).to_le_bytes());
        bytes.reserve_exact(tail.len());
        bytes.extend(tail);
        Ok(bytes)
    }

    pub fn unpack(mut bytes: Vec<u8>) -> Result<(Self, Vec<u8>)> {
        let (length, request) = (bytes.split_last_chunk())
            .map(|(rest, length)| (u64::from_le_bytes(*length) as usize, rest))
            .and_then(|(length, rest)| Some((length, rest.get(length..)?)))
            .ok_or_else(|| Error::internal("another rank's request is cut short"))?;
        let request = decode(request)?;
        bytes.truncate(length);
        Ok((request, bytes))
    }
}
