//! Ranks that fail, die, freeze or disagree.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use serde_json::json;
use tempfile::tempdir;

use super::job::Job;
use crate::common::{BINARY, Daemon, assert_close, failure_of, free_port, mpirun};
use crate::common::{plain_rows, plain_spec, wait_for};

const BATCH_ROWS: usize = 20;

/// Whether the batch was acknowledged.
fn send(daemon: &Daemon, batch: u64) -> bool {
    let (key, body) = (batch.to_string(), plain_rows(batch, BATCH_ROWS));
    let headers = [("content-type", "text/csv"), ("idempotency-key", &key)];
    let reply = daemon.try_request("POST", "/v1/models/m/observations", &headers, body.as_bytes());
    reply.is_ok_and(|reply| reply.status == 200)
}

/// Streams batches until `fault`, which strikes in mid-stream, ends the job. Gives their number.
pub fn stream_through(job: &Job, fault: impl FnOnce()) -> u64 {
    job.root.put_model("m", plain_spec()).ok();
    std::thread::scope(|scope| {
        let client = scope.spawn(|| (0..).take_while(|batch| send(&job.root, *batch)).count());
        let version = || job.root.get("/v1/models/m").ok()["version"].as_u64();
        wait_for("some batches", || version().filter(|version| *version >= 5));
        fault();
        client.join().unwrap() as u64
    })
}

/// A new job knows all that was acknowledged, and a retry of the last batch counts once.
pub fn check_nothing_is_lost(folder: &Path, acknowledged: u64) {
    let (job, alone) = (Job::start(folder, 2, &[]), tempdir().unwrap());
    let rows = || job.root.get("/v1/models/m").ok()["rows"].as_u64().unwrap();
    assert!(rows() >= acknowledged * BATCH_ROWS as u64);
    assert!(send(&job.root, acknowledged));
    assert_eq!(rows(), (acknowledged + 1) * BATCH_ROWS as u64);

    let reference = Daemon::start(alone.path());
    reference.put_model("m", plain_spec()).ok();
    assert!((0..=acknowledged).all(|batch| send(&reference, batch)));
    let means = |daemon: &Daemon| daemon.predict("m", "", &plain_rows(99, 20)).field("mean");
    assert_close(&means(&job.root), &means(&reference), 1e-8);
}

/// Gives the log of the job that the signal ended.
fn check_signal_fails_the_job(rank: usize, signal: Signal) -> String {
    let folder = tempdir().unwrap();
    let mut job = Job::start(folder.path(), 3, &["cluster.timeout_seconds=5"]);
    let acknowledged = stream_through(&job, || job.signal(rank, signal));
    assert!(!job.wait().success());
    check_nothing_is_lost(folder.path(), acknowledged);
    job.root.log()
}

#[test]
fn a_killed_rank_fails_the_job() {
    check_signal_fails_the_job(2, Signal::KILL);
}

#[test]
fn a_stopped_rank_fails_the_job() {
    for rank in [0, 1] {
        let log = check_signal_fails_the_job(rank, Signal::STOP);
        assert!(log.contains(&format!("heard nothing from rank {rank}")), "{log}");
    }
}

#[test]
fn sigterm_to_the_launcher_stops_every_rank_cleanly() {
    let folder = tempdir().unwrap();
    let mut launcher = mpirun();
    // Open MPI kills its ranks after a second otherwise.
    launcher.env("OMPI_MCA_odls_base_sigkill_timeout", "5");
    let mut job = Job::spawn(launcher, folder.path(), 3, &[]);
    job.root.wait_until_ready();
    let pid = rustix::process::Pid::from_child(&job.root.child);
    let terminate = || rustix::process::kill_process(pid, Signal::TERM).unwrap();
    let acknowledged = stream_through(&job, terminate);
    job.wait();
    check_nothing_is_lost(folder.path(), acknowledged);
    // Only a drain that ran to its end leaves a snapshot of the last batch.
    let log = job.root.log();
    assert!(log.contains("saved the final snapshot"), "{log}");
}

