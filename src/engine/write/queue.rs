//! A batch on its way to its model's writer.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use tokio::sync::oneshot;

use crate::engine::ranks::Submission;
use crate::error::{Error, ErrorKind, Result};
use crate::store::{Bookmark, Key, RawBatch, Receipt};

/// The bytes of all waiting batches: `engine.ingest_queue_bytes`.
pub(in crate::engine) struct QueueBytes {
    limit: usize,
    taken: Arc<AtomicUsize>,
}

/// A share of them, given back when dropped.
pub(in crate::engine) struct Room(Arc<AtomicUsize>, usize);

impl QueueBytes {
    pub fn new(limit: usize) -> Self {
        Self { limit, taken: Arc::default() }
    }

    pub fn take(&self, bytes: usize) -> Result<Room> {
        let before = self.taken.fetch_add(bytes, Ordering::Relaxed);
        let room = Room(self.taken.clone(), bytes);
        // A lone batch always fits, or it could never be sent.
        if before > 0 && before + bytes > self.limit {
            let message = "too many bytes are waiting to be learnt (engine.ingest_queue_bytes)";
            return Err(Error::new(ErrorKind::Busy, message));
        }
        Ok(room)
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Ordering::Relaxed);
    }
}

pub(super) struct Pending {
    pub batch: RawBatch,
    pub key: Option<Key>,
    pub bookmark: Option<Bookmark>,
    pub queued: Instant,
    reply: oneshot::Sender<Result<Receipt>>,
    room: Room,
}

impl Pending {
    pub fn new(
        submission: Submission,
        reply: oneshot::Sender<Result<Receipt>>,
        room: Room,
    ) -> Self {
        let Submission { batch, key, bookmark } = submission;
        Self { batch, key, bookmark, queued: Instant::now(), reply, room }
    }

    pub fn answer(self, outcome: Result<Receipt>) {
        // The room comes free first, so that the client's next batch finds it.
        drop(self.room);
        let _ = self.reply.send(outcome);
    }

    pub fn shares_key_with(&self, other: &Self) -> bool {
        matches!((&self.key, &other.key), (Some(a), Some(b)) if a.same_name(b))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_batch_always_fits_and_a_refused_one_takes_no_room() {
        let queue = QueueBytes::new(100);
        let huge = queue.take(1000).unwrap();
        assert_eq!(queue.take(1).err().unwrap().kind(), ErrorKind::Busy);
        drop(huge);
        let both = [queue.take(60), queue.take(40)];
        assert!(both.iter().all(Result::is_ok) && queue.take(1).is_err());
    }
}
