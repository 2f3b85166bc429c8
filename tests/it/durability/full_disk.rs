//! Writes that fail for lack of room.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use rand::SeedableRng;
use rand::distr::{Alphanumeric, SampleString};
use rand_chacha::ChaCha8Rng;
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::*;
use crate::common::{BINARY, skip};

/// A file system in a mount namespace of its own, which lasts as long as a helper process.
pub struct SmallDisk {
    holder: Child,
    folder: tempfile::TempDir,
}

impl SmallDisk {
    pub fn mount(megabytes: u32) -> Option<Self> {
        let folder = tempdir().unwrap();
        let script = r#"mount -t tmpfs -o size="$1"m tmpfs "$0" && echo mounted && read -r _"#;
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", script]);
        command.arg(folder.path()).arg(megabytes.to_string());
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let holder = command.spawn().ok()?;
        let mut disk = Self { holder, folder };
        let output = BufReader::new(disk.holder.stdout.take()?);
        output.lines().next().map(|_| disk)
    }

    pub fn serve(&self) -> Daemon {
        self.serve_with("engine.snapshot_batches=3")
    }

    fn serve_with(&self, setting: &str) -> Daemon {
        let (port, holder) = (free_port(), self.holder.id().to_string());
        let mut command = Command::new("nsenter");
        command.args(["-t", &holder, "--user", "--mount", "--preserve-credentials"]);
        command.args([BINARY, "serve", "--listen", &format!("127.0.0.1:{port}")]);
        command.args(["--set", setting, "--data-dir"]);
        let mut daemon = Daemon::spawn(command.arg(self.folder.path()), port);
        daemon.wait_until_ready();
        daemon
    }

    /// The disk as this process can reach it.
    pub fn path(&self) -> PathBuf {
        format!("/proc/{}/root{}", self.holder.id(), self.folder.path().display()).into()
    }

    fn available_megabytes(&self) -> u64 {
        let disk = rustix::fs::statvfs(self.path()).unwrap();
        (disk.f_bavail * disk.f_frsize) >> 20
    }

    /// Takes all the room left. Removing the file gives it back.
    pub fn fill(&self) -> PathBuf {
        let path = self.path().join("ballast");
        let mut options = fs::OpenOptions::new();
        let mut file = options.create(true).append(true).open(&path).unwrap();
        while file.write_all(&[1; 4096]).is_ok() {}
        path
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = self.holder.kill();
        let _ = self.holder.wait();
    }
}

/// Sends batches from `next` on, and gives the first that is refused with `status`.
fn feed_until_refused(daemon: &Daemon, next: u64, status: u16) -> u64 {
    let is_refused = |&index: &u64| {
        let reply = send(daemon, index);
        reply.status != 200 && !reply.problem(status).is_empty()
    };
    (next..next + 200).find(is_refused).expect("a refusal")
}

#[test]
fn a_full_disk_refuses_changes_keeps_predicting_and_recovers() {
    let Some(disk) = SmallDisk::mount(4) else {
        return skip("mount namespaces are not allowed");
    };
    let daemon = disk.serve();
    daemon.put_model("m", plain_spec()).ok();
    daemon.put_model("spare", plain_spec()).ok();
    feed(&daemon, 0..5);
    disk.fill();
    let learnt = feed_until_refused(&daemon, 5, 507);
    assert_learnt(&daemon, &plain_spec(), 0..learnt);
    disk.fill();
    daemon.put_model("new", plain_spec()).problem(507);
    (daemon.put_model("m?replace=true", noisier_spec())).problem(507);
    assert_eq!(send(&daemon, 0).ok()["duplicate"], true);
    kill(daemon);

    disk.fill();
    let daemon = disk.serve();
    assert_learnt(&daemon, &plain_spec(), 0..learnt);
    let ballast = disk.fill();
    let learnt = feed_until_refused(&daemon, learnt, 507);
    assert!(daemon.request("DELETE", "/v1/models/spare", &[], b"").status < 300);
    fs::remove_file(ballast).unwrap();
    feed(&daemon, learnt..learnt + 5);
    kill(daemon);

    // A clean stop and start need no room either.
    let mut daemon = disk.serve();
    disk.fill();
    assert_eq!(daemon.stop().code(), Some(0));
    disk.fill();
    assert_learnt(&disk.serve(), &plain_spec(), 0..learnt + 5);
}

#[test]
fn a_lower_retention_frees_a_disk_that_the_log_has_filled() {
    let Some(disk) = SmallDisk::mount(48) else {
        return skip("mount namespaces are not allowed");
    };
    // Random letters, which the log cannot make much smaller: about 410 kB of it a batch.
    let padded = |index| {
        let mut random = ChaCha8Rng::seed_from_u64(index);
        let pad = |line| format!("{line},{}\n", Alphanumeric.sample_string(&mut random, 13_300));
        batch(index).lines().map(pad).collect::<String>()
    };
    let send = |daemon: &Daemon, index| try_send(daemon, "m", index, &padded(index)).unwrap();
    let daemon = disk.serve();
    daemon.put_model("m", plain_spec()).ok();
    let learnt = (0..200).find(|&index| send(&daemon, index).status != 200).unwrap();
    send(&daemon, learnt).problem(507);
    assert!(learnt > 100 && disk.available_megabytes() < 3);
    kill(daemon);

    let daemon = disk.serve_with("retention.log_bytes=20MiB");
    assert!(disk.available_megabytes() > 18, "{}", daemon.log());
    // More than the whole disk holds.
    (learnt..learnt + 130).for_each(|index| drop(send(&daemon, index).ok()));
    assert_learnt(&daemon, &plain_spec(), 0..learnt + 130);
}

#[test]
fn a_failed_write_changes_nothing() {
    let data = tempdir().unwrap();
    let daemon = start_fed(data.path(), &[], 2);
    let limit_files = |current| {
        let limit = Rlimit { current, ..getrlimit(Resource::Fsize) };
        prlimit(Some(Pid::from_child(&daemon.child)), Resource::Fsize, limit).unwrap();
    };
    limit_files(Some(100_000));
    let learnt = feed_until_refused(&daemon, 2, 503);
    assert_learnt(&daemon, &plain_spec(), 0..learnt);
    limit_files(None);
    feed(&daemon, learnt..learnt + 2);
    kill(daemon);
    assert_learnt(&start(data.path(), &[]), &plain_spec(), 0..learnt + 2);
}
