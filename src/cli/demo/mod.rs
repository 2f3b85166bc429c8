//! `krigd demo`: the real commands and daemon, on a simulated road network.

mod feed;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use self::feed::Feed;
use crate::client::Client;
use crate::config::Config;
use crate::daemon::Daemon;
use crate::error::{Context, Error, Result};
use crate::simulate::{Export, STEPS_PER_DAY, Traffic};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Stop after serving this long [default: when interrupted]
    #[arg(long, value_name = "N")]
    seconds: Option<u64>,
    /// The loopback port to serve on; another is used if it is taken
    #[arg(long, value_name = "N", default_value_t = 7070)]
    port: u16,
    /// Only write the simulated readings.csv, edges.csv and locations.csv to this folder
    #[arg(long, value_name = "DIR", conflicts_with_all = ["seconds", "port"])]
    export: Option<PathBuf>,
    /// Sensors in the network
    #[arg(long, value_name = "N", default_value_t = 40, value_parser = clap::value_parser!(u32).range(2..=100_000))]
    sensors: u32,
    /// Days of history
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=730))]
    days: u32,
    /// The same seed gives the same traffic
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut traffic = Traffic::new(args.sensors as usize, args.seed);
    let steps = u64::from(args.days) * STEPS_PER_DAY;
    if let Some(folder) = &args.export {
        let files = Export::write(folder, &mut traffic, steps)?;
        for path in [files.readings, files.edges, files.locations] {
            println!("{}", path.display());
        }
        return Ok(());
    }

    let folder = tempfile::tempdir().context("making a temporary folder")?;
    // First, because it catches the signals that would otherwise leave the folder behind.
    let daemon = Daemon::start(config(args.port, folder.path()))?;
    println!(
        "All data here is simulated: {} speed detectors (km/h) on made-up roads, with rush hours, \
         jams and faults.",
        args.sensors
    );
    let outcome = serve(&daemon, traffic, steps, folder.path(), args.seconds);
    outcome.and(daemon.wait(Some(Duration::ZERO)))
}

fn config(port: u16, folder: &Path) -> Config {
    let mut listen = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    if TcpListener::bind(listen).is_err() {
        eprintln!("Port {port} is not free, so the demo takes another.");
        listen.set_port(0);
    }
    Config { listen, data_dir: folder.join("data"), ..Config::default() }
}

/// Returns on a signal or when the time is up, without waiting for the feed, which may be fitting.
fn serve(
    daemon: &Daemon,
    mut traffic: Traffic,
    steps: u64,
    folder: &Path,
    seconds: Option<u64>,
) -> Result<()> {
    // The live feed starts at six in the morning, in time for the rush hour.
    let files = Export::write(folder, &mut traffic, steps + STEPS_PER_DAY / 4)?;
    let live_since = Arc::new(OnceLock::<Instant>::new());
    let feed = Feed {
        client: Client::anonymous(&daemon.url())?,
        url: daemon.url(),
        traffic,
        live_since: live_since.clone(),
    };
    let feeding = std::thread::spawn(move || feed.run(&files));
    let is_over = || {
        let served = live_since.get().map(|since| since.elapsed().as_secs());
        served.zip(seconds).is_some_and(|(served, most)| served >= most)
    };
    while !daemon.is_stopping() && !is_over() {
        if feeding.is_finished() {
            let panicked = |_| Error::internal("the feed's thread panicked");
            return feeding.join().map_err(panicked)?;
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}
