//! Sends each row of a query to the rank that owns its cell, and puts the answers together.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::de::DeserializeOwned;

use super::dispatch::{Dispatcher, QUICK_ROWS};
use crate::cluster::encode;
use crate::engine::catalog::{HoldId, Published, Stamp};
use crate::engine::ranks::{Rank, Request};
use crate::engine::threads::{off_runtime_if, stopping};
use crate::error::{Error, ErrorKind, Result};
use crate::gp::{group_by, scatter};
use crate::metrics::Queue;
use crate::model::{Answer, Options, Predictions};
use crate::table::Rows;

pub(in crate::engine) struct Queries {
    rank: Arc<Rank>,
    dispatcher: Dispatcher,
    covariance_rows: usize,
    last_hold: AtomicU64,
    pub answered_rows: AtomicU64,
}

/// One rank's rows of a query.
struct Part {
    rank: usize,
    indexes: Vec<usize>,
    rows: Rows,
}

impl Queries {
    pub fn start(rank: Arc<Rank>, capacity: usize, covariance_rows: usize) -> Result<Self> {
        let dispatcher = Dispatcher::start(rank.cluster.threads(), capacity)?;
        Ok(Self { rank, dispatcher, covariance_rows, last_hold: 0.into(), answered_rows: 0.into() })
    }

    pub async fn predict(
        &self,
        published: &Arc<Published>,
        rows: Rows,
        options: Options,
    ) -> Result<(u64, Predictions)> {
        let (count, most) = (rows.len(), self.covariance_rows);
        if options.covariance && count > most {
            return Err(Error::new(
                ErrorKind::TooLarge,
                format_args!(
                    "a joint covariance of {count} rows is past the limit of {most} \
                     (limits.covariance_rows)"
                ),
            ));
        }
        let _queued = published.metrics.enqueue(Queue::Predict);
        let answered = if self.rank.cluster.share().ranks == 1 {
            let predictions = self.predict_here(published.clone(), rows, options).await?;
            (published.version, predictions)
        } else {
            (self.predict_anywhere(published.clone(), Arc::new(rows), options)).await?
        };
        published.metrics.record_predictions(count as u64);
        Ok(answered)
    }

    /// Most queries find their version on all owners. One that batches have overtaken starts again
    /// with a version that all ranks keep for it.
    async fn predict_anywhere(
        &self,
        published: Arc<Published>,
        rows: Arc<Rows>,
        options: Options,
    ) -> Result<(u64, Predictions)> {
        if let Some(predictions) = self.predict_in(&published, &rows, options).await? {
            return Ok((published.version, predictions));
        }
        let id = (self.rank.cluster.share().rank, self.last_hold.fetch_add(1, Ordering::Relaxed));
        // A task, so that a client who hangs up cannot make the release overtake the hold.
        let hold = tokio::spawn(Hold(self.rank.clone(), id).newest(published.name.clone()));
        let (_hold, newer) = hold.await.map_err(|_| stopping())??;
        if newer.model.spec().query_schema() == published.model.spec().query_schema()
            && let Some(predictions) = self.predict_in(&newer, &rows, options).await?
        {
            return Ok((newer.version, predictions));
        }
        let message = "the model changed while the query was on its way; send it again";
        Err(Error::new(ErrorKind::Unavailable, message))
    }

    /// Nothing if an owner has let this version go.
    async fn predict_in(
        &self,
        published: &Arc<Published>,
        rows: &Arc<Rows>,
        options: Options,
    ) -> Result<Option<Predictions>> {
        let (stamp, is_long) = (published.stamp, rows.len() > QUICK_ROWS);
        let (version, all) = (published.clone(), rows.clone());
        let parts = off_runtime_if(is_long, move || divide(&version, &all, &options)).await?;
        if parts.is_empty() {
            return (self.predict_part(stamp, Rows::clone(rows), options)).await;
        }
        if !options.covariance {
            let request = Request::Predict(stamp, options);
            let own = |rows| self.predict_part(stamp, rows, options);
            let answers = self.ask_owners(parts, &request, own).await?;
            return Ok(answers.map(|answers| interleave(rows.len(), answers)));
        }
        let request = Request::Answer(stamp, options);
        let own = |rows| self.answer_part(stamp, rows, options);
        let Some(answers) = self.ask_owners(parts, &request, own).await? else {
            return Ok(None);
        };
        let (published, rows) = (published.clone(), rows.clone());
        let combine = move || published.model.combine(&rows, answers, &options);
        self.dispatcher.compute(combine).await.map(Some)
    }

