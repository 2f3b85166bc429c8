//! Tells systemd how the daemon is doing (`sd_notify`). Does nothing under another supervisor.

use std::time::Duration;

use sd_notify::NotifyState;

/// How much longer each sign of progress lets the start take.
const START_EXTENSION: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Notifier {
    watchdog: Option<Duration>,
}

impl Notifier {
    pub fn from_env() -> Self {
        // Under `mpirun`, WATCHDOG_PID names the launcher, for which rank 0 speaks. So it is not
        // compared with this process, as `sd_notify::watchdog_enabled` would.
        let microseconds = std::env::var("WATCHDOG_USEC").ok();
        let microseconds = microseconds.and_then(|text| text.parse().ok());
        let watchdog = microseconds.filter(|&n| n > 0).map(Duration::from_micros);
        Self { watchdog }
    }

    /// Repeated during recovery, so that a long replay is not taken for a hang.
    pub fn starting(&self, status: &str) {
        let extension = NotifyState::ExtendTimeoutUsec(START_EXTENSION.as_micros() as u32);
        send(&[NotifyState::Status(status), extension]);
    }

    pub fn ready(&self, status: &str) {
        send(&[NotifyState::Ready, NotifyState::Status(status)]);
    }

    pub fn stopping(&self) {
        send(&[NotifyState::Stopping, NotifyState::Status("draining")]);
    }

    /// How often to call [`Self::alive`], if systemd is watching.
    pub fn watchdog_interval(&self) -> Option<Duration> {
        self.watchdog.map(|timeout| timeout / 3)
    }

    pub fn alive(&self) {
        send(&[NotifyState::Watchdog]);
    }
}

fn send(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!(%error, "cannot notify systemd");
    }
}
