//! The versions that this rank can answer from.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, Weak};

use arc_swap::ArcSwap;
use serde::{Deserialize, Serialize};

use crate::cluster::lock;
use crate::error::{Error, ErrorKind, Result};
use crate::metrics::{self, ModelMetrics, Quality};
use crate::model::Model;
use crate::store::Position;

/// One version of a model. It never changes.
#[derive(Clone)]
pub(crate) struct Published {
    pub name: String,
    pub version: u64,
    /// Rows accepted so far.
    pub rows: u64,
    pub model: Model,
    /// The model file as it was given.
    pub spec_file: Arc<[u8]>,
    /// The last batch of the log that it has learnt.
    pub(super) sequence: u64,
    pub(super) stamp: Stamp,
    pub(super) metrics: Arc<ModelMetrics>,
}

impl Published {
    /// How well recent batches were predicted before they were learnt.
    pub fn quality(&self) -> Vec<Quality> {
        self.metrics.quality()
    }

    /// For rows that were left out before they became a batch.
    pub fn count_skipped(&self, rows: u64) {
        self.metrics.record_skipped(rows);
    }

    pub(super) fn position(&self) -> Position {
        Position { sequence: self.sequence, version: self.version, rows: self.rows }
    }
}

/// Names a version on all ranks. Unlike its number, which a refused batch gives back and a
/// deleted model frees, a stamp is never used twice.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Stamp {
    pub channel: u64,
    pub step: u64,
}

#[derive(Default)]
pub(super) struct Catalog {
    newest: ArcSwap<BTreeMap<String, Arc<ArcSwap<Published>>>>,
    alive: Mutex<Alive>,
    /// The stored models that could not be loaded, and why.
    unloaded: Mutex<BTreeMap<String, String>>,
}

/// Ranks publish at slightly different moments, so another may ask for a version before this
/// rank's newest, or for the one after.
#[derive(Default)]
struct Alive {
    by_stamp: HashMap<Stamp, Weak<Published>>,
    holds: HashMap<HoldId, Hold>,
}

/// The rank that asks for a hold, and its own count of them.
pub(super) type HoldId = (usize, u64);

/// Versions kept for a query that would be overtaken otherwise.
struct Hold {
    /// The model whose versions are all kept, until the query has chosen one.
    open_to: Option<String>,
    versions: Vec<Arc<Published>>,
}

impl Catalog {
    /// The newest version, or why there is none.
    pub fn require(&self, name: &str) -> Result<Arc<Published>> {
        self.get(name).ok_or_else(|| self.absence_of(name))
    }

    pub fn absence_of(&self, name: &str) -> Error {
        match lock(&self.unloaded).get(name) {
            Some(why) => Error::new(ErrorKind::Unavailable, why),
            None => {
                Error::new(ErrorKind::NotFound, format_args!("there is no model named {name:?}"))
            }
        }
    }

    pub fn unloaded(&self) -> BTreeMap<String, String> {
        lock(&self.unloaded).clone()
    }

    /// Says why a stored model is not served, or that this is over.
    pub fn set_unloaded(&self, name: &str, why: Option<String>) {
        let mut unloaded = lock(&self.unloaded);
        match why {
            Some(why) => unloaded.insert(name.to_owned(), why),
            None => unloaded.remove(name),
        };
        metrics::set_unloaded_models(unloaded.len());
    }

    pub fn get(&self, name: &str) -> Option<Arc<Published>> {
        self.newest.load().get(name).map(|slot| slot.load_full())
    }

    pub fn list(&self) -> Vec<Arc<Published>> {
        let newest = self.newest.load();
        newest.values().map(|slot| slot.load_full()).collect()
    }

    pub fn find(&self, stamp: Stamp) -> Option<Arc<Published>> {
        lock(&self.alive).by_stamp.get(&stamp)?.upgrade()
    }

    /// Lets other ranks find the version for as long as anything holds it.
    pub fn register(&self, version: Published) -> Arc<Published> {
        let version = Arc::new(version);
        let mut alive = lock(&self.alive);
        alive.by_stamp.retain(|_, version| version.strong_count() > 0);
        alive.by_stamp.insert(version.stamp, Arc::downgrade(&version));
        for hold in alive.holds.values_mut() {
            if hold.open_to.as_ref() == Some(&version.name) {
                hold.versions.push(version.clone());
            }
        }
        version
    }

    /// Keeps every version of a model that exists now or comes later.
    pub fn hold_all(&self, id: HoldId, name: &str) {
        let mut alive = lock(&self.alive);
        let versions = alive.by_stamp.values().filter_map(Weak::upgrade);
        let versions = versions.filter(|version| version.name == name).collect();
        alive.holds.insert(id, Hold { open_to: Some(name.to_owned()), versions });
    }

    /// Lets all but one of a hold's versions go, or with `None` all.
    pub fn hold_only(&self, id: HoldId, stamp: Option<Stamp>) {
        let holds = &mut lock(&self.alive).holds;
        match (holds.get_mut(&id), stamp) {
            (Some(hold), Some(stamp)) => {
                hold.open_to = None;
                hold.versions.retain(|version| version.stamp == stamp);
            }
            _ => drop(holds.remove(&id)),
        }
    }

    pub fn publish(&self, version: &Arc<Published>) {
        if let Some(slot) = self.newest.load().get(&version.name) {
            return slot.store(version.clone());
        }
        self.newest.rcu(|newest| {
            let mut newest = BTreeMap::clone(newest);
            let slot = Arc::new(ArcSwap::new(version.clone()));
            newest.insert(version.name.clone(), slot);
            newest
        });
        self.set_unloaded(&version.name, None);
    }

    pub fn remove(&self, name: &str) {
        self.newest.rcu(|newest| {
            let mut newest = BTreeMap::clone(newest);
            newest.remove(name);
            newest
        });
    }
}
