//! From a recipe and no rows to a fitted model.

use super::*;
use crate::common::plain_rows;
use crate::durability::kill;

#[test]
fn a_recipe_answers_from_its_first_reading_and_then_fits_itself() {
    let data = tempdir().unwrap();
    let daemon = Daemon::start(data.path());
    let created = daemon.put_model("m", recipe(json!({}))).ok();
    assert_eq!((&created["state"], &created["kind"]), (&json!("collecting"), &json!("sensor")));
    assert_eq!(daemon.get("/v1/models/m/sensors").ok()["sensors"], json!([]));
    refit(&daemon, "m").problem(409);
    let mut covered = 0;
    for hour in 0..40 {
        assert_eq!(daemon.ingest("m", &rows(hour..hour + 1)).ok()["accepted"], 3);
        let next = daemon.predict("m", "", &rows(hour + 1..hour + 2));
        for (i, sensor) in SENSORS.iter().enumerate() {
            let [lower, mean, upper] = ["lower", "mean", "upper"].map(|name| next.field(name)[i]);
            let truth = value(sensor, hour + 1);
            assert!(
                (mean - truth).abs() < 0.3 * truth && upper - lower < 3.0 * truth,
                "{}",
                next.text
            );
            covered += usize::from((lower..upper).contains(&truth));
        }
    }
    assert!(covered >= 114, "{covered} of 120");
    assert_eq!(daemon.ingest("m", &rows(39..40)).ok()["skipped"], 3);
    assert_eq!(daemon.get("/v1/models/m/forecast?sensor=a&horizon=2h").ok()[1]["time"], stamp(41));

    // From the log, and then from a snapshot.
    let simple = answers(&daemon, "m", 40);
    kill(daemon);
    let mut daemon = Daemon::start(data.path());
    assert_close(&answers(&daemon, "m", 40), &simple, 1e-6);
    daemon.stop();
    let daemon = Daemon::start(data.path());
    assert_close(&answers(&daemon, "m", 40), &simple, 1e-6);

    daemon.ingest("m", &rows(40..120)).ok();
    let status = settled(&daemon, "m");
    assert_eq!((&status["state"], &status["rows"]), (&json!("serving"), &json!(360)), "{status}");
    assert_eq!((reasons(&status), &status["fits"][0]["time"]), (vec!["first"], &json!(stamp(119))));
    assert_close(&answers(&daemon, "m", 120)[..1], &[value("a", 120)], 6.0);
    assert_eq!(column(&export(&daemon, "m"), "y"), column(&rows(0..120), "y"));

    // The recipe is still this model's, and its file alone rebuilds it.
    assert_eq!(daemon.put_model("m", recipe(json!({}))).ok()["version"], status["version"]);
    daemon.put_model("m", recipe(json!({"seed": 1}))).problem(409);
    let mut file = daemon.get("/v1/models/m/spec").ok();
    assert_eq!(std::mem::replace(&mut file["refit"], json!("never")), "auto");
    daemon.put_model("copy", file).ok();
    daemon.ingest("copy", &rows(0..120)).ok();
    assert_close(&answers(&daemon, "copy", 120), &answers(&daemon, "m", 120), 1e-4);
}

#[test]
fn a_lone_series_is_fitted_to_inputs_that_came_apart() {
    let data = tempdir().unwrap();
    let daemon = Daemon::start(data.path());
    daemon
        .put_model("m", recipe(json!({"sensor": [], "inputs": ["heat"], "holidays": "US-MN"})))
        .ok();
    let inputs: String =
        (0..100).map(|hour| format!("{},{}\n", stamp(hour), 1000 + hour % 7)).collect();
    assert_eq!(
        daemon.post_csv("/v1/models/m/inputs", &format!("time,heat\n{inputs}")).ok()["accepted"],
        100
    );
    daemon.ingest("m", &rows_of(&["a"], 0..1)).ok();
    daemon.get("/v1/models/m/forecast").ok();
    daemon.ingest("m", &rows_of(&["a"], 1..96)).ok();
    let status = settled(&daemon, "m");
    assert_eq!(status["state"], "serving", "{status}");
    let file = daemon.get("/v1/models/m/spec").ok();
    assert_close(&[file["inputs"][0]["center"].as_f64().unwrap()], &[1003.0], 1.0);
    assert_eq!(file["holidays"]["regions"], json!(["US-MN"]));
}

