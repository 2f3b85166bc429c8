//! Sensors that spike, stick or fall silent, and a jam that is real.

use super::road::*;
use crate::common::assert_close;

const FAULTY: usize = 6;

/// The forecasts of the other sensors, from the step before `next`.
fn others(served: &Served, name: &str, next: usize) -> Vec<f64> {
    let means =
        served.means(name, &all_at([next - 1, next, next + 2, next + 11].map(|step| step as f64)));
    means
        .into_iter()
        .enumerate()
        .filter(|(row, _)| row % SENSORS != FAULTY)
        .map(|(_, mean)| mean)
        .collect()
}

#[test]
fn a_wild_spike_is_reported_and_harms_nobody() {
    let served = Served::road(&["without", "spiked"]);
    let with = |value: Option<f64>| {
        altered(
            HISTORY..HISTORY + 1,
            |_, sensor, speed| {
                if sensor == FAULTY { value } else { Some(speed) }
            },
        )
    };
    assert!(served.learn("without", &with(None))["surprising"].is_null());
    let reply = served.learn("spiked", &with(Some(8765.0)));
    assert_eq!(reply["surprising"][0]["sensor"], "s6", "{reply}");
    assert_close(
        &others(&served, "spiked", HISTORY + 1),
        &others(&served, "without", HISTORY + 1),
        1.0,
    );
    let own = served.means("spiked", &query([((HISTORY + 1) as f64, "s6")]))[0];
    assert!((own - SPEEDS[HISTORY + 1][FAULTY]).abs() < 8.0, "{own}");
}

#[test]
fn a_stuck_sensor_is_as_harmless_as_a_silent_one() {
    let (served, end) = (Served::road(&["silent", "stuck"]), HISTORY + DAY);
    for (name, value) in [("silent", None), ("stuck", Some(0.0))] {
        served.learn(
            name,
            &altered(
                HISTORY..end,
                |_, sensor, speed| {
                    if sensor == FAULTY { value } else { Some(speed) }
                },
            ),
        );
    }
    assert_close(&others(&served, "stuck", end), &others(&served, "silent", end), 1.0);
}

#[test]
fn a_sudden_jam_is_followed_at_once() {
    let served = Served::road(&["m"]);
    let reply = served.learn(
        "m",
        &altered(HISTORY..HISTORY + 1, |_, sensor, speed| {
            Some(if sensor == FAULTY { 14.0 } else { speed })
        }),
    );
    assert_eq!(reply["surprising"][0]["value"], 14.0);
    let means = served.means("m", &query([HISTORY, HISTORY + 1].map(|step| (step as f64, "s6"))));
    assert!(means[0] < 25.0 && means[1] < 35.0, "{means:?}");
}

#[test]
fn a_lasting_change_of_level_comes_to_be_believed() {
    let (served, end) = (Served::road(&["m"]), HISTORY + 60);
    served.learn(
        "m",
        &altered(HISTORY..end, |_, sensor, speed| {
            Some(if sensor == FAULTY { speed + 300.0 } else { speed })
        }),
    );
    let mean = served.means("m", &query([(end as f64, "s6")]))[0];
    assert!((mean - 300.0 - SPEEDS[end][FAULTY]).abs() < 40.0, "{mean}");
}

#[test]
fn a_silent_sensor_grows_uncertain_and_follows_its_neighbours() {
    let served = Served::road(&["m"]);
    let now = |step: usize| query([(step as f64, "s6")]);
    let reporting =
        served.daemon.predict("m", "noise=false", &now(HISTORY - 1)).field("variance")[0];
    let steps = HISTORY..HISTORY + DAY;
    let profile = served.means("m", &query(steps.clone().map(|step| (step as f64, "s6"))));
    let mut estimates = Vec::new();
    for step in steps.clone() {
        served.learn(
            "m",
            &altered(step..step + 1, |_, sensor, speed| (sensor != FAULTY).then_some(speed)),
        );
        estimates.extend(served.means("m", &now(step)));
    }
    let error = |means: &[f64]| {
        rms(means.iter().zip(steps.clone()).map(|(mean, step)| mean - SPEEDS[step][FAULTY]))
    };
    assert!(error(&estimates) < 0.7 * error(&profile), "{} {}", error(&estimates), error(&profile));
    let silent =
        served.daemon.predict("m", "noise=false", &now(steps.end - 1)).field("variance")[0];
    assert!(silent > 1.2 * reporting, "{silent} {reporting}");
    assert_eq!(served.daemon.get("/v1/models/m").ok()["sensors"]["silent"], 1);
}
