//! Backup, restore and salvage, which are all one thing: a checked copy of a data directory.

use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};

use super::acknowledged::{Acknowledged, AcknowledgedFile};
use super::batches::Record;
use super::database::Database;
use super::head::{self, Head};
use super::layout::{self, FORMAT_FILE, LOCK_FILE, Lock, Names};
use super::snapshot::SnapshotFile;
use super::{files, format, keys, recovery};
use crate::error::{Context, Error, ErrorKind, Result};

/// What a copy does about damage that a start of the daemon would refuse.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OnDamage {
    Refuse,
    /// Keep what is intact, and report the rest.
    Salvage,
}

#[derive(Default)]
pub(crate) struct Report {
    /// Each model's name and the number of batches that it has learnt.
    pub models: Vec<(String, u64)>,
    pub warnings: Vec<String>,
}

/// Copies each model as it was at one moment, whether or not a daemon is writing to it.
pub(crate) fn copy_directory(source: &Path, target: &Path, on_damage: OnDamage) -> Result<Report> {
    let source = std::path::absolute(source).context("the directory to copy")?;
    let target = std::path::absolute(target).context("the directory to make")?;
    let mut copier = Copier { on_damage, report: Report::default(), names: Names::default() };
    if copier.tolerate(layout::read_format(&source))? == Some(None) {
        let source = source.display();
        let message = format!("{source} is not a krigd data directory: it has no {FORMAT_FILE}");
        return Err(Error::new(ErrorKind::NotFound, message));
    }
    let _lock = Lock::take(&target)?;
    if !layout::model_folders(&target)?.is_empty() {
        let target = target.display();
        let message = format!("{target} already holds models; name a new or empty directory");
        return Err(Error::new(ErrorKind::Conflict, message));
    }
    // The format file comes last, so that an unfinished copy is refused by every reader.
    files::discard(&target.join(FORMAT_FILE));
    if let Err(error) = copier.copy_models(&source, &target) {
        for folder in layout::model_folders(&target)? {
            files::discard(&folder);
        }
        return Err(error);
    }
    // Records are copied as they are, so an older release can still open the copy of its own
    // directory. The number is read last, since a daemon may have upgraded it meanwhile.
    let format = layout::read_format(&source).ok().flatten();
    layout::write_format(&target, format.unwrap_or(format::CURRENT))?;
    give_to_owner(&target)?;
    copier.report.models.sort();
    Ok(copier.report)
}

struct Copier {
    on_damage: OnDamage,
    report: Report,
    names: Names,
}

