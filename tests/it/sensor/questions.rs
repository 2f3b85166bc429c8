//! Quantiles, probabilities, every sensor at once, CSV, and queries with bad rows.

use std::process::Command;

use serde_json::{Value, json};

use super::road::*;
use crate::api::daemon_with;
use crate::common::{assert_close, plain_rows, stdout_of};

const NOW: f64 = (HISTORY - 1) as f64;

fn quantiles(reply: &Value, index: usize) -> Vec<f64> {
    let rows = reply["predictions"].as_array().unwrap();
    rows.iter().map(|row| row["quantiles"][index].as_f64().unwrap()).collect()
}

#[test]
fn quantiles_and_probabilities_are_those_of_the_intervals() {
    let (served, rows) = (Served::road(&["m"]), around(HISTORY - 1));
    let ask = |options: &str| served.daemon.predict("m", options, &rows);
    let reply = ask("quantiles=0.84,0.5,0.025").ok();
    assert_close(&quantiles(&reply, 0), &ask("level=0.68").field("upper"), 1e-9);
    assert_close(&quantiles(&reply, 1), &ask("").field("mean"), 1e-9);
    assert_close(&quantiles(&reply, 2), &ask("").field("lower"), 1e-9);
    let percentiles: Vec<String> = (1..100).map(|i| (f64::from(i) / 100.0).to_string()).collect();
    let many = ask(&format!("quantiles={}", percentiles.join(","))).ok();
    assert_close(&quantiles(&many, 83), &quantiles(&reply, 0), 0.15);

    let row = query([(NOW + 2.0, "s3")]);
    let ask = |options: String| served.daemon.predict("m", &options, &row);
    let [lower, upper] = ["lower", "upper"].map(|end| ask("level=0.9".into()).field(end)[0]);
    let thresholds = [
        format!("below={lower}"),
        format!("above={upper}"),
        format!("above={lower}&below={upper}"),
    ];
    assert_close(&thresholds.map(|it| ask(it).field("probability")[0]), &[0.05, 0.05, 0.9], 1e-6);
    for (options, cause) in [
        ("quantiles=0.5,1", "between 0 and 1"),
        ("quantiles=", "a list"),
        ("below=nan", "a number"),
        ("below=3&above=4", "no value"),
        ("below=3&variance=false", "contradict"),
    ] {
        assert!(ask(options.into()).problem(422).contains(cause), "{options}");
    }
}

#[test]
fn probabilities_come_true() {
    let served = Served::road(&["m"]);
    let mut thirds = [[0.0; 3]; 3];
    for step in (HISTORY..STEPS - 4).step_by(4) {
        let reply = served.daemon.predict("m", "below=60", &all_at([step as f64 + 2.0]));
        for (chance, speed) in reply.field("probability").into_iter().zip(SPEEDS[step + 2]) {
            let sums = &mut thirds[(chance * 2.999) as usize];
            *sums = [sums[0] + 1.0, sums[1] + chance, sums[2] + f64::from(speed < 60.0)];
        }
        served.learn("m", &readings(step..step + 4));
    }
    for [count, said, seen] in thirds {
        assert!(count > 150.0 && (said - seen).abs() < 0.08 * count, "{thirds:?}");
    }
}

#[test]
fn a_plain_model_answers_from_its_normal_distribution() {
    let (daemon, _folder) = daemon_with(&[]);
    daemon.ingest("m", &plain_rows(1, 100)).ok();
    let rows = plain_rows(2, 5);
    let reply = daemon.predict("m", "quantiles=0.841344746068543&covariance=true", &rows);
    let (means, variances) = (reply.field("mean"), reply.field("variance"));
    let one_above: Vec<f64> = means.iter().zip(variances).map(|(m, v)| m + v.sqrt()).collect();
    assert_close(&quantiles(&reply.ok(), 0), &one_above, 1e-9);
    let matrix: Vec<Vec<f64>> = serde_json::from_value(reply.ok()["covariance"].clone()).unwrap();
    let total = daemon.post_csv("/v1/models/m/total", &rows).ok();
    let found = ["mean", "variance"].map(|field| total[field].as_f64().unwrap());
    assert_close(&found, &[means.iter().sum(), matrix.concat().iter().sum()], 1e-9);
}

