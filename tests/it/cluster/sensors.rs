//! A network that is divided among ranks answers every question as one process does.

use std::fmt::Write;
use std::ops::Range;
use std::sync::LazyLock;

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::tempdir;

use super::job::{Job, data_dir};
use crate::common::{Daemon, assert_close, krigd, krigd_on, stdout_of};

/// Enough for five ranks, and for sensors to take turns at teaching.
const SENSORS: usize = 270;
const HISTORY: usize = 60;

/// From the step and the sensor.
type Reading = fn(usize, usize) -> Option<f64>;

fn time(step: usize) -> usize {
    1_700_000_000 / 3600 * 3600 + 3600 * step
}

fn rain(step: usize) -> f64 {
    (step as f64 * 0.37).sin().max(0.0)
}

fn speed(step: usize, sensor: usize) -> f64 {
    let (t, x) = (step as f64, sensor as f64);
    let day = (t * std::f64::consts::TAU / 24.0 + x / 80.0).sin();
    60.0 + 10.0 * day + 3.0 * (t / 3.1 + x / 9.0).sin() + (t * x * 7.3).sin() - 4.0 * rain(step)
}

fn table(
    steps: Range<usize>,
    sensors: Range<usize>,
    value: impl Fn(usize, usize) -> Option<f64>,
) -> String {
    let mut csv = String::from("time,sensor,speed,rain\n");
    for (step, sensor) in steps.flat_map(|step| sensors.clone().map(move |it| (step, it))) {
        if let Some(value) = value(step, sensor) {
            writeln!(csv, "{},s{sensor},{value:.2},{:.2}", time(step), rain(step)).unwrap();
        }
    }
    csv
}

/// One sensor in ten never reports, and borrows its neighbours' profiles.
fn sound(steps: Range<usize>, sensors: Range<usize>) -> String {
    table(steps, sensors, |step, sensor| (sensor % 10 != 7).then(|| speed(step, sensor)))
}

