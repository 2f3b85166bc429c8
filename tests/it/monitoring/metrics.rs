use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::TAU;
use std::fs::File;
use std::process::Command;

use super::{Roads, config_with_a_source, metric_names, project_text};
use crate::common::{Daemon, assert_close, column, plain_rows, plain_spec, stdout_of, wait_for};

/// Each series, as it is written, with its value.
struct Scrape(BTreeMap<String, f64>);

impl Scrape {
    fn of(daemon: &Daemon) -> Self {
        let text = daemon.get("/metrics").text;
        let lines = text.lines().filter(|line| !line.starts_with('#'));
        let pairs = lines.map(|line| line.rsplit_once(' ').unwrap());
        Self(pairs.map(|(series, value)| (series.into(), value.parse().unwrap())).collect())
    }

    /// The series whose text holds all of the parts.
    fn matching(&self, parts: &[&str]) -> Vec<&String> {
        let series = self.0.keys();
        series.filter(|series| parts.iter().all(|part| series.contains(part))).collect()
    }

    #[track_caller]
    fn value(&self, parts: &[&str]) -> f64 {
        let found = self.matching(parts);
        assert_eq!(found.len(), 1, "{parts:?} matches {found:?}");
        self.0[found[0]]
    }
}

#[test]
fn series_last_as_long_as_their_model_and_are_clean_and_documented() {
    let (roads, folder) = (Roads::get(), tempfile::tempdir().unwrap());
    let daemon = Daemon::start_with(&folder.path().join("data"), 1, |command| {
        command.arg("--config").arg(config_with_a_source(folder.path()));
    });
    daemon.put_model("plain", plain_spec()).ok();
    daemon.put_model("roads", &roads.spec).ok();
    let empty = Scrape::of(&daemon);
    assert!(empty.value(&["krigd_model_rmse", "plain"]).is_nan());
    daemon.ingest("plain", &plain_rows(1, 100)).ok();
    daemon.ingest("roads", &roads.history).ok();
    for step in &roads.steps[..15] {
        daemon.ingest("roads", step).ok();
    }
    let fed = wait_for("the first report of load", || {
        Some(Scrape::of(&daemon)).filter(|scrape| !scrape.matching(&["krigd_rank_"]).is_empty())
    });
    assert_eq!(empty.matching(&["model=\""]), fed.matching(&["model=\""]));
    assert_eq!(fed.value(&["krigd_model_sensors"]), Roads::SENSORS as f64);
    let status = daemon.get("/v1/models/roads").ok();
    assert!(status["quality"].as_array().unwrap().len() > 1);
    for quality in status["quality"].as_array().unwrap() {
        let horizon = format!("horizon_seconds=\"{}\"", quality["horizon_seconds"]);
        assert_eq!(quality["rmse"], fed.value(&["krigd_model_rmse", "roads", &horizon]));
    }

    let text = daemon.get("/metrics").text;
    let saved = folder.path().join("scrape.txt");
    std::fs::write(&saved, &text).unwrap();
    stdout_of(
        Command::new("promtool").args(["check", "metrics"]).stdin(File::open(saved).unwrap()),
    );
    let types = text.lines().filter(|line| line.starts_with("# TYPE"));
    let exported: BTreeSet<_> = types.flat_map(metric_names).collect();
    let manual = project_text("docs/monitoring.md");
    assert_eq!(exported, metric_names(&manual).collect());
    let mentions =
        project_text("dashboards/prometheus/alerts.yml") + &project_text("docs/runbook.md");
    for name in metric_names(&mentions) {
        assert!(!fed.matching(&[name]).is_empty(), "{name} is not exported");
    }

    assert_eq!(daemon.request("DELETE", "/v1/models/roads", &[], b"").status, 204);
    let after = Scrape::of(&daemon);
    assert_eq!(after.matching(&["model=\""]), fed.matching(&["model=\"plain\""]));
}

#[test]
fn quality_is_that_of_the_predictions_made_before_each_batch() {
    let folder = tempfile::tempdir().unwrap();
    let mut daemon = Daemon::start(folder.path());
    // Small batches that seal no block are scored whole.
    let mut spec = plain_spec();
    spec["cells"]["block_rows"] = 256.into();
    daemon.put_model("m", spec).ok();
    let (mut seen, mut sums) = (Vec::new(), [0.0; 4]);
    for seed in 0..12 {
        let batch = plain_rows(seed, 20);
        let before = daemon.predict("m", "", &batch);
        let [mean, variance, lower, upper] =
            ["mean", "variance", "lower", "upper"].map(|name| before.field(name));
        let running_mean = seen.iter().sum::<f64>() / seen.len().max(1) as f64;
        for (i, y) in column(&batch, "y").into_iter().enumerate() {
            let squared = (y - mean[i]).powi(2);
            sums[0] += squared;
            sums[1] += (y - running_mean).powi(2);
            sums[2] += 0.5 * (squared / variance[i] + (TAU * variance[i]).ln());
            sums[3] += f64::from(lower[i] <= y && y <= upper[i]);
            seen.push(y);
        }
        daemon.ingest("m", &batch).ok();
    }
    let [error, baseline, mnlp, coverage] = sums.map(|sum| sum / 240.0);
    let scrape = Scrape::of(&daemon);
    let names = ["rmse", "baseline_rmse", "mnlp", "coverage_ratio", "scored_rows_total"];
    let found = names.map(|name| scrape.value(&[&format!("krigd_model_{name}{{")]));
    assert_close(&found, &[error.sqrt(), baseline.sqrt(), mnlp, coverage, 240.0], 1e-6);

    // Killed, it has no snapshot, so the restart replays every batch.
    daemon.child.kill().unwrap();
    daemon.child.wait().unwrap();
    let daemon = Daemon::start(folder.path());
    let restarted = Scrape::of(&daemon);
    assert_eq!(restarted.value(&["krigd_model_rows"]), 240.0);
    assert_eq!(restarted.value(&["krigd_model_scored_rows_total"]), 0.0);
    assert_eq!(restarted.value(&["krigd_ingest_rows_total", "accepted"]), 0.0);
    let last_batch = ["krigd_model_last_batch_timestamp_seconds"];
    assert_close(&[restarted.value(&last_batch)], &[scrape.value(&last_batch)], 60.0);
}

