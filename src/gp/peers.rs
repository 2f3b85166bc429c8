//! The collective operations that the parallel methods need, whatever carries them.

use std::ops::Range;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::error::{Error, Result};

/// One rank's place among all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Share {
    pub rank: usize,
    pub ranks: usize,
}

impl Share {
    pub const WHOLE: Self = Self { rank: 0, ranks: 1 };

    /// This rank's among `count` things that are divided evenly.
    pub fn part_of(self, count: usize) -> Range<usize> {
        count * self.rank / self.ranks..count * (self.rank + 1) / self.ranks
    }

    pub fn others(self) -> impl Iterator<Item = usize> {
        (0..self.ranks).filter(move |&other| other != self.rank)
    }
}

/// Every rank makes the same calls in the same order, from one thread. A call fails on all
/// ranks that wait in it once any rank has given the operation up.
pub(crate) trait Peers: Sync {
    fn share(&self) -> Share;

    /// Replaces `values` by their sum over the ranks, bit for bit the same on each.
    fn sum(&self, values: &mut [f64]) -> Result<()>;

    /// Every rank's bytes, in rank order.
    fn all_gather(&self, bytes: Vec<u8>) -> Result<Vec<Vec<u8>>>;

    /// To other ranks, without waiting for them.
    fn send(&self, to: &[usize], bytes: Vec<u8>);

    /// The next bytes that another rank has sent to this one.
    fn receive(&self, from: usize) -> Result<Vec<u8>>;
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(Error::internal)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(Error::internal)
}

/// The values of the ranks `speakers`, in that order, on every rank. No rank waits for the others.
pub(crate) fn exchange<T: Serialize + DeserializeOwned>(
    peers: &dyn Peers,
    speakers: &[usize],
    own: T,
) -> Result<Vec<T>> {
    let share = peers.share();
    if share.ranks > 1 && speakers.contains(&share.rank) {
        peers.send(&Vec::from_iter(share.others()), encode(&own)?);
    }
    let mut own = Some(own);
    let value = |&rank: &usize| {
        own.take_if(|_| rank == share.rank).map_or_else(|| decode(&peers.receive(rank)?), Ok)
    };
    speakers.iter().map(value).collect()
}

/// Takes values to the other ranks that they come with, and returns those that are for this one.
pub(crate) fn deliver<T: Serialize + DeserializeOwned>(
    peers: &dyn Peers,
    values: Vec<(usize, T)>,
) -> Result<Vec<T>> {
    for rank in peers.share().others() {
        let theirs = values.iter().filter(|(to, _)| *to == rank).map(|(_, value)| value);
        peers.send(&[rank], encode(&theirs.collect::<Vec<_>>())?);
    }
    let mut own = Vec::new();
    for rank in peers.share().others() {
        own.extend(decode::<Vec<T>>(&peers.receive(rank)?)?);
    }
    Ok(own)
}

/// Every rank's value, in rank order.
pub(crate) fn all_gather<T: Serialize + DeserializeOwned>(
    peers: &dyn Peers,
    value: T,
) -> Result<Vec<T>> {
    if peers.share().ranks == 1 {
        return Ok(vec![value]);
    }
    peers.all_gather(encode(&value)?)?.iter().map(|bytes| decode(bytes)).collect()
}

/// A cluster of one.
pub(crate) struct Alone;

impl Peers for Alone {
    fn share(&self) -> Share {
        Share::WHOLE
    }

    fn sum(&self, _values: &mut [f64]) -> Result<()> {
        Ok(())
    }

    fn all_gather(&self, bytes: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        Ok(vec![bytes])
    }

    fn send(&self, _to: &[usize], _bytes: Vec<u8>) {}

    fn receive(&self, _from: usize) -> Result<Vec<u8>> {
        Err(Error::internal("there is no other rank"))
    }
}