    /// All owners work at once. This rank's own part, if any, needs no message.
    async fn ask_owners<T, Own>(
        &self,
        parts: Vec<Part>,
        request: &Request,
        answer_own: impl FnOnce(Rows) -> Own,
    ) -> Result<Option<Vec<(Vec<usize>, T)>>>
    where
        T: DeserializeOwned + Send + 'static,
        Own: Future<Output = Result<Option<T>>>,
    {
        let (mut own, mut asked) = (None, Vec::new());
        for part in parts {
            if part.rank == self.rank.cluster.share().rank {
                own = Some(part);
            } else {
                let reply =
                    self.rank.caller.ask::<Option<T>>(part.rank, request, encode(&part.rows)?);
                asked.push((part.indexes, reply));
            }
        }
        let mut answers = Vec::new();
        if let Some(Part { indexes, rows, .. }) = own {
            answers.push(answer_own(rows).await?.map(|answer| (indexes, answer)));
        }
        for (indexes, reply) in asked {
            answers.push(reply.await?.map(|answer| (indexes, answer)));
        }
        Ok(answers.into_iter().collect())
    }

    pub async fn predict_part(
        &self,
        stamp: Stamp,
        rows: Rows,
        options: Options,
    ) -> Result<Option<Predictions>> {
        match self.rank.catalog.find(stamp) {
            Some(version) => self.predict_here(version, rows, options).await.map(Some),
            None => Ok(None),
        }
    }

    pub async fn answer_part(
        &self,
        stamp: Stamp,
        rows: Rows,
        options: Options,
    ) -> Result<Option<Answer>> {
        let Some(version) = self.rank.catalog.find(stamp) else {
            return Ok(None);
        };
        self.answered_rows.fetch_add(rows.len() as u64, Ordering::Relaxed);
        let answer = move || version.model.answer(&rows, &options);
        self.dispatcher.compute(answer).await.map(Some)
    }

    async fn predict_here(
        &self,
        version: Arc<Published>,
        rows: Rows,
        options: Options,
    ) -> Result<Predictions> {
        self.answered_rows.fetch_add(rows.len() as u64, Ordering::Relaxed);
        self.dispatcher.predict(version, rows, options).await
    }
}

/// A version that the other ranks keep until this is dropped.
struct Hold(Arc<Rank>, HoldId);

impl Hold {
    /// Once the others let nothing go, they have this rank's newest version, whichever it is.
    async fn newest(self, name: String) -> Result<(Self, Arc<Published>)> {
        let Rank { caller, catalog, .. } = &*self.0;
        caller.tell_others(&Request::HoldAll(self.1, name.clone())).await?;
        let newest = catalog.require(&name)?;
        drop(caller.tell_others(&Request::HoldOnly(self.1, Some(newest.stamp))));
        Ok((self, newest))
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        drop(self.0.caller.tell_others(&Request::HoldOnly(self.1, None)));
    }
}

fn divide(published: &Published, rows: &Rows, options: &Options) -> Result<Vec<Part>> {
    let part =
        |(rank, indexes): (usize, Vec<usize>)| Part { rank, rows: rows.select(&indexes), indexes };
    Ok(group_by(&published.model.owners(rows, options)?).into_iter().map(part).collect())
}

/// Puts predictions without a covariance back in the order of the query.
fn interleave(rows: usize, parts: Vec<(Vec<usize>, Predictions)>) -> Predictions {
    let mut whole = Predictions::default();
    for (indexes, part) in parts {
        scatter(&mut whole.mean, rows, &indexes, part.mean);
        scatter(&mut whole.variance, rows, &indexes, part.variance);
        scatter(&mut whole.lower, rows, &indexes, part.lower);
        scatter(&mut whole.upper, rows, &indexes, part.upper);
        whole.intervals.resize(part.intervals.len(), Vec::new());
        for (whole, part) in whole.intervals.iter_mut().zip(part.intervals) {
            scatter(whole, rows, &indexes, part);
        }
    }
    whole
}
