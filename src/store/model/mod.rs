//! One model's log and snapshots, shared by its writer, its snapshots and its readers.

mod cursor;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use serde::{Deserialize, Serialize};

pub(crate) use self::cursor::Cursor;
use self::cursor::Pin;
use super::acknowledged::AcknowledgedFile;
use super::batches::{self, RawBatch, Record, Unlearnt};
use super::database::{Database, Table};
use super::head::{self, Head};
use super::keys::{self, Key, Receipt};
use super::layout::{FormatFile, Lock, UNUSED};
use super::retention::{RESERVE_BYTES, Retention, step_bytes};
use super::snapshot::{Position, Snapshot, SnapshotFile};
use super::{files, recovery};
use crate::error::{Error, ErrorKind, Result};

/// The most log between two snapshots. Pruning goes by snapshots, so these bound the disk.
const SNAPSHOT_BYTES: u64 = 64 << 20;
const SNAPSHOT_BATCHES: u64 = 10_000;
/// About what a key takes with its receipt.
const KEY_BYTES: u64 = 256;
/// Between two steps of pruning. A mutex is not fair, so a commit would not get in otherwise.
const PRUNING_PAUSE: Duration = Duration::from_millis(1);

/// What the models of a data directory share.
pub(super) struct Tenancy {
    pub retention: Retention,
    pub format: FormatFile,
    pub lock: Lock,
}

/// How far a source has got with a batch. One commit stores both, so neither is ahead of the other.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    pub source: String,
    /// In the source's own terms, such as offsets.
    pub place: String,
}

/// A batch to be logged, with its key and its bookmark if it has them.
pub(crate) struct Entry<'a> {
    pub batch: &'a RawBatch,
    pub key: Option<(&'a Key, &'a Receipt)>,
    pub bookmark: Option<&'a Bookmark>,
    pub unlearnt: &'a Unlearnt,
}

impl Entry<'_> {
    fn record(&self) -> Record {
        Record::new(self.batch, self.unlearnt)
    }

    fn append(&self, record: &Record, database: &Database, head: &mut Head) -> Result<()> {
        record.append(database, head)?;
        if let Some(Bookmark { source, place }) = self.bookmark {
            head.notes.bookmarks.insert(source.clone(), place.clone());
        }
        let Some((key, receipt)) = self.key else {
            return Ok(());
        };
        keys::Record::new(key, receipt, head.last_sequence(), self.batch.received)
            .append(database, head)
    }
}

/// What changes in the log when a rebuilt model takes over.
#[derive(Default)]
pub(crate) struct Revision<'a> {
    /// New records for old batches.
    pub batches: BTreeMap<u64, Record>,
    /// One more batch.
    pub last: Option<Entry<'a>>,
    pub fits: String,
}

#[derive(Clone)]
pub(crate) struct ModelStore(Arc<Shared>);

struct Shared {
    name: String,
    folder: PathBuf,
    /// As last committed. Readable while the log is busy syncing.
    head: ArcSwap<Head>,
    lost_snapshot: AtomicBool,
    log: Mutex<Log>,
    directory: Arc<Tenancy>,
}

struct Log {
    database: Database,
    acknowledged: AcknowledgedFile,
    keys: keys::Index,
    pins: Vec<Weak<Pin>>,
    deleted: bool,
}

