//! Snapshots: when to take one, and the state inside. The store adds checksums and files.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::catalog::Published;
use super::replica::{Command, Leader};
use super::{Engine, contain};
use crate::cluster;
use crate::error::{Error, Result};
use crate::metrics::{self, Stage};
use crate::model::Saved;
use crate::store::ModelStore;

/// A restart replays about this much work at most, unless snapshots are slower still.
const REPLAY_TIME: Duration = Duration::from_secs(30);
const RETRY_AFTER: Duration = Duration::from_secs(10);

/// The state of all ranks, to be dealt to any number of them.
pub(super) fn decode(state: &[u8]) -> Result<Saved> {
    Saved::from_bytes(state)
}

/// Has all ranks save the leader's newest version. The closure waits for them, on any thread.
pub(super) fn collect(
    engine: &Engine,
    leader: &mut Leader,
) -> Result<impl FnOnce() -> Result<Vec<u8>> + Send + use<>> {
    let cluster = &engine.0.cluster;
    let (group, version) = (cluster.group(cluster.new_channel()), leader.tip().clone());
    leader.command(Command::Save(group.channel()))?;
    Ok(move || {
        let mut parts = group.gather(save(version))?.into_iter();
        let mut whole = parts.next().expect("rank 0 gathers")?;
        for part in parts {
            whole.cells.extend(part?.cells);
        }
        Ok(whole.to_bytes())
    })
}

/// The other ranks' side of [`collect`].
pub(super) fn contribute(engine: &Engine, version: &Arc<Published>, channel: u64) -> Result<()> {
    let (group, version) = (engine.0.cluster.group(channel), version.clone());
    let send = move || {
        let mut saved = save(version);
        if let Ok(saved) = &mut saved {
            saved.shared = Vec::new();
        }
        group.gather(saved)
    };
    cluster::spawn("snapshot", send).map(drop)
}

fn save(version: Arc<Published>) -> Result<Saved> {
    contain(|| Ok(version.model.save()))
}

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

    pub fn take_if_due(&mut self, engine: &Engine, store: &ModelStore, leader: &mut Leader) {
        if (self.running.as_ref()).is_some_and(|running| !running.thread.is_finished()) {
            return;
        }
        self.wait();
        let (settings, age) = (&engine.0.settings, self.finished.elapsed());
        let batches = leader.tip().sequence - self.sequence;
        let is_due = match self.cost {
            None => age >= RETRY_AFTER,
            // The multiples of the cost keep a large model from doing little but snapshots.
            Some(cost) => {
                batches >= settings.snapshot_batches
                    || store.snapshot_due()
                    || self.work >= REPLAY_TIME.max(cost * 4)
                    || age >= Duration::from_secs(settings.snapshot_seconds).max(cost * 100)
            }
        };
        if is_due && batches > 0 {
            self.start(engine, store, leader);
        }
    }

    /// Leaves nothing for the next start to replay. A failure loses nothing, so it is only logged.
    pub fn take_last(&mut self, engine: &Engine, store: &ModelStore, leader: &mut Leader) {
        self.wait();
        if leader.tip().sequence > self.sequence {
            self.start(engine, store, leader);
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

    fn start(&mut self, engine: &Engine, store: &ModelStore, leader: &mut Leader) {
        let (started, position) = (Instant::now(), leader.tip().position());
        let thread = collect(engine, leader).and_then(|state| {
            let store = store.clone();
            cluster::spawn("snapshot", move || {
                let outcome = contain(|| store.save_snapshot(position, &state()?));
                metrics::record_stage(Stage::Snapshot, started.elapsed());
                let outcome = outcome.inspect_err(|error| report_failure(&store, error));
                outcome.is_ok().then(|| started.elapsed())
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

fn report_failure(store: &ModelStore, error: &Error) {
    tracing::warn!(model = store.name(), %error, "cannot save a snapshot; the log has everything");
    metrics::record_storage_failure();
}
