//! The series of one model. They all exist from [`add_model`] to [`remove_model`].

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use prometheus::proto::MetricFamily;

use super::group::{Group, lock, now};
use super::quality::{Quality, Score, Window};

static MODELS: Mutex<BTreeMap<String, Arc<ModelMetrics>>> = Mutex::new(BTreeMap::new());

/// Starts a model's series at zero.
pub(crate) fn add_model(name: &str) -> Arc<ModelMetrics> {
    let metrics = Arc::new(ModelMetrics::default());
    lock(&MODELS).insert(name.to_owned(), metrics.clone());
    metrics
}

/// Ends a model's series. What is recorded on its handle afterwards goes nowhere.
pub(crate) fn remove_model(name: &str) {
    lock(&MODELS).remove(name);
}

/// What a published version holds.
#[derive(Clone, Debug, Default)]
pub(crate) struct ModelState {
    pub rows: u64,
    pub version: u64,
    pub sensors: Option<SensorState>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SensorState {
    pub known: usize,
    pub silent: usize,
    /// By kind.
    pub open_episodes: [(&'static str, usize); 4],
    /// The newest reading's own time, in epoch seconds.
    pub latest_time: Option<f64>,
    pub interval_seconds: f64,
    pub horizons_seconds: Vec<u64>,
}

/// A model's share of the data directory. Times are epoch seconds.
#[derive(Clone, Debug, Default)]
pub(crate) struct ModelStorage {
    pub log_bytes: u64,
    pub oldest_batch_time: Option<f64>,
    pub newest_batch_time: Option<f64>,
    pub snapshot_bytes: u64,
    pub snapshot_time: Option<f64>,
}

#[derive(Clone, Copy)]
pub(crate) enum Queue {
    Ingest,
    Predict,
}

/// Counts one request as waiting or in progress, until it is dropped.
pub(crate) struct Queued(Arc<ModelMetrics>, Queue);

impl Drop for Queued {
    fn drop(&mut self) {
        self.0.depths[self.1 as usize].fetch_sub(1, Relaxed);
    }
}

/// Queries touch only the atomics; the lock is taken a few times a batch.
#[derive(Default)]
pub(crate) struct ModelMetrics {
    depths: [AtomicU64; 2],
    predicted_rows: AtomicU64,
    ledger: Mutex<Ledger>,
}

#[derive(Default)]
struct Ledger {
    state: ModelState,
    storage: ModelStorage,
    last_batch_time: Option<f64>,
    accepted_batches: u64,
    duplicate_batches: u64,
    refused_batches: u64,
    accepted_rows: u64,
    skipped_rows: u64,
    refused_rows: u64,
    surprising_rows: u64,
    windows: BTreeMap<u64, Window>,
    is_fitting: bool,
    has_fit_failed: bool,
    /// Adopted, rejected and failed.
    fits: [u64; 3],
}

impl ModelMetrics {
    /// After each publish, the first included.
    pub fn set_state(&self, state: ModelState) {
        let mut ledger = lock(&self.ledger);
        let sensors = state.sensors.as_ref();
        for &horizon in sensors.map_or(&[0][..], |sensors| &sensors.horizons_seconds) {
            ledger.windows.entry(horizon).or_default();
        }
        ledger.state = state;
    }

    pub fn set_storage(&self, storage: ModelStorage) {
        let mut ledger = lock(&self.ledger);
        // The log remembers the last batch across a restart.
        ledger.last_batch_time = ledger.last_batch_time.or(storage.newest_batch_time);
        ledger.storage = storage;
    }

    /// A batch was committed. Never called for a replay.
    pub fn record_batch(
        &self,
        accepted: u64,
        skipped: u64,
        surprising: u64,
        scores: impl IntoIterator<Item = Score>,
    ) {
        let mut ledger = lock(&self.ledger);
        ledger.accepted_batches += 1;
        ledger.accepted_rows += accepted;
        ledger.skipped_rows += skipped;
        ledger.surprising_rows += surprising;
        if accepted > 0 {
            ledger.last_batch_time = Some(now());
        }
        for score in scores {
            let window = ledger.windows.entry(score.horizon_seconds).or_default();
            window.add(&score);
        }
    }

    /// A batch of inputs was committed. Its rows are no readings, and count nowhere.
    pub fn record_inputs(&self) {
        lock(&self.ledger).accepted_batches += 1;
    }

    pub fn record_skipped(&self, rows: u64) {
        lock(&self.ledger).skipped_rows += rows;
    }

    pub fn set_fits(&self, is_fitting: bool, has_failed: bool) {
        let mut ledger = lock(&self.ledger);
        (ledger.is_fitting, ledger.has_fit_failed) = (is_fitting, has_failed);
    }

    /// A fit has ended: with `None` if it failed, and else with whether it was adopted.
    pub fn record_fit(&self, is_adopted: Option<bool>) {
        lock(&self.ledger).fits[is_adopted.map_or(2, |is_adopted| usize::from(!is_adopted))] += 1;
    }

    pub fn record_duplicate(&self) {
        lock(&self.ledger).duplicate_batches += 1;
    }

    /// A batch with so many readings was turned down.
    pub fn record_refusal(&self, rows: u64) {
        let mut ledger = lock(&self.ledger);
        ledger.refused_batches += 1;
        ledger.refused_rows += rows;
    }

    /// On the rank that took the request.
    pub fn record_predictions(&self, rows: u64) {
        self.predicted_rows.fetch_add(rows, Relaxed);
    }

    pub fn enqueue(self: &Arc<Self>, queue: Queue) -> Queued {
        self.depths[queue as usize].fetch_add(1, Relaxed);
        Queued(self.clone(), queue)
    }

    /// A new model file took over, of which the old scores say nothing. Call [`Self::set_state`] next.
    pub fn forget_quality(&self) {
        lock(&self.ledger).windows.clear();
    }

    /// By horizon, shortest first.
    pub fn quality(&self) -> Vec<Quality> {
        let ledger = lock(&self.ledger);
        let windows = ledger.windows.iter();
        windows.map(|(&horizon, window)| window.quality(horizon)).collect()
    }

    fn write_requests(&self, group: &mut Group) {
        for (queue, label) in [(Queue::Ingest, "ingest"), (Queue::Predict, "predict")] {
            group.with("queue", label).gauge(
                "krigd_queue_depth",
                "Requests that are waiting or in progress.",
                self.depths[queue as usize].load(Relaxed) as f64,
            );
        }
        group.counter(
            "krigd_predicted_rows_total",
            "Rows predicted for clients of this rank.",
            self.predicted_rows.load(Relaxed) as f64,
        );
    }
}

/// Prometheus has no null. NaN keeps the series, draws no point and satisfies no alert's threshold.
fn or_unknown(value: Option<f64>) -> f64 {
    value.unwrap_or(f64::NAN)
}

impl Ledger {
    fn write_ingest(&self, group: &mut Group) {
        for (outcome, batches) in [
            ("accepted", self.accepted_batches),
            ("duplicate", self.duplicate_batches),
            ("refused", self.refused_batches),
        ] {
            group.with("outcome", outcome).counter(
                "krigd_ingest_batches_total",
                "Batches sent to the model, by outcome.",
                batches as f64,
            );
        }
        for (outcome, rows) in [
            ("accepted", self.accepted_rows),
            ("skipped", self.skipped_rows),
            ("refused", self.refused_rows),
        ] {
            group.with("outcome", outcome).counter(
                "krigd_ingest_rows_total",
                "Rows sent to the model, by outcome. An unreadable batch counts as one refused row.",
                rows as f64,
            );
        }
        group.counter(
            "krigd_model_surprising_rows_total",
            "Readings that were very far from what the model expected.",
            self.surprising_rows as f64,
        );
        group.gauge(
            "krigd_model_last_batch_timestamp_seconds",
            "When the model last accepted a row.",
            or_unknown(self.last_batch_time),
        );
    }

    fn write_fits(&self, group: &mut Group) {
        for (outcome, fits) in ["adopted", "rejected", "failed"].into_iter().zip(self.fits) {
            let help = "Fits that the daemon has made of the model, by outcome.";
            group.with("outcome", outcome).counter("krigd_model_fits_total", help, fits as f64);
        }
        group.gauge(
            "krigd_model_fitting",
            "1 while a fit waits or runs.",
            f64::from(self.is_fitting),
        );
        let has_failed = f64::from(self.has_fit_failed);
        group.gauge(
            "krigd_model_last_fit_failed",
            "1 if the model's latest fit failed.",
            has_failed,
        );
    }

    fn write_state(&self, group: &mut Group) {
        let state = &self.state;
        let kind = state.sensors.as_ref().map_or("plain", |_| "sensor");
        group.with("kind", kind).gauge("krigd_model_info", "1 for each model.", 1.0);
        group.gauge(
            "krigd_model_rows",
            "Rows that the model has accepted in its life.",
            state.rows as f64,
        );
        group.gauge("krigd_model_version", "The published version.", state.version as f64);
        let Some(sensors) = &state.sensors else {
            return;
        };
        group.gauge("krigd_model_sensors", "Sensors that the model knows.", sensors.known as f64);
        group.gauge(
            "krigd_model_silent_sensors",
            "Sensors that are not reporting.",
            sensors.silent as f64,
        );
        for (kind, count) in sensors.open_episodes {
            group.with("kind", kind).gauge(
                "krigd_model_open_anomalies",
                "Sensors with an episode that has not ended, by its kind.",
                count as f64,
            );
        }
        group.gauge(
            "krigd_model_latest_reading_timestamp_seconds",
            "The time that the newest reading bears.",
            or_unknown(sensors.latest_time),
        );
        group.gauge(
            "krigd_model_reading_interval_seconds",
            "The usual time between two readings of a sensor.",
            sensors.interval_seconds,
        );
    }

    fn write_storage(&self, group: &mut Group) {
        let storage = &self.storage;
        group.gauge("krigd_log_bytes", "Size of the retained batches.", storage.log_bytes as f64);
        group.gauge(
            "krigd_log_oldest_timestamp_seconds",
            "When the oldest retained batch arrived.",
            or_unknown(storage.oldest_batch_time),
        );
        group.gauge(
            "krigd_snapshot_bytes",
            "Size of the newest snapshot.",
            storage.snapshot_bytes as f64,
        );
        group.gauge(
            "krigd_snapshot_timestamp_seconds",
            "When the newest snapshot was written.",
            or_unknown(storage.snapshot_time),
        );
    }

    fn write_quality(&self, group: &mut Group) {
        for (&horizon, window) in &self.windows {
            let mut group = group.with("horizon_seconds", horizon);
            let quality = window.quality(horizon);
            group.counter(
                "krigd_model_scored_rows_total",
                "Rows that were scored before they were learnt.",
                window.scored_ever as f64,
            );
            group.counter(
                "krigd_model_covered_rows_total",
                "Scored rows that fell inside their 95% interval.",
                window.covered_ever as f64,
            );
            group.gauge(
                "krigd_model_rmse",
                "Root mean squared error of the latest scored rows, in the target's unit.",
                or_unknown(quality.rmse),
            );
            group.gauge(
                "krigd_model_baseline_rmse",
                "Root mean squared error of the naive baseline on the same rows.",
                or_unknown(quality.baseline_rmse),
            );
            group.gauge(
                "krigd_model_mnlp",
                "Mean negative log probability of the latest scored rows.",
                or_unknown(quality.mnlp),
            );
            group.gauge(
                "krigd_model_coverage_ratio",
                "Share of the latest scored rows that fell inside their 95% interval.",
                or_unknown(quality.coverage),
            );
        }
    }
}

pub(super) fn collect(first_rank: bool) -> Vec<MetricFamily> {
    let models = lock(&MODELS).clone();
    let mut families = Vec::new();
    let mut all = Group::new(&mut families);
    for (name, metrics) in &models {
        let mut group = all.with("model", name);
        metrics.write_requests(&mut group);
        if first_rank {
            let ledger = lock(&metrics.ledger);
            ledger.write_ingest(&mut group);
            ledger.write_state(&mut group);
            ledger.write_fits(&mut group);
            ledger.write_storage(&mut group);
            ledger.write_quality(&mut group);
        }
    }
    families
}
