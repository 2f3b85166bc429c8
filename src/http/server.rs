//! Accepts connections up to a limit, and drains them at the end.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;

use super::budget::Budget;
use super::connection::{self, Client};
use super::router;
use super::shared::Shared;
use crate::config::{Config, Tokens};
use crate::engine::Engine;
use crate::error::{Context, Result};

/// Connections past the limit that get a 503. Any more are closed without a reply.
const SURPLUS_CONNECTIONS: usize = 128;
const BACKLOG: u32 = 4096;

/// A bound socket and its secrets: all that can fail, done before the data directory is touched.
pub(crate) struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    tokens: Tokens,
    tls: Option<Arc<rustls::ServerConfig>>,
}

impl Listener {
    pub fn bind(address: SocketAddr, config: &Config) -> Result<Self> {
        config.access.check_address(address)?;
        let (tokens, tls) = (config.access.load_tokens()?, config.tls.load()?);
        let socket = listen(address).context(format_args!("cannot listen on {address}"))?;
        Ok(Self { address: socket.local_addr()?, socket, tokens, tls })
    }

    pub fn url(&self) -> String {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", self.address)
    }

    /// Serves in the background until the engine is asked to stop.
    pub fn serve(self, engine: Engine, config: Arc<Config>, threads: usize) -> Server {
        let shared = Arc::new(Shared {
            engine,
            tokens: ArcSwap::from_pointee(self.tokens),
            tls: ArcSwapOption::new(self.tls),
            budget: Budget::new(config.http.in_flight_bytes),
            parsers: Arc::new(Semaphore::new(threads.clamp(2, 4))),
            config,
        });
        let task = tokio::spawn(accept(self.socket, shared.clone()));
        Server { shared, task }
    }
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub(crate) struct Server {
    shared: Arc<Shared>,
    task: tokio::task::JoinHandle<()>,
}

impl Server {
    /// Reads the token file and the certificate again, and logs what came of each. On an error
    /// the old one stays in force.
    pub fn reload_secrets(&self) {
        let Shared { config, tokens, tls, .. } = &*self.shared;
        if config.access.token_file.is_some() {
            match config.access.reload_tokens().map(|new| tokens.store(Arc::new(new))) {
                Ok(()) => tracing::info!(count = tokens.load().len(), "reloaded the tokens"),
                Err(error) => tracing::error!(%error, "keeping the old tokens"),
            }
        } else {
            tracing::info!("there is no token file to reload; a new one needs a restart");
        }
        if config.tls.is_on() {
            match config.tls.reload().map(|new| tls.store(new)) {
                Ok(()) => tracing::info!("reloaded the certificate"),
                Err(error) => tracing::error!(%error, "keeping the old certificate"),
            }
        }
    }

    /// Waits, once the engine is asked to stop, for the requests that had begun.
    pub async fn drained(self) {
        let _ = self.task.await;
    }
}

async fn accept(socket: TcpListener, shared: Arc<Shared>) {
    let router = router::build(&shared);
    let limit = shared.config.http.connections;
    let (stop, stopping) = watch::channel(false);
    let mut stop_requested = pin!(shared.engine.stop_requested());
    let (mut served, mut surplus) = (JoinSet::new(), JoinSet::new());
    loop {
        let accepted = tokio::select! {
            biased;
            () = &mut stop_requested => break,
            Some(_) = served.join_next() => continue,
            Some(_) = surplus.join_next() => continue,
            accepted = socket.accept() => accepted,
        };
        let (stream, address) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                // Mostly a lack of file descriptors, which trying again at once would not cure.
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(250)).await;
                continue;
            }
        };
        let is_surplus = served.len() >= limit;
        if is_surplus && surplus.len() >= SURPLUS_CONNECTIONS {
            continue;
        }
        let client = Client { address, is_surplus };
        let (shared, router, stopping) = (shared.clone(), router.clone(), stopping.clone());
        let tasks = if is_surplus { &mut surplus } else { &mut served };
        tasks.spawn(connection::serve(stream, client, shared, router, stopping));
    }

    drop((socket, surplus));
    stop.send_replace(true);
    let patience = Duration::from_secs(shared.config.http.drain_timeout_seconds.into());
    let drain = async { while served.join_next().await.is_some() {} };
    if tokio::time::timeout(patience, drain).await.is_err() {
        let connections = served.len();
        tracing::warn!(connections, "cutting off requests that did not end in time");
        served.shutdown().await;
    }
}
