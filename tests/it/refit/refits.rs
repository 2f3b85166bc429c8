//! When a model is fitted again, what it keeps, and what may happen meanwhile.

use super::*;
use crate::durability::kill;

/// A model file with poor hyperparameters, which any candidate beats, and with edits of its owner's.
fn poor_file() -> Value {
    let mut file = fitted_file();
    file["forecaster"]["horizons"] = json!([]);
    file["long_range"] = json!({});
    file["field"]["noise_variance"] = json!(400.0);
    file["bounds"]["upper"] = json!(1234.0);
    file["half_life_seconds"] = json!(1e8);
    file["sensors"][1]["location"] = json!([45.0, 7.0]);
    file
}

#[test]
fn a_model_file_is_refitted_when_asked_and_only_for_the_better() {
    let data = tempdir().unwrap();
    let (daemon, file) = (Daemon::start(data.path()), poor_file());
    daemon.put_model("m", &file).ok();
    daemon.ingest("m", &rows_of(&["a", "b", "c", "d"], 0..200)).ok();
    assert_eq!(settled(&daemon, "m")["fits"], json!([]));
    assert_eq!(refit(&daemon, "m").status, 202);
    let status = settled(&daemon, "m");
    let fit = &status["fits"][0];
    assert_eq!((&fit["reason"], &fit["adopted"]), (&json!("request"), &json!(true)), "{fit}");
    assert!(fit["candidate_score"].as_f64() < fit["current_score"].as_f64());
    let new = daemon.get("/v1/models/m/spec").ok();
    for key in ["/bounds", "/half_life_seconds", "/sensors/1/location", "/sensors/2/position"] {
        assert_eq!(new.pointer(key), file.pointer(key), "{key}");
    }
    assert!(
        new["sensors"][3]["neighbours"]["a"].is_f64() && new["refit"].is_null(),
        "{}",
        new["sensors"][3]
    );

    // The same rows give the same candidate, which is no better.
    refit(&daemon, "m");
    let again = settled(&daemon, "m");
    assert_eq!(
        (&again["fits"][1]["adopted"], &again["version"]),
        (&json!(false), &status["version"])
    );
    assert_eq!(again["fits"][1]["current_score"], fit["candidate_score"]);
}

#[test]
fn fits_fall_due_by_the_data_alone() {
    let data = tempdir().unwrap();
    let daemon = Daemon::start(data.path());
    let due = |refit: &str, newcomer_from: i64| {
        let mut file = fitted_file();
        file["refit"] = json!(refit);
        daemon.put_model(refit, file).ok();
        let mut status = Value::Null;
        for hours in [0..20, 20..270, 270..290, 290..380] {
            let sensors = ["a", "b", "c", "d"];
            let count = 3 + usize::from(hours.start >= newcomer_from);
            daemon.ingest(refit, &rows_of(&sensors[..count], hours)).ok();
            status = settled(&daemon, refit);
        }
        let fits = status["fits"].as_array().unwrap().iter();
        fits.map(|fit| (fit["reason"].clone(), fit["time"].clone())).collect::<Vec<_>>()
    };
    let at = |reason: &str, hour| (json!(reason), json!(stamp(hour)));
    assert_eq!(due("auto", 270), [at("growth", 269), at("new_sensors", 379)]);
    assert_eq!(due("11d", 999), [at("schedule", 289)]);
}

