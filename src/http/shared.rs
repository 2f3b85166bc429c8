//! What all requests share.

use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};
use tokio::sync::Semaphore;

use super::budget::Budget;
use crate::config::{Config, Tokens};
use crate::engine::Engine;
use crate::error::{Error, Result};

pub(super) struct Shared {
    pub engine: Engine,
    pub config: Arc<Config>,
    pub tokens: ArcSwap<Tokens>,
    pub tls: ArcSwapOption<rustls::ServerConfig>,
    pub budget: Arc<Budget>,
    /// A parser may inflate a small body to `limits.body_bytes`, so only a few run at once.
    pub parsers: Arc<Semaphore>,
}

impl Shared {
    /// Runs work that grows with the request or the model off tokio's threads.
    pub async fn off_thread<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = self.parsers.clone().acquire_owned().await;
        // The turn goes with the work, which runs on if its client hangs up.
        let done = tokio::task::spawn_blocking(move || (work(), turn).0);
        done.await.map_err(Error::internal)?
    }
}

pub(super) type State = axum::extract::State<Arc<Shared>>;
