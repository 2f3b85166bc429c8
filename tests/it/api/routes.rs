use serde_json::{Value, json};

use super::raw::Socket;
use super::{CSV, JSON, daemon_with, gzip, sensor_spec, speeds};
use crate::common::{assert_close, plain_rows, plain_spec, wait_for};

const OBSERVATIONS: &str = "/v1/models/m/observations";
const PREDICT: &str = "/v1/models/m/predict";

#[test]
fn a_model_is_created_replaced_and_deleted() {
    let (daemon, _folder) = daemon_with(&[]);
    let created = daemon.put_model("first", plain_spec());
    assert_eq!(created.status, 201);
    assert_eq!(created.headers["location"], "/v1/models/first");
    let packed = gzip(plain_spec().to_string().as_bytes());
    assert_eq!(daemon.request("PUT", "/v1/models/first", &[], &packed).status, 200);
    daemon.ingest("first", &plain_rows(1, 30)).ok();

    let mut other = plain_spec();
    other["noise_variance"] = json!(0.5);
    assert!(daemon.put_model("first", &other).problem(409).contains("replace"));
    daemon.put_model("first?accept_partial=true", &other).problem(422);
    let replaced = daemon.put_model("first?replace=true", &other);
    assert_eq!((replaced.status, &replaced.ok()["rows"]), (200, &json!(30)));
    assert_eq!(daemon.get("/v1/models/first/spec").ok(), other);
    let export = daemon.get("/v1/models/first/observations");
    assert_eq!(export.text.lines().count(), 31);

    let models = daemon.get("/v1/models").ok()["models"].take();
    assert_eq!([&models[0]["name"], &models[1]["name"]], ["first", "m"]);
    assert_eq!(models[0]["inputs"], json!(["a", "b"]));
    assert_eq!(daemon.request("DELETE", "/v1/models/first", &[], b"").status, 204);
    assert!(daemon.get("/v1/models/first").problem(404).contains("first"));
}

#[test]
fn every_error_is_a_problem_document() {
    let (daemon, folder) = daemon_with(&[]);
    assert!(daemon.get("/v1/nothing").problem(404).contains("/v1/nothing"));
    let wrong_method = daemon.request("DELETE", PREDICT, &[], b"");
    wrong_method.problem(405);
    assert!(wrong_method.headers["allow"].to_str().unwrap().contains("POST"));
    daemon.request("POST", "/", &[], b"").problem(405);
    daemon.get("/v1/models/%FF").problem(400);
    daemon.ingest("absent", "a,b,y\n").problem(404);
    for name in ["..%2Fup", "%2E%2E", "a%00b", "a%0Ab", &"n".repeat(65)] {
        daemon.put_model(name, plain_spec()).problem(422);
    }
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);

    let post =
        |headers: &[_], body: &str| daemon.request("POST", OBSERVATIONS, headers, body.as_bytes());
    let form = ("content-type", "application/x-www-form-urlencoded");
    assert!(post(&[form], "a=1").problem(415).contains("text/csv"));
    post(&[], "a,b,y\n").problem(415);
    post(&[CSV, ("content-encoding", "br")], "a,b,y\n").problem(415);
    post(&[CSV, ("content-encoding", "gzip")], "a,b,y\n").problem(400);
    post(&[JSON], "[{\"a\": 1,").problem(400);
    post(&[CSV, ("idempotency-key", &"k".repeat(256))], "a,b,y\n").problem(422);
    for (options, named) in [
        ("varience=false", "varience"),
        ("level=95", "level"),
        ("level=NaN", "level"),
        ("method=exact", "pitc"),
        ("noise=maybe", "noise"),
        ("level=0.5&level=0.9", "twice"),
        ("variance=false&covariance=true", "contradicts"),
    ] {
        let detail = daemon.predict("m", options, "a,b\n1,1\n").problem(422);
        assert!(detail.contains(named), "{detail}");
    }
    assert!(daemon.get(&format!("{PREDICT}?a=1")).problem(422).contains("\"b\""));
    assert!(daemon.get("/v1/models/m/forecast").problem(422).contains("plain"));
    assert_eq!(daemon.get("/v1/models/m").ok()["rows"], 0);
}

