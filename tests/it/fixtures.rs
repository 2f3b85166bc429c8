//! Files that each format wrote, which every later release must read with the same answers.
//!
//! They are in `tests/fixtures` and never change once released. Each data directory saw two runs
//! that stopped cleanly, and a last batch before a kill. Format 1's learnt the samples below.
//! Format 2's has a plain model, a recipe that is collecting, and one that has been fitted and
//! corrected, with holidays, an input, a new sensor and an unfinished round.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::common::{Daemon, assert_alike, assert_close, krigd, plain_spec, skip, stdout_of};
use crate::durability::full_disk::SmallDisk;
use crate::durability::{answers_to, copy_files, files_named, kill, try_send};

/// Synthetic rows from formulas alone, so that no new version of a dependency can change them.
pub struct Sample {
    pub batches: Vec<String>,
    pub queries: String,
}

/// Evenly spread over [0, 1), in no useful order.
fn scatter(n: usize) -> f64 {
    ((n * n * 7919 + n * 104_729) % 10_007) as f64 / 10_007.0
}

/// Batches of 40 rows for `plain_spec`.
pub fn plain_sample(batches: usize) -> Sample {
    let table = |index: usize| {
        let row = |n: usize| {
            let (a, b) = (4.0 * scatter(3 * n), 4.0 * scatter(3 * n + 1));
            let y = a.sin() * b.cos() + 0.3 * (scatter(3 * n + 2) - 0.5);
            format!("{a:.4},{b:.4},{y:.4}\n")
        };
        "a,b,y\n".to_owned() + &(40 * index..40 * (index + 1)).map(row).collect::<String>()
    };
    Sample {
        batches: (0..batches).map(table).collect(),
        queries: "a,b\n0.3,0.4\n1.2,3.3\n2.9,1.1\n3.8,3.5\n2,2\n".into(),
    }
}

/// Batches of eight hours from four hourly sensors.
pub fn sensor_sample(batches: usize) -> Sample {
    let time = |hour: usize| {
        jiff::Timestamp::from_second(1_700_000_000 / 3600 * 3600 + 3600 * hour as i64)
    };
    let row = |n: usize| {
        let (hour, sensor) = (n / 4, n % 4);
        let daily = (hour as f64 * std::f64::consts::TAU / 24.0 + 0.3 * sensor as f64).sin();
        let speed = 50.0 + 12.0 * daily + 4.0 * (hour as f64 / 5.0).cos() + 2.0 * scatter(n);
        format!("{},s{sensor},{speed:.2}\n", time(hour).unwrap())
    };
    let header = "time,sensor,speed\n";
    let table = |i: usize| header.to_owned() + &(32 * i..32 * (i + 1)).map(row).collect::<String>();
    // The recent past and the near future of every batch.
    let hours = (0..batches).flat_map(|index| [8 * index + 6, 8 * index + 8]);
    let query = |hour| format!("{},s{},\n", time(hour).unwrap(), hour / 8 % 4);
    Sample {
        batches: (0..batches).map(table).collect(),
        queries: header.to_owned() + &hours.map(query).collect::<String>(),
    }
}

const BATCHES: usize = 12;

fn samples() -> [(&'static str, Sample); 2] {
    [("plain", plain_sample(BATCHES)), ("sensor", sensor_sample(BATCHES))]
}

fn fixture(name: &str) -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    root.join("tests/fixtures/v1").join(name)
}

pub fn model_file(name: &str) -> String {
    fs::read_to_string(fixture(&format!("{name}.json"))).unwrap()
}

fn state(daemon: &Daemon, name: &str, sample: &Sample) -> Value {
    let rows = &daemon.get(&format!("/v1/models/{name}")).ok()["rows"];
    json!({"rows": rows, "answers": answers_to(daemon, name, &sample.queries)})
}

#[track_caller]
fn assert_as_recorded(daemon: &Daemon, name: &str, sample: &Sample) {
    let recorded: Value = serde_json::from_str(&model_file("expected")).unwrap();
    let (found, expected) = (state(daemon, name, sample), &recorded[name]);
    assert_eq!(found["rows"], expected["rows"]);
    let numbers = |state: &Value| serde_json::from_value::<Vec<f64>>(state["answers"].clone());
    assert_close(&numbers(&found).unwrap(), &numbers(expected).unwrap(), 1e-6);
}

#[test]
fn a_format_1_data_directory_opens_from_each_snapshot_and_from_its_log() {
    for snapshots_lost in 0..=2 {
        let data = tempdir().unwrap();
        copy_files(&fixture("data"), data.path());
        for model in files_named(data.path(), "snapshot").chunks(2) {
            let newest = model.iter().rev().take(snapshots_lost);
            newest.for_each(|file| fs::remove_file(file).unwrap());
        }
        let daemon = Daemon::start(data.path());
        assert_eq!(daemon.log().contains("damaged"), snapshots_lost > 0);
        for (name, sample) in samples() {
            assert_as_recorded(&daemon, name, &sample);
            let repeat = try_send(&daemon, name, 0, &sample.batches[0]).unwrap();
            assert_eq!(repeat.ok()["duplicate"], true);
            assert_eq!(daemon.put_model(name, model_file(name)).status, 200);
            daemon.ingest(name, &sample.batches[BATCHES - 1]).ok();
        }
        assert_eq!(format_of(data.path()), "2");
    }
}

