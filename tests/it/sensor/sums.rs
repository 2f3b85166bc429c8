//! Totals and travel times.

use std::fmt::Write;

use serde_json::{Value, json};

use super::road::*;
use crate::api::JSON;
use crate::common::{Reply, assert_close};

const NOW: f64 = (HISTORY - 1) as f64;

fn total(served: &Served, options: &str, rows: &str) -> Reply {
    served.daemon.post_csv(&format!("/v1/models/m/total?{options}"), rows)
}

fn travel(served: &Served, route: &Value) -> Reply {
    served.daemon.request("POST", "/v1/models/m/travel-time", &[JSON], route.to_string().as_bytes())
}

fn numbers(reply: &Value) -> [f64; 4] {
    ["mean", "variance", "lower", "upper"].map(|field| reply[field].as_f64().unwrap())
}

fn weighted(rows: &str, weight: impl Fn(usize) -> f64) -> String {
    let mut csv = String::from("time,sensor,weight\n");
    for (row, line) in rows.lines().skip(1).enumerate() {
        writeln!(csv, "{line},{}", weight(row)).unwrap();
    }
    csv
}

#[test]
fn a_total_is_the_weighted_sum_over_the_covariance() {
    let served = Served::road(&["m"]);
    let rows = around(HISTORY - 1) + &format!("{0},end\n{0},end\n", time(NOW));
    let weight = |row: usize| (row % 5) as f64 - 1.5;
    for noise in ["noise=true", "noise=false"] {
        let joint = served.daemon.predict("m", &format!("{noise}&covariance=true"), &rows);
        let matrix: Vec<Vec<f64>> =
            serde_json::from_value(joint.ok()["covariance"].clone()).unwrap();
        let sum = |values: &Vec<f64>| values.iter().enumerate().map(|(i, x)| weight(i) * x).sum();
        let expected = [sum(&joint.field("mean")), sum(&matrix.iter().map(sum).collect())];
        assert_close(
            &numbers(&total(&served, noise, &weighted(&rows, weight)).ok())[..2],
            &expected,
            1e-9,
        );
    }

    let row = query([(NOW + 3.0, "s4")]);
    let [mean, variance, lower, upper] = numbers(&served.ask("m", &row).ok()["predictions"][0]);
    let doubled = numbers(&total(&served, "", &weighted(&row, |_| -2.0)).ok());
    assert_close(&doubled, &[-2.0 * mean, 4.0 * variance, -2.0 * upper, -2.0 * lower], 1e-9);
    assert_eq!(numbers(&total(&served, "", "time,sensor\n").ok()), [0.0; 4]);
    let blank = weighted(&row, |_| 1.0) + &format!("{},s5,\n", time(NOW));
    assert!(total(&served, "", &blank).problem(422).contains("row 2"));
    assert!(total(&served, "weights=lanes", &row).problem(422).contains("\"lanes\""));
    assert!(total(&served, "", &weighted(&row, |_| 1e300)).problem(422).contains("too large"));
}

#[test]
fn a_week_of_every_sensor_is_past_the_limit_of_a_covariance_but_has_a_total() {
    let (served, week) =
        (Served::road(&["m"]), all_at((HISTORY..HISTORY + 7 * DAY).map(|step| step as f64)));
    served.daemon.predict("m", "covariance=true", &week).problem(413);
    let variances = served.ask("m", &week).field("variance");
    let variance = numbers(&total(&served, "", &week).ok())[1];
    let as_one = variances.iter().map(|variance| variance.sqrt()).sum::<f64>().powi(2);
    assert!(10.0 * variances.iter().sum::<f64>() < variance && variance < 0.1 * as_one);
}

/// Seconds from `step`, over five units at each sensor's speed in the step nearest to reaching it.
fn drive(step: usize) -> f64 {
    let next = |seconds: f64, sensor: usize| {
        seconds + 3600.0 * 5.0 / SPEEDS[step + (seconds / INTERVAL).round() as usize][sensor]
    };
    (0..SENSORS).fold(0.0, next)
}

