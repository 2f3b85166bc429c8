//! Answers do not depend on the number of ranks, nor on the rank that is asked.

use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::tempdir;

use super::job::{Job, data_dir};
use crate::common::{Daemon, assert_close, krigd, plain_rows, plain_spec, stdout_of};

/// Every number that a model gives for these queries.
fn answers(daemon: &Daemon, name: &str, queries: &str) -> Vec<f64> {
    let mut numbers = daemon.predict(name, "variance=false", queries).field("mean");
    for options in ["", "method=pitc", "noise=false&level=0.5"] {
        let reply = daemon.predict(name, options, queries);
        for field in ["mean", "variance", "lower", "upper"] {
            numbers.extend(reply.field(field));
        }
    }
    let mut joint = daemon.predict(name, "covariance=true", queries).ok();
    let matrix: Vec<Vec<f64>> = serde_json::from_value(joint["covariance"].take()).unwrap();
    numbers.extend(matrix.concat());
    numbers
}

/// Streams the batches through jobs of changing size on one data directory, beside one process.
fn check_restarts(spec: &str, batches: &[String], queries: &str, tolerance: f64) {
    let (folder, alone) = (tempdir().unwrap(), tempdir().unwrap());
    let reference = Daemon::start(alone.path());
    reference.put_model("m", spec).ok();
    let sizes = [2, 5, 1, 3];
    let shares = batches.chunks(batches.len().div_ceil(sizes.len()));
    for (round, (ranks, batches)) in sizes.into_iter().zip(shares).enumerate() {
        let mut job = Job::start(folder.path(), ranks, &["engine.snapshot_batches=2"]);
        let status = job.rank(1).put_model("m", spec).status;
        assert_eq!(status, if round == 0 { 201 } else { 200 });
        for (index, batch) in batches.iter().enumerate() {
            let (found, expected) =
                (job.rank(index).ingest("m", batch), reference.ingest("m", batch));
            for field in ["accepted", "skipped", "version"] {
                assert_eq!(found.ok()[field], expected.ok()[field]);
            }
        }
        let expected = answers(&reference, "m", queries);
        for rank in 0..ranks {
            assert_close(&answers(job.rank(rank), "m", queries), &expected, tolerance);
            assert_eq!(folder.path().join(format!("rank{rank}/data")).exists(), rank == 0);
        }
        // The next job starts from a final snapshot, or from an older one and the log.
        let is_clean = round % 2 == 1;
        job.signal(ranks - 1, if is_clean { Signal::TERM } else { Signal::KILL });
        assert_eq!(job.wait().success(), is_clean, "{}", job.root.log());
    }
    let without_launcher = Daemon::start(&data_dir(folder.path()));
    let expected = answers(&reference, "m", queries);
    assert_close(&answers(&without_launcher, "m", queries), &expected, tolerance);
}

#[test]
fn a_plain_model_answers_alike_through_restarts_on_other_numbers_of_ranks() {
    // Four cells of 64 rows: blocks are sealed, and one of five ranks has no cell.
    let batches: Vec<_> = (0..12).map(|seed| plain_rows(seed, 1 + 9 * seed as usize)).collect();
    check_restarts(&plain_spec().to_string(), &batches, &plain_rows(99, 70), 1e-8);
}

#[test]
fn a_sensor_model_answers_alike_through_restarts_on_other_numbers_of_ranks() {
    const SENSORS: usize = 24;
    let time = |step: usize| 1_700_000_000 / 1800 * 1800 + 1800 * step;
    let table = |steps: std::ops::Range<usize>| {
        let mut csv = String::from("time,sensor,speed\n");
        for (step, sensor) in steps.flat_map(|step| (0..SENSORS).map(move |it| (step, it))) {
            let (t, x) = (step as f64, sensor as f64);
            let day = (t * std::f64::consts::TAU / 48.0 + x / 8.0).sin();
            let speed = 60.0 + 10.0 * day + 3.0 * (t / 3.1 + x / 2.0).sin() + (t * x * 7.3).sin();
            csv += &format!("{},s{sensor},{speed:.2}\n", time(step));
        }
        csv
    };
    let folder = tempdir().unwrap();
    let (history, model) = (folder.path().join("history.csv"), folder.path().join("model.json"));
    std::fs::write(&history, table(0..150)).unwrap();
    let mut fit = krigd();
    fit.args(["fit", "--time", "time", "--sensor", "sensor", "--target", "speed"]);
    stdout_of(fit.args(["--cells", "4", "--support", "32", "-o"]).arg(&model).arg(&history));

    let mut batches = vec![table(0..140)];
    batches.extend((140..151).map(|step| table(step..step + 1)));
    let mut queries = String::from("time,sensor\n");
    for (sensor, step) in (0..SENSORS).flat_map(|sensor| [142, 151, 160].map(|it| (sensor, it))) {
        queries += &format!("{},s{sensor}\n", time(step));
    }
    check_restarts(&std::fs::read_to_string(model).unwrap(), &batches, &queries, 1e-6);
}

