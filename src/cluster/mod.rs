//! The processes of one job and the messages between them. One process is a cluster of one.
//!
//! A single thread per rank owns MPI (`link`). Everything else sends it byte messages: the
//! collectives of a [`Group`], or a [`Call`] to one rank.

mod calls;
mod group;
mod health;
mod host;
mod launch;
mod link;
mod mailbox;
#[cfg(feature = "mpi")]
mod mpi_wire;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub(crate) use calls::Call;
pub(crate) use group::Group;
pub(crate) use launch::{refuse_launcher, run};

use crate::error::{Error, Result};
use crate::gp::{Peers, Share, all_gather};
use link::{Label, Outgoing};

/// The `[cluster]` table of the config.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// Threads for linear algebra in each process; 0 takes its share of the host's cores.
    pub threads: usize,
    /// The job ends when a rank has been silent this long.
    pub timeout_seconds: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { threads: 0, timeout_seconds: 30 }
    }
}

/// This rank's handle on the job.
#[derive(Clone)]
pub(crate) struct Cluster {
    node: Arc<Node>,
    world: Arc<Group>,
    seat: host::Seat,
}

impl Cluster {
    pub fn share(&self) -> Share {
        self.node.share
    }

    pub fn is_root(&self) -> bool {
        self.share().rank == 0
    }

    /// Threads that this rank's linear algebra may keep busy.
    pub fn threads(&self) -> usize {
        self.seat.threads
    }

    /// This rank's place among those on its host, from 0.
    pub fn index_on_host(&self) -> usize {
        self.seat.index_on_host
    }

    /// The collectives of the thread that runs the command.
    pub fn peers(&self) -> &dyn Peers {
        &*self.world
    }

    /// Collective: fails on every rank unless all hold the same value. A table's keys are compared
    /// one by one, so that the error can name the key.
    pub fn agree(&self, what: &str, value: &impl Serialize) -> Result<()> {
        let own: Vec<_> = match serde_json::to_value(value).map_err(Error::internal)? {
            serde_json::Value::Object(table) => (table.iter())
                .map(|(key, value)| (format!("{what}.{key}"), value.to_string()))
                .collect(),
            value => vec![(what.to_owned(), value.to_string())],
        };
        let all = all_gather(self.peers(), own)?;
        let Some(rank) = all.iter().position(|other| *other != all[0]) else {
            return Ok(());
        };
        let difference = match all[0].iter().zip(&all[rank]).find(|(a, b)| a != b) {
            Some(((key, first), (_, other))) => {
                format!("{key}: rank 0 has {first}, and rank {rank} has {other}")
            }
            None => what.to_owned(),
        };
        Err(Error::invalid(format_args!("the ranks differ in {difference}")))
    }

    /// A channel number that no group has had. Only rank 0 hands them out.
    pub fn new_channel(&self) -> u64 {
        self.node.last_channel.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Collectives that run beside those of other groups. Every rank opens the same channel.
    pub fn group(&self, channel: u64) -> Group {
        Group::new(self.node.clone(), channel)
    }

    /// Bytes that this rank has sent to others.
    pub fn sent_bytes(&self) -> u64 {
        self.node.sent_bytes.load(Ordering::Relaxed)
    }

    /// Resolves when a rank has given the job up, with its reason.
    pub async fn failure(&self) -> Error {
        self.node.mailbox.failure().await
    }
}

/// What the link's thread shares with the rest of the process.
struct Node {
    share: Share,
    /// Not crossbeam's, whose receiver spins and yields before each of the link's many naps.
    outbox: Sender<Outgoing>,
    mailbox: mailbox::Mailbox,
    calls: calls::Calls,
    health: health::Health,
    sent_bytes: AtomicU64,
    last_channel: AtomicU64,
    handler: OnceLock<Box<dyn Fn(Call) + Send + Sync>>,
}

impl Node {
    fn new(share: Share, outbox: Sender<Outgoing>) -> Self {
        Self {
            share,
            outbox,
            mailbox: mailbox::Mailbox::new(share.ranks),
            calls: calls::Calls::default(),
            health: health::Health::new(share.ranks),
            sent_bytes: AtomicU64::new(0),
            last_channel: AtomicU64::new(0),
            handler: OnceLock::new(),
        }
    }

    fn others(&self) -> impl Iterator<Item = usize> + use<> {
        self.share.others()
    }

    fn send(&self, to: usize, label: Label, body: Arc<Vec<u8>>) {
        (self.sent_bytes).fetch_add(body.len() as u64, Ordering::Relaxed);
        // The link closes only once the job is over.
        let _ = self.outbox.send(Outgoing { to, label, body });
    }

    fn send_to_others(&self, label: Label, body: Vec<u8>) {
        let body = Arc::new(body);
        for rank in self.others() {
            self.send(rank, label, body.clone());
        }
    }
}

pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(Error::internal)
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes)
        .map_err(|error| Error::internal(error).context("cannot read another rank's message"))
}

/// Locks data that a panic cannot leave half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts a named thread.
pub(crate) fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<std::thread::JoinHandle<T>> {
    let thread = std::thread::Builder::new().name(name.into()).spawn(work);
    thread.map_err(|error| Error::from(error).context("cannot start a thread"))
}
