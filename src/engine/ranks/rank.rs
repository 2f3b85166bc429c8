//! What all the work of one rank shares: its peers, its versions, and the wish to stop.

use std::sync::atomic::AtomicU64;

use tokio::runtime::Handle;
use tokio::sync::watch;

use super::caller::Caller;
use super::messages::Request;
use crate::cluster::Cluster;
use crate::engine::catalog::Catalog;
use crate::engine::threads::stopping;
use crate::error::Result;

pub(in crate::engine) struct Rank {
    pub cluster: Cluster,
    pub caller: Caller,
    pub catalog: Catalog,
    pub runtime: Handle,
    /// Time that learning has spent waiting for other ranks.
    pub waited_nanoseconds: AtomicU64,
    pub(super) last_hold: AtomicU64,
    /// Set once the daemon should stop, with the outcome.
    stop: watch::Sender<Option<Result<()>>>,
}

impl Rank {
    pub fn new(cluster: Cluster) -> Self {
        Self {
            caller: Caller(cluster.clone()),
            cluster,
            catalog: Catalog::default(),
            runtime: Handle::current(),
            waited_nanoseconds: 0.into(),
            last_hold: 0.into(),
            stop: watch::Sender::new(None),
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.borrow().is_some()
    }

    pub fn check_running(&self) -> Result<()> {
        if self.is_stopping() { Err(stopping()) } else { Ok(()) }
    }

    /// Resolves when any rank has been asked to stop, or has failed.
    pub async fn stop_requested(&self) {
        let mut stop = self.stop.subscribe();
        tokio::select! {
            _ = stop.wait_for(Option::is_some) => {}
            error = self.cluster.failure() => drop(self.stop_here(Err(error))),
        }
    }

    pub fn stop_all(&self, outcome: Result<()>) {
        if self.stop_here(outcome) {
            drop(self.caller.tell_others(&Request::Stop));
        }
    }

    /// Whether this is the first reason to stop. The first error outlasts any other.
    pub fn stop_here(&self, outcome: Result<()>) -> bool {
        let mut is_first = false;
        self.stop.send_modify(|stop| {
            is_first = stop.is_none();
            if !matches!(stop, Some(Err(_))) {
                *stop = Some(outcome);
            }
        });
        is_first
    }

    /// Why the rank stops.
    pub fn outcome(&self) -> Result<()> {
        self.stop.borrow().clone().unwrap_or(Err(stopping()))
    }
}
