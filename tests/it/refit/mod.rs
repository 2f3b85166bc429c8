//! Models that fit themselves, and corrections.

mod corrections;
mod kills;
mod recipes;
mod refits;

use std::ops::Range;
use std::path::Path;

use rand::{Rng, SeedableRng};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::common::{Daemon, Reply, assert_close, column, wait_for};

const SENSORS: [&str; 3] = ["a", "b", "c"];

fn stamp(hour: i64) -> String {
    jiff::Timestamp::from_second(1_704_067_200 + 3600 * hour).unwrap().to_string()
}

/// A daily wave, a wander that all sensors share, and noise.
fn value(sensor: &str, hour: i64) -> f64 {
    let (size, t) = (f64::from(sensor.as_bytes()[0] - b'a' + 1), hour as f64);
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64((hour * 31) as u64 + size as u64);
    let wave = 15.0 * (t * std::f64::consts::TAU / 24.0).sin() + 3.0 * (t * 0.61).sin();
    (size * (50.0 + wave + random.random_range(-1.0..1.0)) * 100.0).round() / 100.0
}

fn rows_of(sensors: &[&str], hours: Range<i64>) -> String {
    let row = |hour, sensor: &&str| format!("{},{sensor},{}\n", stamp(hour), value(sensor, hour));
    let rows = hours.flat_map(|hour| sensors.iter().map(move |sensor| row(hour, sensor)));
    "time,sensor,y\n".to_owned() + &rows.collect::<String>()
}

fn rows(hours: Range<i64>) -> String {
    rows_of(&SENSORS, hours)
}

/// With `more` among its keys. It is quick to fit.
fn recipe(more: Value) -> Value {
    let mut fit =
        json!({"target": "y", "time": "time", "sensor": "sensor", "horizon": "2h", "support": 16});
    fit.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    json!({"fit": fit})
}

/// The status of `model` once no fit is due.
fn settled(daemon: &Daemon, model: &str) -> Value {
    let status = || daemon.get(&format!("/v1/models/{model}")).ok();
    wait_for("the fit", || Some(status()).filter(|status| status["fitting"] == false))
}

fn reasons(status: &Value) -> Vec<&str> {
    status["fits"].as_array().unwrap().iter().map(|fit| fit["reason"].as_str().unwrap()).collect()
}

fn refit(daemon: &Daemon, model: &str) -> Reply {
    daemon.request("POST", &format!("/v1/models/{model}/refit"), &[], b"")
}

/// Means, then variances, from `hour` on.
fn answers(daemon: &Daemon, model: &str, hour: i64) -> Vec<f64> {
    crate::durability::answers_to(daemon, model, &rows(hour..hour + 30))
}

fn export(daemon: &Daemon, model: &str) -> String {
    daemon.get(&format!("/v1/models/{model}/observations")).text
}

fn start(data: &Path, setting: &str) -> Daemon {
    Daemon::start_with(data, 1, |command| {
        command.args(["--set", setting]);
    })
}

/// A model file that is fitted to the first four days, and never refits unasked.
fn fitted_file() -> Value {
    static FILE: std::sync::LazyLock<Value> = std::sync::LazyLock::new(|| {
        let folder = tempdir().unwrap();
        let (table, file) = (folder.path().join("rows.csv"), folder.path().join("model.json"));
        std::fs::write(&table, rows(0..96)).unwrap();
        let flags = "--target y --time time --sensor sensor --horizon 2h --support 16 -o";
        let mut fit = crate::common::krigd();
        crate::common::stdout_of(fit.arg("fit").arg(table).args(flags.split(' ')).arg(&file));
        serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap()
    });
    FILE.clone()
}
