//! Rank 0's shard of a model, and through it those of all ranks.

use std::sync::Arc;

use super::messages::Request;
use super::rank::Rank;
use super::shard::{Command, Shard, save};
use crate::cluster::Cluster;
use crate::engine::catalog::Published;
use crate::engine::threads::contain;
use crate::error::Result;
use crate::limits::Limits;
use crate::model::sensor::Disowned;
use crate::model::{Learnt, Saved};
use crate::store::{Position, RawBatch};
use crate::table::{self, Rows};

/// Each method returns when every rank has done its part. Dropping it closes all shards.
pub(in crate::engine) struct Leader {
    shard: Shard,
    cluster: Cluster,
}

impl Leader {
    /// Without a saved state the model starts empty.
    pub fn start(
        rank: &Arc<Rank>,
        name: &str,
        spec_file: Vec<u8>,
        saved: Option<(Position, Saved)>,
    ) -> Result<Self> {
        let (cluster, channel) = (rank.cluster.clone(), rank.cluster.new_channel());
        let follow = Request::Follow(name.to_owned(), channel);
        rank.runtime.block_on(rank.caller.tell_others(&follow))?;
        let (position, mut saved) = saved.unzip();
        let shared = saved.as_mut().map(|saved| std::mem::take(&mut saved.shared));
        let portions = saved.map_or(Vec::new(), |saved| saved.deal(cluster.share().ranks));
        let start = Command::Start { spec_file, position: position.unwrap_or_default(), shared };
        let mut leader = Self { shard: Shard::new(rank, name, channel), cluster };
        leader.shard.group.announce(&start)?;
        leader.shard.execute(start, portions)?;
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
        contain(|| pool.install(read))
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

    /// Has all ranks save the tip. The closure waits for them, on any thread, and gives the bytes.
    pub fn save(&mut self) -> Result<impl FnOnce() -> Result<Vec<u8>> + Send + use<>> {
        let (group, version) = (self.cluster.group(self.cluster.new_channel()), self.tip().clone());
        self.command(Command::Save(group.channel()))?;
        Ok(move || {
            let mut parts = group.gather(save(version))?.into_iter();
            let mut whole = parts.next().expect("rank 0 gathers")?;
            for part in parts {
                whole.cells.extend(part?.cells);
            }
            Ok(whole.to_bytes())
        })
    }

    fn command(&mut self, command: Command) -> Result<()> {
        self.shard.group.announce(&command)?;
        self.shard.execute(command, Vec::new())
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        // This fails only when the job is ending anyway.
        let _ = self.command(Command::Close);
    }
}
