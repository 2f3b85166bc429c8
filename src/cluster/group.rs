//! Collectives over a binomial tree whose root is rank 0.
//!
//! They are built from plain messages because MPI's own spin while they wait, and cannot be
//! given up when one rank fails before it joins in.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use serde::{Serialize, de::DeserializeOwned};

use super::link::Label;
use super::{Node, decode, encode};
use crate::error::{Error, Result};
use crate::gp::{Peers, Share};

/// One thread on each rank, making the same calls in the same order.
pub(crate) struct Group {
    node: Arc<Node>,
    channel: u64,
    step: AtomicU64,
    waited_nanoseconds: AtomicU64,
}

impl Group {
    pub(super) fn new(node: Arc<Node>, channel: u64) -> Self {
        Self { node, channel, step: AtomicU64::new(0), waited_nanoseconds: AtomicU64::new(0) }
    }

    pub fn channel(&self) -> u64 {
        self.channel
    }

    /// Counts the operations so far, and is the same on every rank.
    pub fn step(&self) -> u64 {
        self.step.load(Ordering::Relaxed)
    }

    /// Time spent waiting for other ranks.
    pub fn waited(&self) -> Duration {
        Duration::from_nanos(self.waited_nanoseconds.load(Ordering::Relaxed))
    }

    /// Starts an operation, which may use this group's collectives and must be concluded.
    pub fn begin(&self) -> u64 {
        self.step.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// If the operation failed on any rank, nobody is left waiting and rank 0 gets the error.
    pub fn conclude(&self, step: u64, outcome: Result<()>) -> Result<()> {
        let mut failure = outcome.err();
        if let Some(error) = &failure {
            let channel = self.channel;
            (self.node).send_to_others(Label::Abort { channel, step }, encode(error)?);
        }
        self.step.fetch_add(1, Ordering::Relaxed);
        for child in self.children() {
            let theirs = decode(&self.receive(child)?)?;
            failure = failure.or(theirs);
        }
        if let Some(parent) = self.parent() {
            self.send_to(parent, Arc::new(encode(&failure)?));
        }
        failure.map_or(Ok(()), Err)
    }

    /// Rank 0's side of [`listen`](Self::listen).
    pub fn announce(&self, value: &impl Serialize) -> Result<()> {
        if self.node.share.ranks > 1 {
            self.pass_down(encode(value)?);
        }
        Ok(())
    }

    /// Sleeps until rank 0 announces a value.
    pub fn listen<T: DeserializeOwned>(&self) -> Result<T> {
        decode(&self.broadcast(Vec::new())?)
    }

    /// Rank 0's bytes, on every rank.
    fn broadcast(&self, own: Vec<u8>) -> Result<Arc<Vec<u8>>> {
        Ok(self.pass_down(match self.parent() {
            Some(parent) => self.receive(parent)?,
            None => own,
        }))
    }

    fn pass_down(&self, bytes: Vec<u8>) -> Arc<Vec<u8>> {
        let bytes = Arc::new(bytes);
        // The last child has the most descendants.
        for child in self.children().into_iter().rev() {
            self.send_to(child, bytes.clone());
        }
        bytes
    }

    fn parent(&self) -> Option<usize> {
        let rank = self.node.share.rank;
        (rank > 0).then(|| rank & (rank - 1))
    }

    /// In this order, the children's subtrees list the ranks below this one in rank order.
    fn children(&self) -> Vec<usize> {
        let Share { rank, ranks } = self.node.share;
        let children = (0..rank.trailing_zeros()).map(|bit| rank + (1 << bit));
        children.take_while(|child| *child < ranks).collect()
    }

    fn send_to(&self, to: usize, body: Arc<Vec<u8>>) {
        let (channel, step) = (self.channel, self.step());
        self.node.send(to, Label::Step { channel, step }, body);
    }
}

impl Peers for Group {
    fn share(&self) -> Share {
        self.node.share
    }

    fn sum(&self, values: &mut [f64]) -> Result<()> {
        if self.node.share.ranks == 1 {
            return Ok(());
        }
        for child in self.children() {
            merge(values, &self.receive(child)?, |sum, term| sum + term)?;
        }
        let bytes = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        let Some(parent) = self.parent() else {
            self.pass_down(bytes);
            return Ok(());
        };
        self.send_to(parent, Arc::new(bytes));
        merge(values, &self.broadcast(Vec::new())?, |_, total| total)
    }

    fn send(&self, to: &[usize], bytes: Vec<u8>) {
        let bytes = Arc::new(bytes);
        to.iter().for_each(|&rank| self.send_to(rank, bytes.clone()));
    }

    fn receive(&self, from: usize) -> Result<Vec<u8>> {
        let start = Instant::now();
        let received = self.node.mailbox.receive(self.channel, self.step(), from);
        let waited = start.elapsed().as_nanos() as u64;
        self.waited_nanoseconds.fetch_add(waited, Ordering::Relaxed);
        received
    }

    fn all_gather(&self, bytes: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        // Each rank's bytes follow their length, so joining subtrees is concatenation.
        let mut joined = (bytes.len() as u64).to_le_bytes().to_vec();
        joined.extend(bytes);
        for child in self.children() {
            joined.extend(self.receive(child)?);
        }
        if let Some(parent) = self.parent() {
            self.send_to(parent, Arc::new(std::mem::take(&mut joined)));
        }
        let joined = self.broadcast(joined)?;
        let (mut rest, mut parts) = (&joined[..], Vec::new());
        while let Some((length, tail)) = rest.split_first_chunk() {
            let length = u64::from_le_bytes(*length) as usize;
            let (part, tail) = tail.split_at_checked(length).ok_or_else(out_of_step)?;
            parts.push(part.to_vec());
            rest = tail;
        }
        Ok(parts)
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.node.mailbox.close(self.channel);
    }
}

fn merge(values: &mut [f64], bytes: &[u8], combine: impl Fn(f64, f64) -> f64) -> Result<()> {
    if bytes.len() != size_of_val(values) {
        return Err(out_of_step());
    }
    for (value, theirs) in values.iter_mut().zip(bytes.as_chunks().0) {
        *value = combine(*value, f64::from_le_bytes(*theirs));
    }
    Ok(())
}

fn out_of_step() -> Error {
    Error::internal("the ranks disagree on the size of a message")
}
