//! SIGKILL at seeded random moments of a model that fits itself, takes inputs and is corrected.
//!
//! `KRIGD_TEST_KILLS` sets the number of kills. A client that retries must end with the model of
//! an undisturbed run.

use std::collections::BTreeMap;
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use super::*;
use crate::common::assert_alike;
use crate::durability::kill;

/// What it is called in the tally, and its method, its path after the model's, and its body.
type Step = (&'static str, &'static str, String, String);

/// Each step may be sent twice.
fn steps() -> Vec<Step> {
    let post = |kind, path: &str, body| (kind, "POST", path.to_owned(), body);
    let readings =
        |sensors: &[&str], hours| post("batch", "/observations", rows_of(sensors, hours));
    let recipe = recipe(json!({"inputs": ["rain"], "holidays": ["DE"]}));
    let mut steps = vec![("create", "PUT", String::new(), recipe.to_string())];
    for day in 0..6 {
        let (first, sensors) = (24 * day, &["a", "b", "c", "d"][..3 + usize::from(day > 2)]);
        let rain = (first..first + 24).map(|hour| format!("{},{}\n", stamp(hour), hour % 7 / 5));
        steps.push(post(
            "inputs",
            "/inputs",
            rain.fold("time,rain\n".to_owned(), |all, row| all + &row),
        ));
        steps.push(readings(sensors, first..first + 23));
        steps.extend(sensors.iter().map(|&sensor| readings(&[sensor], first + 23..first + 24)));
        let other = format!("time,sensor,y\n{},b,{}\n", stamp(first + 5), 100 + day);
        steps.push(post("correction", "/observations?on_repeat=replace", other));
        let path = format!("/observations?sensor=c&from={0}&to={0}", stamp(first + 9));
        steps.push(("withdrawal", "DELETE", path, String::new()));
    }
    steps
}

/// Goes on from the step `next`. An error names what the daemon's end interrupted.
fn work(daemon: &Daemon, steps: &[Step], next: &mut usize) -> Result<(), &'static str> {
    while let Some((kind, method, path, body)) = steps.get(*next) {
        let is_fitting = || {
            daemon.try_request("GET", "/v1/models/m", &[], b"").map(|it| it.ok()["fitting"] == true)
        };
        let mut waiting_for = "status";
        while *next > 0 && is_fitting().map_err(|_| waiting_for)? {
            waiting_for = "fit";
            thread::sleep(Duration::from_millis(5));
        }
        let (media, key) =
            (if *method == "PUT" { "application/json" } else { "text/csv" }, next.to_string());
        let headers = [("content-type", media), ("idempotency-key", &key)];
        let reply =
            daemon.try_request(method, &format!("/v1/models/m{path}"), &headers, body.as_bytes());
        reply.map_err(|_| *kind)?.ok();
        *next += 1;
    }
    Ok(())
}

fn outcome(daemon: &Daemon) -> Value {
    let (status, read) =
        (settled(daemon, "m"), |route| daemon.get(&format!("/v1/models/m/{route}")));
    assert!(reasons(&status).starts_with(&["first", "growth"]), "{status}");
    let (forecast, anomalies) =
        (read("forecast?sensor=*&horizon=30h").ok(), read("anomalies").ok());
    json!([
        status["rows"],
        status["fits"],
        export(daemon, "m"),
        read("inputs").text,
        forecast,
        anomalies
    ])
}

#[test]
fn fits_inputs_and_corrections_take_effect_exactly_once() {
    let kills = std::env::var("KRIGD_TEST_KILLS").map_or(20, |count| count.parse().unwrap());
    let (steps, setting, data) = (steps(), "engine.snapshot_batches=3", tempdir().unwrap());
    let undisturbed = start(data.path(), setting);
    let time = |step: usize| {
        let began = Instant::now();
        work(&undisturbed, &steps[..=step], &mut { step }).map(|()| began.elapsed()).unwrap()
    };
    // The kills are timed by these, to land in the same places on a slow or a busy machine.
    let times: Vec<_> = (0..steps.len()).map(time).collect();
    let expected = outcome(&undisturbed);
    let (mut random, mut tally) = (rand_chacha::ChaCha8Rng::seed_from_u64(3), BTreeMap::new());
    while tally.values().sum::<u32>() < kills {
        let (data, mut next) = (tempdir().unwrap(), 0);
        while next < steps.len() {
            let daemon = start(data.path(), setting);
            assert!(!daemon.log().contains("damaged"), "{}", daemon.log());
            let calm = steps.len().min(next + random.random_range(0..3));
            work(&daemon, &steps[..calm], &mut next).unwrap();
            let delay = times
                .get(next)
                .map_or(Duration::ZERO, |it| it.mul_f64(random.random_range(0.0..1.2)));
            thread::scope(|scope| {
                scope.spawn(|| {
                    thread::sleep(delay);
                    kill_process(Pid::from_child(&daemon.child), Signal::KILL).unwrap();
                });
                if let Err(interrupted) = work(&daemon, &steps, &mut next) {
                    *tally.entry(interrupted).or_default() += 1;
                }
            });
            kill(daemon);
        }
        assert_alike(&outcome(&start(data.path(), setting)), &expected, 1e-4);
    }
    println!("{tally:?}");
}
