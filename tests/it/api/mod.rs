//! The routes, the settings, and the examples in the docs and in the OpenAPI document.

mod config;
pub mod docs;
pub mod examples;
mod holidays;
pub mod raw;
mod routes;

use std::io::Write;
use std::sync::LazyLock;

use tempfile::TempDir;

use crate::common::{Daemon, krigd, plain_spec, stdout_of};

pub const CSV: (&str, &str) = ("content-type", "text/csv");
pub const JSON: (&str, &str) = ("content-type", "application/json");

/// A daemon with the plain model `m`, and settings as `KEY=VALUE`.
pub fn daemon_with(settings: &[&str]) -> (Daemon, TempDir) {
    let folder = TempDir::new().unwrap();
    let daemon = Daemon::start_with(&folder.path().join("data"), 1, |command| {
        command.args(settings.iter().flat_map(|setting| ["--set", setting]));
    });
    daemon.put_model("m", plain_spec()).ok();
    (daemon, folder)
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Speeds of sensors A1 to A3, every 15 minutes from 1 March 2025 to 08:00 on 4 March.
pub fn speeds() -> String {
    let mut csv = String::from("timestamp,sensor,speed\n");
    for step in 0..=3 * 96 + 32 {
        let (day, hour, minute) = (1 + step / 96, step % 96 / 4, step % 4 * 15);
        let rush = (-(f64::from(step % 96 - 33) / 5.0).powi(2)).exp();
        for sensor in 1..=3 {
            let ripple = f64::from(step * step * sensor % 17) / 8.0;
            let speed = 60.0 + f64::from(sensor) - 20.0 * rush + ripple;
            csv += &format!("2025-03-{day:02}T{hour:02}:{minute:02}:00Z,A{sensor},{speed:.1}\n");
        }
    }
    csv
}

fn fit(csv: &str, flags: &[&str]) -> String {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("speeds.csv"), csv).unwrap();
    let fit = "fit speeds.csv --target speed --time timestamp --sensor sensor -o model.json";
    stdout_of(krigd().args(fit.split(' ')).args(flags).current_dir(&folder));
    std::fs::read_to_string(folder.path().join("model.json")).unwrap()
}

/// A sensor model of [`speeds`], fitted once for all tests.
pub fn sensor_spec() -> &'static str {
    static SPEC: LazyLock<String> = LazyLock::new(|| fit(&speeds(), &[]));
    &SPEC
}

/// The same with the input `rain` and the holidays of the United States.
pub fn weather_spec() -> &'static str {
    static SPEC: LazyLock<String> = LazyLock::new(|| {
        let with_rain = |(index, line): (usize, &str)| match index {
            0 => format!("{line},rain\n"),
            _ => format!("{line},{}\n", (index - 1) / 30 % 4),
        };
        let csv: String = speeds().lines().enumerate().map(with_rain).collect();
        fit(&csv, &["--inputs", "rain", "--holidays", "US"])
    });
    &SPEC
}
