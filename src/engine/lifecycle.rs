//! Starting and stopping, which all ranks do together, and answering each other in between.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::handle::{Engine, Parts};
use super::ranks::{Correction, Rank, Request, decode_large, follow};
use super::read::{Exports, Queries};
use super::settings::Setup;
use super::threads::{contain, on_own_thread};
use super::write::{QueueBytes, Writers};
use crate::cluster::{Call, Cluster, encode};
use crate::error::{Error, ErrorKind, Result};
use crate::gp::all_gather;
use crate::metrics::{self, RankLoad};

const LOAD_INTERVAL: Duration = Duration::from_secs(1);

impl Engine {
    /// Locks the data directory. Every rank calls this, then `recover`, then `shutdown`.
    pub fn open(setup: Setup, cluster: Cluster) -> Result<Self> {
        cluster.agree("limits", &setup.limits)?;
        cluster.agree("engine", &setup.settings)?;
        cluster.agree("retention", &setup.retention)?;
        let (rank, setup) = (Arc::new(Rank::new(cluster.clone())), Arc::new(setup));
        let writers = cluster.is_root().then(|| Writers::open(rank.clone(), setup.clone()));
        let data_dir = cluster.is_root().then_some(setup.data_dir.as_path());
        metrics::start(cluster.share().rank, cluster.share().ranks, data_dir);
        let Setup { settings, limits, .. } = &*setup;
        let engine = Self(Arc::new(Parts {
            writers: writers.transpose()?,
            queries: Queries::start(rank.clone(), settings.query_queue, limits.covariance_rows)?,
            exports: Exports::new(),
            queue_bytes: QueueBytes::new(settings.ingest_queue_bytes),
            recovered: false.into(),
            rank,
        }));
        engine.answer_other_ranks();
        // No rank is called before it can answer.
        all_gather(cluster.peers(), ())?;
        Ok(engine)
    }

    /// Loads the stored models and adds the configured ones. It ends early if asked to stop.
    pub async fn recover(&self, configured: Vec<(String, Vec<u8>)>) -> Result<()> {
        let parts = self.0.clone();
        let recover = move || {
            let (Rank { cluster, catalog, .. }, mut outcome) = (&*parts.rank, Ok(()));
            if let Some(writers) = &parts.writers {
                outcome =
                    contain(|| writers.load_all(configured).and_then(|()| writers.start_fitting()));
            }
            let unloaded = outcome.map(|()| catalog.unloaded());
            for (name, why) in all_gather(cluster.peers(), unloaded)?.swap_remove(0)? {
                catalog.set_unloaded(&name, Some(why));
            }
            // Rank 0 must be ready before any rank that passes requests on to it.
            parts.recovered.store(cluster.is_root(), Ordering::Release);
            all_gather(cluster.peers(), ())
        };
        match on_own_thread("recover", recover).await {
            Ok(_) => self.0.recovered.store(true, Ordering::Release),
            Err(error) if error.kind() == ErrorKind::Unavailable && self.0.rank.is_stopping() => {}
            Err(error) => return Err(error),
        }
        if self.0.rank.cluster.is_root() {
            tokio::spawn(self.clone().report_loads());
        }
        Ok(())
    }

    pub fn is_ready(&self) -> bool {
        self.0.recovered.load(Ordering::Acquire) && !self.0.rank.is_stopping()
    }

    /// Resolves once the data directory has answered, which a hung disk never does.
    pub async fn disk_answers(&self) -> Result<()> {
        let writers = self.0.writers.clone();
        let wait = move || {
            writers.iter().for_each(|writers| writers.wait_for_disk());
            Ok(())
        };
        on_own_thread("disk-check", wait).await
    }

    /// Asks every rank to stop.
    pub fn request_stop(&self) {
        self.0.rank.stop_all(Ok(()));
    }

    /// Resolves when any rank has been asked to stop, or has failed.
    pub async fn stop_requested(&self) {
        self.0.rank.stop_requested().await;
    }

