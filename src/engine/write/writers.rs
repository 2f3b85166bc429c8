//! Loading, creating and deleting models, which rank 0 does one at a time.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use tokio::sync::{OwnedMutexGuard, oneshot};

use super::correction::{self, Outcome};
use super::fitter;
use super::queue::{Pending, Room};
use super::rebuild::{Purpose, Rebuild};
use super::snapshots::{self, Snapshots};
use super::writer::{Job, WriterHandle};
use crate::cluster::{self, lock};
use crate::engine::catalog::Published;
use crate::engine::fits::FitStatus;
use crate::engine::ranks::{
    Corrected, Correction, Creation, IfExists, Leader, Rank, Request, Submission,
};
use crate::engine::settings::Setup;
use crate::engine::threads::{contain, on_own_thread, stopping};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::fit::Recipe;
use crate::fit::progress::Progress;
use crate::limits::Limits;
use crate::model::Spec;
use crate::store::{DataDir, Logged, ModelStore, Receipt};

const NAME_BYTES: usize = 64;

pub(crate) fn check_name(name: &str) -> Result<()> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if name.len() <= NAME_BYTES
        && name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(is_allowed)
    {
        return Ok(());
    }
    Err(Error::invalid(format_args!(
        "a model name has 1 to {NAME_BYTES} ASCII letters, digits, '-', '_' or '.', \
         and starts with a letter or digit"
    )))
}

/// Reads a model file or a recipe, and refuses all that can be known to be wrong with it.
pub(crate) fn check_file(file: &[u8], limits: &Limits) -> Result<Spec> {
    let spec = Spec::parse(file, limits)?;
    if let Spec::Recipe(recipe) = &spec {
        Recipe::of_spec(recipe).context("model file")?;
    }
    Ok(spec)
}

pub(in crate::engine) struct Writers {
    rank: Arc<Rank>,
    setup: Arc<Setup>,
    directory: DataDir,
    by_name: Mutex<HashMap<String, Arc<WriterHandle>>>,
    /// Stored models that could not be loaded. They can still be replaced or deleted.
    unloaded: Mutex<HashMap<String, ModelStore>>,
    turn: Arc<tokio::sync::Mutex<()>>,
    /// The names of the models that have a fit due.
    due: (Sender<String>, Receiver<String>),
}

type Turn = OwnedMutexGuard<()>;

impl Writers {
    /// Locks the data directory.
    pub fn open(rank: Arc<Rank>, setup: Arc<Setup>) -> Result<Arc<Self>> {
        let directory = DataDir::open(&setup.data_dir, setup.retention.clone())?;
        let (by_name, unloaded, turn) = Default::default();
        Ok(Arc::new(Self { rank, setup, directory, by_name, unloaded, turn, due: unbounded() }))
    }

    pub fn store(&self, name: &str) -> Result<ModelStore> {
        Ok(self.get(name)?.store.clone())
    }

    fn get(&self, name: &str) -> Result<Arc<WriterHandle>> {
        let writer = lock(&self.by_name).get(name).cloned();
        writer.ok_or_else(|| self.rank.catalog.absence_of(name))
    }

    pub async fn ingest(&self, name: &str, submission: Submission, room: Room) -> Result<Receipt> {
        let (reply, receipt) = oneshot::channel();
        self.get(name)?.submit(Pending::new(submission, reply, room))?;
        // No reply means that the writer closed first: the model is gone, or the daemon is going.
        let gone = |_| self.get(name).err().filter(|_| !self.rank.is_stopping());
        (receipt.await).unwrap_or_else(|closed| Err(gone(closed).unwrap_or_else(stopping)))
    }

    pub async fn correct(
        self: Arc<Self>,
        name: &str,
        correction: Correction,
        room: Room,
    ) -> Result<Corrected> {
        let (writer, rank, setup) = (self.get(name)?, self.rank.clone(), self.setup.clone());
        let correct = move || {
            let outcome = correction::correct(&rank, &writer, &setup.limits, correction);
            outcome.map(|outcome| (outcome, room))
        };
        match on_own_thread("correct", correct).await? {
            (Outcome::Done(corrected), _) => Ok(corrected),
            (Outcome::OnlyNew(submission), room) => {
                let receipt = self.ingest(name, submission, room).await?;
                Ok(Corrected { receipt, ..Corrected::default() })
            }
        }
    }

    pub async fn refit(&self, name: &str) -> Result<()> {
        let writer = self.get(name)?;
        on_own_thread("refit", move || writer.request(Job::Refit)).await
    }

    /// A model is published just before its writer is listed, and has no fits until then.
    pub fn fits(&self, name: &str) -> FitStatus {
        self.get(name).map(|writer| writer.fits.status()).unwrap_or_default()
    }

