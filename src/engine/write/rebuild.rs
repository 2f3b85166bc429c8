//! Replacing a model: a second one learns the log while the first serves, then takes its place.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::commit::receipt;
use crate::engine::catalog::Published;
use crate::engine::fits::{Due, Fit, Ledger, Reason};
use crate::engine::ranks::{IfExists, Leader, Rank};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::fit::progress::Progress;
use crate::limits::Limits;
use crate::model::sensor::Disowned;
use crate::store::{
    Cursor, Entry, Key, Logged, ModelStore, RawBatch, Receipt, Record, Revision, Unlearnt,
};
use crate::table::{OnError, Rows, Skips};

pub(super) enum Purpose {
    /// Another model file or recipe from the owner, which must be able to learn every batch.
    Replacement(IfExists),
    Refit(Due, Fit),
    Correction(Box<Amendment>),
}

/// A correction, worked out against the log.
#[derive(Default)]
pub(super) struct Amendment {
    pub batches: BTreeMap<u64, Record>,
    pub disowned: Disowned,
    /// Learnt readings that it takes back.
    pub withdrawn: u64,
    pub remainder: Option<Remainder>,
}

/// The rows of a correction that replace nothing, and are learnt like any others.
pub(super) struct Remainder {
    pub rows: Rows,
    /// The same rows, for the log.
    pub batch: RawBatch,
    pub key: Option<Key>,
    /// What became of the other rows.
    pub accepted: u64,
    pub skipped: Skips,
}

/// A model that is stored, and not yet published.
pub(super) struct Rebuilt {
    pub leader: Leader,
    pub ledger: Ledger,
    pub receipt: Receipt,
}

pub(super) struct Rebuild {
    rank: Arc<Rank>,
    store: ModelStore,
    leader: Leader,
    purpose: Purpose,
    log: Cursor,
    /// The last batch replayed.
    sequence: u64,
    /// The batches that are corrected, or of which the new model skips other rows than the old.
    revised: BTreeMap<u64, Record>,
}

impl Rebuild {
    pub fn start(
        rank: &Arc<Rank>,
        store: ModelStore,
        spec_file: Vec<u8>,
        mut purpose: Purpose,
    ) -> Result<Self> {
        let (log, mut revised) = (store.read_after(0), BTreeMap::new());
        match &mut purpose {
            Purpose::Replacement(IfExists::Replace) if !log.is_complete() => {
                return Err(Error::new(
                    ErrorKind::Conflict,
                    "the log no longer reaches back to the model's first batch \
                     (retention.log_bytes), so a replacement would know only the newer rows; \
                     accept_partial=true allows that",
                ));
            }
            Purpose::Correction(amendment) => revised = std::mem::take(&mut amendment.batches),
            _ => {}
        }
        rank.check_running()?;
        let leader = Leader::start(rank, store.name(), spec_file, None)?;
        Ok(Self { rank: rank.clone(), store, leader, purpose, log, sequence: 0, revised })
    }

    /// Gets as close to the end of the log as it can, since batches wait while the rest is learnt.
    pub fn catch_up(&mut self, progress: Progress) -> Result<()> {
        let mut behind = u64::MAX;
        loop {
            let last = self.store.last_sequence();
            let before = std::mem::replace(&mut behind, last - self.sequence);
            if behind == 0 || behind >= before {
                return Ok(());
            }
            self.replay_to(last, progress)?;
        }
    }