#[test]
fn rows_and_requests_are_counted_by_outcome_under_bounded_labels() {
    let folder = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(folder.path());
    daemon.put_model("m", plain_spec()).ok();
    let headers = [("content-type", "text/csv"), ("idempotency-key", "k")];
    for _ in 0..2 {
        let body = b"a,b,y\n1,1,1\n2,2,\n3,3,0\n";
        daemon.request("POST", "/v1/models/m/observations", &headers, body).ok();
    }
    daemon.ingest("m", "a,b,y\n1,oops,1\n").problem(422);
    daemon.predict("m", "", &plain_rows(0, 7)).ok();
    for i in 0..3 {
        daemon.get(&format!("/stray{i}")).problem(404);
        daemon.get(&format!("/v1/models/stray{i}/predict?a=1&b=1")).problem(404);
        daemon.ingest(&format!("stray{i}"), "a,b,y\n").problem(404);
    }

    let scrape = Scrape::of(&daemon);
    assert_eq!(scrape.matching(&["stray"]), Vec::<&String>::new());
    let (requests, observations) = ("krigd_http_requests_total", "/v1/models/{name}/observations");
    let expected: [(&[&str], f64); 15] = [
        (&["krigd_ingest_rows_total", "accepted"], 2.0),
        (&["krigd_ingest_rows_total", "skipped"], 1.0),
        (&["krigd_ingest_rows_total", "refused"], 1.0),
        (&["krigd_ingest_batches_total", "accepted"], 1.0),
        (&["krigd_ingest_batches_total", "duplicate"], 1.0),
        (&["krigd_ingest_batches_total", "refused"], 1.0),
        (&["krigd_ingest_stage_duration_seconds_count", "learn"], 1.0),
        (&["krigd_predicted_rows_total"], 7.0),
        (&["krigd_queue_depth", "ingest"], 0.0),
        (&["krigd_queue_depth", "predict"], 0.0),
        (&[requests, observations, "POST", "200"], 2.0),
        (&[requests, observations, "POST", "422"], 1.0),
        (&[requests, observations, "POST", "404"], 3.0),
        (&[requests, observations, "POST", "500"], 0.0),
        (&[requests, "unmatched", "404"], 3.0),
    ];
    for (parts, value) in expected {
        assert_eq!(scrape.value(parts), value, "{parts:?}");
    }
    let available = scrape.value(&["krigd_disk_available_bytes"]);
    assert!(0.0 < available && available <= scrape.value(&["krigd_disk_size_bytes"]));
}

#[test]
fn a_spike_is_counted_as_surprising_and_a_gap_as_silence() {
    let (roads, folder) = (Roads::get(), tempfile::tempdir().unwrap());
    let daemon = Daemon::start(folder.path());
    daemon.put_model("roads", &roads.spec).ok();
    daemon.ingest("roads", &roads.history).ok();
    let surprising = |scrape: &Scrape| scrape.value(&["krigd_model_surprising_rows_total"]);
    let before = surprising(&Scrape::of(&daemon));
    let time = roads.steps[20].lines().nth(1).unwrap().split(',').next().unwrap();
    // It takes most of the sensors to move the model's clock. Three stay silent.
    let others: String = (3..=10).map(|sensor| format!("{time},S{sensor:03},95\n")).collect();
    let batch = format!("time,sensor,speed\n{time},S002,5000\n{others}");
    let reply = daemon.ingest("roads", &batch).ok();
    assert!(reply.to_string().contains("S002"), "{reply}");
    let after = Scrape::of(&daemon);
    let listed = reply["surprising_count"].as_f64().unwrap();
    assert_eq!(surprising(&after), before + listed);
    assert_eq!(after.value(&["krigd_model_silent_sensors"]), 3.0);
    let stamp: jiff::Timestamp = time.parse().unwrap();
    let latest = after.value(&["krigd_model_latest_reading_timestamp_seconds"]);
    assert_eq!(latest, stamp.as_second() as f64);
}
