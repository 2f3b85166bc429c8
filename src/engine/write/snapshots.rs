//! When a model gets a snapshot, after which its log is pruned.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::cluster;
use crate::engine::ranks::Leader;
use crate::engine::settings::Settings;
use crate::engine::threads::contain;
use crate::error::Error;
use crate::metrics::{self, Stage};
use crate::store::ModelStore;

/// A restart replays about this much work at most, unless snapshots are slower still.
const REPLAY_TIME: Duration = Duration::from_secs(30);
const RETRY_AFTER: Duration = Duration::from_secs(10);
/// A large model must not do little but snapshots. So one is due to learning only after this many
/// times its cost in work, and due to age only after that many times its cost in time.
const WORK_PER_COST: u32 = 4;
const AGE_PER_COST: u32 = 100;

/// One model's schedule of snapshots, which are written while batches go on.
pub(super) struct Snapshots {
    /// The last batch in the newest snapshot.
    sequence: u64,
    /// What replaying the log from there would take.
    work: Duration,
    finished: Instant,
    /// What the last one took, or nothing if it failed.
    cost: Option<Duration>,
    running: Option<Running>,
}

struct Running {
    sequence: u64,
    work: Duration,
    thread: JoinHandle<Option<Duration>>,
}

impl Snapshots {
    pub fn new(sequence: u64, work: Duration) -> Self {
        Self { sequence, work, finished: Instant::now(), cost: Some(Duration::ZERO), running: None }
    }

    pub fn note_work(&mut self, work: Duration) {
        self.work += work;
    }

    pub fn take_if_due(&mut self, settings: &Settings, store: &ModelStore, leader: &mut Leader) {
        if (self.running.as_ref()).is_some_and(|running| !running.thread.is_finished()) {
            return;
        }
        self.wait();
        let age = self.finished.elapsed();
        let batches = leader.tip().sequence - self.sequence;
        let is_due = match self.cost {
            None => age >= RETRY_AFTER,
            Some(cost) => {
                batches >= settings.snapshot_batches
                    || store.snapshot_due()
                    || self.work >= REPLAY_TIME.max(cost * WORK_PER_COST)
                    || age
                        >= Duration::from_secs(settings.snapshot_seconds).max(cost * AGE_PER_COST)
            }
        };
        if is_due && batches > 0 {
            self.start(store, leader);
        }
    }

    /// Leaves nothing for the next start to replay. A failure loses nothing, so it is only logged.
    pub fn take_last(&mut self, store: &ModelStore, leader: &mut Leader) {
        self.wait();
        if leader.tip().sequence > self.sequence {
            self.start(store, leader);
            self.wait();
            if self.cost.is_some() {
                tracing::info!(model = store.name(), "saved the final snapshot");
            }
        }
    }

    pub fn wait(&mut self) {
        let Some(running) = self.running.take() else {
            return;
        };
        self.cost = running.thread.join().ok().flatten();
        self.finished = Instant::now();
        if self.cost.is_some() {
            self.sequence = running.sequence;
            self.work -= running.work;
        }
    }

    fn start(&mut self, store: &ModelStore, leader: &mut Leader) {
        let (started, position) = (Instant::now(), leader.tip().position());
        let thread = leader.save().and_then(|mut saving| {
            let store = store.clone();
            cluster::spawn("snapshot", move || {
                let outcome = contain(|| store.save_snapshot(position, |file| saving.write(file)));
                metrics::record_stage(Stage::Snapshot, started.elapsed());
                let outcome = outcome.inspect_err(|error| report_failure(&store, error));
                let cost = outcome.is_ok().then(|| started.elapsed());
                prune(&store);
                cost
            })
        });
        match thread {
            Ok(thread) => {
                self.running =
                    Some(Running { sequence: position.sequence, work: self.work, thread });
            }
            Err(error) => {
                report_failure(store, &error);
                (self.cost, self.finished) = (None, Instant::now());
            }
        }
    }
}

/// A failure only wastes room until the next snapshot.
pub(super) fn prune(store: &ModelStore) {
    if let Err(error) = store.prune() {
        tracing::warn!(model = store.name(), %error, "cannot prune the log");
        metrics::record_storage_failure();
    }
}

fn report_failure(store: &ModelStore, error: &Error) {
    tracing::warn!(model = store.name(), %error, "cannot save a snapshot; the log has everything");
    metrics::record_storage_failure();
}
