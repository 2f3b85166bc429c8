//! From settings to a running daemon, and back down on a signal.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Resource, Signal, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{sleep, timeout};

use super::check::{read_model_files, start_logging, warn_if_exposed};
use super::holidays;
use super::notify::Notifier;
use crate::cluster::{self, Cluster};
use crate::config::Config;
use crate::engine::{Engine, Setup};
use crate::error::{Context, Error, Result};
use crate::http::{Listener, Server};
use crate::sources::{self, Running};

/// How often systemd hears that a long recovery is still going.
const STARTING_INTERVAL: Duration = Duration::from_secs(2);

/// What SIGHUP means: a supervisor's reload, or the end of a terminal.
#[derive(Clone, Copy)]
pub(super) enum OnHangUp {
    Reload,
    Stop,
}

/// Returns when the daemon has stopped.
pub(crate) fn serve(config: Config) -> Result<()> {
    start_logging(&config)?;
    run(config, OnHangUp::Reload, |_, _| {})
}

pub(super) fn run(
    config: Config,
    on_hang_up: OnHangUp,
    on_ready: impl Fn(&str, &Engine) + Send + Sync,
) -> Result<()> {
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
        let outcome = runtime.block_on(serve_rank(&config, cluster, on_hang_up, &on_ready));
        runtime.shutdown_background();
        outcome
    })
}

async fn serve_rank(
    config: &Arc<Config>,
    cluster: &Cluster,
    on_hang_up: OnHangUp,
    on_ready: &impl Fn(&str, &Engine),
) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // Open MPI's launcher passes this one on. After SIGTERM it kills the ranks within a second.
    let mut forwarded = signal(SignalKind::user_defined1())?;
    // Caught, a file-size limit fails the write with a 507 and not the process.
    let _file_too_large = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
    let mut hang_up = signal(SignalKind::hangup())?;

    cluster.agree("http.every_rank", &config.http.every_rank)?;
    let listener = address_of_rank(config, cluster)?.map(|at| Listener::bind(at, config));
    let listener = listener.transpose()?;
    let url = listener.as_ref().map(Listener::url);
    let (models, plans, notifier) = if cluster.is_root() {
        (read_model_files(config)?, sources::plan(&config.sources)?, Some(Notifier::from_env()))
    } else {
        (Vec::new(), Vec::new(), None)
    };
    let listed = sources::Listed::new(plans);
    let setup = Setup {
        other_ranks_listen: config.http.every_rank,
        data_dir: config.data_dir.clone(),
        settings: config.engine.clone(),
        retention: config.retention.clone(),
        limits: config.limits.clone(),
    };
    let engine = Engine::open(setup, cluster.clone())?;
    let server = listener.map(|it| it.serve(engine.clone(), config.clone(), cluster.threads()));
    if let Some(url) = &url {
        warn_if_exposed(config);
        let (version, ranks) = (env!("CARGO_PKG_VERSION"), cluster.share().ranks);
        let data_dir = cluster.is_root().then(|| config.data_dir.display());
        let data_dir = data_dir.map(tracing::field::display);
        tracing::info!(url, data_dir, version, ranks, "listening");
    }

    let mut sources = None;
    let life = async {
        let recovery = engine.recover(models);
        let starting = || notifier.iter().for_each(|it| it.starting("recovering models"));
        repeat_during(recovery, STARTING_INTERVAL, starting).await?;
        if let Some((url, notifier)) = url.as_ref().zip(notifier.as_ref())
            && engine.is_ready()
        {
            sources = Some(Running::start(listed, &engine, &config.data_dir, &config.limits)?);
            tokio::spawn(holidays::warn_while_running(engine.clone()));
            tracing::info!(models = engine.models().map_or(0, |all| all.len()), "ready");
            notifier.ready(&format!("listening on {url}"));
            on_ready(url, &engine);
        }
        tokio::select! {
            () = engine.stop_requested() => {}
            // It ends at once if there is no watchdog.
            Some(()) = feed_watchdog(notifier.as_ref(), &engine) => {}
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
                _ = hang_up.recv() => match on_hang_up {
                    OnHangUp::Reload => server.iter().for_each(Server::reload_secrets),
                    OnHangUp::Stop => engine.request_stop(),
                },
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
    if let Some(sources) = sources {
        sources.stopped().await;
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
        if let Ok(outcome) = timeout(every, &mut work).await {
            return outcome;
        }
    }
}

/// Each sign of life takes an answer from the disk, so that systemd restarts a daemon stuck on it.
async fn feed_watchdog(notifier: Option<&Notifier>, engine: &Engine) -> Option<()> {
    let (notifier, interval) = (notifier?, notifier?.watchdog_interval()?);
    loop {
        let mut answer = pin!(engine.disk_answers());
        while timeout(interval, &mut answer).await.is_err() {
            tracing::error!("the data directory does not answer, so the watchdog is not fed");
        }
        notifier.alive();
        sleep(interval).await;
    }
}
