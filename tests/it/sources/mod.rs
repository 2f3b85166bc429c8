//! Sources and the push routes, against Mosquitto, Prometheus and the makers' own clients.

mod broker;
mod config;
#[cfg(feature = "kafka")]
mod kafka;
mod kills;
mod mqtt;
mod poll;
mod push;
mod standby;

use std::ops::Range;
use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{Daemon, column, plain_spec, wait_for};

/// A folder with a config of sources and the model `m`, in which a daemon starts again and again.
struct Site(TempDir);

impl Site {
    fn new(model: impl ToString, sources: &str) -> Self {
        let site = Self(TempDir::new().unwrap());
        std::fs::write(site.file("m.json"), model.to_string()).unwrap();
        site.configure(sources);
        site
    }

    /// A plain model learns a row as often as it comes, so it shows up any that is doubled.
    fn plain(sources: &str) -> Self {
        Self::new(plain_spec(), sources)
    }

    fn configure(&self, sources: &str) {
        let config = format!("models.m = 'm.json'\n{sources}");
        std::fs::write(self.file("krigd.toml"), config).unwrap();
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn start_on(&self, ranks: usize) -> Daemon {
        Daemon::start_with(&self.file("data"), ranks, |command| {
            command.arg("--config").arg(self.file("krigd.toml"));
        })
    }

    fn start(&self) -> Daemon {
        self.start_on(1)
    }

    fn start_caught_up(&self) -> Daemon {
        caught_up(self.start())
    }
}

fn caught_up(daemon: Daemon) -> Daemon {
    until(&daemon, "catching up", || daemon.get("/readyz?caught_up=true").status == 200);
    daemon
}

/// Shows the daemon's log if it never holds.
fn until(daemon: &Daemon, what: &str, mut holds: impl FnMut() -> bool) {
    let wait = std::panic::AssertUnwindSafe(|| wait_for(what, || holds().then_some(())));
    assert!(std::panic::catch_unwind(wait).is_ok(), "{}", daemon.log());
}

fn status(daemon: &Daemon) -> Value {
    daemon.get("/v1/sources").ok()["sources"][0].take()
}

fn until_count(daemon: &Daemon, key: &str, count: u64) {
    until(daemon, key, || status(daemon)[key].as_u64().unwrap() >= count);
}

fn until_error(daemon: &Daemon, part: &str) {
    until(daemon, part, || status(daemon)["error"].as_str().is_some_and(|it| it.contains(part)));
}

fn rows(daemon: &Daemon) -> u64 {
    daemon.get("/v1/models/m").ok()["rows"].as_u64().unwrap()
}

fn until_rows(daemon: &Daemon, count: u64) {
    until(daemon, "the rows", || rows(daemon) >= count);
}

fn exported(daemon: &Daemon) -> String {
    daemon.get("/v1/models/m/observations").text
}

fn kill(mut daemon: Daemon) {
    daemon.child.kill().unwrap();
    daemon.child.wait().unwrap();
}

fn kills() -> u64 {
    std::env::var("KRIGD_TEST_KILLS").map_or(8, |count| count.parse().unwrap())
}

/// A line of JSON for the plain model for each number, which its column `n` holds.
fn numbered(numbers: Range<u64>) -> String {
    let line = |n| format!("{{\"a\":{},\"b\":{},\"y\":{},\"n\":{n}}}\n", n % 7, n % 5, n % 3);
    numbers.map(line).collect()
}

/// Waits for the [`numbered`] rows up to `end`.
#[track_caller]
fn assert_each_once(daemon: &Daemon, end: u64) {
    until_rows(daemon, end);
    let mut found = column(&exported(daemon), "n");
    found.sort_by(f64::total_cmp);
    let wrong = (0..).zip(&found).find(|(n, found)| f64::from(*n) != **found);
    assert_eq!((wrong, found.len() as u64), (None, end), "{}", daemon.log());
}
