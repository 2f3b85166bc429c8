//! The units, the notification protocol, and the manual that the package carries.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::{TempDir, tempdir};

use crate::common::{BINARY, Daemon, free_port, krigd, plain_spec, skip, stdout_of, wait_for};
use crate::durability::files_named;

fn source(file: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(file)).unwrap()
}

/// A unit as it would be with krigd installed in `root`.
fn install(unit: &str, root: &Path) -> PathBuf {
    fs::write(root.join("krigd.toml"), source("config/krigd.toml")).unwrap();
    let text = source(&format!("systemd/{unit}"))
        .replace("/usr/bin/krigd", BINARY)
        .replace("/etc/krigd", root.to_str().unwrap())
        .replace("/run/krigd", root.join("run").to_str().unwrap())
        .replace("/var/lib/krigd", root.join("data").to_str().unwrap());
    fs::write(root.join(unit), text).unwrap();
    root.join(unit)
}

#[test]
fn the_units_verify_and_are_hardened() {
    let analyze = || Command::new("systemd-analyze");
    if analyze().arg("--version").output().is_err() {
        return skip("systemd-analyze is not installed");
    }
    let root = tempdir().unwrap();
    stdout_of(krigd().arg("manual").arg(root.path()));
    let mut units = vec!["krigd.service"];
    if Path::new("/usr/bin/mpirun").exists() {
        units.push("krigd-mpi.service");
    }
    for unit in units {
        let unit = install(unit, root.path());
        let mut verify = analyze();
        verify.env("MANPATH", root.path().join("man"));
        let output = verify.arg("verify").arg(&unit).output().unwrap();
        // An unknown key is only a warning.
        let complaints = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{complaints}");
        assert!(!complaints.contains("krigd"), "{complaints}");
        let security = ["security", "--offline=true", "--threshold=50"];
        stdout_of(analyze().args(security).arg(&unit));
    }
}

/// Plays systemd's part: runs a unit's `ExecStart` with a notification socket and a credential.
struct Supervised {
    daemon: Daemon,
    socket: UnixDatagram,
    unit: String,
    root: TempDir,
}

impl Supervised {
    const TOKEN: &str = "a-token-from-a-credential";

    /// `launcher` stands for all that the unit has before the daemon's own command line.
    fn start(unit: &str, mut launcher: Command) -> Self {
        let root = tempdir().unwrap();
        let unit = fs::read_to_string(install(unit, root.path())).unwrap();
        let line = unit.lines().find(|line| line.starts_with("ExecStart="));
        let (_, arguments) = line.unwrap().split_once(BINARY).unwrap();
        let address = root.path().join("notify");
        let socket = UnixDatagram::bind(&address).unwrap();
        (socket.set_read_timeout(Some(Duration::from_secs(180)))).unwrap();
        let tokens = format!("admin {}\n", Self::TOKEN);
        let [credentials, runtime] = ["credentials", "run"].map(|name| root.path().join(name));
        [&credentials, &runtime].iter().for_each(|folder| fs::create_dir(folder).unwrap());
        fs::write(credentials.join("tokens"), tokens).unwrap();
        let port = free_port();
        launcher
            .args(arguments.split_whitespace())
            .args(["--listen", &format!("127.0.0.1:{port}")])
            .env("NOTIFY_SOCKET", address)
            .env("WATCHDOG_USEC", "600000")
            .env("CREDENTIALS_DIRECTORY", credentials)
            .env("RUNTIME_DIRECTORY", runtime);
        Self { daemon: Daemon::spawn(&mut launcher, port), socket, unit, root }
    }

    /// Runs the unit's `ExecReload` lines. The test's own user stands for the service's.
    fn reload(&self) {
        for line in self.unit.lines().filter_map(|line| line.strip_prefix("ExecReload=")) {
            let line = line.replace("--reuid=krigd --regid=krigd --clear-groups", "");
            let mut shell = Command::new("sh");
            shell.args(["-c", line.trim_start_matches('+')]);
            stdout_of(shell.env("MAINPID", self.daemon.child.id().to_string()));
        }
    }

    fn call(&self, token: &str, method: &str, path: &str, body: &str) -> u16 {
        let bearer = format!("Bearer {token}");
        let headers = [("authorization", bearer.as_str()), ("content-type", "text/csv")];
        self.daemon.request(method, path, &headers, body.as_bytes()).status
    }

    fn wait_for(&self, assignment: &str) {
        let mut message = [0; 4096];
        loop {
            let length = (self.socket.recv(&mut message))
                .unwrap_or_else(|error| panic!("no {assignment}: {error}\n{}", self.daemon.log()));
            let mut lines = str::from_utf8(&message[..length]).unwrap().lines();
            if lines.any(|line| line == assignment) {
                return;
            }
        }
    }

