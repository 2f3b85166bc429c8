//! The daemon's one fitting thread, which takes each fit that is due to its end.

use std::sync::Arc;

use super::rebuild::{Purpose, Rebuild};
use super::writer::{Job, WriterHandle};
use crate::engine::fits::{Due, Search, Watch};
use crate::engine::ranks::Rank;
use crate::engine::settings::Setup;
use crate::engine::threads::{contain, thread_pool};
use crate::error::Result;
use crate::fit::progress::{Progress, Watcher};
use crate::limits::Limits;
use crate::model::Spec;

/// Behind both queries and learning, yet not starved on a busy host.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;
/// The search's share of a fit. The rest is learning the log under the new file.
const SEARCH: f64 = 0.85;

pub(super) fn fit_if_due(rank: &Arc<Rank>, setup: &Setup, writer: &WriterHandle) {
    // Not while the model is being replaced, which would leave this fit with the old file.
    let (watch, ledger, published) = {
        let _turn = writer.wait_to_rebuild();
        (writer.fits.watch(rank), writer.fits.ledger(), rank.catalog.get(writer.store.name()))
    };
    let (Some(due), Some(published)) = (ledger.due, published) else {
        return;
    };
    let (model, current) = (writer.store.name(), published.model.spec().clone());
    let metrics = published.metrics.clone();
    drop(published);
    tracing::info!(model, reason = ?due.reason, rows = due.rows, "fitting");
    let (fit, mut scores) = (Attempt { rank, setup, writer, watch: &watch, due }, None);
    let outcome = contain(|| fit.run(&current, ledger.recipe.as_deref(), &mut scores));
    match &outcome {
        Ok(is_adopted) => tracing::info!(model, is_adopted, ?scores, "fitted"),
        Err(_) if watch.is_cancelled() => return writer.fits.wake(),
        Err(error) => tracing::error!(model, %error, "a fit failed, and the model stays as it is"),
    }
    metrics.record_fit(outcome.as_ref().ok().copied());
    if outcome != Ok(true) {
        let _ = writer.request(|reply| Job::EndFit(due, due.ended(scores, outcome), reply));
    }
}

struct Attempt<'a> {
    rank: &'a Arc<Rank>,
    setup: &'a Setup,
    writer: &'a WriterHandle,
    watch: &'a Watch<'a>,
    due: Due,
}

impl Attempt<'_> {
    /// Whether the candidate has taken over.
    fn run(
        &self,
        current: &Spec,
        recipe: Option<&str>,
        scores: &mut Option<[f64; 2]>,
    ) -> Result<bool> {
        let Self { rank, setup, writer, due, .. } = *self;
        let (store, progress) = (&writer.store, Progress::new(self.watch));
        let recipe = recipe.map(|text| Spec::parse(text.as_bytes(), &Limits::NONE)).transpose()?;
        let recipe = match recipe.as_ref().unwrap_or(current) {
            Spec::Recipe(recipe) => Some(&**recipe),
            _ => None,
        };
        // What the candidate keeps of the old file depends on the log, which must stay as it is.
        let pin = store.read_after(0);
        let (last, is_log_complete) = (due.sequence, pin.is_complete());
        let search = Search { store, setup, current, recipe, last, is_log_complete };
        // One core is left to the queries.
        let pool = thread_pool("fit", (rank.cluster.threads() - 1).max(1))?;
        #[cfg(target_os = "linux")]
        pool.broadcast(|_| rustix::process::nice(NICENESS).ok());
        let candidate = pool.install(|| search.run(progress.part(0.0, SEARCH)))?;
        drop(pool);
        *scores = candidate.scores;
        if scores.is_some_and(|[in_use, new]| new >= in_use) {
            return Ok(false);
        }
        let (_turn, progress) = (writer.wait_to_rebuild(), progress.part(SEARCH, 1.0));
        progress.report("learning the log", 0.0)?;
        let purpose = Purpose::Refit(due, due.ended(*scores, Ok(true)));
        let mut rebuild = Rebuild::start(rank, store.clone(), candidate.file.into(), purpose)?;
        drop(pin);
        rebuild.catch_up(progress)?;
        writer.request(|reply| Job::Switch(Box::new(rebuild), reply)).map(|_| true)
    }
}
