//! Sends each row of a query to the rank that owns its cell, and puts the answers together.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::de::DeserializeOwned;

use super::dispatch::{Dispatcher, QUICK_ROWS};
use crate::cluster::encode;
use crate::engine::catalog::{Published, Stamp};
use crate::engine::ranks::{Rank, Request};
use crate::engine::threads::off_runtime_if;
use crate::error::{Error, ErrorKind, Result};
use crate::gp::{group_by, scatter};
use crate::metrics::Queue;
use crate::model::sensor::SensorModel;
use crate::model::{Answer, Options, Predictions};
use crate::table::Rows;

pub(in crate::engine) struct Queries {
    rank: Arc<Rank>,
    dispatcher: Dispatcher,
    covariance_rows: usize,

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
        Ok(Self { rank, dispatcher, covariance_rows, answered_rows: 0.into() })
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
            let rows = &Arc::new(rows);
            let attempt = |it: Arc<Published>| async move {
                Ok(self.predict_in(&it, rows, options).await?.map(|answers| (it.version, answers)))
            };
            self.rank.on_common_version(published, attempt).await?
        };
        published.metrics.record_predictions(count as u64);
        Ok(answered)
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
        let (all, rows) = (rows.clone(), rows.clone());
        let wants = move |model: &SensorModel| model.wants_to_join(&all, &options);
        let Some(published) = self.rank.borrow_in(published.clone(), true, wants).await? else {
            return Ok(None);
        };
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
        match self.version_for(stamp, &rows).await? {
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
        let Some(version) = self.version_for(stamp, &rows).await? else {
            return Ok(None);
        };
        self.answered_rows.fetch_add(rows.len() as u64, Ordering::Relaxed);
        let answer = move || version.model.answer(&rows, &options);
        self.dispatcher.compute(answer).await.map(Some)
    }

    /// With what these rows need of other ranks' sensors.
    async fn version_for(&self, stamp: Stamp, rows: &Rows) -> Result<Option<Arc<Published>>> {
        let version = self.rank.catalog.find(stamp);
        let Some(borrower) = version.clone().filter(|it| it.model.sensors().is_some()) else {
            return Ok(version);
        };
        let (is_long, rows) = (rows.len() > QUICK_ROWS, rows.clone());
        self.rank.borrow_in(borrower, is_long, move |model| model.wants_to_answer(&rows)).await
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