static SPEC: LazyLock<Value> = LazyLock::new(|| {
    let (mut edges, mut locations) =
        (String::from("from,to,distance\n"), String::from("sensor,latitude,longitude\n"));
    for i in 0..SENSORS {
        writeln!(edges, "s{i},s{},1", (i + 1) % SENSORS).unwrap();
        writeln!(locations, "s{i},50,{}", 8.0 + 0.01 * i as f64).unwrap();
    }
    let folder = tempdir().unwrap();
    for (name, text) in
        [("e.csv", edges), ("l.csv", locations), ("r.csv", sound(0..HISTORY, 0..SENSORS))]
    {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let flags = "fit r.csv --time time --sensor sensor --target speed --inputs rain --edges e.csv \
        --locations l.csv --support 24 --horizon 3h -o m.json";
    stdout_of(krigd().current_dir(folder.path()).args(flags.split(' ')));
    serde_json::from_slice(&std::fs::read(folder.path().join("m.json")).unwrap()).unwrap()
});

/// Silences, spikes, error codes, wrong clocks, late and repeated readings, and new sensors.
fn faulty_batches() -> Vec<String> {
    let faulty = |step: usize, sensor: usize| match (sensor % 30, step) {
        _ if sensor % 10 == 7 => None,
        (1, 62..) | (2, 63..66) => None,
        (3, 64) => Some(400.0),
        (4, 65) => Some(9999.0),
        (5, 61..) => Some(55.0),
        _ => Some(speed(step, sensor)),
    };
    let step = |step: usize, sensors| table(step..step + 1, sensors, faulty);
    let mut batches = vec![sound(0..HISTORY, 0..SENSORS), table(60..64, 0..SENSORS, faulty)];
    batches.extend([sound(900..901, 130..136), step(64, 0..SENSORS), step(65, 0..SENSORS + 200)]);
    batches.extend([
        table(66..70, 0..100, faulty),
        sound(63..67, 62..63),
        table(66..70, 100..SENSORS + 200, faulty),
    ]);
    batches.extend([3, 250, 120, 460].map(|sensor| step(70, sensor..sensor + 1)));
    batches.extend([
        table(70..73, 0..SENSORS + 200, faulty),
        step(73, 0..1),
        step(73, 201..204),
        step(73, 90..91),
    ]);
    batches
}

fn queries() -> String {
    let mut csv = String::from("time,sensor,latitude,longitude\n");
    for (sensor, step) in (0..SENSORS).flat_map(|it| [58, 64, 73, 75, 130].map(|step| (it, step))) {
        writeln!(csv, "{},s{sensor},,", time(step)).unwrap();
    }
    for place in 0..SENSORS / 2 {
        writeln!(csv, "{},,50.001,{}", time(70), 8.004 + 0.02 * place as f64).unwrap();
    }
    csv
}

/// The replies of every route that reads the model.
fn replies(daemon: &Daemon) -> Value {
    let (path, queries) = (|route: &str| format!("/v1/models/m{route}"), queries());
    let few: String = queries.split_inclusive('\n').step_by(23).collect();
    let mut replies = Vec::new();
    for route in
        ["/sensors", "/anomalies", "/anomalies?sensor=s211", "/forecast?sensor=*&horizon=2h"]
    {
        replies.push(daemon.get(&path(route)).ok());
    }
    replies
        .extend([0, 133, 269].map(|it| daemon.get(&path(&format!("/readings?sensor=s{it}"))).ok()));
    for (route, rows) in [
        ("/predict", &queries),
        ("/predict?method=pitc", &few),
        ("/predict?covariance=true&noise=false", &few),
        ("/total", &queries),
    ] {
        replies.push(daemon.post_csv(&path(route), rows).ok());
    }
    let route = json!({"from": "s3", "to": "s2", "length_factor": 0.01}).to_string();
    let json = [("content-type", "application/json")];
    replies.push(daemon.request("POST", &path("/travel-time"), &json, route.as_bytes()).ok());
    replies.push(daemon.get(&path("")).ok()["sensors"].take());
    replies.into()
}

#[track_caller]
fn assert_alike(found: &Value, expected: &Value) {
    crate::common::assert_alike(found, expected, 1e-6);
}

#[test]
fn a_faulty_feed_gives_the_same_replies_through_restarts_on_other_numbers_of_ranks() {
    let (folder, alone) = (tempdir().unwrap(), tempdir().unwrap());
    let settings = ["engine.snapshot_batches=3", "retention.log_bytes=1000"];
    let reference = Daemon::start(alone.path());
    reference.put_model("m", &*SPEC).ok();
    for (ranks, batches) in [2, 5, 1, 3].into_iter().zip(faulty_batches().chunks(4)) {
        let mut job = Job::start(folder.path(), ranks, &settings);
        job.rank(1).put_model("m", &*SPEC).ok();
        for (index, batch) in batches.iter().enumerate() {
            assert_alike(
                &job.rank(index).ingest("m", batch).ok(),
                &reference.ingest("m", batch).ok(),
            );
        }
        let inputs = format!("time,sensor,rain\n{0},,0.5\n{0},s200,2\n{0},s20,\n", time(75));
        let [found, expected] = [job.rank(1), &reference]
            .map(|it| it.post_csv("/v1/models/m/inputs?on_error=skip", &inputs).ok());
        assert_alike(&found, &expected);
        let expected = replies(&reference);
        [0, ranks - 1].iter().for_each(|&rank| assert_alike(&replies(job.rank(rank)), &expected));
        job.signal(ranks - 1, if ranks == 2 { Signal::KILL } else { Signal::TERM });
        job.wait();
    }
    let kinds = reference.get("/v1/models/m/anomalies").text;
    assert!(kinds.contains("silent") && kinds.contains("stuck"), "{kinds}");

    // With the log pruned, a correction takes the tracks over from the old model.

    let copy = tempdir().unwrap();
    crate::durability::copy_files(&data_dir(folder.path()), copy.path());
    let (job, reference) = (Job::start(folder.path(), 4, &[]), Daemon::start(copy.path()));
    let [found, expected] = [job.rank(2), &reference].map(|daemon| {
        daemon.ingest("m", &sound(74..76, 0..SENSORS + 200)).ok();
        let path = "/v1/models/m/observations?on_repeat=replace";
        let receipt = daemon.post_csv(path, &table(74..75, 260..262, |_, _| Some(50.0))).ok();
        assert_eq!(receipt["replaced"], 2);
        assert!(
            daemon.get("/v1/models/m/observations").text.lines().count() < HISTORY * SENSORS / 2
        );
        replies(daemon)
    });
    assert_alike(&found, &expected);
}

#[test]
fn running_totals_held_values_and_recipes_do_not_depend_on_the_ranks() {
    let with = |key: &str, value: Value| {
        let mut spec = SPEC.clone();
        spec[key] = value;
        spec
    };
    let total: Reading = |step, sensor| Some((0..=step).map(|step| speed(step, sensor)).sum());
    let changes: Reading =
        |step, sensor| (step + sensor).is_multiple_of(1 + sensor % 5).then(|| speed(step, sensor));
    let recipe = json!({"fit": {"target": "speed", "time": "time", "sensor": "sensor"}});
    let cases: [(Value, Reading); 3] = [
        (with("cumulative", json!(true)), total),
        (with("hold_steps", json!(3)), changes),
        (recipe, changes),
    ];
    let (folder, alone) = (tempdir().unwrap(), tempdir().unwrap());
    let (job, reference) = (Job::start(folder.path(), 3, &[]), Daemon::start(alone.path()));
    for (name, (spec, value)) in ["a", "b", "c"].into_iter().zip(cases) {
        let [found, expected] = [job.rank(1), &reference].map(|daemon| {
            daemon.put_model(name, &spec).ok();
            let learn = |steps| daemon.ingest(name, &table(steps, 0..SENSORS, value)).ok();
            let receipts = [0..1, 1..2, 2..9, 9..10].map(learn);
            let read = |route: &str| daemon.get(&format!("/v1/models/{name}/{route}")).ok();
            json!([receipts, read("forecast?sensor=*&horizon=5h"), read("sensors")])
        });
        assert_alike(&found, &expected);
    }
}

#[test]
fn the_predict_command_borrows_across_ranks() {
    let folder = tempdir().unwrap();
    for (name, text) in
        [("m.json", SPEC.to_string()), ("r.csv", sound(40..72, 0..SENSORS)), ("q.csv", queries())]
    {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let [one, four] = [1, 4].map(|ranks| {
        let flags = "predict q.csv --model m.json --train r.csv".split(' ');
        let csv = stdout_of(krigd_on(ranks).current_dir(folder.path()).args(flags));
        ["mean", "variance"].map(|name| crate::common::column(&csv, name)).concat()
    });
    assert_close(&four, &one, 1e-6);
}
