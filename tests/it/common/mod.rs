//! What the tests share: the built binary, a daemon to talk to, and public or synthetic data.

mod daemon;
mod data;

use std::process::{Command, Output};
use std::time::{Duration, Instant};

pub use daemon::{Daemon, Reply, free_port};
pub use data::{assert_alike, assert_close, column, data, plain_rows, plain_spec};

pub const BINARY: &str = env!("CARGO_BIN_EXE_krigd");

/// The binary, under `mpirun` if there is more than one rank.
pub fn krigd_on(ranks: usize) -> Command {
    if ranks == 1 {
        return Command::new(BINARY);
    }
    let mut command = mpirun();
    command.args(["-n", &ranks.to_string(), BINARY]);
    command
}

/// The launcher named by `KRIGD_TEST_MPIRUN`. Open MPI's options go in variables, which MPICH ignores.
pub fn mpirun() -> Command {
    let mut command = Command::new(std::env::var("KRIGD_TEST_MPIRUN").unwrap_or("mpirun".into()));
    command.args(["--bind-to", "none"]).envs([
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
    ]);
    command
}

pub fn krigd() -> Command {
    krigd_on(1)
}

/// Standard output of a command that must succeed.
pub fn stdout_of(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&stderr);
    assert!(status.success(), "{command:?} failed: {stderr}");
    String::from_utf8(stdout).unwrap()
}

/// Exit code and standard error of a command that must fail.
pub fn failure_of(command: &mut Command) -> (i32, String) {
    let Output { status, stderr, .. } = command.output().unwrap();
    assert!(!status.success(), "{command:?} succeeded");
    (status.code().unwrap(), String::from_utf8(stderr).unwrap())
}

/// Polls until `attempt` gives a value. The deadline only keeps a broken test from hanging.
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(180);
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Says that a test did not run, past the harness's capture of output.
pub fn skip(why: &str) {
    use std::io::Write;
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    let line = format!("SKIPPED {test}: {why}\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}