impl Drop for Log {
    fn drop(&mut self) {
        if !self.deleted {
            self.database.checkpoint();
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Usage {
    pub log_bytes: u64,
    /// Of the newest snapshot.
    pub snapshot_bytes: u64,
    /// When the oldest retained batch arrived. Times are seconds since the epoch.
    pub oldest_batch_time: Option<f64>,
    pub newest_batch_time: Option<f64>,
    /// When the newest snapshot was saved.
    pub snapshot_time: Option<f64>,
}

impl ModelStore {
    pub(super) fn open(folder: &Path, directory: Arc<Tenancy>) -> Result<Self> {
        let database = Database::open(folder)?;
        let verified = recovery::verify(folder, &database)?;
        let (name, _) = head::read_model(&database)?;
        let keys = keys::Index::load(&database, &verified.head)?;
        // A daemon killed in mid-commit leaves a batch that is in the log but not yet synced.
        database.checkpoint();
        recovery::discard_unlisted(folder, &verified.head)?;
        let log = Log {
            database,
            acknowledged: AcknowledgedFile::open(folder, &verified.head)?,
            keys,
            pins: Vec::new(),
            deleted: false,
        };
        Ok(Self(Arc::new(Shared {
            name,
            folder: folder.to_owned(),
            head: ArcSwap::from_pointee(verified.head),
            lost_snapshot: verified.lost_snapshot.into(),
            log: Mutex::new(log),
            directory,
        })))
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The model's folder, for messages.
    pub fn path(&self) -> &Path {
        &self.0.folder
    }

    /// The model file.
    pub fn spec(&self) -> Result<Vec<u8>> {
        Ok(head::read_model(&self.log().database)?.1)
    }

    pub fn last_sequence(&self) -> u64 {
        self.0.head.load().last_sequence()
    }

    /// The version of the model with all batches learnt.
    pub fn last_version(&self) -> u64 {
        let head = self.0.head.load();
        let saved = head.snapshots.first().map(|file| file.position).unwrap_or_default();
        saved.version + head.last_sequence() - saved.sequence
    }

    pub fn usage(&self) -> Usage {
        let head = self.0.head.load();
        Usage {
            log_bytes: head.log_bytes(),
            snapshot_bytes: head.snapshots.first().map_or(0, |file| file.bytes),
            oldest_batch_time: head.oldest_received,
            newest_batch_time: head.newest_received,
            snapshot_time: head.snapshots.first().map(|file| file.saved),
        }
    }

    /// The newest intact snapshot. Without one, the log holds the model's whole history.
    pub fn snapshot(&self) -> Result<Option<Snapshot>> {
        self.0.head.load().snapshots.first().map(|file| self.read_snapshot(file)).transpose()
    }

    fn read_snapshot(&self, file: &SnapshotFile) -> Result<Snapshot> {
        file.read(self.path(), file.open(self.path())?)
    }

    /// The place in a source's latest bookmark.
    pub fn bookmark(&self, source: &str) -> Option<String> {
        self.0.head.load().notes.bookmarks.get(source).cloned()
    }

    /// The engine's ledger of fits, which is empty until it has stored one.
    pub fn fits(&self) -> String {
        self.0.head.load().notes.fits.clone()
    }

    /// The first reply to a request with this key.
    pub fn recall(&self, key: &Key) -> Result<Option<Receipt>> {
        let log = self.log();
        log.keys.recall(&log.database, key)
    }

    /// Logs all of the batches with one sync, or none, and with them any new ledger of fits. Gives
    /// the last one's sequence number.
    pub fn commit(&self, entries: &[Entry], fits: Option<&str>) -> Result<u64> {
        let records: Vec<_> = entries.iter().map(Entry::record).collect();
        let mut log = self.log();
        self.check_room(&log.database, records.iter().map(Record::cost).sum())?;
        let first_key = self.0.head.load().keys.end;
        self.change(&log, |database, head| {
            if let Some(fits) = fits {
                fits.clone_into(&mut head.notes.fits);
            }
            let mut pairs = entries.iter().zip(&records);
            pairs.try_for_each(|(entry, record)| entry.append(record, database, head))
        })?;
        for (id, (key, _)) in (first_key..).zip(entries.iter().filter_map(|entry| entry.key)) {
            log.keys.insert(key, id);
        }
        Ok(self.last_sequence())
    }

    /// Fails unless `bytes` fit in the write-ahead log, all of that then fits in the main file,
    /// and the reserve is left. A write-ahead log that cannot be emptied would block all pruning.
    fn check_room(&self, database: &Database, bytes: u64) -> Result<()> {
        let needed = || database.pending_bytes() + 2 * bytes + RESERVE_BYTES;
        let fits = || needed() <= files::available_bytes(self.path());
        if !fits() {
            database.checkpoint();
            if !fits() {
                let message = format_args!("the disk is full: the log needs {} bytes", needed());
                return Err(
                    Error::new(ErrorKind::StorageFull, message).context(self.path().display())
                );
            }
        }
        Ok(())
    }

    /// Whether the log needs a snapshot, to be pruned or to have a fallback again.
    pub fn snapshot_due(&self) -> bool {
        let head = self.0.head.load();
        let batches = head.last_sequence() - head.snapshot_sequence();
        let bytes = head.logged_bytes - head.snapshot_logged_bytes;
        batches > 0
            && (batches >= SNAPSHOT_BATCHES
                || bytes >= SNAPSHOT_BYTES.min(self.0.directory.retention.log_bytes / 4)
                || self.0.lost_snapshot.load(Ordering::Relaxed))
    }

    /// Saves the state at `position`. Commits go on while the file is written.
    pub fn save_snapshot(
        &self,
        position: Position,
        state: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        let file = SnapshotFile::write(self.path(), position, state, now())?;
        let path = file.path(self.path());
        let log = self.log();
        let newest = self.0.head.load().snapshots.first().cloned();
        // Overtaken by a later snapshot or by a replacement.
        if newest.as_ref().is_some_and(|newest| newest.position.version >= position.version) {
            files::discard(&path);
            return Ok(());
        }
        let snapshots: Vec<_> = [file].into_iter().chain(newest).collect();
        self.adopt(&log, position, &snapshots, |_, _| Ok(())).inspect_err(|_| files::discard(&path))
    }

    /// Deletes the batches and keys that the retention no longer covers, and gives their room back
    /// to the file system. It goes in steps, each of which needs only a little room of its own.
    pub fn prune(&self) -> Result<()> {
        let step = || step_bytes(files::available_bytes(self.path()));
        while self.delete_oldest(step())? {
            std::thread::sleep(PRUNING_PAUSE);
        }
        let spare = self.0.directory.retention.spare_bytes();
        // In steady use, what one snapshot frees is filled again before the next.
        if self.log().database.unused_bytes()? > 2 * spare {
            while self.shrink(step(), spare)? {
                std::thread::sleep(PRUNING_PAUSE);
            }
        }
        Ok(())
    }

    /// Whether there was anything to delete.
    fn delete_oldest(&self, step: u64) -> Result<bool> {
        let (mut log, retention) = (self.log(), &self.0.directory.retention);
        let before = self.0.head.load_full();
        // The older snapshot must be able to stand in for the newer, and cursors must read on.
        let fallback = before.snapshots.get(1).map_or(0, |file| file.position.sequence);
        let pins = log.pins.iter().filter_map(Weak::upgrade);
        let needed = pins.map(|pin| pin.next.load(Ordering::Relaxed)).fold(fallback + 1, u64::min);
        let has_excess = |head: &Head| {
            head.log_bytes() > retention.log_bytes
                && head.batches.start < needed
                && head.pruned_bytes - before.pruned_bytes < step
        };
        let bounds = (retention.keys, now() - retention.key_seconds as f64);
        let first_key = keys::first_to_keep(&log.database, &before, bounds, step / KEY_BYTES)?;
        if !has_excess(&before) && first_key == before.keys.start {
            return Ok(false);
        }
        log.database.checkpoint();
        self.change(&log, |database, head| {
            batches::prune(database, head, has_excess)?;
            head.keys.start = first_key;
            database.delete(Table::Keys, before.keys.start..first_key)
        })?;
        if first_key > before.keys.start {
            log.keys.forget_before(first_key);
        }
        Ok(true)
    }

    /// Whether the file has lost a step's worth of its unused room.
    fn shrink(&self, step: u64, spare: u64) -> Result<bool> {
        let database = &self.log().database;
        database.checkpoint();
        let excess = database.unused_bytes()?.saturating_sub(spare);
        // While a backup keeps the write-ahead log from being emptied, moving pages only adds to it.
        if excess == 0 || database.pending_bytes() > 0 {
            return Ok(false);
        }
        database.shrink(excess.min(step)).map(|()| true)
    }

    /// Switches to another model file and its state after the last batch, in one commit.
    pub fn replace(
        &self,
        spec: &[u8],
        position: Position,
        state: impl FnOnce(&mut dyn Write) -> Result<()>,
        revision: &Revision,
    ) -> Result<()> {
        let last = revision.last.as_ref().map(|entry| (entry, entry.record()));
        let records = revision.batches.values().chain(last.iter().map(|(_, record)| record));
        let bytes = records.map(Record::cost).sum();
        if bytes > 0 {
            self.check_room(&self.log().database, bytes)?;
        }
        // Two copies, since no earlier snapshot could stand in for a damaged one.
        let first = SnapshotFile::write(self.path(), position, state, now())?;
        let second =
            self.read_snapshot(&first).and_then(|it| SnapshotFile::copy(it, self.path(), now()));
        let second = second.inspect_err(|_| files::discard(&first.path(self.path())))?;
        let copies = [first, second];
        let (mut log, mut unrevised) = (self.log(), Vec::new());
        let next_key = self.0.head.load().keys.end;
        let outcome = self.adopt(&log, position, &copies, |database, head| {
            for (&sequence, record) in &revision.batches {
                let old = record.overwrite(database, head, sequence)?;
                unrevised.extend(old.map(|old| (sequence, old)));
            }
            last.iter().try_for_each(|(entry, record)| entry.append(record, database, head))?;
            head.notes.fits.clone_from(&revision.fits);
            if position.sequence != head.last_sequence() {
                return Err(Error::internal("the replacement is behind the log"));
            }
            head.replaced = true;
            head::write_model(database, self.name(), spec)
        });
        if outcome.is_ok() {
            if let Some((key, _)) = revision.last.as_ref().and_then(|entry| entry.key) {
                log.keys.insert(key, next_key);
            }
            for pin in log.pins.iter().filter_map(Weak::upgrade) {
                let next = pin.next.load(Ordering::Relaxed);
                for (sequence, old) in unrevised.iter().filter(|(sequence, _)| *sequence >= next) {
                    pin.unrevised().entry(*sequence).or_insert_with(|| old.clone());
                }
            }
        }
        // A commit whose sync failed may yet be on the disk, and would need its files.
        let undone = |error: &Error| error.kind() != ErrorKind::Unavailable;
        if outcome.as_ref().is_err_and(undone) {
            for file in &copies {
                files::discard(&file.path(self.path()));
            }
        }
        outcome
    }

    /// Removes the model for good. This needs no room on the disk.
    pub fn delete(&self) -> Result<()> {
        let mut log = self.log();
        let unused = self.path().with_extension(UNUSED);
        files::rename(self.path(), &unused)?;
        log.deleted = true;
        files::discard(&unused);
        Ok(())
    }

    /// Commits a new list of snapshots along with `change`, and removes those superseded.
    fn adopt(
        &self,
        log: &Log,
        position: Position,
        snapshots: &[SnapshotFile],
        change: impl FnOnce(&Database, &mut Head) -> Result<()>,
    ) -> Result<()> {
        let before = self.0.head.load_full();
        self.change(log, |database, head| {
            change(database, head)?;
            if position.sequence > head.last_sequence() {
                return Err(Error::internal("the snapshot is ahead of the log"));
            }
            head.snapshots = snapshots.to_vec();
            head.snapshot_logged_bytes = head.logged_bytes;
            Ok(())
        })?;
        self.0.lost_snapshot.store(false, Ordering::Relaxed);
        for file in (before.snapshots.iter()).filter(|file| !snapshots.contains(file)) {
            files::discard(&file.path(self.path()));
        }
        Ok(())
    }

    /// One commit. The head in memory moves only once the one on disk has.
    fn change(
        &self,
        log: &Log,
        change: impl FnOnce(&Database, &mut Head) -> Result<()>,
    ) -> Result<()> {
        self.check_exists(log)?;
        self.0.directory.format.upgrade()?;
        let mut head = Head::clone(&self.0.head.load());
        head.commits += 1;
        log.database.transaction(|| {
            change(&log.database, &mut head)?;
            head.write(&log.database)
        })?;
        log.acknowledged.record(&head);
        self.0.head.store(Arc::new(head));
        Ok(())
    }

    fn check_exists(&self, log: &Log) -> Result<()> {
        if log.deleted {
            let message = format!("the model {:?} has been deleted", self.name());
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(())
    }

    /// Returns once no change is on its way to the disk.
    pub fn wait_for_commit(&self) {
        drop(self.log());
    }

    fn log(&self) -> MutexGuard<'_, Log> {
        self.0.log.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Seconds since the epoch.
pub(crate) fn now() -> f64 {
    jiff::Timestamp::now().as_duration().as_secs_f64()
}
