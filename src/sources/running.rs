//! A thread for each source, which connects again for as long as the daemon runs.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::delivery::{BackOff, Delivery};
use super::gather::{Gathered, Gatherer};
use super::kinds::Plan;
use super::report::Report;
use super::source::Start;
use crate::cluster;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::limits::Limits;

/// A source that is stuck on the network is left behind after this. Its bookmark is safe.
const STOP_TIME: Duration = Duration::from_secs(3);
/// A connection that lasts this long starts the back-off afresh.
const STEADY_AFTER: Duration = Duration::from_secs(10);

/// The sources of a daemon. They stop when the engine is asked to.
pub(crate) struct Running(mpsc::Receiver<()>);

/// Sources that have not started. They are listed already, so a ready daemon never seems to lack them.
pub(crate) struct Listed(Vec<(Report, Plan)>);

impl Listed {
    pub fn new(plans: Vec<Plan>) -> Self {
        Self(plans.into_iter().map(|plan| (Report::new(&plan), plan)).collect())
    }
}

impl Running {
    /// On rank 0, once the engine is ready.
    pub fn start(
        sources: Listed,
        engine: &Engine,
        data_dir: &Path,
        limits: &Limits,
    ) -> Result<Self> {
        let (alive, ended) = mpsc::channel(1);
        for (report, plan) in sources.0 {
            let delivery = Delivery {
                report,
                plan,
                engine: engine.clone(),
                runtime: tokio::runtime::Handle::current(),
                data_dir: data_dir.to_owned(),
                largest_message: limits.body_bytes,
            };
            let alive = alive.clone();
            cluster::spawn("source", move || {
                run(delivery);
                drop(alive);
            })?;
        }
        Ok(Self(ended))
    }

    pub async fn stopped(mut self) {
        let _ = tokio::time::timeout(STOP_TIME, self.0.recv()).await;
    }
}

fn run(mut delivery: Delivery) {
    let longest = delivery.plan.longest_pause();
    let mut back_off = BackOff::up_to(longest);
    while delivery.engine.is_ready() {
        let started = Instant::now();
        let outcome = catch_unwind(AssertUnwindSafe(|| read(&mut delivery)));
        let outcome = outcome.unwrap_or_else(|_| Err(Error::internal("a fault in krigd")));
        if let Err(error) = outcome
            && delivery.engine.is_ready()
        {
            let was_up = delivery.report.metrics.update(|status| status.up);
            // A missing model costs nobody a connection, and may come at any moment.
            if (was_up && started.elapsed() > STEADY_AFTER) || delivery.columns().is_err() {
                back_off = BackOff::up_to(longest);
            }
            delivery.report.down(&error);
            back_off.pause(&delivery.engine, || {});
        }
    }
}

/// One connection, from the bookmark on.
fn read(delivery: &mut Delivery) -> Result<()> {
    let Delivery { plan, engine, data_dir, largest_message, .. } = &*delivery;
    plan.check_against(&delivery.columns()?)?;
    let (model, stream) = (&plan.settings.model, &plan.stream);
    let mut source = plan.connect(Start {
        place: engine.bookmark(model, stream)?,
        data_dir: data_dir.clone(),
        label: format!("{model} {stream}"),
        largest_message: *largest_message,
    })?;
    let mut gatherer = Gatherer::new();
    while delivery.engine.is_ready() {
        let Gathered { messages, is_all, failure } = gatherer.gather(&mut *source);
        if !messages.is_empty() {
            delivery.report.metrics.record_arrival();
            delivery.deliver(&mut *source, &messages)?;
        }
        if let Some(error) = failure {
            return Err(error);
        }
        delivery.report.up();
        if is_all {
            delivery.report.metrics.record_caught_up();
        }
    }
    Ok(())
}
