//! The one thread on rank 0 that changes a model.

use std::sync::{Arc, Mutex, MutexGuard, TryLockError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};

use super::commit::{Commit, record_storage};
use super::queue::Pending;
use super::rebuild::{Rebuild, Rebuilt};
use super::snapshots::Snapshots;
use crate::cluster::{self, lock};
use crate::engine::fits::{Due, Fit, Fits, Ledger, Reason};
use crate::engine::ranks::{Leader, Rank};
use crate::engine::settings::Setup;
use crate::engine::threads::{contain, stopping};
use crate::error::{Error, ErrorKind, Result};
use crate::store::{ModelStore, Receipt};

/// How often an idle writer looks whether a snapshot is due.
const TICK: Duration = Duration::from_secs(1);
const REST_AFTER: Duration = Duration::from_secs(10);
/// A commit takes no further batch once its first has waited this long.
const COMMIT_TIME: Duration = Duration::from_millis(50);

pub(super) enum Job {
    Ingest(Pending),
    Switch(Box<Rebuild>, Sender<Result<Receipt>>),
    Refit(Sender<Result<()>>),
    /// A fit has failed, or has lost its trial.
    EndFit(Due, Fit, Sender<Result<()>>),
    Delete(Sender<Result<()>>),
    Stop,
}

pub(super) struct WriterHandle {
    pub store: ModelStore,
    pub fits: Arc<Fits>,
    replacing: Mutex<()>,
    rebuilding: Mutex<()>,
    jobs: Sender<Job>,
    queue_batches: usize,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl WriterHandle {
    /// Publishes the leader's newest version, and takes batches from then on.
    pub fn start(
        rank: Arc<Rank>,
        setup: Arc<Setup>,
        store: ModelStore,
        mut leader: Leader,
        snapshots: Snapshots,
        fitter: Sender<String>,
    ) -> Result<Self> {
        let ledger = Ledger::parse(&store.fits())?;
        let fits = Arc::new(Fits::new(store.name(), leader.tip().metrics.clone(), fitter));
        leader.publish()?;
        fits.publish(ledger);
        record_storage(&store, &leader);
        let ((submit, jobs), queue_batches) = (unbounded(), setup.settings.ingest_queue_batches);
        let writer =
            Writer { setup, store: store.clone(), leader, jobs, snapshots, fits: fits.clone() };
        let thread = cluster::spawn("writer", move || {
            // The log may now be ahead of the model. A restart puts that right.
            if let Err(error) = contain(|| writer.run()) {
                rank.stop_all(Err(error));
            }
        })?;
        let thread = Mutex::new(Some(thread));
        let (replacing, rebuilding) = Default::default();
        Ok(Self { store, fits, replacing, rebuilding, jobs: submit, queue_batches, thread })
    }

    /// A closed writer drops the batch, which its sender sees.
    pub fn submit(&self, pending: Pending) -> Result<()> {
        if self.jobs.len() >= self.queue_batches.max(1) {
            let message = "too many batches are waiting to be learnt (engine.ingest_queue_batches)";
            return Err(Error::new(ErrorKind::Busy, message));
        }
        let _ = self.jobs.send(Job::Ingest(pending));
        Ok(())
    }

    /// Queues a job behind the waiting batches, and waits for its outcome.
    pub fn request<T>(&self, job: impl FnOnce(Sender<Result<T>>) -> Job) -> Result<T> {
        let (reply, outcome) = bounded(1);
        let _ = self.jobs.send(job(reply));
        outcome.recv().map_err(|_| stopping())?
    }

    pub fn request_stop(&self) {
        let _ = self.jobs.send(Job::Stop);
    }

    pub fn join(&self) {
        let thread = lock(&self.thread).take();
        let _ = thread.map(JoinHandle::join);
    }

    /// Replacements, refits and corrections take turns.
    pub fn wait_to_rebuild(&self) -> MutexGuard<'_, ()> {
        lock(&self.rebuilding)
    }

    /// The right to replace the model, which one request has at a time.
    pub fn claim_replacement(&self) -> Result<MutexGuard<'_, ()>> {
        match self.replacing.try_lock() {
            Ok(claim) => Ok(claim),
            Err(TryLockError::Poisoned(claim)) => Ok(claim.into_inner()),
            Err(TryLockError::WouldBlock) => Err(Error::new(
                ErrorKind::Busy,
                "another request is replacing this model; try again when it has finished",
            )),
        }
    }
}