    /// Waits until no rank takes calls any more, learns what is queued, and saves snapshots.
    pub async fn shutdown(&self) -> Result<()> {
        self.request_stop();
        let parts = self.0.clone();
        on_own_thread("shutdown", move || {
            let peers = parts.rank.cluster.peers();
            all_gather(peers, ())?;
            parts.writers.iter().for_each(|writers| writers.close());
            all_gather(peers, parts.rank.outcome())?.into_iter().collect()
        })
        .await
    }

    fn answer_other_ranks(&self) {
        let engine = Arc::downgrade(&self.0);
        self.0.rank.cluster.answer_calls(move |mut call: Call| {
            let Some(engine) = engine.upgrade().map(Engine) else {
                return;
            };
            engine.0.rank.runtime.clone().spawn(async move {
                let reply = engine.answer(std::mem::take(&mut call.body)).await;
                let reply = reply.or_else(|error| encode(&Err::<(), _>(error)));
                call.reply(reply.unwrap_or_default());
            });
        });
    }

    async fn answer(&self, message: Vec<u8>) -> Result<Vec<u8>> {
        let Parts { rank, queries, exports, .. } = &*self.0;
        let (request, payload) = Request::unpack(message)?;
        match request {
            Request::Follow(name, channel) => follow(rank, &name, channel)?,
            Request::HoldAll(id, name) => rank.catalog.hold_all(id, &name),
            Request::HoldOnly(id, stamp) => rank.catalog.hold_only(id, stamp),
            Request::Forget(name) => rank.catalog.set_unloaded(&name, None),
            Request::Stop => drop(rank.stop_here(Ok(()))),
            Request::Delete(name) => self.delete(&name).await?,
            Request::Refit(name) => self.refit(&name).await?,
            Request::Fits(name) => return encode(&self.fits(&name).await),
            Request::Correct(name, mut correction) => {
                if let Correction::Replace(submission) = &mut correction {
                    submission.batch.body = payload;
                }
                return encode(&self.correct(&name, correction).await);
            }
            Request::CloseExport(id) => exports.close(id),
            Request::Predict(stamp, options) => {
                let rows = decode_large(payload).await?;
                return encode(&queries.predict_part(stamp, rows, options).await);
            }
            Request::Answer(stamp, options) => {
                let rows = decode_large(payload).await?;
                return encode(&queries.answer_part(stamp, rows, options).await);
            }
            Request::Lend(stamp) => return rank.lend(stamp, payload).await,
            Request::Load => return encode(&Ok::<_, Error>(self.load())),
            Request::Create(name, if_exists) => {
                return encode(&self.create(&name, payload, if_exists).await);
            }
            Request::Ingest(name, mut submission) => {
                submission.batch.body = payload;
                return encode(&self.ingest(&name, submission).await);
            }
            Request::OpenExport(name, kind) => {
                return encode(&self.export(&name, kind).await.map(|it| exports.open(it)));
            }
            Request::ContinueExport(id) => return encode(&exports.next_chunk(id).await),
        }
        encode(&Ok::<_, Error>(()))
    }

    async fn report_loads(self) {
        while !self.0.rank.is_stopping() {
            metrics::record_rank(0, self.load());
            for (rank, load) in (1..).zip(self.0.rank.caller.ask_others(&Request::Load)) {
                if let Ok(load) = load.await {
                    metrics::record_rank(rank, load);
                }
            }
            tokio::time::sleep(LOAD_INTERVAL).await;
        }
    }

    fn load(&self) -> RankLoad {
        let rank = &self.0.rank;
        let mut load = RankLoad {
            answered_rows: self.0.queries.answered_rows.load(Ordering::Relaxed),
            mpi_seconds: rank.waited_nanoseconds.load(Ordering::Relaxed) as f64 / 1e9,
            sent_bytes: rank.cluster.sent_bytes(),
            ..RankLoad::of_this_process()
        };
        for published in rank.catalog.list() {
            let own = published.model.load();
            load.cells += own.cells as u64;
            load.rows += own.rows as u64;
            load.block_bytes += own.block_bytes as u64;
        }
        load
    }
}
