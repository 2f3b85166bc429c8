//! The data directory through starts, stops and deletions.

use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use rustix::process::{Pid, Signal, kill_process};

use super::*;
use crate::common::wait_for;

#[test]
fn a_second_daemon_is_refused_until_the_first_is_gone() {
    let data = tempdir().unwrap();
    let first = start_fed(data.path(), &[], 1);
    assert!(refusal(data.path()).contains("is in use"));
    feed(&first, 1..2);
    kill(first);
    assert_eq!(rows(&start(data.path(), &[])), 2 * BATCH_ROWS);
}

#[test]
fn a_newer_format_is_refused() {
    let data = tempdir().unwrap();
    fs::write(data.path().join("krigd-format"), "3\n").unwrap();
    assert!(refusal(data.path()).contains("format 3, from a newer krigd"));
}

#[test]
fn files_are_private_and_not_named_after_models() {
    let root = tempdir().unwrap();
    let data = root.path().join("new/data");
    let mut daemon = start_fed(&data, &[], 1);
    daemon.put_model("telltale", plain_spec()).ok();
    daemon.stop();
    assert_eq!(files_named(&data, "snapshot").len(), 1);
    for file in files_in(&data) {
        assert!(!file.to_str().unwrap().contains("telltale"));
        for path in [&file, file.parent().unwrap()] {
            let mode = path.metadata().unwrap().permissions().mode();
            assert_eq!(mode & 0o077, 0, "{}", path.display());
        }
    }
}

#[test]
fn sigterm_answers_what_it_learns_and_exits_0() {
    let data = tempdir().unwrap();
    let mut daemon = start_fed(data.path(), &[], 0);
    let (next, acknowledged) = (AtomicU64::new(0), AtomicU64::new(0));
    let write = || {
        loop {
            let index = next.fetch_add(1, Ordering::SeqCst);
            match try_send(&daemon, "m", index, &batch(index)) {
                Ok(reply) if reply.status == 200 => acknowledged.fetch_add(1, Ordering::SeqCst),
                _ => break,
            };
        }
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(write);
        }
        let is_busy = || (acknowledged.load(Ordering::SeqCst) > 20).then_some(());
        wait_for("some batches", is_busy);
        kill_process(Pid::from_child(&daemon.child), Signal::TERM).unwrap();
    });
    assert_eq!(daemon.child.wait().unwrap().code(), Some(0));
    let learnt = rows(&start(data.path(), &[]));
    assert_eq!(learnt, acknowledged.into_inner() * BATCH_ROWS);
}

#[test]
fn a_deleted_model_stays_deleted_and_takes_its_keys_along() {
    let data = tempdir().unwrap();
    let daemon = start_fed(data.path(), &[], 3);
    assert!(daemon.request("DELETE", "/v1/models/m", &[], b"").status < 300);
    kill(daemon);
    assert!(files_named(data.path(), "log").is_empty());
    assert_learnt(&start_fed(data.path(), &[], 2), &plain_spec(), 0..2);
}

#[test]
fn a_refused_batch_leaves_no_trace_in_a_restart() {
    let data = tempdir().unwrap();
    let daemon = start_fed(data.path(), &[], 2);
    for last_row in ["1,1,1e300\n", "1,x,1\n"] {
        let refused = try_send(&daemon, "m", 2, &(batch(2) + last_row));
        refused.unwrap().problem(422);
    }
    feed(&daemon, 2..3);
    kill(daemon);
    assert_learnt(&start(data.path(), &[]), &plain_spec(), 0..3);
}

#[test]
fn keys_outlive_restarts_and_their_batches() {
    let data = tempdir().unwrap();
    let daemon = start_fed(data.path(), &[SHORT_LOG], 0);
    let mut first = send(&daemon, 0).ok();
    feed(&daemon, 1..40);
    let export = || daemon.get("/v1/models/m/observations").text;
    let is_pruned = || (export().lines().count() < 30 * BATCH_ROWS as usize).then_some(());
    wait_for("the log to be pruned", is_pruned);
    kill(daemon);

    let daemon = start(data.path(), &[SHORT_LOG]);
    first["duplicate"] = true.into();
    assert_eq!(send(&daemon, 0).ok(), first);
    let other_body = try_send(&daemon, "m", 0, &batch(1)).unwrap();
    assert!(other_body.problem(422).contains("Idempotency-Key"));
    assert_learnt(&daemon, &plain_spec(), 0..40);
}
