//! The series of the process: requests, ingest stages, disk and build.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{Histogram, HistogramOpts, HistogramVec, IntCounterVec, Opts};

use super::group::{Group, VALID};

/// From a mean-only query to a bulk load.
const SECONDS: [f64; 18] = [
    0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5,
    5.0, 10.0, 30.0, 120.0,
];

/// Clients choose the method, so any other shares one label.
const METHODS: [&str; 6] = ["GET", "POST", "PUT", "DELETE", "HEAD", "OPTIONS"];

static REQUESTS: LazyLock<IntCounterVec> = LazyLock::new(|| {
    let options = Opts::new("krigd_http_requests_total", "Requests answered, by route template.");
    IntCounterVec::new(options, &["method", "route", "status"]).expect(VALID)
});

static LATENCY: LazyLock<HistogramVec> = LazyLock::new(|| {
    let options = HistogramOpts::new(
        "krigd_http_request_duration_seconds",
        "Time from a request's headers to its reply, by route template.",
    );
    HistogramVec::new(options.buckets(SECONDS.into()), &["method", "route"]).expect(VALID)
});

/// In the order of [`Stage`].
static STAGES: LazyLock<[Histogram; 6]> = LazyLock::new(|| {
    ["queue", "parse", "learn", "commit", "publish", "snapshot"].map(|stage| {
        let options = HistogramOpts::new(
            "krigd_ingest_stage_duration_seconds",
            "Time in each stage of taking in a batch.",
        );
        let options = options.const_label("stage", stage).buckets(SECONDS.into());
        Histogram::with_opts(options).expect(VALID)
    })
});

static STORAGE_FAILURES: AtomicU64 = AtomicU64::new(0);

static UNLOADED_MODELS: AtomicU64 = AtomicU64::new(0);

static PLACE: OnceLock<Place> = OnceLock::new();

struct Place {
    rank: usize,
    ranks: usize,
    data_dir: Option<PathBuf>,
}

#[derive(Clone, Copy)]
pub(crate) enum Stage {
    /// Waiting for the model's writer.
    Queue,
    Parse,
    /// Scoring and learning, on all ranks.
    Learn,
    /// Syncing the log.
    Commit,
    Publish,
    Snapshot,
}

/// Says where this process stands. Only rank 0 has a data directory.
pub(crate) fn start(rank: usize, ranks: usize, data_dir: Option<&Path>) {
    let data_dir = data_dir.map(Path::to_owned);
    PLACE.get_or_init(|| Place { rank, ranks, data_dir });
}

pub(super) fn is_first_rank() -> bool {
    PLACE.get().is_none_or(|place| place.rank == 0)
}

/// Starts a route's main series at zero, since `rate` misses the increase that creates a series.
pub(crate) fn declare_route(method: &str, route: &str) {
    for status in ["200", "429", "500", "503", "507"] {
        REQUESTS.with_label_values(&[method, route, status]);
    }
    LATENCY.with_label_values(&[method, route]);
}

/// `route` is the matched template, such as `/v1/models/{name}`, and never the request's own path.
pub(crate) fn record_request(method: &str, route: Option<&str>, status: u16, elapsed: Duration) {
    let method = if METHODS.contains(&method) { method } else { "other" };
    let route = route.unwrap_or("unmatched");
    let digits = [100, 10, 1].map(|place| b'0' + (status / place % 10) as u8);
    let status = str::from_utf8(&digits).unwrap_or_default();
    REQUESTS.with_label_values(&[method, route, status]).inc();
    let latency = LATENCY.with_label_values(&[method, route]);
    latency.observe(elapsed.as_secs_f64());
}

pub(crate) fn record_stage(stage: Stage, elapsed: Duration) {
    STAGES[stage as usize].observe(elapsed.as_secs_f64());
}

/// A write to the log or of a snapshot failed.
pub(crate) fn record_storage_failure() {
    STORAGE_FAILURES.fetch_add(1, Relaxed);
}

pub(crate) fn set_unloaded_models(count: usize) {
    UNLOADED_MODELS.store(count as u64, Relaxed);
}

/// The customary `process_*` series, which come from `/proc`.
pub(super) fn process_families() -> Vec<MetricFamily> {
    #[cfg(target_os = "linux")]
    return prometheus::process_collector::ProcessCollector::for_self().collect();
    #[cfg(not(target_os = "linux"))]
    Vec::new()
}

pub(super) fn collect() -> Vec<MetricFamily> {
    let mut families = process_families();
    families.extend(REQUESTS.collect());
    families.extend(LATENCY.collect());
    families.extend(STAGES.iter().flat_map(Histogram::collect));
    let mut group = Group::new(&mut families);
    group.with("version", env!("CARGO_PKG_VERSION")).with("mpi", cfg!(feature = "mpi")).gauge(
        "krigd_build_info",
        "1, labelled with the build.",
        1.0,
    );
    if let Some(place) = PLACE.get().filter(|place| place.rank == 0) {
        group.gauge("krigd_ranks", "Ranks in the cluster.", place.ranks as f64);
        group.gauge(
            "krigd_unloaded_models",
            "Stored models that could not be loaded, and are not served.",
            UNLOADED_MODELS.load(Relaxed) as f64,
        );
        group.counter(
            "krigd_storage_failures_total",
            "Failed writes to the log or of a snapshot.",
            STORAGE_FAILURES.load(Relaxed) as f64,
        );
        if let Some(Ok(disk)) = place.data_dir.as_deref().map(rustix::fs::statvfs) {
            group.gauge(
                "krigd_disk_available_bytes",
                "Space left for the daemon on the data directory's file system.",
                disk.f_bavail as f64 * disk.f_frsize as f64,
            );
            group.gauge(
                "krigd_disk_size_bytes",
                "Size of the data directory's file system.",
                disk.f_blocks as f64 * disk.f_frsize as f64,
            );
        }
    }
    families
}
