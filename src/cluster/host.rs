//! The machine under a rank: its cores, and who shares them. Linux tells through `/proc`.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::read_to_string;

use rustix::process::{Pid, getppid};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::gp::{Peers, all_gather};

#[derive(Clone, Copy, Default)]
pub(super) struct Seat {
    pub threads: usize,
    pub index_on_host: usize,
}

#[derive(Serialize, Deserialize)]
struct Place {
    host: String,
    /// Empty if unknown.
    cpus: BTreeSet<usize>,
}

/// Collective: divides each host's cores among the ranks that may run on them. Also tells for
/// each rank whether it is on another host.
pub(super) fn find_seat(
    peers: &dyn Peers,
    host: String,
    threads: usize,
) -> Result<(Seat, Vec<bool>)> {
    let cpus = allowed_cpus().unwrap_or_default();
    let places = all_gather(peers, Place { host, cpus })?;
    let rank = peers.share().rank;
    let own = &places[rank];
    let same_host = |place: &&Place| place.host == own.host;
    let same_cpus = |place: &&Place| own.cpus.is_empty() || !own.cpus.is_disjoint(&place.cpus);
    let sharers = places.iter().filter(same_host).filter(same_cpus).count();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let from_variable = || std::env::var("RAYON_NUM_THREADS").ok()?.parse().ok();
    let mut chosen = [Some(threads), from_variable()].into_iter().flatten();
    let seat = Seat {
        threads: chosen.find(|threads| *threads > 0).unwrap_or((cores / sharers).max(1)),
        index_on_host: places[..rank].iter().filter(same_host).count(),
    };
    Ok((seat, places.iter().map(|place| !same_host(&place)).collect()))
}

/// The `mpirun` that started this rank, if it did so on this host and not through a wrapper.
pub(super) fn launcher() -> Option<Pid> {
    let program = |pid: Pid| {
        let path = std::fs::read_link(format!("/proc/{}/exe", pid.as_raw_pid())).ok()?;
        Some(path.file_name()?.to_str()?.to_owned())
    };
    let mut parent = getppid()?;
    // MPICH puts a proxy between its launcher and the ranks.
    if program(parent)? == "hydra_pmi_proxy" {
        parent = Pid::from_raw(status_field(parent.as_raw_pid(), "PPid:")?.parse().ok()?)?;
    }
    let is_launcher = match &*program(parent)? {
        "orterun" | "prterun" | "mpiexec.hydra" => true,
        // Open MPI 5's. Started under this very name, it is a server that other jobs share.
        "prte" => {
            let line = read_to_string(format!("/proc/{}/cmdline", parent.as_raw_pid())).ok()?;
            line.split('\0').next()?.rsplit('/').next()? != "prte"
        }
        _ => false,
    };
    is_launcher.then_some(parent)
}

/// Whether this process may use only one core of a machine that has more.
pub(super) fn is_pinned() -> bool {
    let cpus_in = |file: &str| cpu_list(&read_to_string(file).ok()?);
    let check = || {
        let allowed = allowed_cpus()?;
        let online = cpus_in("/sys/devices/system/cpu/online")?;
        let first = allowed.first()?;
        let siblings = format!("/sys/devices/system/cpu/cpu{first}/topology/thread_siblings_list");
        let core = cpus_in(&siblings).unwrap_or([*first].into());
        Some(allowed.is_subset(&core) && online.len() > allowed.len())
    };
    check().unwrap_or(false)
}

fn allowed_cpus() -> Option<BTreeSet<usize>> {
    cpu_list(&status_field("self", "Cpus_allowed_list:")?)
}

fn status_field(process: impl Display, name: &str) -> Option<String> {
    let status = read_to_string(format!("/proc/{process}/status")).ok()?;
    let value = status.lines().find_map(|line| line.strip_prefix(name))?;
    Some(value.trim().to_owned())
}

/// Reads a list such as `0-3,8`.
fn cpu_list(text: &str) -> Option<BTreeSet<usize>> {
    let mut cpus = BTreeSet::new();
    for range in text.trim().split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        cpus.extend(first.parse::<usize>().ok()?..=last.parse().ok()?);
    }
    Some(cpus)
}