#[test]
fn every_sensor_comes_in_one_call_as_json_or_csv() {
    let served = Served::road(&["m"]);
    served.learn("m", &format!("{HEADER}{},\"=SUM(1,2)\",50\n", time(NOW)));
    let path = |sensor: &str| {
        format!("/v1/models/m/forecast?sensor={sensor}&horizon=1h&quantiles=0.1&below=50")
    };
    let all = served.daemon.get(&path("*")).ok();
    let all = all.as_array().unwrap();
    assert_eq!(all.len(), 4 * (SENSORS + 2));
    let one = served.daemon.get(&path("s3")).ok();
    for (own, among) in
        one.as_array().unwrap().iter().zip(all.iter().filter(|it| it["sensor"] == "s3"))
    {
        assert_eq!(own["time"], among["time"]);
        assert_close(&[own["upper"].as_f64().unwrap()], &[among["upper"].as_f64().unwrap()], 1e-9);
    }

    let table = served.daemon.request("GET", &path("*"), &[("accept", "text/csv")], b"");
    assert_eq!(table.headers["content-type"], "text/csv; charset=utf-8");
    let lines: Vec<&str> = table.text.lines().collect();
    assert_eq!(lines[0], "time,sensor,mean,variance,lower,upper,quantile_0.1,probability");
    assert_eq!(lines.len(), all.len() + 1);
    let cells: Vec<&str> = lines[1].split(',').collect();
    assert_eq!(
        [json!(cells[0]), json!(cells[1])],
        [all[0]["time"].clone(), all[0]["sensor"].clone()]
    );
    assert_close(&[cells[6].parse().unwrap()], &[all[0]["quantiles"][0].as_f64().unwrap()], 1e-9);
    assert!(lines[all.len()].contains(",\"'=SUM(1,2)\","), "{}", lines[all.len()]);
}

#[test]
fn skipped_rows_keep_their_place_and_are_accounted_for() {
    let served = Served::road(&["m"]);
    let next = time(NOW + 1.0);
    let rows =
        format!("time,sensor\n{next},nobody\n{next},s1\n\nsoon,s2\n{next},s3\n{next},nobody\n");
    served.daemon.predict("m", "", &rows).problem(422);
    let reply = served.daemon.predict("m", "on_error=skip", &rows).ok();
    let alone = served.ask("m", &query([(NOW + 1.0, "s1"), (NOW + 1.0, "s3")])).ok();
    let [first, second] = [0, 1].map(|row| &alone["predictions"][row]);
    assert_eq!(reply["predictions"], json!([null, first, null, second, null]));
    assert_eq!(reply["skipped"], 3);
    assert_eq!(reply["skipped_reasons"][1]["reason"], "unknown sensor");

    let headers = [("content-type", "text/csv"), ("accept", "text/csv")];
    let path = "/v1/models/m/predict?on_error=skip&variance=false";
    let table = served.daemon.request("POST", path, &headers, rows.as_bytes()).text;
    let sensors: Vec<_> = table.lines().map(|line| line.split(',').nth(1).unwrap()).collect();
    assert_eq!(sensors, ["sensor", "s1", "s3"]);
    let total = served.daemon.post_csv("/v1/models/m/total?on_error=skip", &rows).ok();
    assert_eq!(total["skipped"], 3);
    let nothing = served.daemon.predict("m", "on_error=skip&below=1", &query([(NOW, "nobody")]));
    assert_eq!(nothing.ok()["predictions"], json!([null]));
    assert_eq!(served.daemon.get("/v1/models/m/forecast?sensor=x&on_error=skip").ok(), json!([]));
}

#[test]
fn the_osrm_example_writes_a_speed_for_each_segment() {
    let (served, folder) = (Served::road(&["m"]), tempfile::tempdir().unwrap());
    let segments = folder.path().join("segments.csv");
    std::fs::write(&segments, "sensor,from_node,to_node\ns2,11,12\ngone,12,13\ns2,12,14\n")
        .unwrap();
    let mut example = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/osrm_speeds.py"));
    example.env("KRIGD_URL", served.daemon.url()).env("no_proxy", "127.0.0.1");
    let written = stdout_of(example.arg("m").arg(segments).args(["--ahead", "30m", "--mph"]));
    let speed = (served.means("m", &query([(NOW + 2.0, "s2")]))[0] * 1.609_344).round();
    assert_eq!(written, format!("11,12,{speed}\n12,14,{speed}\n"));
}
