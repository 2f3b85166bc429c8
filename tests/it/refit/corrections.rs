//! Readings that are replaced or taken back, and the export of what was learnt.

use super::*;
use crate::common::plain_spec;
use crate::durability::kill;

fn replace(daemon: &Daemon, model: &str, key: &str, csv: &str) -> Reply {
    let path = format!("/v1/models/{model}/observations?on_repeat=replace");
    let headers = [("content-type", "text/csv"), ("idempotency-key", key)];
    daemon.request("POST", &path, &headers, csv.as_bytes())
}

fn withdraw(daemon: &Daemon, model: &str, query: &str) -> Reply {
    daemon.request("DELETE", &format!("/v1/models/{model}/observations?{query}"), &[], b"")
}

/// These hours, with b's readings too high.
fn raw(hours: Range<i64>) -> String {
    rows(hours).replace(",b,", ",b,2")
}

#[test]
fn a_corrected_model_is_one_that_never_saw_the_wrong_values() {
    let data = tempdir().unwrap();
    let daemon = Daemon::start(data.path());
    for (model, middle) in [("m", raw(60..70)), ("right", rows(60..70))] {
        daemon.put_model(model, fitted_file()).ok();
        for batch in [rows(0..60), middle, rows(70..80)] {
            daemon.ingest(model, &batch).ok();
        }
    }
    assert_ne!(answers(&daemon, "m", 80), answers(&daemon, "right", 80));
    let reply = replace(&daemon, "m", "checked", &rows(58..81)).ok();
    assert_eq!(
        reply,
        json!({"accepted": 69, "skipped": 0, "version": 4, "duplicate": false,
        "replaced": 10, "log_reaches": stamp(0)})
    );
    assert_eq!(replace(&daemon, "right", "new", &rows(80..81)).ok()["replaced"], 0);
    kill(daemon);
    let daemon = Daemon::start(data.path());
    assert_eq!(replace(&daemon, "m", "checked", &rows(58..81)).ok()["duplicate"], true);
    assert_close(&answers(&daemon, "m", 81), &answers(&daemon, "right", 81), 1e-6);
    assert_eq!(export(&daemon, "m"), export(&daemon, "right"));
    replace(&daemon, "m", "again", &raw(3..4)).ok();
    assert!(export(&daemon, "m").contains(&format!(",2{},b\n", value("b", 3))));
}

#[test]
fn readings_are_taken_back_and_can_be_sent_again() {
    let data = tempdir().unwrap();
    let daemon = Daemon::start(data.path());
    for (model, middle) in [("m", raw(60..70)), ("right", rows_of(&["a", "c"], 60..70))] {
        daemon.put_model(model, fitted_file()).ok();
        for batch in [&rows(0..60), &middle, &middle, &rows(70..80)] {
            daemon.ingest(model, batch).ok();
        }
    }
    for query in ["", "sensor=z", "from=soon", "from=2024-02-01&to=2024-01-01"] {
        withdraw(&daemon, "m", query).problem(422);
    }
    let query = format!("sensor=b&from={}&to={}", stamp(60), stamp(69));
    let reply = withdraw(&daemon, "m", &query).ok();
    assert_eq!(reply, json!({"removed": 10, "version": 5, "log_reaches": stamp(0)}));
    assert_eq!(withdraw(&daemon, "m", &query).ok()["removed"], 0);
    assert_close(&answers(&daemon, "m", 80), &answers(&daemon, "right", 80), 1e-6);
    assert_eq!(export(&daemon, "m"), export(&daemon, "right"));
    assert_eq!(daemon.ingest("m", &rows(60..70)).ok()["accepted"], 10);
    assert_eq!(withdraw(&daemon, "m", "from=2020-01-01").ok()["removed"], 240);
    assert_eq!(settled(&daemon, "m")["rows"], 0);

    daemon.put_model("plain", plain_spec()).ok();
    assert!(withdraw(&daemon, "plain", "sensor=a").problem(422).contains("plain"));
}

#[test]
fn a_correction_reaches_as_far_as_the_log_and_forgets_nothing_before() {
    let data = tempdir().unwrap();
    let short = || start(data.path(), "retention.log_bytes=2000");
    let mut daemon = short();
    daemon.put_model("m", fitted_file()).ok();
    for hours in [0..240, 240..264, 264..288] {
        daemon.ingest("m", &rows(hours)).ok();
        daemon.stop();
        daemon = short();
    }
    daemon.ingest("m", &raw(288..290)).ok();
    let mixed = rows(288..290) + &format!("{},b,1\n", stamp(7));
    let reply = replace(&daemon, "m", "k", &mixed).ok();
    assert_eq!((&reply["replaced"], &reply["log_reaches"]), (&json!(2), &json!(stamp(240))));
    assert_eq!(reply["skipped_reasons"][0]["reason"], "older than the log");
    assert_eq!(settled(&daemon, "m")["rows"], 870);
    let far = daemon.predict("m", "", &rows(400..424)).field("mean");
    // The daily wave reaches 45, and the wander cannot be foreseen.
    assert_close(&far, &column(&rows(400..424), "y"), 24.0);
    let old = replace(&daemon, "m", "old", &raw(7..8)).ok();
    assert_eq!((&old["accepted"], &old["skipped"]), (&json!(0), &json!(3)));
}

#[test]
fn the_export_holds_what_was_learnt() {
    let data = tempdir().unwrap();
    let (daemon, mut file) = (Daemon::start(data.path()), fitted_file());
    file["error_codes"]["values"] = json!([77]);
    daemon.put_model("m", &file).ok();
    daemon.ingest("m", &rows(0..10)).ok();
    let mixed =
        raw(8..10) + &rows(10..11)["time,sensor,y\n".len()..] + &format!("{},a,77\n", stamp(11));
    assert_eq!(daemon.ingest("m", &mixed).ok()["skipped"], 7);
    assert_eq!(column(&export(&daemon, "m"), "y"), column(&rows(0..11), "y"));
    daemon.put_model("m?replace=true", fitted_file()).ok();
    assert_eq!(column(&export(&daemon, "m"), "y")[33..], [77.0]);
}