#[test]
fn any_rank_reads_its_own_writes_and_no_reply_mixes_versions() {
    let (folder, alone) = (tempdir().unwrap(), tempdir().unwrap());
    let (job, reference) = (Job::start(folder.path(), 3, &[]), Daemon::start(alone.path()));
    let queries = plain_rows(99, 12);
    let batches: Vec<_> = (0..40).map(|seed| plain_rows(seed, 10)).collect();
    reference.put_model("m", plain_spec()).ok();
    let mut by_version = vec![reference.predict("m", "", &queries).field("mean")];
    for batch in &batches {
        reference.ingest("m", batch).ok();
        by_version.push(reference.predict("m", "", &queries).field("mean"));
    }

    job.rank(2).put_model("m", plain_spec()).ok();
    let read = |rank: usize| {
        let reply = job.rank(rank).predict("m", "", &queries);
        let version = reply.ok()["version"].as_u64().unwrap();
        assert_close(&reply.field("mean"), &by_version[version as usize], 1e-8);
        version
    };
    let done = &AtomicBool::new(false);
    std::thread::scope(|scope| {
        for rank in 0..3 {
            scope.spawn(move || {
                while !done.load(Ordering::Relaxed) {
                    read(rank);
                }
            });
        }
        let writer = scope.spawn(|| {
            for (index, batch) in batches.iter().enumerate() {
                let version = job.rank(index).ingest("m", batch).ok()["version"].take();
                assert_eq!(read(index + 1), version);
            }
        });
        let outcome = writer.join();
        done.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
    let quality = |daemon: &Daemon| daemon.get("/v1/models/m").ok()["quality"][0].take();
    let rmse = |quality: Value| [quality["rmse"].as_f64().unwrap()];
    assert_close(&rmse(quality(job.rank(2))), &rmse(quality(&reference)), 1e-8);
}

#[test]
fn a_large_query_is_answered_however_many_batches_overtake_it() {
    let folder = tempdir().unwrap();
    let job = Job::start(folder.path(), 2, &[]);
    job.root.put_model("m", plain_spec()).ok();
    job.root.ingest("m", &plain_rows(0, 100)).ok();
    let (is_answered, queries) = (AtomicBool::new(false), plain_rows(1, 1_000_000));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_answered.load(Ordering::Relaxed) {
                job.root.ingest("m", &plain_rows(2, 1)).ok();
            }
        });
        let reply = job.rank(1).predict("m", "variance=false", &queries);
        is_answered.store(true, Ordering::Relaxed);
        assert_eq!(reply.status, 200, "{}", reply.text);
        assert_eq!(reply.text.matches("mean").count(), 1_000_000);
    });
}

#[test]
fn any_rank_replaces_exports_and_deletes() {
    let (folder, alone) = (tempdir().unwrap(), tempdir().unwrap());
    let (job, reference) = (Job::start(folder.path(), 3, &[]), Daemon::start(alone.path()));
    // Long enough to travel in several pieces and chunks.
    let (batch, queries) = (plain_rows(1, 50_000), plain_rows(99, 20));
    let mut noisier = plain_spec();
    noisier["noise_variance"] = json!(0.2);
    reference.put_model("m", &noisier).ok();
    reference.ingest("m", &batch).ok();

    job.rank(1).put_model("m", plain_spec()).ok();
    let send = |rank: usize| {
        let headers = [("content-type", "text/csv"), ("idempotency-key", "first")];
        let path = "/v1/models/m/observations";
        (job.rank(rank).request("POST", path, &headers, batch.as_bytes())).ok()["duplicate"].take()
    };
    assert_eq!([send(1), send(2)], [false, true]);
    job.rank(2).put_model("m", &noisier).problem(409);
    job.rank(2).put_model("m?replace=true", &noisier).ok();
    let expected = answers(&reference, "m", &queries);
    assert_close(&answers(job.rank(1), "m", &queries), &expected, 1e-8);

    let exported = job.rank(2).get("/v1/models/m/observations").text;
    assert_eq!(exported.lines().count(), 50_001);
    assert!(exported == reference.get("/v1/models/m/observations").text);

    assert!(job.rank(1).request("DELETE", "/v1/models/m", &[], b"").status < 300);
    for rank in 0..3 {
        job.rank(rank).get("/v1/models/m").problem(404);
    }
    assert_eq!(job.rank(2).put_model("m", plain_spec()).status, 201);
    assert_eq!(job.rank(1).get("/v1/models/m").ok()["rows"], 0);
}

