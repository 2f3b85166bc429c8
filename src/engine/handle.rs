//! The calls that any rank takes. Those that change a model go on to rank 0.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::catalog::Published;
use super::fits::FitStatus;
use super::ranks::{Corrected, Correction, Creation, IfExists, Rank, Request, Submission};
use super::read::{Export, Exports, Queries};
use super::write::{QueueBytes, Writers};
use crate::error::{Error, ErrorKind, Result};
use crate::metrics::Queue;
use crate::model::sensor::{SensorModel, Wants};
use crate::model::{BatchKind, Options, Predictions};
use crate::store::Receipt;
use crate::table::Rows;

/// A handle on this rank's engine.
#[derive(Clone)]
pub(crate) struct Engine(pub(super) Arc<Parts>);

pub(super) struct Parts {
    pub rank: Arc<Rank>,
    pub queries: Queries,
    pub exports: Exports,
    pub queue_bytes: QueueBytes,
    /// On rank 0.
    pub writers: Option<Arc<Writers>>,
    pub recovered: AtomicBool,
}

impl Engine {
    /// The newest version of a model. It reflects every batch acknowledged so far.
    pub fn model(&self, name: &str) -> Result<Arc<Published>> {
        self.recovered()?.catalog.require(name)
    }

    /// By name.
    pub fn models(&self) -> Result<Vec<Arc<Published>>> {
        Ok(self.recovered()?.catalog.list())
    }

    /// The stored models that could not be loaded, and why.
    pub fn unloaded_models(&self) -> BTreeMap<String, String> {
        self.0.rank.catalog.unloaded()
    }

    /// Answers rows that were read with the query schema of `published`. All answers come from
    /// one version, that one or a later, whose number is returned.
    pub async fn predict(
        &self,
        published: &Arc<Published>,
        rows: Rows,
        options: Options,
    ) -> Result<(u64, Predictions)> {
        self.0.queries.predict(published, rows, options).await
    }

    /// That version or a later one, with what `wants` names of other ranks' sensors.
    pub async fn borrow(
        &self,
        published: &Arc<Published>,
        wants: impl Fn(&SensorModel) -> Result<Wants> + Clone + Send + Sync + 'static,
    ) -> Result<Arc<Published>> {
        self.0.rank.borrow(published, wants).await
    }

    /// Returns once the batch is on disk and every rank answers from it.
    pub async fn ingest(&self, name: &str, mut submission: Submission) -> Result<Receipt> {
        let metrics = self.model(name)?.metrics.clone();
        let room = self.0.queue_bytes.take(submission.batch.body.len())?;
        let Some(writers) = &self.0.writers else {
            let body = std::mem::take(&mut submission.batch.body);
            let request = Request::Ingest(name.to_owned(), submission);
            return self.0.rank.caller.ask(0, &request, body).await;
        };
        let _queued = metrics.enqueue(Queue::Ingest);
        writers.ingest(name, submission, room).await
    }

    /// Returns once the model is what it would be had it never seen the wrong readings.
    pub async fn correct(&self, name: &str, mut correction: Correction) -> Result<Corrected> {
        self.model(name)?;
        let mut nothing = Vec::new();
        let body = match &mut correction {
            Correction::Replace(submission) => &mut submission.batch.body,
            Correction::Withdraw(_) => &mut nothing,
        };
        let room = self.0.queue_bytes.take(body.len())?;
        let Some(writers) = self.0.writers.clone() else {
            let body = std::mem::take(body);
            let request = Request::Correct(name.to_owned(), correction);
            return self.0.rank.caller.ask(0, &request, body).await;
        };
        writers.correct(name, correction, room).await
    }

    /// Makes a fit due, durably, and does not wait for it.
    pub async fn refit(&self, name: &str) -> Result<()> {
        let rank = self.recovered()?;
        match &self.0.writers {
            Some(writers) => writers.refit(name).await,
            None => rank.caller.ask(0, &Request::Refit(name.to_owned()), Vec::new()).await,
        }
    }

    /// A version that is taken after this is the outcome of every fit that it lists.
    pub async fn fits(&self, name: &str) -> Result<FitStatus> {
        let rank = self.recovered()?;
        match &self.0.writers {
            Some(writers) => Ok(writers.fits(name)),
            None => rank.caller.ask(0, &Request::Fits(name.to_owned()), Vec::new()).await,
        }
    }

    /// Where a source had got with the last of its batches that the model holds. Only on rank 0.
    pub fn bookmark(&self, name: &str, source: &str) -> Result<Option<String>> {
        self.recovered()?;
        let writers = self.0.writers.as_ref();
        let writers = writers.ok_or_else(|| Error::internal("sources run on rank 0"))?;
        Ok(writers.store(name)?.bookmark(source))
    }

    /// A replacement returns once the new model has taken over.
    pub async fn create(&self, name: &str, file: Vec<u8>, if_exists: IfExists) -> Result<Creation> {
        let (rank, name) = (self.recovered()?, name.to_owned());
        match self.0.writers.clone() {
            Some(writers) => writers.create(name, file, if_exists).await,
            None => rank.caller.ask(0, &Request::Create(name, if_exists), file).await,
        }
    }

    /// Removes the model and its stored data.
    pub async fn delete(&self, name: &str) -> Result<()> {
        let (rank, name) = (self.recovered()?, name.to_owned());
        match self.0.writers.clone() {
            Some(writers) => writers.delete(name).await,
            None => rank.caller.ask(0, &Request::Delete(name), Vec::new()).await,
        }
    }

    pub async fn export(&self, name: &str, kind: BatchKind) -> Result<Export> {
        let schema = self.model(name)?.model.spec().batch_schema(kind)?;
        match &self.0.writers {
            Some(writers) => self.0.exports.start(writers.store(name)?, kind, schema).await,
            None => Exports::fetch(self.0.rank.caller.clone(), name.to_owned(), kind).await,
        }
    }

    fn recovered(&self) -> Result<&Rank> {
        if self.0.recovered.load(Ordering::Acquire) {
            return Ok(&self.0.rank);
        }
        let message = "the daemon is still loading its models";
        Err(Error::new(ErrorKind::Unavailable, message))
    }
}