    /// Once the models are loaded. It ends when the writers are gone.
    pub fn start_fitting(self: &Arc<Self>) -> Result<()> {
        let (writers, names) = (Arc::downgrade(self), self.due.1.clone());
        let fit = move || {
            for name in names {
                let running = writers.upgrade().filter(|writers| !writers.rank.is_stopping());
                let job = running
                    .and_then(|it| Some((it.rank.clone(), it.setup.clone(), it.get(&name).ok()?)));
                if let Some((rank, setup, writer)) = job {
                    fitter::fit_if_due(&rank, &setup, &writer);
                }
            }
        };
        cluster::spawn("fitter", fit).map(drop)
    }

    pub async fn create(
        self: Arc<Self>,
        name: String,
        file: Vec<u8>,
        if_exists: IfExists,
    ) -> Result<Creation> {
        let turn = self.turn.clone().lock_owned().await;
        on_own_thread("create", move || self.create_in_turn(turn, &name, file, if_exists)).await
    }

    pub async fn delete(self: Arc<Self>, name: String) -> Result<()> {
        let turn = self.turn.clone().lock_owned().await;
        on_own_thread("delete", move || self.delete_in_turn(turn, &name)).await
    }

    /// Loads the stored models, and creates those of the config that are missing.
    pub fn load_all(&self, configured: Vec<(String, Vec<u8>)>) -> Result<()> {
        let stores = self.directory.models()?;
        // At once, since a lower retention is how an operator makes room.
        stores.iter().for_each(snapshots::prune);
        for store in stores {
            let context = format!("cannot load the model {:?}", store.name());
            match contain(|| self.load(store.clone())).context(context) {
                Err(error) if is_fault_of_one_model(&error) => {
                    tracing::error!(%error, "serving the other models without this one");
                    self.rank.catalog.set_unloaded(store.name(), Some(error.to_string()));
                    lock(&self.unloaded).insert(store.name().to_owned(), store);
                }
                outcome => outcome?,
            }
        }
        for (name, file) in configured {
            let turn = self.turn.clone().blocking_lock_owned();
            match self.create_in_turn(turn, &name, file, IfExists::Refuse) {
                Err(_) if lock(&self.unloaded).contains_key(&name) => {}
                // It may have been replaced over HTTP, which a restart must neither undo nor fail on.
                Err(error) if error.kind() == ErrorKind::Conflict => tracing::warn!(
                    model = name,
                    "the configured model file differs from the stored model, which is kept; \
                     PUT the file with ?replace=true to switch"
                ),
                outcome => drop(outcome.context(format_args!("model {name:?}"))?),
            }
        }
        Ok(())
    }

    /// Returns once no commit is stuck, and the disk has answered a write.
    pub fn wait_for_disk(&self) {
        let writers: Vec<_> = lock(&self.by_name).values().cloned().collect();
        writers.iter().for_each(|writer| writer.store.wait_for_commit());
        self.directory.wait_for_disk();
    }

    /// Lets every writer finish its queue and save a snapshot.
    pub fn close(&self) {
        let _turn = self.turn.blocking_lock();
        let writers: Vec<_> = lock(&self.by_name).drain().map(|(_, it)| it).collect();
        writers.iter().for_each(|writer| writer.request_stop());
        writers.iter().for_each(|writer| writer.join());
        // A rebuild has shards on the other ranks, which must be closed while they still listen.
        writers.iter().for_each(|writer| drop(writer.wait_to_rebuild()));
    }

    fn load(&self, store: ModelStore) -> Result<()> {
        let (name, file) = (store.name(), store.spec()?);
        let mut leader = match store.snapshot()? {
            None => Leader::start(&self.rank, name, file, None)?,
            Some(snapshot) => {
                let path = snapshot.path.clone();
                Leader::start(&self.rank, name, file, Some(snapshot)).context(path.display())?
            }
        };
        let (started, saved) = (Instant::now(), leader.tip().sequence);
        let log = store.read_after(saved);
        if !log.is_complete() {
            let error = Error::new(ErrorKind::Damaged, "the log starts after the snapshot ends");
            return Err(error.context(store.path().display()));
        }
        for batch in log {
            self.rank.check_running()?;
            let (Logged { sequence, batch, .. }, folder) = (batch?, store.path().display());
            leader.replay(&batch).context(format_args!("batch {sequence} in {folder}"))?;
        }
        let (rows, replayed_batches) = (leader.tip().rows, leader.tip().sequence - saved);
        tracing::info!(model = name, rows, replayed_batches, "loaded the model");
        self.start_writer(store, leader, Snapshots::new(saved, started.elapsed()))
    }

