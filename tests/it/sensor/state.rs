//! Answers depend on the readings alone: not on batches, restarts or ranks.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::road::*;
use crate::api::JSON;
use crate::common::{Daemon, assert_close};

const END: usize = 2 * DAY;

/// With gaps, a spike, a stuck sensor, a newcomer and a half-life.
fn eventful(steps: std::ops::Range<usize>) -> String {
    let mut csv = altered(steps.clone(), |step, sensor, speed| match (step, sensor) {
        _ if (step * 7 + sensor * 3) % 23 == 0 => None,
        (150, 2) => Some(900.0),
        (120..170, 5) => Some(33.0),
        (170.., 8) => None,
        _ => Some(speed),
    });
    csv.extend(
        steps
            .filter(|&step| step > 100)
            .map(|step| format!("{},new,{}\n", time(step as f64), SPEEDS[step][0] / 2.0)),
    );
    csv
}

fn forgetful() -> Value {
    let mut spec = spec();
    spec["half_life_seconds"] = json!(3 * 86_400);
    spec
}

fn everything() -> String {
    let next = time(END as f64);
    format!("{}{next},new\n{next},end\n", around(END - 1))
}

/// The numbers of a total and of a route, and the episodes without theirs.
fn derived(served: &Served, name: &str) -> (Vec<f64>, Vec<String>) {
    let path = |route: &str| format!("/v1/models/{name}/{route}");
    let route = br#"{"from": "s0", "to": "s13", "length_factor": 0.01}"#;
    let replies = [
        served.daemon.post_csv(&path("total?below=6000"), &everything()).ok(),
        served.daemon.request("POST", &path("travel-time?below=9000"), &[JSON], route).ok(),
    ];
    let fields = ["mean", "variance", "lower", "upper", "probability"];
    let numbers = replies.iter().flat_map(|reply| fields.map(|key| reply[key].as_f64().unwrap()));
    let episodes = served.daemon.get(&path("anomalies")).ok();
    let line = |it: &Value| {
        format!("{:?}", ["sensor", "kind", "start", "raised", "end"].map(|key| &it[key]))
    };
    (numbers.collect(), episodes.as_array().unwrap().iter().map(line).collect())
}

#[track_caller]
fn assert_derived_alike(found: (Vec<f64>, Vec<String>), expected: (Vec<f64>, Vec<String>)) {
    assert_close(&found.0, &expected.0, 1e-5);
    assert!(expected.1.len() >= 3, "{:?}", expected.1);
    assert_eq!(found.1, expected.1);
}

#[test]
fn however_the_readings_are_cut_into_requests_the_answers_are_the_same() {
    let (served, all) = (Served::start(), eventful(0..END));
    let mut lines: Vec<&str> = all.split_inclusive('\n').skip(1).collect();
    lines.sort_by_key(|line| line.split(',').next());
    served.create("whole", &forgetful(), &all);
    let expected = served.answers("whole", &everything());
    for (seed, longest) in [(1, 20), (2, 60), (3, 700)] {
        let (name, mut random, mut rest) =
            (format!("m{seed}"), ChaCha8Rng::seed_from_u64(seed), &lines[..]);
        served.create(&name, &forgetful(), HEADER);
        while !rest.is_empty() {
            let batch = rest.split_off(..random.random_range(1..=longest).min(rest.len())).unwrap();
            served.learn(&name, &(HEADER.to_owned() + &batch.concat()));
        }
        assert_close(&served.answers(&name, &everything()), &expected, 1e-5);
        assert_derived_alike(derived(&served, &name), derived(&served, "whole"));
    }
}

/// The first half is learnt on `before` ranks, and the rest after a restart on `after`.
fn survives_a_restart(before: usize, after: usize) {
    let undisturbed = Served::start();
    undisturbed.create("m", &forgetful(), &eventful(0..END));

    let folder = tempfile::tempdir().unwrap();
    let mut daemon = Daemon::start_with(folder.path(), before, |_| {});
    daemon.put_model("m", forgetful()).ok();
    daemon.ingest("m", &eventful(0..155)).ok();
    daemon.stop();
    let served = Served::start_in(folder, after);
    served.learn("m", &eventful(155..END));
    assert_close(
        &served.answers("m", &everything()),
        &undisturbed.answers("m", &everything()),
        1e-7,
    );

    let covariance = |served: &Served| {
        let reply = served
            .daemon
            .predict("m", "covariance=true", &all_at([END as f64, END as f64 + 30.0]))
            .ok();
        serde_json::from_value::<Vec<Vec<f64>>>(reply["covariance"].clone()).unwrap().concat()
    };
    assert_close(&covariance(&served), &covariance(&undisturbed), 1e-7);
    assert_derived_alike(derived(&served, "m"), derived(&undisturbed, "m"));
}

#[test]
fn a_restart_changes_no_answer() {
    survives_a_restart(1, 1);
}

#[cfg(feature = "mpi")]
#[test]
fn the_number_of_ranks_changes_no_answer() {
    survives_a_restart(3, 2);
}

#[test]
fn a_bad_model_file_is_refused_by_its_key() {
    let served = Served::start();
    for (pointer, value, key) in [
        ("/interval_seconds", json!(0), "interval_seconds"),
        ("/max_sensors", json!(3), "max_sensors"),
        ("/time", json!([]), "time"),
        ("/bounds", json!({"lower": 5, "upper": 1}), "bounds"),
        ("/profile/knots", json!(0), "profile.knots"),
        ("/field/context_rows", json!(100_000), "field.context_rows"),
        ("/field/support/0", json!([1]), "field.support[0]"),
        ("/field/kernel/2/local", json!(false), "field.kernel[2]"),
        ("/forecaster/features/0", json!("other"), "forecaster.features[0]"),
        ("/forecaster/horizons/1/steps", json!(1), "forecaster.horizons"),
        ("/forecaster/horizons/0/spread/3", json!(0), "forecaster.horizons[0].spread"),
        ("/steps_follow", json!("local_clock"), "steps_follow"),
        ("/long_range/horizons/1", json!(1), "long_range.horizons"),
        ("/holidays", json!({"regions": ["XX"]}), "holidays.regions"),
        ("/sensors/1/neighbours", json!({"nobody": 1}), "sensors[1].neighbours"),
        ("/sensors/1/position", json!([]), "sensors[1].position"),
        ("/sensors/2/cell", json!(1_000_000), "sensors[2].cell"),
    ] {
        let mut spec = spec();
        (spec["steps_follow"], spec["holidays"]) = (json!("seconds"), json!({}));
        *spec.pointer_mut(pointer).unwrap() = value;
        let detail = served.daemon.put_model("m", spec).problem(422);
        assert!(detail.contains(&format!("{key}:")), "{pointer}: {detail}");
    }
}