#[test]
fn format_1_model_files_give_the_same_answers() {
    let data = tempdir().unwrap();
    let daemon = Daemon::start(data.path());
    for (name, sample) in samples() {
        daemon.put_model(name, model_file(name)).ok();
        for batch in &sample.batches {
            daemon.ingest(name, batch).ok();
        }
        assert_as_recorded(&daemon, name, &sample);
    }
}

fn format_of(data: &Path) -> String {
    fs::read_to_string(data.join("krigd-format")).unwrap().trim().to_owned()
}

fn assert_all_as_recorded(daemon: &Daemon) {
    samples().iter().for_each(|(name, sample)| assert_as_recorded(daemon, name, sample));
}

#[test]
fn the_format_rises_with_the_first_change_and_a_backup_keeps_the_one_it_finds() {
    let work = tempdir().unwrap();
    let data = work.path().join("data");
    let copy_has_format = |format: &str| {
        let [backup, restored] = ["backup", "restored"].map(|it| work.path().join(it).join(format));
        stdout_of(krigd().args(["backup", "--data-dir"]).args([&data, &backup]));
        stdout_of(krigd().args(["restore", "--data-dir"]).args([&restored, &backup]));
        assert_eq!([&data, &backup, &restored].map(|it| format_of(it)), [format; 3]);
        assert_all_as_recorded(&Daemon::start(&restored));
    };
    copy_files(&fixture("data"), &data);
    copy_has_format("1");
    let daemon = Daemon::start(&data);
    daemon.put_model("new", plain_spec()).ok();
    kill(daemon);
    copy_has_format("2");

    // Once from the kill, and once from the snapshots of the stop that follows it.
    (0..2).for_each(|_| assert_all_as_recorded(&Daemon::start(&data)));
}

#[test]
fn a_format_1_data_directory_serves_from_a_full_disk_and_goes_on_when_there_is_room() {
    let Some(disk) = SmallDisk::mount(6) else {
        return skip("mount namespaces are not allowed");
    };
    copy_files(&fixture("data"), &disk.path());
    // A daemon leaves SQLite's index of the write-ahead log behind. The fixture has none.
    for log in files_named(&disk.path(), "log.sqlite-wal") {
        fs::write(log.with_extension("sqlite-shm"), [0; 32 << 10]).unwrap();
    }
    let batch = &plain_sample(BATCHES + 1).batches[BATCHES];
    for is_killed in [true, false] {
        disk.fill();
        let mut daemon = disk.serve();
        disk.fill();
        daemon.ingest("plain", batch).problem(507);
        assert_all_as_recorded(&daemon);
        if is_killed { kill(daemon) } else { assert!(daemon.stop().success()) }
    }
    fs::remove_file(disk.fill()).unwrap();
    let daemon = disk.serve();
    assert_all_as_recorded(&daemon);
    daemon.ingest("plain", batch).ok();
    assert_eq!(format_of(&disk.path()), "2");
}

/// `replies.json` holds what format 2's release replied, by path.
fn assert_replies_as_recorded(daemon: &Daemon, list: &str) {
    let recorded: Value = serde_json::from_str(&model_file("../v2/replies")).unwrap();
    let replies = recorded[list].as_object().unwrap();
    assert!(!replies.is_empty());
    for (path, expected) in replies {
        let reply = daemon.get(&format!("/v1/models/{path}"));
        let found = if expected.is_string() { reply.text.into() } else { reply.ok() };
        // Profiles and the long range's features are in single precision.
        assert_alike(&found, expected, 1e-4);
    }
}

#[test]
fn a_format_2_data_directory_opens_from_each_snapshot() {
    for is_newest_lost in [false, true] {
        let data = tempdir().unwrap();
        copy_files(&fixture("../v2/data"), data.path());
        for model in files_named(data.path(), "snapshot").chunks(2).filter(|_| is_newest_lost) {
            fs::remove_file(&model[1]).unwrap();
        }
        let daemon = Daemon::start(data.path());
        assert_eq!(daemon.log().contains("damaged"), is_newest_lost);
        assert_replies_as_recorded(&daemon, "data");
        assert_eq!(daemon.get("/v1/models/fitted").ok()["fits"][0]["reason"], "first");
        assert_eq!(daemon.put_model("fitted", model_file("../v2/recipe")).status, 200);
    }
}

#[test]
fn format_2_model_files_give_the_same_answers() {
    let data = tempdir().unwrap();
    let daemon = Daemon::start(data.path());
    daemon.put_model("sensor", model_file("../v2/sensor")).ok();
    daemon.ingest("sensor", &fs::read_to_string(fixture("../v2/readings.csv")).unwrap()).ok();
    assert_replies_as_recorded(&daemon, "file");
}
