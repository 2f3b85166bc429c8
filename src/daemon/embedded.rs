//! A daemon inside another command, such as the demo.

use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::Duration;

use super::run::{OnHangUp, run};
use crate::config::Config;
use crate::engine::Engine;
use crate::error::{Error, Result};

/// The daemon on threads of this process.
pub(crate) struct Daemon {
    url: String,
    engine: Engine,
    thread: JoinHandle<Result<()>>,
    /// Disconnects when the thread ends.
    running: mpsc::Receiver<(String, Engine)>,
}

impl Daemon {
    /// Returns once it is ready. Port 0 in `config.listen` is any free port.
    pub fn start(config: Config) -> Result<Self> {
        let (ready, running) = mpsc::channel();
        let on_ready = move |url: &str, engine: &Engine| {
            let _ = ready.send((url.to_owned(), engine.clone()));
        };
        let thread = std::thread::Builder::new().name("serve".into());
        let thread = thread.spawn(move || run(config, OnHangUp::Stop, on_ready))?;
        let Ok((url, engine)) = running.recv() else {
            join(thread)?;
            return Err(Error::internal("the daemon stopped before it was ready"));
        };
        Ok(Self { url, engine, thread, running })
    }

    pub fn url(&self) -> String {
        self.url.clone()
    }

    pub fn is_stopping(&self) -> bool {
        !self.engine.is_ready()
    }

    /// Serves until a signal comes or the time is up, then drains.
    pub fn wait(self, longest: Option<Duration>) -> Result<()> {
        let _ = self.running.recv_timeout(longest.unwrap_or(Duration::MAX));
        self.engine.request_stop();
        join(self.thread)
    }
}

fn join(thread: JoinHandle<Result<()>>) -> Result<()> {
    let panicked = |_| Error::internal("the daemon's thread panicked");
    thread.join().map_err(panicked)?
}
