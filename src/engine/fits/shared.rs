//! One model's fits, as its writer, the fitting thread and the status see them.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crossbeam_channel::Sender;
use serde::{Deserialize, Serialize};

use super::ledger::{Fit, Ledger};
use crate::cluster::lock;
use crate::engine::ranks::Rank;
use crate::fit::progress::Watcher;
use crate::metrics::ModelMetrics;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct FitStatus {
    pub is_due: bool,
    /// The stage of a fit that has begun, and the share of it that is done.
    pub progress: Option<(String, f64)>,
    /// Oldest first.
    pub fits: Vec<Fit>,
}

pub(in crate::engine) struct Fits {
    name: String,
    ledger: Mutex<Ledger>,
    progress: Mutex<Option<(String, f64)>>,
    cancellations: AtomicU64,
    metrics: Arc<ModelMetrics>,
    /// Takes the names of the models that have a fit due.
    fitter: Sender<String>,
}

impl Fits {
    pub fn new(name: &str, metrics: Arc<ModelMetrics>, fitter: Sender<String>) -> Self {
        let (ledger, progress, cancellations) = Default::default();
        Self { name: name.to_owned(), ledger, progress, cancellations, metrics, fitter }
    }

    pub fn ledger(&self) -> Ledger {
        lock(&self.ledger).clone()
    }

    /// Only the writer calls this, once the version that goes with the ledger is published.
    pub fn publish(&self, ledger: Ledger) {
        let has_failed = ledger.fits.last().is_some_and(|fit| fit.error.is_some());
        self.metrics.set_fits(ledger.due.is_some(), has_failed);
        let due = ledger.due;
        let before = std::mem::replace(&mut *lock(&self.ledger), ledger);
        if due.is_some() && due != before.due {
            self.wake();
        }
    }

    pub fn wake(&self) {
        let _ = self.fitter.send(self.name.clone());
    }

    pub fn status(&self) -> FitStatus {
        let Ledger { due, fits, .. } = self.ledger();
        let progress = lock(&self.progress).clone().filter(|_| due.is_some());
        FitStatus { is_due: due.is_some(), progress, fits }
    }

    /// Ends the fit that is running, without a record.
    pub fn cancel(&self) {
        self.cancellations.fetch_add(1, Ordering::Relaxed);
    }

    pub fn watch<'a>(&'a self, rank: &'a Rank) -> Watch<'a> {
        Watch { fits: self, rank, began_after: self.cancellations.load(Ordering::Relaxed) }
    }
}

/// Follows one fit.
pub(in crate::engine) struct Watch<'a> {
    fits: &'a Fits,
    rank: &'a Rank,
    began_after: u64,
}

impl Watcher for Watch<'_> {
    fn advance(&self, stage: &str, share: f64) {
        *lock(&self.fits.progress) = Some((stage.to_owned(), share));
    }

    fn warn(&self, warning: &str) {
        tracing::warn!(model = self.fits.name, warning, "fitting");
    }

    fn is_cancelled(&self) -> bool {
        self.rank.is_stopping()
            || self.fits.cancellations.load(Ordering::Relaxed) != self.began_after
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        *lock(&self.fits.progress) = None;
    }
}