#[test]
fn a_plain_recipe_gives_the_mean_until_it_has_found_its_inputs() {
    let data = tempdir().unwrap();
    let daemon = Daemon::start(data.path());
    daemon
        .put_model("m", json!({"fit": {"target": "y", "kernel": "matern52", "support": 32}}))
        .ok();
    let (first, query) = (plain_rows(1, 20), "a,b\n1.5,0.5\n");
    daemon.ingest("m", &first).ok();
    let (simple, targets) = (daemon.predict("m", "", query), column(&first, "y"));
    assert_close(&simple.field("mean"), &[targets.iter().sum::<f64>() / 20.0], 1e-9);
    assert!(simple.field("lower")[0] < -0.7 && simple.field("upper")[0] > 0.7, "{}", simple.text);
    daemon.ingest("m", &plain_rows(2, 40)).ok();
    let status = settled(&daemon, "m");
    assert_eq!(
        (&status["state"], &status["inputs"]),
        (&json!("serving"), &json!(["a", "b"])),
        "{status}"
    );
    daemon.ingest("m", &plain_rows(3, 140)).ok();
    let status = settled(&daemon, "m");
    assert_eq!((reasons(&status), &status["rows"]), (vec!["first", "growth"], &json!(200)));
    assert!(status["fits"][1]["candidate_score"].is_f64(), "{status}");
    assert_close(
        &daemon.predict("m", "", query).field("mean"),
        &[1.5_f64.sin() * 0.5_f64.cos()],
        0.2,
    );
}

#[test]
fn a_recipe_is_refused_with_its_key_and_reads_no_file() {
    let data = tempdir().unwrap();
    let daemon = start(&data.path().join("state"), "limits.sensors=3");
    let file = data.path().join("days.csv");
    std::fs::write(&file, "date,name\n2024-01-02,Fair\n").unwrap();
    for key in ["edges", "locations", "holidays"] {
        let detail = daemon.put_model("m", recipe(json!({key: file}))).problem(422);
        assert!(detail.contains(&format!("{key}: a recipe can name no file")), "{detail}");
    }
    for (key, value) in [
        ("taget", json!("y")),
        ("refit", json!("often")),
        ("timezone", json!("Mars/Olympus")),
        ("holidays", json!("XX")),
        ("kernel", json!("matern52")),
        ("half_life", json!("soon")),
        ("inputs", json!(["y"])),
    ] {
        let detail = daemon.put_model("m", recipe(json!({key: value}))).problem(422);
        assert!(detail.contains(key), "{detail}");
    }
    let large = daemon.put_model("m", recipe(json!({"support": 1_000_000}))).problem(413);
    assert!(large.contains("limits.support"), "{large}");
    let plain = json!({"fit": {"target": "y", "kernel": "wavy"}});
    assert!(daemon.put_model("m", plain).problem(422).contains("kernel"));
    daemon.put_model("m", recipe(json!({}))).ok();
    let crowd = daemon.ingest("m", &rows_of(&["a", "b", "c", "d"], 0..1));
    assert!(crowd.problem(422).contains("limits.sensors"));
}

#[test]
fn a_failed_fit_says_why_and_the_simple_answers_go_on() {
    let data = tempdir().unwrap();
    let daemon = Daemon::start(data.path());
    daemon.put_model("m", recipe(json!({"half_life": "10m"}))).ok();
    daemon.ingest("m", &rows(0..48)).ok();
    let status = settled(&daemon, "m");
    assert!(status["fits"][0]["error"].as_str().unwrap().contains("half-life"), "{status}");
    assert_eq!(
        (&status["state"], &status["fits"][0]["adopted"]),
        (&json!("collecting"), &json!(false))
    );
    assert!(daemon.get("/metrics").text.contains("krigd_model_last_fit_failed{model=\"m\"} 1"));
    assert_close(&answers(&daemon, "m", 48)[..1], &[value("a", 48)], 15.0);

    // A mended recipe needs no further batch.
    daemon.put_model("m?replace=true", recipe(json!({}))).ok();
    assert_eq!(settled(&daemon, "m")["state"], "serving");
    assert!(daemon.get("/metrics").text.contains("krigd_model_last_fit_failed{model=\"m\"} 0"));
}

#[test]
fn a_recipe_is_proposed_for_a_table() {
    let data = tempdir().unwrap();
    let proposal = Daemon::start(data.path()).post_csv("/v1/recipe", &rows(0..48)).ok();
    assert_eq!(proposal["fit"], json!({"target": "y", "time": ["time"], "sensor": ["sensor"]}));
}
