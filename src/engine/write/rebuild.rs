//! Replacing a model: a second one learns the log while the first serves, then takes its place.

use std::sync::Arc;

use crate::engine::ranks::{IfExists, Leader, Rank};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::store::{Cursor, ModelStore};

pub(super) struct Rebuild {
    rank: Arc<Rank>,
    store: ModelStore,
    leader: Leader,
    log: Cursor,
    /// The last batch replayed.
    sequence: u64,
}

impl Rebuild {
    pub fn start(
        rank: &Arc<Rank>,
        store: ModelStore,
        spec_file: Vec<u8>,
        if_exists: IfExists,
    ) -> Result<Self> {
        let log = store.read_after(0);
        if !log.is_complete() && if_exists != IfExists::ReplaceFromPartialLog {
            return Err(Error::new(
                ErrorKind::Conflict,
                "the log no longer reaches back to the model's first batch (retention.log_bytes), \
                 so a replacement would know only the newer rows; accept_partial=true allows that",
            ));
        }
        let leader = Leader::start(rank, store.name(), spec_file, None)?;
        Ok(Self { rank: rank.clone(), store, leader, log, sequence: 0 })
    }

    /// Gets as close to the end of the log as it can, since batches wait while the rest is learnt.
    pub fn catch_up(&mut self) -> Result<()> {
        let mut behind = u64::MAX;
        loop {
            let last = self.store.last_sequence();
            let before = std::mem::replace(&mut behind, last - self.sequence);
            if behind == 0 || behind >= before {
                return Ok(());
            }
            self.replay_to(last)?;
        }
    }

    /// Learns the rest and stores the new model in one commit. No batch may be logged meanwhile.
    pub fn commit(mut self) -> Result<Leader> {
        self.replay_to(self.store.last_sequence())?;
        self.leader.renumber(self.sequence, self.store.last_version() + 1)?;
        let state = self.leader.save()?()?;
        let new = self.leader.tip();
        self.store.replace(&new.spec_file, new.position(), &state)?;
        tracing::info!(model = new.name, rows = new.rows, "replaced the model");
        Ok(self.leader)
    }

    fn replay_to(&mut self, last: u64) -> Result<()> {
        while self.sequence < last {
            self.rank.check_running()?;
            let Some((sequence, batch)) = self.log.next().transpose()? else {
                self.sequence = last;
                break;
            };
            self.sequence = sequence;
            // A model without inputs has no use for the old one's, which stay in the log.
            if self.leader.tip().model.spec().batch_schema(batch.kind).is_ok() {
                self.leader.replay(&batch).context(format_args!(
                    "the model is unchanged, because the new model file cannot learn its batch \
                     {sequence}"
                ))?;
            }
        }
        Ok(())
    }
}