#[test]
fn an_error_on_one_rank_reaches_the_client_and_changes_nothing() {
    let folder = tempdir().unwrap();
    let job = Job::start(folder.path(), 3, &[]);
    // With the least noise allowed and crowded support points, rounding breaks the factorisation
    // of a large block of near twins. Only its owner fails; the others wait for its summary.
    let mut spec = plain_spec();
    spec["noise_variance"] = json!(1.001e-12);
    spec["kernel"][0]["factors"][0] =
        json!({"kind": "squared_exponential", "inputs": ["a"], "lengthscales": [1.0]});
    spec["support"] = (0..64).map(|i| json!([0.5 + f64::from(i) / 21.0, 1.0])).collect();
    spec["cells"]["block_rows"] = json!(1000);
    job.root.put_model("m", spec).ok();
    let centres = "a,b,y\n1,1,0.5\n1,3,0.5\n3,1,-1\n3,3,-1\n";
    job.root.ingest("m", centres).ok();
    let means = |rank: usize| job.rank(rank).predict("m", "", &plain_rows(99, 20)).field("mean");
    let before = means(0);
    for (rank, (a, b)) in [(-0.5, 1), (-0.5, 3), (3.5, 1), (3.5, 3)].into_iter().enumerate() {
        let twin = |i: u32| format!("{},{b},0\n", a + f64::from(i % 2) + f64::from(i) * 1e-5);
        let batch = String::from_iter([centres.into()].into_iter().chain((0..900).map(twin)));
        let detail = job.rank(rank).ingest("m", &batch).problem(422);
        assert!(detail.contains("not positive definite"), "{detail}");
        assert_eq!(means(rank + 1), before);
    }
    assert_eq!(job.root.ingest("m", centres).ok()["version"], 2);
}

fn serve_args(folder: &Path) -> Vec<String> {
    let (listen, folder) = (format!("127.0.0.1:{}", free_port()), folder.to_str().unwrap());
    let args = [BINARY, "serve", "--listen", &listen, "--data-dir", folder];
    args.map(String::from).into()
}

#[test]
fn ranks_with_different_settings_refuse_to_start() {
    let folder = tempdir().unwrap();
    let mut command = mpirun();
    command.args(["-n", "1"]).args(serve_args(folder.path()));
    command.args([":", "-n", "1"]).args(serve_args(folder.path()));
    let (_, errors) = failure_of(command.args(["--set", "limits.rows=77"]));
    assert_eq!(errors.matches("the ranks differ in limits.rows").count(), 1, "{errors}");
}

#[test]
fn only_a_rank_that_listens_needs_tokens() {
    let (folder, port) = (tempdir().unwrap(), free_port());
    let tokens = folder.path().join("tokens");
    std::fs::write(&tokens, "admin a-token-of-rank-0-alone").unwrap();
    let mut launcher = mpirun();
    launcher.args(["-n", "1", BINARY, "serve", "--listen", &format!("127.0.0.1:{port}")]);
    launcher.arg("--token-file").arg(tokens).arg("--data-dir").arg(folder.path().join("data"));
    launcher.args([":", "-n", "1", BINARY, "serve", "--listen", &format!("0.0.0.0:{port}")]);
    let mut daemon = Daemon::spawn(&mut launcher, port);
    daemon.wait_until_ready();
    daemon.get("/v1/models").problem(401);
    assert!(!daemon.log().contains("anyone who can reach"));
}

#[test]
fn a_failure_of_rank_0_at_the_start_ends_the_job() {
    let folder = tempdir().unwrap();
    let _holder = Daemon::start(folder.path());
    let (_, errors) = failure_of(mpirun().args(["-n", "3"]).args(serve_args(folder.path())));
    assert_eq!(errors.matches(folder.path().to_str().unwrap()).count(), 1, "{errors}");
}

#[test]
fn a_rank_pinned_to_one_core_says_so() {
    if std::thread::available_parallelism().unwrap().get() < 2 {
        return crate::common::skip("pinning needs two cores");
    }
    let log_of = |launcher: Command| {
        let folder = tempdir().unwrap();
        let mut job = Job::spawn(launcher, folder.path(), 1, &[]);
        job.root.wait_until_ready();
        job.root.log()
    };
    let mut pinning = Command::new(mpirun().get_program());
    pinning.envs(mpirun().get_envs().filter_map(|(name, value)| Some((name, value?))));
    pinning.args(["--bind-to", "hwthread"]);
    assert!(log_of(pinning).contains("pinned to one core"));
    assert!(!log_of(mpirun()).contains("pinned"));
}