struct Writer {
    setup: Arc<Setup>,
    store: ModelStore,
    leader: Leader,
    jobs: Receiver<Job>,
    snapshots: Snapshots,
    fits: Arc<Fits>,
}

impl Writer {
    fn run(mut self) -> Result<()> {
        let mut next = None;
        let mut busy_at = Some(Instant::now());
        loop {
            match next.take().map_or_else(|| self.jobs.recv_timeout(TICK), Ok) {
                Ok(Job::Ingest(pending)) => {
                    next = self.ingest(pending)?;
                    busy_at = Some(Instant::now());
                }
                Ok(Job::Switch(rebuild, reply)) => {
                    let _ = reply.send(self.switch(*rebuild)?);
                    busy_at = Some(Instant::now());
                }
                Ok(Job::Refit(reply)) => drop(reply.send(self.make_fit_due())),
                Ok(Job::EndFit(due, fit, reply)) => drop(reply.send(self.end_fit(due, fit))),
                Ok(Job::Delete(reply)) => {
                    self.snapshots.wait();
                    let outcome = self.store.delete();
                    let _ = reply.send(outcome.clone());
                    if outcome.is_ok() {
                        return Ok(());
                    }
                }
                Ok(Job::Stop) | Err(RecvTimeoutError::Disconnected) => {
                    self.snapshots.take_last(&self.store, &mut self.leader);
                    return Ok(());
                }
                Err(RecvTimeoutError::Timeout) => {
                    record_storage(&self.store, &self.leader);
                    if busy_at.take_if(|at| at.elapsed() > REST_AFTER).is_some() {
                        self.leader.rest()?;
                    }
                }
            }
            self.snapshots.take_if_due(&self.setup.settings, &self.store, &mut self.leader);
        }
    }

    /// Takes in this batch and those waiting behind it. Gives back a job that must wait its turn.
    fn ingest(&mut self, first: Pending) -> Result<Option<Job>> {
        let (started, mut next) = (Instant::now(), None);
        let mut commit = Commit::new(&self.store, &mut self.leader, &self.setup.limits, &self.fits);
        commit.stage(first);
        while next.is_none() && started.elapsed() < COMMIT_TIME {
            match self.jobs.try_recv() {
                Ok(Job::Ingest(pending)) if !commit.has_key_of(&pending) => commit.stage(pending),
                Ok(job) => next = Some(job),
                Err(_) => break,
            }
        }
        if !commit.is_empty() {
            self.snapshots.note_work(started.elapsed());
            commit.finish(self.setup.other_ranks_listen)?;
        }
        Ok(next)
    }

    fn make_fit_due(&self) -> Result<()> {
        let mut ledger = self.fits.ledger();
        ledger.make_due(self.leader.tip(), Reason::Request);
        self.store.commit(&[], Some(&ledger.text()))?;
        self.fits.publish(ledger);
        Ok(())
    }

    fn end_fit(&self, due: Due, fit: Fit) -> Result<()> {
        let mut ledger = self.fits.ledger();
        // The model may have been replaced since.
        if ledger.due.is_none() {
            return Ok(());
        }
        ledger.conclude(due, fit);
        // If the disk is full, the next commit stores it, or the next start fits again.
        let stored = self.store.commit(&[], Some(&ledger.text()));
        self.fits.publish(ledger);
        stored.map(drop)
    }

    /// The inner error refuses the replacement; the outer one is fatal.
    fn switch(&mut self, rebuild: Rebuild) -> Result<Result<Receipt>> {
        self.snapshots.wait();
        // No rank may still be about to publish the old model.
        self.leader.publish()?;
        let old = Some((&**self.leader.tip(), self.fits.ledger()));
        let Rebuilt { mut leader, ledger, receipt } = match rebuild.commit(old) {
            Ok(rebuilt) => rebuilt,
            Err(refusal) => return Ok(Err(refusal)),
        };
        leader.publish()?;
        self.snapshots = Snapshots::new(leader.tip().sequence, Duration::ZERO);
        self.leader = leader;
        self.fits.publish(ledger);
        record_storage(&self.store, &self.leader);
        Ok(Ok(receipt))
    }
}
