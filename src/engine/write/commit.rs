//! Batches that waited together: each is learnt, then all are logged, published and acknowledged.

use std::time::Instant;

use super::queue::Pending;
use crate::engine::fits::{Fits, Ledger};
use crate::engine::ranks::Leader;
use crate::error::{Error, Result};
use crate::limits::Limits;
use crate::metrics::{self, ModelStorage, Stage};
use crate::model::{BatchKind, Learnt, Model};
use crate::store::{Entry, ModelStore, RawBatch, Receipt, Unlearnt};
use crate::table::{Column, Rows};

pub(super) struct Commit<'a> {
    store: &'a ModelStore,
    leader: &'a mut Leader,
    limits: &'a Limits,
    fits: &'a Fits,
    /// With the staged batches.
    ledger: Ledger,
    /// Learnt, but not yet logged.
    staged: Vec<(Pending, Receipt, Unlearnt)>,
}

impl<'a> Commit<'a> {
    pub fn new(
        store: &'a ModelStore,
        leader: &'a mut Leader,
        limits: &'a Limits,
        fits: &'a Fits,
    ) -> Self {
        Self { store, leader, limits, fits, ledger: fits.ledger(), staged: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.staged.is_empty()
    }

    /// Such a batch must wait until the log can tell whether the other got in.
    pub fn has_key_of(&self, pending: &Pending) -> bool {
        self.staged.iter().any(|(staged, ..)| staged.shares_key_with(pending))
    }

    /// Learns a batch, or answers it at once if it is refused or a repeat.
    pub fn stage(&mut self, pending: Pending) {
        metrics::record_stage(Stage::Queue, pending.queued.elapsed());
        let mut rows = 0;
        let outcome = match pending.key.and_then(|key| self.store.recall(&key).transpose()) {
            Some(recalled) => recalled,
            None => self.learn(&pending.batch, &mut rows),
        };
        match outcome {
            Ok(receipt) if receipt.duplicate => {
                self.leader.tip().metrics.record_duplicate();
                pending.answer(Ok(receipt));
            }
            Ok(receipt) => {
                let learnt = self.leader.learnt();
                self.ledger.observe(self.leader.tip(), &learnt.scores);
                self.staged.push((pending, receipt, Unlearnt::of(&learnt.unlearnt)));
            }
            Err(error) => self.refuse(pending, rows, error),
        }
    }

    fn learn(&mut self, batch: &RawBatch, rows_read: &mut u64) -> Result<Receipt> {
        let rows = timed(Stage::Parse, || self.leader.read(batch, self.limits))?;
        *rows_read = rows.len() as u64;
        check_sensors(&self.leader.tip().model, &rows, self.limits)?;
        timed(Stage::Learn, || self.leader.learn(rows, batch))?;
        Ok(receipt(self.leader.learnt(), self.leader.tip().version))
    }

    fn refuse(&self, pending: Pending, rows: u64, error: Error) {
        // A batch that could not be read counts as one row.
        let readings = if pending.batch.kind == BatchKind::Readings { rows.max(1) } else { 0 };
        self.leader.tip().metrics.record_refusal(readings);
        pending.answer(Err(error));
    }

    /// An error is fatal. A failure of the log only refuses the batches.
    pub fn finish(mut self, other_ranks_listen: bool) -> Result<()> {
        let staged = std::mem::take(&mut self.staged);
        let entries: Vec<_> = (staged.iter())
            .map(|(pending, receipt, unlearnt)| Entry {
                unlearnt,
                batch: &pending.batch,
                key: pending.key.as_ref().map(|key| (key, receipt)),
                bookmark: pending.bookmark.as_ref(),
            })
            .collect();
        let fits = Some(self.ledger.text());
        if let Err(error) = timed(Stage::Commit, || self.store.commit(&entries, fits.as_deref())) {
            tracing::error!(model = self.store.name(), %error, "cannot log a batch");
            metrics::record_storage_failure();
            self.leader.discard()?;
            for (pending, receipt, _) in staged {
                self.refuse(pending, receipt.accepted, error.clone());
            }
            return Ok(());
        }
        let publish = if other_ranks_listen { Leader::publish } else { Leader::publish_here_first };
        timed(Stage::Publish, || publish(self.leader))?;
        record_storage(self.store, self.leader);
        self.fits.publish(self.ledger);
        staged.into_iter().for_each(|(pending, receipt, _)| pending.answer(Ok(receipt)));
        Ok(())
    }
}

pub(super) fn receipt(learnt: &Learnt, version: u64) -> Receipt {
    Receipt {
        accepted: learnt.accepted,
        skipped: learnt.skipped.clone(),
        version,
        duplicate: false,
        surprising: learnt.surprising.clone(),
        surprising_count: learnt.surprising_count,
    }
}

/// A recipe has no `max_sensors` until it is fitted, so the daemon's limit stands in for it.
pub(super) fn check_sensors(model: &Model, rows: &Rows, limits: &Limits) -> Result<()> {
    let Some(network) = model.sensors().filter(|_| model.is_collecting()).map(|it| &it.network)
    else {
        return Ok(());
    };
    let ids = rows.columns().iter().flat_map(|column| match column {
        Column::Texts(ids) => &ids.values[..],
        Column::Numbers(_) => &[],
    });
    let new = ids.filter(|id| !id.is_empty() && network.number(id).is_none()).count();
    if new == 0 || network.len() + new <= limits.sensors {
        return Ok(());
    }
    let most = limits.sensors;
    Err(Error::invalid(format_args!("the model would have over {most} sensors (limits.sensors)")))
}

pub(super) fn record_storage(store: &ModelStore, leader: &Leader) {
    let usage = store.usage();
    leader.tip().metrics.set_storage(ModelStorage {
        log_bytes: usage.log_bytes,
        oldest_batch_time: usage.oldest_batch_time,
        newest_batch_time: usage.newest_batch_time,
        snapshot_bytes: usage.snapshot_bytes,
        snapshot_time: usage.snapshot_time,
    });
}

fn timed<T>(stage: Stage, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let outcome = work();
    metrics::record_stage(stage, started.elapsed());
    outcome
}