#[test]
fn the_errors_of_sums_are_as_large_as_their_variances_say() {
    let served = Served::road(&["m"]);
    let segments: Vec<_> =
        (0..SENSORS).map(|i| json!({"sensor": format!("s{i}"), "length": 5})).collect();
    let mut errors = [(); 4].map(|()| Vec::new());
    for step in (HISTORY..STEPS - 12).step_by(3) {
        let (later, hours) = (all_at([step as f64 + 2.0]), step..step + 12);
        let differences = weighted(&later, |row| if row % 2 == 0 { 1.0 } else { -1.0 });
        let truth = SPEEDS[step + 2];
        let route = json!({"depart": time(step as f64), "segments": segments});
        let cases = [
            (total(&served, "", &later), truth.iter().sum()),
            (total(&served, "", &differences), truth.chunks(2).map(|pair| pair[0] - pair[1]).sum()),
            (
                total(&served, "", &query(hours.clone().map(|step| (step as f64, "s6")))),
                hours.map(|step| SPEEDS[step][6]).sum(),
            ),
            (travel(&served, &route), drive(step)),
        ];
        for (errors, (reply, truth)) in errors.iter_mut().zip(cases) {
            let [mean, variance, lower, upper] = numbers(&reply.ok());
            errors.push(((truth - mean) / variance.sqrt(), (lower..upper).contains(&truth)));
        }
        served.learn("m", &readings(step..step + 3));
    }
    for (kind, errors) in ["network", "differences", "hours", "route"].into_iter().zip(errors) {
        let size = rms(errors.iter().map(|error| error.0));
        let held = errors.iter().filter(|error| error.1).count() as f64 / errors.len() as f64;
        assert!((0.7..1.3).contains(&size) && held > 0.87, "{kind}: {size}, {held}");
    }
}

#[test]
fn each_segment_is_driven_at_the_time_when_it_is_reached() {
    let served = Served::road(&["m"]);
    // From the night into the morning rush.
    let segments = json!([{"sensor": "s0", "length": 420}, {"sensor": "s1", "length": 10}]);
    let reply = travel(&served, &json!({"depart": time(NOW + 5.0), "segments": segments})).ok();
    let entry =
        NOW + 5.0 + 420.0 / served.means("m", &query([(NOW + 5.0, "s0")]))[0] * 3600.0 / INTERVAL;
    let reached: jiff::Timestamp = reply["segments"][1]["time"].as_str().unwrap().parse().unwrap();
    assert!(reached.duration_since(time(entry)).as_secs().abs() <= 1);
    let speed = served.ask("m", &query([(entry, "s1")]));
    let [mean, slow, fast] =
        ["mean", "lower", "upper"].map(|field| 36_000.0 / speed.field(field)[0]);
    let seconds = reply["segments"][1]["seconds"].as_f64().unwrap();
    assert!(mean > 800.0 && (seconds / mean - 1.0).abs() < 0.06, "{seconds} for {mean}");

    let alone = travel(&served, &json!({"depart": time(entry), "segments": [segments[1]]})).ok();
    assert_close(&numbers(&alone)[2..], &[fast, slow], 1e-6);
}

#[test]
fn a_route_takes_the_shortest_way_over_the_roads() {
    let (served, mut spec) = (Served::start(), spec());
    let sites = spec["sensors"].as_array_mut().unwrap();
    let roads = &mut sites.iter_mut().find(|site| site["id"] == "s2").unwrap()["roads"];
    assert_eq!(*roads, json!({"s3": 1000.0}));
    (roads["s5"], roads["s6"]) = (json!(2500), json!(3600));
    served.create("m", &spec, &readings(0..HISTORY));
    let found = travel(&served, &json!({"from": "s1", "to": "s6", "length_factor": 0.001})).ok();
    let halves = [("s1", 0.5), ("s2", 1.75), ("s5", 1.75), ("s6", 0.5)];
    let segments = halves.map(|(sensor, length)| json!({"sensor": sensor, "length": length}));
    assert_eq!(found, travel(&served, &json!({"depart": time(NOW), "segments": segments})).ok());
    assert_eq!(numbers(&travel(&served, &json!({"from": "s1", "to": "s1"})).ok())[..2], [0.0; 2]);

    for (route, cause) in [
        (json!({"from": "s6", "to": "s1"}), "no road leads"),
        (json!({"from": "s6", "to": 7}), "unknown sensor \"7\""),
        (json!({"from": "s6"}), "both `from` and `to`"),
        (json!({"segments": []}), "some `segments`"),
        (json!({"segments": [{"sensor": "s1"}]}), "segments[0]: missing field `length`"),
        (json!({"segments": [{"sensor": "s1", "length": -1}]}), "negative"),
        (json!({"segments": [{"sensor": "s1", "length": 1e300}]}), "beyond the calendar"),
        (json!({"from": "s1", "to": "s2", "depart": "soon"}), "\"depart\""),
        (json!({"from": "s1", "to": "s2", "leave": 0}), "unknown field `leave`"),
    ] {
        let detail = travel(&served, &route).problem(422);
        assert!(detail.contains(cause), "{route}: {detail}");
    }
}
