//! Replacing readings, or taking them back: the log is rewritten, and the model learns it again.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::commit::check_sensors;
use super::rebuild::{Amendment, Purpose, Rebuild, Remainder};
use super::writer::{Job, WriterHandle};
use crate::engine::catalog::Published;
use crate::engine::ranks::{Corrected, Correction, Rank, Submission, Withdrawal};
use crate::error::{Error, Result};
use crate::fit::progress::Progress;
use crate::limits::Limits;
use crate::model::BatchKind;
use crate::model::sensor::{Arrival, Disowned, Parts, SENSOR, SensorModel, TIME};
use crate::store::{Logged, ModelStore, RawBatch, Receipt, Record, Unlearnt};
use crate::table::{self, Column, Media, Rows, Schema};

pub(super) enum Outcome {
    Done(Corrected),
    /// It repeats no reading, so it is an ordinary batch.
    OnlyNew(Submission),
}

pub(super) fn correct(
    rank: &Arc<Rank>,
    writer: &WriterHandle,
    limits: &Limits,
    correction: Correction,
) -> Result<Outcome> {
    let (store, _turn) = (&writer.store, writer.wait_to_rebuild());
    let published = rank.catalog.require(store.name())?;
    // The batches that are read must still be there when the model learns them.
    let pin = store.read_after(0);
    let mut scan = Scan::new(&published, rank)?;
    let remainder = match correction {
        Correction::Withdraw(withdrawal) => scan.withdraw(store, &withdrawal).map(|()| None)?,
        Correction::Replace(submission) => {
            if let Some(receipt) =
                submission.key.map(|key| store.recall(&key)).transpose()?.flatten()
            {
                return Ok(Outcome::Done(Corrected { receipt, ..Corrected::default() }));
            }
            let RawBatch { body, media, on_error, received, .. } = &submission.batch;
            let rows =
                table::read_received(body, *media, &scan.schema, *on_error, limits, *received)?;
            check_sensors(&published.model, &rows, limits)?;
            let found = if has_repeats(rank, &published, &rows)? {
                scan.replace(store, &rows)?
            } else {
                Vec::new()
            };
            let is_too_old = |row: usize| !pin.is_complete() && scan.is_before_the_log(&rows, row);
            if scan.amendment.batches.is_empty() {
                return Ok(Outcome::OnlyNew(submission));
            }
            Some(remainder(submission, &rows, &found, is_too_old, &scan.schema)?)
        }
    };
    let Scan { mut amendment, sensors, changed, oldest, .. } = scan;
    let mut receipt = Receipt { version: published.version, ..Receipt::default() };
    if !amendment.batches.is_empty() {
        let from = oldest.unwrap_or_default();
        amendment.disowned = Disowned { sensors: sensors.into_iter().collect(), from };
        amendment.remainder = remainder;
        let (file, purpose) = (published.spec_file.to_vec(), Purpose::Correction(amendment.into()));
        let mut rebuild = Rebuild::start(rank, store.clone(), file, purpose)?;
        rebuild.catch_up(Progress::UNWATCHED)?;
        receipt = writer.request(|reply| Job::Switch(Box::new(rebuild), reply))?;
    }
    Ok(Outcome::Done(Corrected { receipt, changed, log_reaches: oldest }))
}

fn remainder(
    Submission { batch, key, .. }: Submission,
    rows: &Rows,
    found: &[bool],
    is_too_old: impl Fn(usize) -> bool,
    schema: &Schema,
) -> Result<Remainder> {
    let (mut skipped, mut new) = (rows.skipped().clone(), Vec::new());
    for row in (0..rows.len()).filter(|&row| !found[row]) {
        match is_too_old(row) {
            true => skipped.add("older than the log", || rows.place(row).to_string()),
            false => new.push(row),
        }
    }
    let (accepted, rows) = (found.iter().filter(|&&found| found).count() as u64, rows.select(&new));
    let batch = RawBatch { body: table::to_csv(&rows, schema)?, media: Media::Csv, ..batch };
    Ok(Remainder { rows, batch, key, accepted, skipped })
}

/// One pass over the log.
struct Scan<'a> {
    model: &'a SensorModel,
    rank: &'a Rank,
    schema: Schema,
    amendment: Amendment,
    /// Those with a reading that has changed, and the number of learnt readings that have.
    sensors: BTreeSet<String>,
    changed: u64,
    oldest: Option<f64>,
}

impl<'a> Scan<'a> {
    fn new(published: &'a Published, rank: &'a Rank) -> Result<Self> {
        let model = published.model.sensors().ok_or_else(|| {
            Error::invalid("a plain model's rows have no sensor and time to be found again by")
        })?;
        let schema = published.model.spec().observation_schema();
        let (amendment, sensors) = Default::default();
        Ok(Self { model, rank, schema, amendment, sensors, changed: 0, oldest: None })
    }

    fn is_before_the_log(&self, rows: &Rows, row: usize) -> bool {
        self.oldest.is_some_and(|oldest| rows.numbers(TIME)[row] < oldest)
    }