    fn assert_serves_once_ready(&self) {
        self.wait_for("READY=1");
        assert_eq!(self.daemon.get("/readyz").status, 200);
        self.daemon.get("/v1/models").problem(401);
        assert_eq!(self.call(Self::TOKEN, "GET", "/v1/models", ""), 200);
        (0..3).for_each(|_| self.wait_for("WATCHDOG=1"));
    }
}

#[test]
fn the_daemon_reports_readiness_life_and_its_stop() {
    let mut service = Supervised::start("krigd.service", krigd());
    service.assert_serves_once_ready();
    assert_eq!(service.daemon.stop().code(), Some(0));
    service.wait_for("STOPPING=1");
}

#[test]
fn a_reload_revokes_tokens_and_a_bare_signal_says_that_it_cannot() {
    let service = Supervised::start("krigd.service", krigd());
    service.wait_for("READY=1");
    let await_log = |text| wait_for(text, || service.daemon.log().contains(text).then_some(()));
    let new = "the-token-that-follows";
    let statuses = || [Supervised::TOKEN, new].map(|it| service.call(it, "GET", "/v1/models", ""));
    kill_process(Pid::from_child(&service.daemon.child), Signal::HUP).unwrap();
    await_log("copies only at the start");
    service.reload();
    await_log("holds no token");
    assert_eq!(statuses(), [200, 401]);
    fs::write(service.root.path().join("tokens"), format!("read {new}\n")).unwrap();
    service.reload();
    await_log("reloaded the tokens");
    assert_eq!(statuses(), [401, 200]);
}

#[test]
fn the_watchdog_goes_hungry_while_a_commit_is_stuck() {
    let service = Supervised::start("krigd.service", krigd());
    service.wait_for("READY=1");
    let call = |method, path, body| service.call(Supervised::TOKEN, method, path, body);
    let spec = plain_spec().to_string();
    assert_eq!(call("PUT", "/v1/models/m", &spec), 201);
    // A commit waits for this lock as it would for a disk, but for only five seconds.
    let log = files_named(service.root.path(), "log.sqlite").remove(0);
    let blocker = rusqlite::Connection::open(log).unwrap();
    blocker.execute_batch("BEGIN IMMEDIATE").unwrap();
    std::thread::scope(|scope| {
        let batch = scope.spawn(|| call("POST", "/v1/models/m/observations", "a,b,y\n1,1,1\n"));
        service.socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        while service.socket.recv(&mut [0; 4096]).is_ok() {
            assert!(!batch.is_finished(), "the watchdog was fed throughout");
        }
        blocker.execute_batch("ROLLBACK").unwrap();
    });
    service.socket.set_read_timeout(Some(Duration::from_secs(180))).unwrap();
    service.wait_for("WATCHDOG=1");
    assert!(service.daemon.log().contains("does not answer"));
}

#[cfg(feature = "mpi")]
#[test]
fn the_units_own_options_start_on_a_host_with_one_core() {
    let unit = source("systemd/krigd-mpi.service");
    let options = unit.lines().find_map(|line| line.strip_prefix("Environment=\"MPIRUN_OPTIONS="));
    let mut launcher = crate::common::mpirun();
    if !stdout_of(crate::common::mpirun().arg("--version")).contains("Open") {
        return skip("the unit is for Open MPI");
    }
    launcher.env_remove("OMPI_MCA_rmaps_base_oversubscribe");
    launcher.env_remove("PRTE_MCA_rmaps_default_mapping_policy");
    launcher.args(["--host", "localhost:1"]).args(options.unwrap().trim_matches('"').split(' '));
    assert_eq!(stdout_of(launcher.args(["echo", "up"])), "up\nup\n");
}

#[cfg(feature = "mpi")]
#[test]
fn rank_0_reports_for_its_launcher() {
    let mut launcher = crate::common::krigd_on(2);
    // systemd names the launcher here, never the rank.
    launcher.env("WATCHDOG_PID", std::process::id().to_string());
    let mut service = Supervised::start("krigd-mpi.service", launcher);
    service.assert_serves_once_ready();
    assert!(source("systemd/krigd-mpi.service").contains("\nKillSignal=SIGUSR1\n"));
    let launcher = &mut service.daemon.child;
    kill_process(Pid::from_child(launcher), Signal::USR1).unwrap();
    assert_eq!(launcher.wait().unwrap().code(), Some(0));
    service.wait_for("STOPPING=1");
}

#[test]
fn the_manual_has_pages_and_completions_that_work() {
    let share = tempdir().unwrap();
    stdout_of(krigd().arg("manual").arg(share.path()));
    let page = fs::read_to_string(share.path().join("man/man1/krigd-restore.1")).unwrap();
    assert!(page.contains("salvage"));
    let script = r#"source "$0"; COMP_WORDS=(krigd rest); COMP_CWORD=1
        _krigd krigd rest krigd; echo "${COMPREPLY[@]}""#;
    let completions = share.path().join("bash-completion/completions/krigd");
    let offered = stdout_of(Command::new("bash").args(["-c", script]).arg(completions));
    assert_eq!(offered.trim(), "restore");
}
