//! Reading a model's log while it grows, is pruned and is revised.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::ModelStore;
use crate::error::Result;
use crate::store::batches::{Logged, Record};

/// What the log keeps for a live cursor.
pub(super) struct Pin {
    pub next: AtomicU64,
    /// The records as they were, of batches that have been revised since the cursor was made.
    unrevised: Mutex<BTreeMap<u64, Record>>,
}

impl Pin {
    pub fn unrevised(&self) -> MutexGuard<'_, BTreeMap<u64, Record>> {
        self.unrevised.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ModelStore {
    /// The retained batches after `sequence`, which stay in the log until the cursor passes them.
    pub fn read_after(&self, sequence: u64) -> Cursor {
        let mut log = self.log();
        let first = self.0.head.load().batches.start.max(sequence + 1);
        let pin = Arc::new(Pin { next: first.into(), unrevised: Mutex::default() });
        log.pins.retain(|pin| pin.strong_count() > 0);
        log.pins.push(Arc::downgrade(&pin));
        Cursor { store: self.clone(), pin, complete: first == sequence + 1 }
    }
}

/// Reads the log in order. At its end it gives `None`, and then more once more is committed.
/// It sees no revision that is made after it.
pub(crate) struct Cursor {
    store: ModelStore,
    pin: Arc<Pin>,
    complete: bool,
}

impl Cursor {
    /// Whether none of the batches asked for had been pruned.
    pub fn is_complete(&self) -> bool {
        self.complete
    }
}

impl Iterator for Cursor {
    type Item = Result<Logged>;

    fn next(&mut self) -> Option<Self::Item> {
        let sequence = self.pin.next.load(Ordering::Relaxed);
        if sequence > self.store.last_sequence() {
            return None;
        }
        let log = self.store.log();
        let record = self.store.check_exists(&log).and_then(|()| {
            let unrevised = self.pin.unrevised().remove(&sequence);
            unrevised.map_or_else(|| Record::read(&log.database, sequence), Ok)
        });
        self.pin.next.store(sequence + 1, Ordering::Relaxed);
        drop(log);
        Some(record.and_then(|record| record.unpack(sequence)))
    }
}