    fn start_writer(&self, store: ModelStore, leader: Leader, snapshots: Snapshots) -> Result<()> {
        let (name, rank, setup) = (store.name().to_owned(), self.rank.clone(), self.setup.clone());
        let writer =
            WriterHandle::start(rank, setup, store, leader, snapshots, self.due.0.clone())?;
        let writer = Arc::new(writer);
        lock(&self.unloaded).remove(&name);
        lock(&self.by_name).insert(name, writer.clone());
        writer.fits.wake();
        Ok(())
    }

    fn create_in_turn(
        &self,
        turn: Turn,
        name: &str,
        file: Vec<u8>,
        if_exists: IfExists,
    ) -> Result<Creation> {
        check_name(name)?;
        self.rank.check_running()?;
        let (current, limits) = (self.rank.catalog.get(name), &self.setup.limits);
        let unloaded = lock(&self.unloaded).get(name).cloned();
        match current {
            None if unloaded.is_none() => return self.add(name, file).map(|()| Creation::Created),
            None => drop(check_file(&file, limits)?),
            // The same bytes need no check, so lowering a limit cannot make them an error.
            Some(it)
                if *it.spec_file == *file
                    || self.was_made_from(&it, &check_file(&file, limits)?) =>
            {
                return Ok(Creation::Unchanged);
            }
            Some(old) => drop(old),
        }
        if if_exists == IfExists::Refuse {
            let how = unloaded.map_or("with another model file", |_| "but could not be loaded");
            let advice = "replace=true rebuilds it from its log under this one";
            let message = format_args!("the model {name:?} exists {how}; {advice}");
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        if let Some(store) = unloaded {
            let purpose = Purpose::Replacement(if_exists);
            let leader =
                Rebuild::start(&self.rank, store.clone(), file, purpose)?.commit(None)?.leader;
            let snapshots = Snapshots::new(leader.tip().sequence, Duration::ZERO);
            self.start_writer(store, leader, snapshots)?;
        } else {
            let writer = self.get(name)?;
            let _claim = writer.claim_replacement()?;
            drop(turn);
            // Once to get the turn from a fit, and again for one that began while this waited.
            writer.fits.cancel();
            let _turn = writer.wait_to_rebuild();
            writer.fits.cancel();
            let purpose = Purpose::Replacement(if_exists);
            let mut rebuild = Rebuild::start(&self.rank, writer.store.clone(), file, purpose)?;
            rebuild.catch_up(Progress::UNWATCHED)?;
            writer.request(|reply| Job::Switch(Box::new(rebuild), reply))?;
        }
        Ok(Creation::Replaced)
    }

    /// A recipe that is sent again finds the model that it has become.
    fn was_made_from(&self, current: &Published, spec: &Spec) -> bool {
        let recipe = self.get(&current.name).ok().and_then(|writer| writer.fits.ledger().recipe);
        let recipe = recipe.and_then(|text| Spec::parse(text.as_bytes(), &Limits::NONE).ok());
        *spec == **current.model.spec() || Some(spec) == recipe.as_ref()
    }

    fn add(&self, name: &str, file: Vec<u8>) -> Result<()> {
        let limits = &self.setup.limits;
        if lock(&self.by_name).len() >= limits.models {
            return Err(Error::invalid(format_args!(
                "the daemon has reached its limit of {} models (limits.models)",
                limits.models
            )));
        }
        check_file(&file, limits)?;
        // Built before it is stored, so that a file that cannot be used never meets a restart.
        let leader = Leader::start(&self.rank, name, file, None)?;
        let store = self.directory.create(name, &leader.tip().spec_file)?;
        let started = self.start_writer(store.clone(), leader, Snapshots::new(0, Duration::ZERO));
        started.or_else(|error| store.delete().and(Err(error)))?;
        tracing::info!(model = name, "created the model");
        Ok(())
    }

    fn delete_in_turn(&self, _turn: Turn, name: &str) -> Result<()> {
        let unloaded = lock(&self.unloaded).get(name).cloned();
        if let Some(store) = unloaded {
            store.delete()?;
            lock(&self.unloaded).remove(name);
            self.rank.catalog.set_unloaded(name, None);
            let forgotten = self.rank.caller.tell_others(&Request::Forget(name.to_owned()));
            self.rank.runtime.block_on(forgotten)?;
        } else {
            let writer = self.get(name)?;
            writer.fits.cancel();
            writer.request(Job::Delete)?;
            lock(&self.by_name).remove(name);
            writer.fits.cancel();
            writer.join();
            // No shard of a rebuild may outlive the model, and meet another of the same name.
            drop(writer.wait_to_rebuild());
        }
        tracing::info!(model = name, "deleted the model");
        Ok(())
    }
}

/// Damage and a newer format concern the data directory, and failing disks or ranks the daemon.
fn is_fault_of_one_model(error: &Error) -> bool {
    use ErrorKind::{Internal, Invalid, Malformed, Numerical, TooLarge};
    matches!(error.kind(), Invalid | Malformed | TooLarge | Numerical | Internal)
}
