//! Nothing acknowledged is lost or learnt twice, whatever happens to the process or its files.

mod backup;
mod concurrency;
mod damage;
pub mod full_disk;
mod kills;
mod lifecycle;
mod replace;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::tempdir;

use crate::common::{Daemon, Reply, assert_close, failure_of, free_port, krigd};
use crate::common::{plain_rows, plain_spec};

const BATCH_ROWS: u64 = 40;
/// Keeps about seven batches.
const SHORT_LOG: &str = "retention.log_bytes=4500";

fn batch(index: u64) -> String {
    plain_rows(index, BATCH_ROWS as usize)
}

/// A daemon with `KEY=VALUE` settings.
fn start(data: &Path, settings: &[&str]) -> Daemon {
    Daemon::start_with(data, 1, |command| {
        command.args(settings.iter().flat_map(|setting| ["--set", setting]));
    })
}

/// A daemon whose model `m` has learnt the first `batches` batches.
fn start_fed(data: &Path, settings: &[&str], batches: u64) -> Daemon {
    let daemon = start(data, settings);
    daemon.put_model("m", plain_spec()).ok();
    feed(&daemon, 0..batches);
    daemon
}

pub fn try_send(daemon: &Daemon, model: &str, key: u64, csv: &str) -> Result<Reply, ureq::Error> {
    let key = format!("batch-{key}");
    let headers = [("content-type", "text/csv"), ("idempotency-key", &key)];
    let path = format!("/v1/models/{model}/observations");
    daemon.try_request("POST", &path, &headers, csv.as_bytes())
}

/// Sends a batch to `m` under its own key.
fn send(daemon: &Daemon, index: u64) -> Reply {
    try_send(daemon, "m", index, &batch(index)).unwrap()
}

#[track_caller]
fn feed(daemon: &Daemon, batches: std::ops::Range<u64>) {
    for index in batches {
        assert_eq!(send(daemon, index).ok()["duplicate"], false);
    }
}

fn rows(daemon: &Daemon) -> u64 {
    daemon.get("/v1/models/m").ok()["rows"].as_u64().unwrap()
}

/// The means, then the variances.
pub fn answers_to(daemon: &Daemon, model: &str, queries: &str) -> Vec<f64> {
    let reply = daemon.predict(model, "", queries);
    [reply.field("mean"), reply.field("variance")].concat()
}

fn answers(daemon: &Daemon) -> Vec<f64> {
    answers_to(daemon, "m", &plain_rows(u64::MAX, 12))
}

/// Compares `m` with a model that learnt these batches and was never disturbed.
#[track_caller]
fn assert_learnt(daemon: &Daemon, spec: &Value, batches: std::ops::Range<u64>) {
    assert_eq!(rows(daemon), (batches.end - batches.start) * BATCH_ROWS);
    let data = tempdir().unwrap();
    let undisturbed = Daemon::start(data.path());
    undisturbed.put_model("m", spec).ok();
    feed(&undisturbed, batches);
    assert_close(&answers(daemon), &answers(&undisturbed), 1e-9);
}

/// [`plain_spec`] with another noise, and so with other predictions.
fn noisier_spec() -> Value {
    let mut spec = plain_spec();
    spec["noise_variance"] = 0.5.into();
    spec
}

pub fn kill(mut daemon: Daemon) {
    daemon.child.kill().unwrap();
    daemon.child.wait().unwrap();
}

/// What a daemon says as it refuses to start.
fn refusal(data: &Path) -> String {
    let mut command = krigd();
    let listen = format!("127.0.0.1:{}", free_port());
    command.args(["serve", "--listen", &listen, "--data-dir"]);
    let (code, message) = failure_of(command.arg(data));
    assert_eq!(code, 1, "{message}");
    message
}

/// Every file below a folder, in order.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        match entry.unwrap().path() {
            path if path.is_dir() => files.extend(files_in(&path)),
            path => files.push(path),
        }
    }
    files.sort();
    files
}

/// The files below a folder whose names start so.
pub fn files_named(folder: &Path, start: &str) -> Vec<PathBuf> {
    let mut files = files_in(folder);
    files.retain(|file| file.file_name().unwrap().to_str().unwrap().starts_with(start));
    files
}

pub fn copy_files(from: &Path, to: &Path) {
    for file in files_in(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
}
