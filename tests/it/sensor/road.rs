//! A small road whose true process is known, its fitted model, and a daemon that serves it.

use std::fmt::Write;
use std::ops::Range;
use std::sync::LazyLock;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{Daemon, Reply, krigd, stdout_of};

pub const SENSORS: usize = 14;
pub const INTERVAL: f64 = 900.0;
pub const DAY: usize = 96;
/// Steps that the model is fitted to, and all steps.
pub const HISTORY: usize = 5 * DAY;
pub const STEPS: usize = 9 * DAY;
/// Monday 8 January 2024.
pub const START: f64 = 1_704_672_000.0;
pub const HEADER: &str = "time,sensor,speed\n";

/// By step and sensor: a morning rush, waves that drift down the road, and noise that is far
/// larger in the rush.
pub static SPEEDS: LazyLock<Vec<[f64; SENSORS]>> = LazyLock::new(|| {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut normal = move || random.sample::<f64, _>(StandardNormal);
    let mut waves = [0.0; SENSORS];
    let mut speeds = Vec::new();
    for step in 0..STEPS {
        let shocks: Vec<f64> = (0..SENSORS + 5).map(|_| normal()).collect();
        let before = waves;
        for (i, wave) in waves.iter_mut().enumerate() {
            *wave = 0.5 * before[i]
                + 0.42 * before[i.saturating_sub(1)]
                + 0.6 * shocks[i..i + 6].iter().sum::<f64>();
        }
        let rush = (-(((step % DAY) as f64 - 32.0) / 8.0).powi(2)).exp();
        let speed = |i: usize| {
            60.0 + 0.3 * i as f64 - 25.0 * rush + waves[i] + (0.5 + 3.0 * rush) * normal()
        };
        speeds.push(std::array::from_fn(speed).map(|speed| (speed * 1e3).round() / 1e3));
    }
    speeds
});

/// The road goes on to the sensor `end`, which never reports.
static SPEC: LazyLock<Value> = LazyLock::new(|| {
    let (mut edges, mut locations) =
        (String::from("from,to,distance\n"), String::from("sensor,latitude,longitude\n"));
    for i in 0..SENSORS {
        let next = if i + 1 < SENSORS { format!("s{}", i + 1) } else { "end".to_owned() };
        writeln!(edges, "s{i},{next},1000").unwrap();
        writeln!(locations, "s{i},50,{}", 8.0 + 0.014 * i as f64).unwrap();
    }
    let folder = TempDir::new().unwrap();
    let [edges, locations] =
        [("edges.csv", edges), ("locations.csv", locations)].map(|(name, text)| {
            std::fs::write(folder.path().join(name), text).unwrap();
            folder.path().join(name).display().to_string()
        });
    fit(
        &readings(0..HISTORY),
        &["--sensor", "sensor", "--edges", &edges, "--locations", &locations],
    )
});

pub fn spec() -> Value {
    SPEC.clone()
}

/// The model file for a table with the columns `time` and `speed`.
pub fn fit(table: &str, flags: &[&str]) -> Value {
    fit_with_summary(table, flags).0
}

pub fn fit_with_summary(table: &str, flags: &[&str]) -> (Value, String) {
    let folder = TempDir::new().unwrap();
    let (data, model) = (folder.path().join("data.csv"), folder.path().join("model.json"));
    std::fs::write(&data, table).unwrap();
    let summary = stdout_of(
        krigd()
            .arg("fit")
            .arg(data)
            .args(["--target", "speed", "--time", "time"])
            .args(flags)
            .arg("-o")
            .arg(&model),
    );
    (serde_json::from_slice(&std::fs::read(model).unwrap()).unwrap(), summary)
}

pub fn stamp(seconds: f64) -> jiff::Timestamp {
    jiff::Timestamp::from_millisecond((seconds * 1e3).round() as i64).unwrap()
}

pub fn time(step: f64) -> jiff::Timestamp {
    stamp(START + step * INTERVAL)
}

pub fn readings(steps: Range<usize>) -> String {
    altered(steps, |_, _, speed| Some(speed))
}

/// `alter` gets the step, the sensor and the true reading.
pub fn altered(steps: Range<usize>, alter: impl Fn(usize, usize, f64) -> Option<f64>) -> String {
    let mut csv = HEADER.to_owned();
    for step in steps {
        for (sensor, &speed) in SPEEDS[step].iter().enumerate() {
            if let Some(speed) = alter(step, sensor, speed) {
                writeln!(csv, "{},s{sensor},{speed}", time(step as f64)).unwrap();
            }
        }
    }
    csv
}

pub fn query<S: std::fmt::Display>(rows: impl IntoIterator<Item = (f64, S)>) -> String {
    let rows = rows.into_iter().map(|(step, sensor)| format!("{},{sensor}\n", time(step)));
    rows.fold("time,sensor\n".to_owned(), |csv, row| csv + &row)
}

/// Every sensor at each of these steps.
pub fn all_at(steps: impl IntoIterator<Item = f64>) -> String {
    query(
        steps
            .into_iter()
            .flat_map(|step| (0..SENSORS).map(move |sensor| (step, format!("s{sensor}")))),
    )
}

/// Every sensor in the past, at and between the horizons, and far beyond them.
pub fn around(step: usize) -> String {
    all_at([-3.0, 0.0, 0.5, 1.0, 4.0, 12.0, 20.0, 500.0].map(|ahead| step as f64 + ahead))
}

pub fn rms(errors: impl IntoIterator<Item = f64>) -> f64 {
    let squares: Vec<f64> = errors.into_iter().map(|error| error * error).collect();
    assert!(!squares.is_empty());
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

/// A daemon with its own data directory.
pub struct Served {
    pub daemon: Daemon,
    _folder: TempDir,
}

impl Served {
    pub fn start() -> Self {
        Self::start_in(TempDir::new().unwrap(), 1)
    }

    pub fn start_in(folder: TempDir, ranks: usize) -> Self {
        Self { daemon: Daemon::start_with(folder.path(), ranks, |_| {}), _folder: folder }
    }

    /// Models of the road under these names, each of which has learnt the history.
    pub fn road(names: &[&str]) -> Self {
        let served = Self::start();
        names.iter().for_each(|name| served.create(name, &spec(), &readings(0..HISTORY)));
        served
    }

    pub fn create(&self, name: &str, spec: &Value, history: &str) {
        self.daemon.put_model(name, spec).ok();
        self.learn(name, history);
    }

    #[track_caller]
    pub fn learn(&self, name: &str, csv: &str) -> Value {
        self.daemon.ingest(name, csv).ok()
    }

    pub fn ask(&self, name: &str, query: &str) -> Reply {
        self.daemon.predict(name, "", query)
    }

    pub fn means(&self, name: &str, query: &str) -> Vec<f64> {
        self.ask(name, query).field("mean")
    }

    /// All the numbers of a reply.
    pub fn answers(&self, name: &str, query: &str) -> Vec<f64> {
        let reply = self.ask(name, query);
        ["mean", "variance", "lower", "upper"].map(|field| reply.field(field)).concat()
    }
}
