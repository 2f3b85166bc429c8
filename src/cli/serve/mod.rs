//! `krigd serve`: from settings to a running daemon, and back down on a signal.

mod flags;

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use rustix::process::{Resource, Signal, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::daemon::logging;
use crate::daemon::notify::Notifier;

use crate::cluster::{self, Cluster};
use crate::config::Config;
use crate::engine::{Engine, Setup};
use crate::error::{Context, Error, Result};
use crate::http::{Listener, Server};
pub(crate) use flags::Args;
pub(super) use flags::{read_model_files, warn_of_mistakes};

/// How often systemd hears that a long recovery is still going.
const STARTING_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) fn run(args: Args) -> Result<()> {
    let config = args.config()?;
    logging::init(&config.log);
    warn_of_mistakes(&config)?;
    serve(config, |_, _| {})
}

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
        let thread = thread.spawn(move || serve(config, on_ready))?;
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

fn serve(config: Config, on_ready: impl Fn(&str, &Engine) + Send + Sync) -> Result<()> {
    // Connections and models each take descriptors, and the usual soft limit is 1024.
    let mut descriptors = getrlimit(Resource::Nofile);
    descriptors.current = descriptors.maximum;
    let _ = setrlimit(Resource::Nofile, descriptors);

    let config = Arc::new(config);
    cluster::run(&config.cluster, |cluster| {
        // These threads only move bytes. The arithmetic has its own.
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(cluster.threads().div_ceil(2).clamp(1, 8))
            .thread_name("http")
            .enable_all()
            .build()?;
        let outcome = runtime.block_on(serve_rank(&config, cluster, &on_ready));
        runtime.shutdown_background();
        outcome
    })
}

async fn serve_rank(
    config: &Arc<Config>,
    cluster: &Cluster,
    on_ready: &impl Fn(&str, &Engine),
) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // Open MPI's launcher passes this one on. After SIGTERM it kills the ranks within a second.
    let mut forwarded = signal(SignalKind::user_defined1())?;
    // Caught, a file-size limit fails the write with a 507 and not the process.
    let _file_too_large = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
    let has_secret_files = config.access.token_file.is_some() || config.tls.is_on();
    let hang_up = has_secret_files.then(|| signal(SignalKind::hangup()));
    let mut hang_up = hang_up.transpose()?;

    cluster.agree("http.every_rank", &config.http.every_rank)?;
    let listener = address_of_rank(config, cluster)?.map(|at| Listener::bind(at, config));
    let listener = listener.transpose()?;
    let url = listener.as_ref().map(Listener::url);
    let (models, notifier) = if cluster.is_root() {
        (read_model_files(config)?, Some(Notifier::from_env()))
    } else {
        (Vec::new(), None)
    };
    let setup = Setup {
        data_dir: config.data_dir.clone(),
        settings: config.engine.clone(),
        retention: config.retention.clone(),
        limits: config.limits.clone(),
    };
    let engine = Engine::open(setup, cluster.clone())?;
    let server = listener.map(|it| it.serve(engine.clone(), config.clone(), cluster.threads()));
    if let Some(url) = &url {
        let (version, ranks) = (env!("CARGO_PKG_VERSION"), cluster.share().ranks);
        let data_dir = cluster.is_root().then(|| config.data_dir.display());
        let data_dir = data_dir.map(tracing::field::display);
        tracing::info!(url, data_dir, version, ranks, "listening");
    }

    let life = async {
        let recovery = engine.recover(models);
        let starting = || notifier.iter().for_each(|it| it.starting("recovering models"));
        repeat_during(recovery, STARTING_INTERVAL, starting).await?;
        if let Some((url, notifier)) = url.as_ref().zip(notifier.as_ref())
            && engine.is_ready()
        {
            tracing::info!(models = engine.models().map_or(0, |all| all.len()), "ready");
            notifier.ready(&format!("listening on {url}"));
            on_ready(url, &engine);
        }
        match notifier.as_ref().and_then(|it| Some((it, it.watchdog_interval()?))) {
            Some((it, every)) => repeat_during(engine.stop_requested(), every, || it.alive()).await,
            None => engine.stop_requested().await,
        }
        Ok(())
    };
    let outcome: Result<()> = {
        let mut life = pin!(life);
        loop {
            tokio::select! {
                outcome = &mut life => break outcome,
                _ = terminate.recv() => engine.request_stop(),
                _ = interrupt.recv() => engine.request_stop(),
                _ = forwarded.recv() => engine.request_stop(),
                Some(()) = async { hang_up.as_mut()?.recv().await } => reload(server.as_ref()),
            }
        }
    };

    engine.request_stop();
    if let Some(notifier) = &notifier {
        tracing::info!("stopping");
        notifier.stopping();
    }
    if let Some(server) = server {
        server.drained().await;
    }
    outcome.and(engine.shutdown().await)
}

/// Ranks on one host take the ports that follow `listen`.
fn address_of_rank(config: &Config, cluster: &Cluster) -> Result<Option<SocketAddr>> {
    let mut address = config.listen;
    if !cluster.is_root() && !config.http.every_rank {
        return Ok(None);
    }
    if address.port() != 0 {
        let port = u16::try_from(usize::from(address.port()) + cluster.index_on_host());
        let port = port.map_err(|_| Error::invalid("there are too few ports above it"));
        address.set_port(port.context(format_args!("http.every_rank with listen = {address}"))?);
    }
    Ok(Some(address))
}

async fn repeat_during<T>(work: impl Future<Output = T>, every: Duration, action: impl Fn()) -> T {
    let mut work = pin!(work);
    loop {
        action();
        if let Ok(outcome) = tokio::time::timeout(every, &mut work).await {
            return outcome;
        }
    }
}

fn reload(server: Option<&Server>) {
    match server.map(Server::reload_secrets) {
        Some(Ok(())) => tracing::info!("reloaded tokens and certificate"),
        Some(Err(error)) => tracing::error!(%error, "keeping the old tokens and certificate"),
        None => {}
    }
}
