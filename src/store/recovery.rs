//! The checks on a model's folder before a daemon relies on it.

use std::path::Path;

use super::acknowledged::Acknowledged;
use super::database::Database;
use super::head::Head;
use super::{batches, files, snapshot};
use crate::error::{Error, ErrorKind, Result};

pub(super) struct Verified {
    /// Lists only the intact snapshots.
    pub head: Head,
    pub lost_snapshot: bool,
}

/// Reads every batch and snapshot. Changes nothing, so that damage can be examined or salvaged.
pub(super) fn verify(folder: &Path, database: &Database) -> Result<Verified> {
    let mut head = Head::read(database)?;
    match Acknowledged::read(folder) {
        Ok(acknowledged) => acknowledged.check(database, &head)?,
        Err(warning) => tracing::warn!("{warning}"),
    }
    database.check_structure()?;
    for sequence in head.batches.clone() {
        batches::check(database, sequence)?;
    }
    let mut faults = Vec::new();
    for file in std::mem::take(&mut head.snapshots) {
        match file.open(folder).and_then(|open| file.read(folder, open)) {
            Ok(_) => head.snapshots.push(file),
            Err(fault) if fault.kind() == ErrorKind::Damaged => faults.push(fault),
            Err(error) => return Err(error),
        }
    }
    check_fallback(&head, &faults)?;
    for fault in &faults {
        tracing::warn!(
            "{fault}; nothing is lost, as the log and any other snapshot make up for it"
        );
    }
    let lost_snapshot = !faults.is_empty();
    Ok(Verified { head, lost_snapshot })
}

/// Fails unless the snapshots left in `head` and its log still give the whole model.
pub(super) fn check_fallback(head: &Head, faults: &[Error]) -> Result<()> {
    // Pruning keeps every batch after the older snapshot, so either of the two will do.
    if !head.snapshots.is_empty() || (head.is_complete() && !head.replaced) {
        return Ok(());
    }
    let faults: String = faults.iter().map(|fault| format!("{fault}; ")).collect();
    let message = format!("{faults}the log alone cannot rebuild the model");
    Err(Error::new(ErrorKind::Damaged, message))
}

/// Removes the snapshots that the head does not list: unfinished, superseded or damaged ones.
pub(super) fn discard_unlisted(folder: &Path, head: &Head) -> Result<()> {
    for path in files::list(folder, |name| name.starts_with(snapshot::PREFIX))? {
        if head.snapshots.iter().all(|file| file.path(folder) != path) {
            files::discard(&path);
        }
    }
    Ok(())
}
