//! Each layout, from `fit` through `ingest` and the daemon to the readings that come out again.

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::common::{Daemon, column, failure_of, krigd, stdout_of};

const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
const DAYS: std::ops::Range<u32> = 13..16;

struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, String)]) -> Self {
        let folder = TempDir::new().unwrap();
        for (name, text) in files {
            let path = folder.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        Self(folder)
    }

    fn krigd(&self, words: &str) -> Command {
        let mut command = krigd();
        command.current_dir(self.0.path()).args(words.split(' '));
        command
    }

    /// The summary and the model file.
    fn fit(&self, words: &str) -> (String, String) {
        let summary = stdout_of(&mut self.krigd(&format!("fit {words} -o model.json")));
        (summary, std::fs::read_to_string(self.0.path().join("model.json")).unwrap())
    }

    fn refusal(&self, words: &str) -> String {
        let (_, message) = failure_of(&mut self.krigd(&format!("fit {words} -o refused.json")));
        assert!(!self.0.path().join("refused.json").exists());
        message
    }
}

fn count(day: u32, hour: u32, lane: u32) -> u32 {
    100 * lane + 5 * hour.min(24 - hour) + (day * 7 + hour * hour * lane) % 9
}

/// `line` for each day, hour and lane.
fn lines(line: impl Fn(u32, u32, u32) -> String) -> String {
    let hours = DAYS.flat_map(|day| (0..24).map(move |hour| (day, hour)));
    hours.flat_map(|(day, hour)| [1, 2].map(|lane| line(day, hour, lane))).collect()
}

/// As a signal system writes it.
fn day_rows() -> String {
    let names: String = (0..24).map(|hour| format!(",V{hour:02}")).collect();
    let row = |day, lane| {
        let counts: String = (0..24).map(|hour| format!(",{}", count(day, hour, lane))).collect();
        format!("07,{lane},52.{lane}1,13.4,{day}/5/2024{counts}\n")
    };
    let rows: String =
        [1, 2].iter().flat_map(|&lane| DAYS.map(move |day| row(day, lane))).collect();
    format!("Signal counts\nSite,Lane,SITE_LATITUDE,lng,Date{names}\n{rows}Total,,,,,1\n")
}

fn aligned() -> String {
    let line = |day, hour, lane| {
        format!("2024  5 {day} {hour:2}   07    {lane} {:5}\n", count(day, hour, lane))
    };
    format!("#YY  MM DD hh Site Lane count\n#yr  mo dy hr    -    -   veh\n{}", lines(line))
}

fn one_lane(wanted: u32) -> String {
    let line = |day, hour, lane| match lane == wanted {
        true => format!("2024-05-{day} {hour:02}:00,{}\n", count(day, hour, lane)),
        false => String::new(),
    };
    format!("time,count\n{}", lines(line))
}

/// What the daemon has learnt, as the sorted lines of its export's first three columns.
fn learnt(daemon: &Daemon, model: &str) -> Vec<String> {
    let export = daemon.get(&format!("/v1/models/{model}/observations")).text;
    let start = |line: &str| line.split(',').take(3).collect::<Vec<_>>().join(",");
    let mut lines: Vec<String> = export.lines().skip(1).map(start).collect();
    lines.sort();
    lines
}

fn expected(id: fn(u32) -> String) -> Vec<String> {
    let line = |day, hour, lane| {
        format!("2024-05-{day}T{hour:02}:00:00Z,{},{}\n", count(day, hour, lane), id(lane))
    };
    let mut lines: Vec<String> = lines(line).lines().map(str::to_owned).collect();
    lines.sort();
    lines
}

#[test]
fn fit_ingest_and_the_daemon_read_a_layout_alike() {
    let bare = lines(|day, hour, lane| {
        format!("05/{day}/2024 {hour}:00,07,{lane},{},9\n", count(day, hour, lane))
    });
    let tables = [
        (day_rows(), "--time Date --locations data"),
        (aligned(), "--time YY,MM,DD,hh"),
        (bare, "--time when --columns when,Site,Lane,count"),
    ];
    let state = TempDir::new().unwrap();
    let daemon = Daemon::start(state.path());
    for (number, (table, flags)) in tables.into_iter().enumerate() {
        let folder = Folder::with(&[("data", table.clone())]);
        let (summary, spec) =
            folder.fit(&format!("data --target count --sensor Site,Lane {flags}"));
        assert!(
            summary.contains("144 readings accepted") && summary.contains("2 sensors, every 1h"),
            "{summary}"
        );
        assert_eq!(summary.contains("by location"), flags.contains("--locations"));
        let [sent, posted] = ["sent", "posted"].map(|name| format!("{name}{number}"));
        for name in [&sent, &posted] {
            daemon.put_model(name, &spec).ok();
        }
        stdout_of(&mut folder.krigd(&format!("ingest data --model {sent} --url {}", daemon.url())));
        assert_eq!(daemon.ingest(&posted, &table).ok()["accepted"], 144);
        for name in [&sent, &posted] {
            assert_eq!(learnt(&daemon, name), expected(|lane| format!("07/{lane}")), "{flags}");
        }
    }
}

