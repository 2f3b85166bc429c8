//! How each source is doing, for its series and for its status.

use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use prometheus::proto::MetricFamily;
use serde::Serialize;
use utoipa::ToSchema;

use super::group::{Group, lock, now};

static SOURCES: Mutex<Vec<Weak<SourceMetrics>>> = Mutex::new(Vec::new());

/// A source as it stands. Counts are since the daemon's start.
#[derive(Clone, Default, Serialize, ToSchema)]
pub(crate) struct SourceStatus {
    #[schema(example = "roads")]
    pub name: String,
    #[schema(example = "mqtt")]
    pub kind: &'static str,
    #[schema(example = "roads")]
    pub model: String,
    /// It is connected, and its batches are being committed.
    pub up: bool,
    /// Why it is not up. Absent while it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub error: Option<String>,
    /// Since the start, it has once had nothing left to take.
    pub caught_up: bool,
    /// How long ago it last had nothing left to take.
    pub lag_seconds: f64,
    /// Messages committed.
    pub taken: u64,
    /// Messages passed over, as they had been taken before.
    pub repeated: u64,
    /// Messages of which nothing could be read.
    pub bad: u64,
    /// Rows left out of the messages taken.
    pub skipped_rows: u64,
    /// Connections, polls and commits that failed.
    pub errors: u64,
    /// When the latest message came, in seconds since 1970. 0 before the first.
    pub last_message_time: f64,
}

pub(crate) struct SourceMetrics {
    status: Mutex<SourceStatus>,
    caught_up_at: Mutex<Instant>,
}

impl SourceMetrics {
    /// Its series last as long as it does.
    pub fn add(name: &str, kind: &'static str, model: &str) -> Arc<Self> {
        let (name, model, error) = (name.into(), model.into(), Some("it is starting".into()));
        let status = SourceStatus { name, kind, model, error, ..SourceStatus::default() };
        let source = Arc::new(Self { status: status.into(), caught_up_at: Instant::now().into() });
        lock(&SOURCES).push(Arc::downgrade(&source));
        source
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut SourceStatus) -> T) -> T {
        change(&mut lock(&self.status))
    }

    pub fn record_arrival(&self) {
        self.update(|status| status.last_message_time = now());
    }

    pub fn record_caught_up(&self) {
        *lock(&self.caught_up_at) = Instant::now();
        self.update(|status| status.caught_up = true);
    }

    fn status(&self) -> SourceStatus {
        let lag_seconds = lock(&self.caught_up_at).elapsed().as_millis() as f64 / 1e3;
        SourceStatus { lag_seconds, ..lock(&self.status).clone() }
    }
}

/// In the config's order.
pub(crate) fn sources() -> Vec<SourceStatus> {
    lock(&SOURCES).iter().filter_map(Weak::upgrade).map(|source| source.status()).collect()
}

pub(super) fn collect() -> Vec<MetricFamily> {
    let mut families = Vec::new();
    for status in sources() {
        let mut all = Group::new(&mut families);
        let mut group = all.with("source", &status.name);
        group.gauge(
            "krigd_source_up",
            "1 while the source is connected and its batches are committed.",
            f64::from(status.up),
        );
        group.gauge(
            "krigd_source_lag_seconds",
            "Time since the source last had nothing left to take.",
            status.lag_seconds,
        );
        group.gauge(
            "krigd_source_last_message_timestamp_seconds",
            "When the latest message came; 0 before the first.",
            status.last_message_time,
        );
        for (outcome, count) in
            [("taken", status.taken), ("repeated", status.repeated), ("bad", status.bad)]
        {
            group.with("outcome", outcome).counter(
                "krigd_source_messages_total",
                "Messages and polled replies, by what became of them.",
                count as f64,
            );
        }
        group.counter(
            "krigd_source_skipped_rows_total",
            "Rows left out of the messages taken.",
            status.skipped_rows as f64,
        );
        group.counter(
            "krigd_source_errors_total",
            "Connections, polls and commits that failed.",
            status.errors as f64,
        );
    }
    families
}