#[test]
fn models_learn_side_by_side_on_single_threaded_ranks() {
    let folder = tempdir().unwrap();
    let job = &Job::start(folder.path(), 3, &["cluster.threads=1"]);
    std::thread::scope(|scope| {
        for (rank, name) in ["a", "b", "c", "d"].into_iter().enumerate() {
            scope.spawn(move || {
                job.rank(rank).put_model(name, plain_spec()).ok();
                for seed in 0..15 {
                    job.rank(rank).ingest(name, &plain_rows(seed, 20)).ok();
                }
            });
        }
    });
    let queries = plain_rows(99, 20);
    for name in ["b", "c", "d"] {
        let expected = answers(&job.root, "a", &queries);
        assert_close(&answers(&job.root, name, &queries), &expected, 1e-8);
    }
}

#[test]
fn ranks_share_the_rows_and_traffic_does_not_grow_with_the_past() {
    let folder = tempdir().unwrap();
    let job = Job::start(folder.path(), 2, &[]);
    let mut spec = plain_spec();
    spec["cells"]["block_rows"] = json!(2000);
    job.root.put_model("m", spec).ok();
    let sent_for_twenty_batches = || {
        let sent = || job.fresh_metric("krigd_rank_sent_bytes_total", 1);
        let before = sent();
        for seed in 0..20 {
            job.root.ingest("m", &plain_rows(seed, 100)).ok();
        }
        sent() - before
    };
    // A packed summary of 16 support points, with room for scores, verdicts and heartbeats.
    let summary = 8.0 * (16.0 * 17.0 / 2.0 + 16.0);
    for sent in [sent_for_twenty_batches(), sent_for_twenty_batches()] {
        assert!((summary..1.5 * summary).contains(&(sent / 20.0)), "{sent}");
    }
    let rows = [0, 1].map(|rank| job.metric("krigd_rank_rows", rank).unwrap());
    assert_eq!(rows[0] + rows[1], 4000.0);
    assert!(rows.iter().all(|rows| *rows > 1600.0), "{rows:?}");
}

#[test]
fn a_query_for_a_ranks_own_cell_needs_no_other_rank() {
    let folder = tempdir().unwrap();
    let job = Job::start(folder.path(), 2, &["cluster.timeout_seconds=600"]);
    job.root.put_model("m", plain_spec()).ok();
    job.root.ingest("m", &plain_rows(1, 100)).ok();
    let ask = |query: &str| job.rank(1).predict("m", "", query).field("mean");
    let answered = || job.fresh_metric("krigd_rank_answered_rows_total", 1);
    let mut centres = ["a,b\n1,1", "a,b\n1,3", "a,b\n3,1", "a,b\n3,3"].into_iter();
    let (own, expected) = loop {
        let query = centres.next().expect("rank 1 owns a cell");
        let mean = ask(query);
        if answered() > 0.0 {
            break (query, mean);
        }
    };
    job.signal(0, Signal::STOP);
    let headers = [("content-type", "text/csv")];
    let reply = (job.rank(1)).try_request("POST", "/v1/models/m/predict", &headers, own.as_bytes());
    job.signal(0, Signal::CONT);
    assert_eq!(reply.unwrap().field("mean"), expected);
}

#[test]
#[ignore = "takes 7 GB of memory, and --release"]
fn a_message_past_32_bit_counts_arrives_whole() {
    let folder = tempdir().unwrap();
    let job = Job::start(folder.path(), 2, &["limits.body_bytes=3000000000"]);
    job.root.put_model("m", plain_spec()).ok();
    let row = format!("1,2,3,{}\n", "x".repeat(59_993));
    let batch = format!("a,b,y,padding\n{}1,last,3,x\n", row.repeat(36_000));
    assert!(batch.len() > i32::MAX as usize);
    let detail = job.rank(1).ingest("m", &batch).problem(422);
    assert!(detail.contains("row 36001") && detail.contains("last"), "{detail}");
}
