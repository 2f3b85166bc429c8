//! Mosquitto, and its own client.

use std::io::Write;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::common::{Daemon, free_port, stdout_of, wait_for};

pub struct Broker {
    process: Daemon,
    folder: TempDir,
    pub port: u16,
}

impl Broker {
    /// With the manual's settings.
    pub fn start() -> Self {
        Self::start_with(TempDir::new().unwrap(), "")
    }

    /// `more` may add listeners, with files in `folder`.
    pub fn start_with(folder: TempDir, more: &str) -> Self {
        let manual = include_str!("../../../docs/sources.md");
        let advised = manual.split("```conf\n").nth(1).unwrap().split("```").next().unwrap();
        let port = free_port();
        let config = format!(
            "per_listener_settings true\nuser root\n{advised}\n\
             listener {port} 127.0.0.1\nallow_anonymous true\n{more}\n"
        );
        std::fs::write(folder.path().join("mosquitto.conf"), config).unwrap();
        Self { process: Self::spawn(&folder, port), folder, port }
    }

    fn spawn(folder: &TempDir, port: u16) -> Daemon {
        let mut command = Command::new("mosquitto");
        command.env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin");
        let mut process =
            Daemon::spawn(command.args(["-c", "mosquitto.conf"]).current_dir(folder), port);
        wait_for("Mosquitto", || {
            assert!(process.child.try_wait().unwrap().is_none(), "{}", process.log());
            TcpStream::connect(("127.0.0.1", port)).ok()
        });
        process
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        self.process.log()
    }

    /// A table for the model `m`, with `more` keys.
    pub fn source(&self, more: &str) -> String {
        source_at(&format!("mqtt://127.0.0.1:{}", self.port), more)
    }

    pub fn publisher(&self, topic: &str) -> Command {
        let mut command = Command::new("mosquitto_pub");
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string(), "-q", "1", "-t", topic]);
        command
    }

    /// A message for each line.
    pub fn publish(&self, topic: &str, lines: &str) {
        let mut client = self.publisher(topic).arg("-l").stdin(Stdio::piped()).spawn().unwrap();
        client.stdin.take().unwrap().write_all(lines.as_bytes()).unwrap();
        assert!(client.wait().unwrap().success());
    }

    pub fn publish_one(&self, topic: &str, message: impl AsRef<[u8]>) {
        std::fs::write(self.file("message"), message).unwrap();
        stdout_of(self.publisher(topic).arg("-f").arg(self.file("message")));
    }

    /// Has it write its sessions and queues to disk.
    pub fn save(&self) {
        let _ = std::fs::remove_file(self.file("mosquitto.db"));
        kill_process(Pid::from_child(&self.process.child), Signal::USR1).unwrap();
        wait_for("Mosquitto to save", || self.file("mosquitto.db").exists().then_some(()));
    }

    /// It comes back as it was at the last save.
    pub fn kill_and_restart(&mut self) {
        self.process.child.kill().unwrap();
        self.process.child.wait().unwrap();
        self.process = Self::spawn(&self.folder, self.port);
    }
}

pub fn source_at(url: &str, more: &str) -> String {
    format!("[[source]]\nkind = 'mqtt'\nurl = '{url}'\ntopic = 'roads/#'\nmodel = 'm'\n{more}\n")
}