#[test]
fn a_refit_keeps_what_the_log_has_lost() {
    let data = tempdir().unwrap();
    let short = || start(data.path(), "retention.log_bytes=3000");
    let (mut daemon, mut file) = (short(), poor_file());
    file["long_range"] = fitted_file()["long_range"].take();
    file["forecaster"] = fitted_file()["forecaster"].take();
    for horizon in file["forecaster"]["horizons"].as_array_mut().unwrap() {
        horizon["error"] = json!(1e4);
        horizon["noise_variance"] = json!(1e6);
        horizon["largest_change"] = json!(1e-6);
    }
    daemon.put_model("m", file).ok();
    daemon.ingest("m", &rows_of(&["a", "b", "c", "e"], 0..240)).ok();
    for day in 10..20 {
        daemon.ingest("m", &rows(24 * day..24 * day + 24)).ok();
    }
    for hour in 480..482 {
        daemon.stop();
        daemon = short();
        daemon.ingest("m", &rows(hour..hour + 1)).ok();
    }
    assert!(!export(&daemon, "m").contains(",e,"));
    let state = |daemon: &Daemon| {
        let far = daemon.predict("m", "", &rows_of(&["a", "e"], 600..624)).field("mean");
        (
            far,
            daemon.get("/v1/models/m/readings?sensor=e").ok(),
            settled(daemon, "m")["rows"].take(),
        )
    };
    let before = state(&daemon);
    refit(&daemon, "m");
    let status = settled(&daemon, "m");
    assert_eq!(status["fits"][0]["adopted"], true, "{status}");
    kill(daemon);
    let daemon = short();
    let after = state(&daemon);
    assert_close(&after.0, &before.0, 2.0);
    assert_eq!((after.1, after.2), (before.1, before.2));
    assert_eq!(daemon.ingest("m", &rows(5..6)).ok()["accepted"], 0);
}

#[test]
fn a_fit_outlasts_kills_and_batches_and_ends_with_its_model() {
    let data = tempdir().unwrap();
    let mut daemon = Daemon::start(data.path());
    let once = recipe(json!({"refit": "never"}));
    for model in ["calm", "gone", "m"] {
        daemon.put_model(model, &once).ok();
    }
    daemon.ingest("gone", &rows(0..2000)).ok();
    assert_eq!(daemon.request("DELETE", "/v1/models/gone", &[], b"").status, 204);
    assert_eq!(daemon.put_model("gone", &once).ok()["fitting"], false);
    daemon.ingest("m", &rows(0..96)).ok();
    for (hour, pause) in (96..).zip([0, 30, 100, 300, 1000]) {
        std::thread::sleep(std::time::Duration::from_millis(pause));
        daemon.ingest("m", &rows(hour..hour + 1)).ok();
        kill(daemon);
        daemon = Daemon::start(data.path());
    }
    daemon.ingest("calm", &rows(0..96)).ok();
    settled(&daemon, "calm");
    daemon.ingest("calm", &rows(96..101)).ok();
    assert_eq!(settled(&daemon, "m")["fits"], settled(&daemon, "calm")["fits"]);
    assert_close(&answers(&daemon, "m", 101), &answers(&daemon, "calm", 101), 1e-4);
    assert_eq!(settled(&daemon, "gone")["state"], "collecting");
}

#[cfg(feature = "mpi")]
#[test]
fn two_ranks_fit_and_correct_as_one_does() {
    let answers = [1, 2].map(|ranks| {
        let data = tempdir().unwrap();
        let mut daemon = Daemon::start_with(data.path(), ranks, |_| {});
        daemon.put_model("m", recipe(json!({}))).ok();
        daemon.ingest("m", &rows(0..5)).ok();
        let simple = answers(&daemon, "m", 5);
        daemon.ingest("m", &rows(5..96)).ok();
        assert_eq!(settled(&daemon, "m")["state"], "serving");
        daemon
            .request("DELETE", &format!("/v1/models/m/observations?from={}", stamp(90)), &[], b"")
            .ok();
        let fitted = answers(&daemon, "m", 96);
        refit(&daemon, "m");
        // The launcher passes this signal on, and waits.
        let launcher = rustix::process::Pid::from_child(&daemon.child);
        rustix::process::kill_process(launcher, rustix::process::Signal::USR1).unwrap();
        assert!(daemon.child.wait().unwrap().success(), "{}", daemon.log());
        [simple, fitted].concat()
    });
    assert_close(&answers[1], &answers[0], 1e-4);
}