#[test]
fn a_file_per_station_is_sent_in_order_of_time() {
    let folder = Folder::with(&[
        ("counts/lane1_2024.csv", one_lane(1)),
        ("counts/lane2_2024.csv", one_lane(2)),
        ("counts/README.txt", "Counts by lane\n".into()),
    ]);
    let (_, spec) = folder.fit("counts --target count --time time");
    let daemon = Daemon::start(&folder.0.path().join("state"));
    daemon.put_model("m", spec).ok();
    let ingest = format!("ingest counts --model m --batch-rows 20 --url {}", daemon.url());
    assert!(stdout_of(&mut folder.krigd(&ingest)).starts_with("144 rows accepted, 0 skipped"));
    assert_eq!(learnt(&daemon, "m"), expected(|lane| format!("lane{lane}")));
    let export = daemon.get("/v1/models/m/observations").text;
    assert!(export.lines().skip(1).map(|line| &line[..20]).is_sorted());
}

#[test]
fn workbooks_and_parquet_are_learnt_over_http_and_outlast_a_kill() {
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/samples");
    let folder = Folder::with(&[]);
    std::os::unix::fs::symlink(&samples, folder.0.path().join("samples")).unwrap();
    let (_, spec) = folder.fit("samples/readings.xlsx --sheet Rows --target y --time t --sensor s");
    let state = folder.0.path().join("state");
    let mut daemon = Daemon::start(&state);
    for (name, media) in [("xlsx", XLSX), ("parquet", "application/vnd.apache.parquet")] {
        daemon.put_model(name, &spec).ok();
        let body = std::fs::read(samples.join(format!("readings.{name}"))).unwrap();
        let path = format!("/v1/models/{name}/observations");
        assert_eq!(
            daemon.request("POST", &path, &[("content-type", media)], &body).ok()["accepted"],
            96
        );
    }
    let query = "t,s\n2024-03-06T00:00,012\n";
    let before = daemon.predict("xlsx", "", query).field("mean");
    daemon.child.kill().unwrap();
    daemon.child.wait().unwrap();
    let daemon = Daemon::start(&state);
    for name in ["xlsx", "parquet"] {
        assert_eq!(daemon.predict(name, "", query).field("mean"), before);
        let export = daemon.get(&format!("/v1/models/{name}/observations")).text;
        assert_eq!(column(&export, "y").iter().sum::<f64>(), 6456.0);
    }
}

#[test]
fn a_fit_of_nonsense_stops_and_names_the_flag_that_mends_it() {
    let long = lines(|day, hour, lane| {
        format!("2024-05-{day},{hour},07,{lane},{}\n", count(day, hour, lane))
    });
    let quiet = lines(|day, hour, lane| {
        format!("2024-05-{day} {hour}:00,{lane},{}\n", lane * u32::from(hour % 4 == 0))
    });
    let units = lines(|day, hour, lane| {
        format!("2024-05-{day} {hour}:00,{lane},{hour}{}\n", if hour < 2 { "" } else { " kWh" })
    });
    let folder = Folder::with(&[
        ("days", day_rows()),
        ("long", format!("Date,Hour,Site,Lane,count\n{long}")),
        ("quiet", format!("time,Lane,count\n{quiet}")),
        ("units", format!("time,Lane,count\n{units}")),
    ]);
    for (words, advice) in [
        ("days --time Date --wide", "--sensor \"Lane\""),
        ("long --time Date,Hour --sensor Site", "--sensor \"Site,Lane\""),
        ("long --time Date --sensor Lane", "--time \"Date,Hour\""),
        ("quiet --time time", "--sensor \"Lane\""),
        ("units --time time --sensor Lane --on-error skip", "only 12 of 144 rows"),
    ] {
        let message = folder.refusal(&format!("{words} --target count"));
        assert!(message.contains(advice), "{words}: {message}");
    }
}

#[test]
fn without_flags_fit_prints_a_command_that_works() {
    let bare = lines(|day, hour, lane| {
        format!("2024-05-{day}T{hour:02}:00;L{lane};{}\n", count(day, hour, lane))
    });
    for (table, flags) in [
        (day_rows(), "--target value --time Date --sensor Lane"),
        (aligned(), "--target count --time YY,MM,DD,hh --sensor Lane"),
        (
            format!("time;lane;count\nUTC;;vehicles\n{bare}2024-05-16T00:00;L1;Frozen\n"),
            "--target count --time time --sensor lane --missing Frozen",
        ),
        (bare, "--columns c1,c2,c3 --target c3 --time c1 --sensor c2"),
    ] {
        let folder = Folder::with(&[("data", table)]);
        let seen = stdout_of(&mut folder.krigd("fit data"));
        assert!(seen.contains("Step      1h\nSensors   2: "), "{seen}");
        assert!(seen.contains(&format!("  krigd fit data {flags} -o model.json\n")), "{seen}");
        assert!(folder.fit(&format!("data {flags}")).0.contains("144 readings accepted"));
        assert!(folder.refusal("data").contains("--target"));
    }
}