    fn withdraw(&mut self, store: &ModelStore, withdrawal: &Withdrawal) -> Result<()> {
        let (model, Withdrawal { sensor, from, to }) = (self.model, withdrawal);
        let times = from.unwrap_or(f64::MIN)..=to.unwrap_or(f64::MAX);
        self.revise(store, |rows| {
            let (gone, kept): (Vec<_>, Vec<_>) = (0..rows.len()).partition(|&row| {
                times.contains(&rows.numbers(TIME)[row])
                    && sensor.as_ref().is_none_or(|sensor| sensor == cell(model, rows, row).0)
            });
            (!gone.is_empty()).then(|| (gone, rows.select(&kept)))
        })?;
        self.amendment.withdrawn = self.changed;
        Ok(())
    }

    /// Says of each new row whether the log has a reading of its sensor and step.
    fn replace(&mut self, store: &ModelStore, new: &Rows) -> Result<Vec<bool>> {
        let model = self.model;
        // Of several for one step, the last counts.
        let mut wanted: HashMap<&str, HashMap<i64, usize>> = HashMap::new();
        for row in 0..new.len() {
            let (id, step) = cell(model, new, row);
            wanted.entry(id).or_default().insert(step, row);
        }
        let source = |rows: &Rows, row: usize| {
            let (id, step) = cell(model, rows, row);
            wanted.get(id)?.get(&step).copied()
        };
        let mut is_used = vec![false; new.len()];
        self.revise(store, |rows| {
            let (mut columns, mut changed) = (None, Vec::new());
            for (row, from) in (0..rows.len()).filter_map(|row| Some((row, source(rows, row)?))) {
                is_used[from] = true;
                let columns = columns.get_or_insert_with(|| rows.columns().to_vec());
                for pair in columns.iter_mut().zip(new.columns()).skip(TIME + 1) {
                    if let (Column::Numbers(old), Column::Numbers(new)) = pair
                        && !new[from].is_nan()
                        && std::mem::replace(&mut old[row], new[from]) != new[from]
                        && changed.last() != Some(&row)
                    {
                        changed.push(row);
                    }
                }
            }
            columns.filter(|_| !changed.is_empty()).map(|all| (changed, Rows::from_columns(all)))
        })?;
        Ok((0..new.len()).map(|row| source(new, row).is_some_and(|last| is_used[last])).collect())
    }

    /// `change` gives the indexes of the rows that it has changed, and all rows as they now are.
    fn revise(
        &mut self,
        store: &ModelStore,
        mut change: impl FnMut(&Rows) -> Option<(Vec<usize>, Rows)>,
    ) -> Result<()> {
        let last = store.last_sequence();
        for logged in store.read_after(0) {
            self.rank.check_running()?;
            let Logged { sequence, batch, unlearnt } = logged?;
            if sequence > last {
                break;
            } else if batch.kind != BatchKind::Readings || unlearnt == Unlearnt::all() {
                continue;
            }
            let (schema, rows) =
                table::read_with_others(&batch.body, batch.media, &self.schema, batch.received)?;
            let learnt = (0..rows.len()).filter(|&row| !unlearnt.contains(row));
            self.oldest =
                learnt.map(|row| rows.numbers(TIME)[row]).chain(self.oldest).reduce(f64::min);
            let Some((changed, revised)) = change(&rows) else {
                continue;
            };
            self.changed += changed.iter().filter(|&&row| !unlearnt.contains(row)).count() as u64;
            self.sensors
                .extend(changed.iter().map(|&row| cell(self.model, &rows, row).0.to_owned()));
            let batch =
                RawBatch { body: table::to_csv(&revised, &schema)?, media: Media::Csv, ..batch };
            self.amendment.batches.insert(sequence, Record::new(&batch, &Unlearnt::NONE));
        }
        Ok(())
    }
}

fn has_repeats(rank: &Arc<Rank>, published: &Arc<Published>, rows: &Rows) -> Result<bool> {
    fn known<'a>(
        model: &'a SensorModel,
        rows: &'a Rows,
    ) -> impl Iterator<Item = (usize, i64, f64)> {
        (0..rows.len()).filter_map(move |row| {
            let (id, step) = cell(model, rows, row);
            Some((model.network.number(id)?, step, rows.numbers(TIME)[row]))
        })
    }
    let all = Arc::new(rows.clone());
    let wants = move |model: &SensorModel| {
        Ok(model.wants_of(known(model, &all).map(|it| it.0), Parts::REPORTED_STEPS))
    };
    let published = rank.runtime.block_on(rank.borrow(published, wants))?;
    Ok(published.model.sensors().is_some_and(|model| {
        known(model, rows).any(|(sensor, step, time)| {
            !matches!(
                model.network.track(sensor).arrival(step, time),
                Arrival::Fresh | Arrival::Late
            )
        })
    }))
}

/// A row's sensor and step.
fn cell<'a>(model: &'a SensorModel, rows: &'a Rows, row: usize) -> (&'a str, i64) {
    let has_ids = model.spec().sensor.is_some();
    let id = if has_ids { rows.texts(SENSOR).get(row) } else { model.network.id(0) };
    (id, model.network.calendar().step(rows.numbers(TIME)[row]))
}