impl Copier {
    /// Turns damage into a warning when salvaging.
    fn tolerate<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(fault)
                if fault.kind() == ErrorKind::Damaged && self.on_damage == OnDamage::Salvage =>
            {
                self.report.warnings.push(fault.to_string());
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    fn copy_models(&mut self, source: &Path, target: &Path) -> Result<()> {
        for folder in layout::model_folders(source)? {
            let copy = layout::build_model_folder(target, |to| self.copy_model(&folder, to));
            let deleted_meanwhile = copy.is_err() && !folder.exists();
            if !deleted_meanwhile && self.tolerate(copy)?.is_none() {
                let warning = format!("the model in {} is left out", folder.display());
                self.report.warnings.push(warning);
            }
        }
        Ok(())
    }

    fn copy_model(&mut self, from: &Path, to: &Path) -> Result<()> {
        // Read first: a running daemon can only move the log ahead of it.
        let acknowledged = Acknowledged::read(from);
        let (source, found, snapshots) = freeze(from)?;
        let (name, spec) = head::read_model(&source)?;
        match acknowledged {
            Ok(acknowledged) => drop(self.tolerate(acknowledged.check(&source, &found))?),
            Err(warning) => self.report.warnings.push(warning),
        }
        let mut head = Head { replaced: found.replaced, notes: found.notes.clone(), ..Head::EMPTY };
        let mut faults = Vec::new();
        for (file, open) in found.snapshots.iter().zip(snapshots) {
            match open.and_then(|open| file.read(from, open)) {
                Ok(snapshot) => head.snapshots.push(SnapshotFile::copy(snapshot, to, file.saved)?),
                Err(fault) if fault.kind() == ErrorKind::Damaged => faults.push(fault),
                Err(error) => return Err(error),
            }
        }
        let kept = self.batches_to_keep(&source, &found, head.snapshot_sequence())?;
        head.batches = kept.start..kept.start;
        (head.snapshots).retain(|file| file.position.sequence + 1 >= kept.start);
        recovery::check_fallback(&head, &faults)?;
        recovery::discard_unlisted(to, &head)?;
        let made_up = |fault| format!("{fault}; the copy does without it");
        self.report.warnings.extend(faults.iter().map(made_up));

        Database::create(to, |copy| {
            head::write_model(copy, &name, &spec)?;
            copy_batches(&source, copy, &mut head, kept.end)?;
            for id in found.keys.clone() {
                // The key of a lost batch is forgotten, so that its client can send it again.
                if let Some(key) = self.tolerate(keys::Record::read(&source, id))?
                    && key.header.sequence < kept.end
                {
                    key.append(copy, &mut head)?;
                }
            }
            head.write(copy)
        })?;
        AcknowledgedFile::create(to, &head)?;
        self.names.claim(&name, from)?;
        self.report.models.push((name, head.last_sequence()));
        Ok(())
    }

    /// All of them, or when salvaging the unbroken run on both sides of the snapshot.
    fn batches_to_keep(&mut self, log: &Database, head: &Head, saved: u64) -> Result<Range<u64>> {
        let mut kept = head.batches.clone();
        if self.on_damage == OnDamage::Refuse {
            return Ok(kept);
        }
        for sequence in head.batches.clone() {
            if self.tolerate(Record::read(log, sequence))?.is_some() {
                continue;
            }
            let loss = if sequence <= saved {
                kept.start = sequence + 1;
                format!("batches up to {sequence} stay learnt, but leave the log")
            } else {
                kept.end = sequence;
                format!("batches {sequence} to {} are lost", head.last_sequence())
            };
            self.report.warnings.push(loss);
            if sequence > saved {
                break;
            }
        }
        Ok(kept)
    }
}

/// A view of the log with its snapshots open, which a daemon can then no longer take away.
fn freeze(folder: &Path) -> Result<(Database, Head, Vec<Result<File>>)> {
    let mut previous = None;
    loop {
        let database = Database::open_frozen(folder)?;
        let head = Head::read(&database)?;
        let open = |file: &SnapshotFile| file.open(folder);
        let snapshots: Vec<_> = head.snapshots.iter().map(open).collect();
        // A snapshot that is missing twice from the same list was not just superseded.
        if snapshots.iter().all(Result::is_ok) || previous.as_ref() == Some(&head.snapshots) {
            return Ok((database, head, snapshots));
        }
        previous = Some(head.snapshots);
    }
}

/// Extends the copy's log up to `end`.
fn copy_batches(source: &Database, copy: &Database, head: &mut Head, end: u64) -> Result<()> {
    for sequence in head.batches.end..end {
        Record::read(source, sequence)?.append(copy, head)?;
        if sequence <= head.snapshot_sequence() {
            head.snapshot_logged_bytes = head.logged_bytes;
        }
    }
    Ok(())
}

/// What root restores into a service's directory must belong to the service.
fn give_to_owner(directory: &Path) -> Result<()> {
    if !rustix::process::geteuid().is_root() {
        return Ok(());
    }
    let owner = fs::metadata(directory).context(directory.display())?;
    let mut paths: Vec<PathBuf> = [FORMAT_FILE, LOCK_FILE].map(|n| directory.join(n)).into();
    for folder in layout::model_folders(directory)? {
        paths.extend(files::list(&folder, |_| true)?);
        paths.push(folder);
    }
    paths.iter().try_for_each(|path| {
        lchown(path, Some(owner.uid()), Some(owner.gid())).context(path.display())
    })
}