#[test]
fn every_way_to_send_a_row_gives_one_answer() {
    let (daemon, _folder) = daemon_with(&[]);
    let packed = gzip(plain_rows(1, 100).as_bytes());
    let headers = [CSV, ("content-encoding", "gzip")];
    let receipt = daemon.request("POST", OBSERVATIONS, &headers, &packed).ok();
    assert_eq!(receipt, json!({"accepted": 100, "skipped": 0, "version": 1, "duplicate": false}));
    let expected = daemon.get(&format!("{PREDICT}?a=1.5&b=2&other=x")).ok();
    for (media_type, body) in [
        ("Text/CSV; charset=utf-8", b"b,a\n2,1.5\n".to_vec()),
        ("text/csv", gzip(b"a,b\n1.5,2\n")),
        ("application/json", br#"[{"a": 1.5, "b": 2}]"#.to_vec()),
        ("application/json", br#"{"rows": [{"a": 1.5, "b": 2}]}"#.to_vec()),
        ("application/x-ndjson", br#"{"a": 1.5, "b": 2}"#.to_vec()),
    ] {
        let reply = daemon.request("POST", PREDICT, &[("content-type", media_type)], &body);
        assert_eq!(reply.ok(), expected, "{media_type}");
    }
    assert_eq!(daemon.predict("m", "", "a,b\n").ok()["predictions"], json!([]));
    let means = daemon.predict("m", "variance=false", "a,b\n1.5,2\n").ok();
    assert_eq!(means["predictions"][0].as_object().unwrap().len(), 1);
}

#[test]
fn a_declared_charset_names_the_same_sensor_now_and_after_a_kill() {
    let (daemon, folder) = daemon_with(&[]);
    daemon.put_model("t", sensor_spec().replace("A1", "Łódź")).ok();
    let post = |route: &str, charset: &str, body: &[u8]| {
        let media = format!("text/csv; Charset={charset}");
        daemon.request("POST", &format!("/v1/models/t/{route}"), &[("content-type", &media)], body)
    };
    let rows = b"timestamp,sensor,speed\n2025-03-04T08:00:00Z,\xA3\xF3d\x9F,50\n";
    post("observations", "\"windows-1250\"", &gzip(rows)).ok();
    post("predict", "cp1250", rows).ok();
    assert!(post("observations", "klingon", rows).problem(415).contains("klingon"));
    crate::durability::kill(daemon);
    let daemon = crate::common::Daemon::start(&folder.path().join("data"));
    assert_eq!(daemon.get("/v1/models/t").ok()["sensors"]["known"], 3);
    assert!(daemon.get("/v1/models/t/observations").text.contains("Łódź"));
}

#[test]
fn a_retry_may_be_gzipped_again() {
    let (daemon, _folder) = daemon_with(&[]);
    let send =
        |body: &[u8]| daemon.request("POST", OBSERVATIONS, &[CSV, ("idempotency-key", "k")], body);
    let rows = plain_rows(1, 10).into_bytes();
    let mut packed = gzip(&rows);
    assert_eq!(send(&packed).ok()["duplicate"], false);
    // The time of the compression.
    packed[4] += 1;
    for body in [packed, rows] {
        assert_eq!(send(&body).ok()["duplicate"], true);
    }
    send(&gzip(plain_rows(2, 10).as_bytes())).problem(422);
}

#[test]
fn a_reply_sent_in_pieces_is_whole_and_in_order() {
    let (daemon, _folder) = daemon_with(&[]);
    daemon.ingest("m", &plain_rows(1, 100)).ok();
    let long = daemon.predict("m", "", &plain_rows(2, 3000));
    assert_eq!(long.headers["transfer-encoding"], "chunked");
    assert_eq!(long.field("upper").len(), 3000);
    let joint = daemon.predict("m", "covariance=true", &plain_rows(2, 200));
    assert_close(&joint.field("mean"), &long.field("mean")[..200], 1e-9);
    let matrix: Vec<Vec<f64>> = serde_json::from_value(joint.ok()["covariance"].take()).unwrap();
    let diagonal: Vec<_> = matrix.iter().enumerate().map(|(i, row)| row[i]).collect();
    assert_close(&diagonal, &long.field("variance")[..200], 1e-9);
}

#[test]
fn an_input_named_like_an_option_is_the_input() {
    let (daemon, _folder) = daemon_with(&[]);
    let spec = plain_spec().to_string().replace("\"a\"", "\"level\"");
    daemon.put_model("river", spec.replace("\"b\"", "\"method\"")).ok();
    let rows = plain_rows(1, 50).replace("a,b", "level,method");
    daemon.ingest("river", &rows).ok();
    let get = |query| daemon.get(&format!("/v1/models/river/predict?{query}")).ok();
    let post = |options| daemon.predict("river", options, "level,method\n0.5,2\n").ok();
    assert_eq!(get("level=0.5&method=2"), post(""));
    assert_eq!(get("level=0.5&method=2&option.level=0.8"), post("level=0.8"));
    assert_ne!(post("level=0.8"), post(""));
}

#[test]
fn a_forecast_is_the_prediction_at_its_times() {
    let (daemon, _folder) = daemon_with(&[]);
    daemon.put_model("t", sensor_spec()).ok();
    let before = daemon.get("/v1/models/t/sensors").ok();
    assert_eq!(before["time"], Value::Null);
    daemon.ingest("t", &speeds()).ok();

    let forecast = |query: &str| daemon.get(&format!("/v1/models/t/forecast?{query}"));
    let points = forecast("sensor=A2&horizon=1h").ok();
    for same in ["60m", "3600", "3600s", "PT1H"] {
        assert_eq!(forecast(&format!("sensor=A2&horizon={same}")).ok(), points);
    }
    let last = points.as_array().unwrap().last().unwrap();
    let time: jiff::Timestamp = last["time"].as_str().unwrap().parse().unwrap();
    assert_eq!(time.to_string(), "2025-03-04T09:00:00Z");
    let asked = daemon.get("/v1/models/t/predict?sensor=A2&timestamp=2025-03-04T10:00:00+01:00");
    assert_close(&asked.field("mean"), &[last["mean"].as_f64().unwrap()], 1e-9);
    assert!(forecast("sensor=B7").problem(422).contains("B7"));
    for horizon in ["soon", "-1h", "0", "inf"] {
        let reply = forecast(&format!("sensor=A2&horizon={horizon}"));
        assert!(reply.problem(422).contains("horizon"));
    }
    let endless = forecast("sensor=A2&horizon=1e15&step=1s");
    assert!(matches!(endless.status, 413 | 422), "{}", endless.text);

    let readings = daemon.get("/v1/models/t/readings?sensor=A2").ok();
    let newest = readings.as_array().unwrap().last().unwrap();
    let sensors = daemon.get("/v1/models/t/sensors").ok();
    assert_eq!(sensors["sensors"][1]["id"], "A2");
    assert_eq!(sensors["sensors"][1]["last_value"], newest["value"]);
    assert_eq!(sensors["time"], newest["time"]);
}

#[test]
fn metrics_are_labelled_by_route_and_never_by_path() {
    let (daemon, _folder) = daemon_with(&[]);
    daemon.get("/v1/models/unheard/spec").problem(404);
    daemon.get("/unheard").problem(404);
    let metrics = daemon.get("/metrics").text;
    let counts_it =
        |line: &str| line.contains("/v1/models/{name}/spec") && line.contains("\"404\"");
    assert!(metrics.lines().any(counts_it), "{metrics}");
    assert!(!metrics.contains("unheard"));
}

#[test]
fn sigterm_lets_a_begun_batch_finish_and_exits_zero() {
    let (mut daemon, folder) = daemon_with(&[]);
    let rows = plain_rows(1, 20);
    let (mut idle, mut busy) = (Socket::to(&daemon), Socket::to(&daemon));
    idle.get("/healthz").ok();
    let lines = format!("Content-Length: {}\r\nExpect: 100-continue", rows.len());
    assert_eq!(busy.post(OBSERVATIONS, &lines).reply().status, 100);

    let process = rustix::process::Pid::from_child(&daemon.child);
    rustix::process::kill_process(process, rustix::process::Signal::TERM).unwrap();
    assert_eq!(idle.until_closed(), "");
    assert_eq!(busy.send(&rows).reply().ok()["accepted"], 20);
    assert!(wait_for("the exit", || daemon.child.try_wait().unwrap()).success());
    let again = crate::common::Daemon::start(&folder.path().join("data"));
    assert_eq!(again.get("/v1/models/m").ok()["rows"], 20);
}

#[test]
fn a_client_that_never_finishes_cannot_hold_up_the_exit() {
    let settings = ["http.drain_timeout_seconds=1", "http.stall_timeout_seconds=3600"];
    let (mut daemon, _folder) = daemon_with(&settings);
    let mut stuck = Socket::to(&daemon);
    stuck.post(OBSERVATIONS, "Content-Length: 100\r\nExpect: 100-continue");
    assert_eq!(stuck.reply().status, 100);
    assert!(daemon.stop().success());
}
