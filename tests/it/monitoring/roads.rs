use std::fs::{read_to_string, write};
use std::sync::LazyLock;

use crate::common::{krigd, stdout_of};

/// It would break a page that took it for markup, or an address that held it unescaped.
pub const MARKUP_ID: &str = "<img src=x onerror=alert(1)> &amp; #1";

/// A small simulated network, fitted once for all tests.
pub struct Roads {
    pub spec: String,
    pub history: String,
    /// The CSV of each step after the history.
    pub steps: Vec<String>,
}

impl Roads {
    pub const SENSORS: usize = 12;

    pub fn get() -> &'static Self {
        static ROADS: LazyLock<Roads> = LazyLock::new(Roads::fit);
        &ROADS
    }

    fn fit() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = |name: &str| folder.path().join(name);
        let run =
            |arguments: &str| stdout_of(krigd().current_dir(&folder).args(arguments.split(' ')));
        run(&format!("demo --export . --days 3 --sensors {}", Self::SENSORS));
        let renamed = |name: &str| read_to_string(file(name)).unwrap().replace("S001", MARKUP_ID);
        let readings = renamed("readings.csv");
        let lines: Vec<&str> = readings.lines().collect();
        let time = |line: &str| line.split(',').next().unwrap().to_owned();
        let steps: Vec<_> = lines[1..].chunk_by(|a, b| time(a) == time(b)).collect();
        let table = |rows: &[&str]| format!("{}\n{}\n", lines[0], rows.join("\n"));
        let (history, later) = steps.split_at(steps.len() * 3 / 4);
        let history = table(&history.concat());
        write(file("history.csv"), &history).unwrap();
        write(file("locations.csv"), renamed("locations.csv")).unwrap();
        write(file("holidays.csv"), "date,name\n2024-01-05,Town fair\n").unwrap();
        run(
            "fit history.csv --target speed --time time --sensor sensor --locations locations.csv --holidays holidays.csv -o model.json",
        );
        Self {
            spec: read_to_string(file("model.json")).unwrap(),
            history,
            steps: later.iter().map(|step| table(step)).collect(),
        }
    }
}
