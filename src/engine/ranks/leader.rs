//! Rank 0's shard of a model, and through it those of all ranks.

use std::io;
use std::sync::Arc;

use super::messages::Request;
use super::rank::Rank;
use super::saving::Saving;
use super::shard::{Command, Shard};
use crate::cluster::Cluster;
use crate::engine::catalog::Published;
use crate::engine::threads::contain;
use crate::error::Result;
use crate::limits::Limits;
use crate::model::Learnt;
use crate::model::sensor::Disowned;
use crate::store::{RawBatch, Snapshot};
use crate::table::{self, Rows};

/// Parsing this much takes less time than handing it to another thread and back.
const LARGEST_INLINE_BODY: usize = 1 << 10;

/// Each method returns when every rank has done its part. Dropping it closes all shards.
pub(in crate::engine) struct Leader {
    shard: Shard,
    cluster: Cluster,
}

impl Leader {
    /// Without a snapshot the model starts empty.
    pub fn start(
        rank: &Arc<Rank>,
        name: &str,
        spec_file: Vec<u8>,
        snapshot: Option<Snapshot>,
    ) -> Result<Self> {
        let (cluster, channel) = (rank.cluster.clone(), rank.cluster.new_channel());
        let follow = Request::Follow(name.to_owned(), channel);
        rank.runtime.block_on(rank.caller.tell_others(&follow))?;
        let start = Command::Start { spec_file, saved: snapshot.as_ref().map(|it| it.position) };
        let mut leader = Self { shard: Shard::new(rank, name, channel), cluster };
        leader.shard.group.announce(&start)?;
        match snapshot {
            Some(mut snapshot) => leader.shard.execute(start, &mut snapshot.state)?,
            None => leader.shard.execute(start, &mut io::empty())?,
        }
        Ok(leader)
    }

    /// The newest version, which may be neither logged nor published yet.
    pub fn tip(&self) -> &Arc<Published> {
        self.shard.tip()
    }

    pub fn read(&mut self, batch: &RawBatch, limits: &Limits) -> Result<Rows> {
        let RawBatch { kind, body, media, on_error, received } = batch;
        let (pool, schema) = (self.shard.pool()?, self.tip().model.spec().batch_schema(*kind)?);
        let read = || table::read_received(body, *media, &schema, *on_error, limits, *received);
        contain(|| if body.len() <= LARGEST_INLINE_BODY { read() } else { pool.install(read) })
    }

    /// Learns a new batch on all ranks, or on none.
    pub fn learn(&mut self, rows: Rows, batch: &RawBatch) -> Result<()> {
        self.learn_rows(rows, batch, true)
    }

    /// Learns a batch that was accepted earlier, perhaps under other limits.
    pub fn replay(&mut self, batch: &RawBatch) -> Result<()> {
        let rows = self.read(batch, &Limits::NONE)?;
        self.learn_rows(rows, batch, false)
    }

    /// The account of the last batch.
    pub fn learnt(&self) -> &Learnt {
        &self.shard.learnt
    }

    /// Takes over what the published model knows from before the log, and counts `rows` rows.
    pub fn inherit(&mut self, disowned: Disowned, rows: u64) -> Result<()> {
        self.command(Command::Inherit(disowned, rows))
    }

    /// Only a `live` batch is scored, and counts in the metrics.
    pub fn learn_rows(&mut self, rows: Rows, batch: &RawBatch, live: bool) -> Result<()> {
        let (before, &RawBatch { kind, received, on_error, .. }) = (self.tip().stamp, batch);
        let outcome = self.command(Command::Learn { kind, rows, received, on_error, live });
        if outcome.is_err() {
            self.command(Command::Revert(before))?;
        }
        outcome
    }

    pub fn publish(&mut self) -> Result<()> {
        self.command(Command::Publish)
    }

    /// Does not wait for the other ranks. They answer this rank's queries from the new version
    /// either way, but those of their own clients only once they have published it.
    pub fn publish_here_first(&mut self) -> Result<()> {
        self.command(Command::PublishUnconfirmed)
    }

    /// Forgets all batches since the last publication.
    pub fn discard(&mut self) -> Result<()> {
        match &self.shard.published {
            Some(published) => self.command(Command::Revert(published.stamp)),
            None => Ok(()),
        }
    }

    /// Makes the tip the successor of another model's.
    pub fn renumber(&mut self, sequence: u64, version: u64) -> Result<()> {
        self.command(Command::Renumber { sequence, version })
    }

    /// Gives back the threads and memory that only a stream of batches needs.
    pub fn rest(&mut self) -> Result<()> {
        self.command(Command::Rest)
    }

    /// Has all ranks keep the tip until it is written.
    pub fn save(&mut self) -> Result<Saving> {
        let channel = self.cluster.new_channel();
        let saving = Saving::new(self.cluster.group(channel), self.tip().clone());
        self.command(Command::Save(channel)).map(|()| saving)
    }

    fn command(&mut self, command: Command) -> Result<()> {
        self.shard.group.announce(&command)?;
        self.shard.execute(command, &mut io::empty())
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        // This fails only when the job is ending anyway.
        let _ = self.command(Command::Close);
    }
}