    /// Learns the rest and stores the new model in one commit. No batch may be logged meanwhile.
    /// `old` is the model that serves, with its ledger.
    pub fn commit(mut self, old: Option<(&Published, Ledger)>) -> Result<Rebuilt> {
        self.replay_to(self.store.last_sequence(), Progress::UNWATCHED)?;
        let Self { store, mut leader, purpose, log, mut sequence, revised, .. } = self;
        let (mut ledger, mut amendment) = (Ledger::default(), Amendment::default());
        let heir_of = old.filter(|_| !matches!(purpose, Purpose::Replacement(_)));
        if let Some((old, kept)) = heir_of {
            ledger = kept;
            match purpose {
                Purpose::Refit(due, fit) => note_adoption(&mut ledger, old, due, fit),
                Purpose::Correction(correction) => amendment = *correction,
                Purpose::Replacement(_) => {}
            }
            if !log.is_complete() && old.model.sensors().is_some() {
                leader.inherit(amendment.disowned, old.rows.saturating_sub(amendment.withdrawn))?;
            }
        }
        let version = store.last_version() + 1;
        let (mut outcome, mut last) = (Receipt { version, ..Receipt::default() }, None);
        if let Some(Remainder { rows, batch, key, accepted, skipped }) = amendment.remainder {
            leader.learn_rows(rows, &batch, false)?;
            outcome = receipt(leader.learnt(), version);
            outcome.accepted += accepted;
            outcome.skipped.merge(&skipped);
            (last, sequence) =
                (Some((batch, key, Unlearnt::of(&leader.learnt().unlearnt))), sequence + 1);
        }
        leader.renumber(sequence, version)?;
        if ledger == Ledger::default() && leader.tip().model.is_collecting() {
            ledger.observe(leader.tip(), &[]);
        }
        let (mut saving, new) = (leader.save()?, leader.tip());
        let last = last.as_ref().map(|(batch, key, unlearnt)| Entry {
            batch,
            key: key.as_ref().map(|key| (key, &outcome)),
            bookmark: None,
            unlearnt,
        });
        let revision = Revision { batches: revised, last, fits: ledger.text() };
        store.replace(&new.spec_file, new.position(), |file| saving.write(file), &revision)?;
        tracing::info!(model = new.name, rows = new.rows, "replaced the model");
        Ok(Rebuilt { leader, ledger, receipt: outcome })
    }

    fn replay_to(&mut self, last: u64, progress: Progress) -> Result<()> {
        while self.sequence < last {
            self.rank.check_running()?;
            progress.report("learning the log", self.sequence as f64 / last as f64)?;
            let Some(logged) = self.log.next().transpose()? else {
                self.sequence = last;
                break;
            };
            let sequence = logged.sequence;
            self.sequence = sequence;
            let amended = self.revised.get(&sequence).map(|record| record.unpack(sequence));
            self.replay(amended.unwrap_or(Ok(logged))?).context(format_args!(
                "the model is unchanged, because the new model file cannot learn its batch \
                 {sequence}"
            ))?;
        }
        Ok(())
    }

    fn replay(&mut self, Logged { sequence, mut batch, unlearnt }: Logged) -> Result<()> {
        // A model without inputs has no use for the old one's, which stay in the log.
        if self.leader.tip().model.spec().batch_schema(batch.kind).is_err() {
            return Ok(());
        }
        // Nobody is there to mend a row that a recipe took before its columns' types were known.
        let is_strict =
            matches!(self.purpose, Purpose::Replacement(_)) && unlearnt != Unlearnt::all();
        let as_sent = batch.on_error;
        batch.on_error = if is_strict { as_sent } else { OnError::Skip };
        let skipped = match self.leader.read(&batch, &Limits::NONE) {
            Err(error) if !is_strict && error.kind() == ErrorKind::Invalid => Unlearnt::all(),
            rows => {
                self.leader.learn_rows(rows?, &batch, false)?;
                Unlearnt::of(&self.leader.learnt().unlearnt)
            }
        };
        if skipped != unlearnt {
            self.revised
                .insert(sequence, Record::new(&RawBatch { on_error: as_sent, ..batch }, &skipped));
        }
        Ok(())
    }
}

fn note_adoption(ledger: &mut Ledger, old: &Published, due: Due, fit: Fit) {
    ledger.conclude(due, fit);
    if old.model.is_collecting() {
        ledger.recipe = Some(old.model.spec().to_json());
        // A history that came in faster than it was fitted has made another first fit due.
        let is_first = |due: &mut Due| due.reason == Reason::First;
        if let Some(next) =
            ledger.due.take_if(is_first).filter(|_| !old.model.spec().refit().is_never())
        {
            ledger.due = Some(Due { reason: Reason::Growth, ..next });
        }
    }
}
