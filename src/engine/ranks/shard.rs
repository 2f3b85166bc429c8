//! One rank's part of a model. Rank 0 gives commands, and every rank carries each one out.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use rayon::ThreadPool;
use serde::{Deserialize, Serialize};

use super::rank::Rank;
use super::saving::Saving;
use crate::cluster::{self, Group};
use crate::engine::catalog::{Published, Stamp};
use crate::engine::threads::{contain, thread_pool};
use crate::error::Result;
use crate::gp::Peers;
use crate::limits::Limits;
use crate::metrics::{self, ModelMetrics, ModelState, SensorState};
use crate::model::sensor::Disowned;
use crate::model::{Batch, BatchKind, Learnt, Model, Spec};
use crate::store::Position;
use crate::table::{OnError, Rows};

/// Freeing what rows have replaced takes a tenth of the time of learning them, which a reply need
/// not wait for. For this few, waking another thread takes longer.
const MOST_ROWS_FREED_HERE: u64 = 32;

#[derive(Serialize, Deserialize)]
pub(super) enum Command {
    /// Makes the first version, empty or from the snapshot that rank 0 reads.
    Start {
        spec_file: Vec<u8>,
        saved: Option<Position>,
    },
    Learn {
        kind: BatchKind,
        rows: Rows,
        received: f64,
        on_error: OnError,
        /// False in a replay, which must not count in the metrics.
        live: bool,
    },
    /// Goes back to the version before the last batch, or to the published one.
    Revert(Stamp),
    Renumber {
        sequence: u64,
        version: u64,
    },
    /// Takes over what the published model knows from before the log, and counts so many rows.
    Inherit(Disowned, u64),
    Publish,
    PublishUnconfirmed,
    /// Sends the newest version to rank 0 over this channel, in the background.
    Save(u64),
    Rest,
    Close,
}

pub(super) struct Shard {
    rank: Arc<Rank>,
    name: String,
    pub group: Group,
    metrics: Arc<ModelMetrics>,
    /// Whether the metrics were another shard's, which this one is built to replace.
    is_replacement: bool,
    /// The newest version, which may not be logged yet.
    tip: Option<Arc<Published>>,
    before_tip: Option<Arc<Published>>,
    pub published: Option<Arc<Published>>,
    /// Kept for queries that other ranks began just before the last publication.
    superseded: Option<Arc<Published>>,
    /// The live batches since the last publication.
    unpublished: Vec<(Stamp, BatchKind, Learnt)>,
    /// Of the last batch.
    pub learnt: Learnt,
    /// Each model has its own, since a thread that waits for other ranks must not be one that
    /// another model needs before those ranks can go on.
    pool: Option<Arc<ThreadPool>>,
}

impl Shard {
    pub fn new(rank: &Arc<Rank>, name: &str, channel: u64) -> Self {
        let replaced = rank.catalog.get(name);
        Self {
            rank: rank.clone(),
            name: name.to_owned(),
            group: rank.cluster.group(channel),
            is_replacement: replaced.is_some(),
            metrics: replaced.map_or_else(|| metrics::add_model(name), |old| old.metrics.clone()),
            tip: None,
            before_tip: None,
            published: None,
            superseded: None,
            unpublished: Vec::new(),
            learnt: Learnt::default(),
            pool: None,
        }
    }

    /// `state` is read by rank 0, as it starts from a snapshot.
    pub fn execute(&mut self, command: Command, state: &mut (dyn Read + Send)) -> Result<()> {
        if matches!(command, Command::PublishUnconfirmed) {
            return contain(|| self.apply(command, state));
        }
        let waited = self.group.waited();
        let step = self.group.begin();
        let outcome = contain(|| self.apply(command, state));
        let outcome = self.group.conclude(step, outcome);
        let waited = (self.group.waited() - waited).as_nanos() as u64;
        (self.rank.waited_nanoseconds).fetch_add(waited, Ordering::Relaxed);
        outcome
    }

    fn apply(&mut self, command: Command, state: &mut (dyn Read + Send)) -> Result<()> {
        match command {
            Command::Start { spec_file, saved } => self.start(spec_file, saved, state)?,
            Command::Learn { kind, rows, received, on_error, live } => {
                self.learn(&Batch { kind, rows: &rows, received, on_error, score: live })?
            }
            Command::Revert(stamp) => {
                let held = [self.tip.take(), self.before_tip.take(), self.published.clone()];
                self.tip = held.into_iter().flatten().find(|it| it.stamp == stamp);
                self.unpublished.retain(|(made, ..)| made.step <= stamp.step);
            }
            Command::Renumber { sequence, version } => self.advance(Published {
                sequence,
                version,
                stamp: self.stamp(),
                ..Published::clone(self.tip())
            }),
            Command::Inherit(disowned, rows) => {
                let old = self.rank.catalog.require(&self.name)?;
                let model = self.tip().model.inherit(&old.model, &disowned, &self.group)?;
                let stamp = self.stamp();
                self.advance(Published { model, rows, stamp, ..Published::clone(self.tip()) });
            }
            Command::Publish | Command::PublishUnconfirmed => self.publish(),
            Command::Save(_) if self.rank.cluster.is_root() => {}
            Command::Save(channel) => self.send_state(channel)?,
            Command::Rest => (self.pool, self.superseded) = (None, None),
            Command::Close => self.close(),
        }
        Ok(())
    }

    fn start(
        &mut self,
        file: Vec<u8>,
        saved: Option<Position>,
        state: &mut (dyn Read + Send),
    ) -> Result<()> {
        // Rank 0 has applied the limits when the model was created. Later ones must not lose it.
        let spec = Arc::new(Spec::parse(&file, &Limits::NONE)?);
        let model = self.pool()?.install(|| match saved {
            Some(_) => Model::restore(spec, state, &self.group),
            None => Model::new(spec, self.group.share()),
        })?;
        let position = saved.unwrap_or_default();
        self.advance(Published {
            name: self.name.clone(),
            version: position.version,
            rows: position.rows,
            model,
            spec_file: file.into(),
            sequence: position.sequence,
            stamp: self.stamp(),
            metrics: self.metrics.clone(),
        });
        Ok(())
    }

    fn learn(&mut self, batch: &Batch) -> Result<()> {
        self.before_tip = None;
        let (pool, tip) = (self.pool()?, self.tip());
        let (model, learnt) = pool.install(|| tip.model.learn(batch, &self.group))?;
        let readings = if batch.kind == BatchKind::Readings { learnt.accepted } else { 0 };
        self.advance(Published {
            name: tip.name.clone(),
            version: tip.version + 1,
            rows: tip.rows + readings,
            model,
            spec_file: tip.spec_file.clone(),
            sequence: tip.sequence + 1,
            stamp: self.stamp(),
            metrics: tip.metrics.clone(),
        });
        if batch.score {
            self.unpublished.push((self.stamp(), batch.kind, learnt.clone()));
        }
        self.learnt = learnt;
        Ok(())
    }

    fn advance(&mut self, version: Published) {
        let version = self.rank.catalog.register(version);
        self.before_tip = self.tip.replace(version);
    }

    fn publish(&mut self) {
        let tip = self.tip().clone();
        if self.is_replacement && self.published.is_none() {
            self.metrics.forget_quality();
        }
        record_state(&tip);
        for (_, kind, learnt) in self.unpublished.drain(..) {
            match kind {
                BatchKind::Readings => record_batch(&self.metrics, &learnt),
                BatchKind::Inputs => self.metrics.record_inputs(),
            }
        }
        self.rank.catalog.publish(&tip);
        let is_alone = self.group.share().ranks == 1;
        let mut old = self.published.replace(tip);
        if !is_alone {
            std::mem::swap(&mut old, &mut self.superseded);
        }
        let rows = old.as_ref().map_or(0, |old| self.tip().rows.saturating_sub(old.rows));
        let old = (old, self.before_tip.take());
        if let Some(pool) = self.pool.as_ref().filter(|_| rows > MOST_ROWS_FREED_HERE) {
            pool.spawn(move || drop(old));
        }
    }

    fn send_state(&self, channel: u64) -> Result<()> {
        let mut saving = Saving::new(self.rank.cluster.group(channel), self.tip().clone());
        cluster::spawn("snapshot", move || saving.write(&mut io::sink())).map(drop)
    }

    fn close(&self) {
        let catalog = &self.rank.catalog;
        let is_current = match catalog.get(&self.name) {
            Some(current) => current.stamp.channel == self.group.channel(),
            None => !self.is_replacement,
        };
        if is_current {
            catalog.remove(&self.name);
            metrics::remove_model(&self.name);
        }
    }

    pub fn tip(&self) -> &Arc<Published> {
        self.tip.as_ref().expect("the first command is Start")
    }

    fn stamp(&self) -> Stamp {
        Stamp { channel: self.group.channel(), step: self.group.step() }
    }

    pub fn pool(&mut self) -> Result<Arc<ThreadPool>> {
        let pool = match self.pool.take() {
            Some(pool) => pool,
            None => {
                let pool = thread_pool("learn", self.rank.cluster.threads())?;
                // Linux keeps a priority per thread, so queries get ahead of learning on a busy
                // core. A sandbox may forbid it, which costs only latency.
                #[cfg(target_os = "linux")]
                pool.broadcast(|_| rustix::process::nice(4).ok());
                Arc::new(pool)
            }
        };
        Ok(self.pool.insert(pool).clone())
    }
}

/// Starts the shard of a rank other than 0, which obeys until it is closed.
pub(in crate::engine) fn follow(rank: &Arc<Rank>, name: &str, channel: u64) -> Result<()> {
    let mut shard = Shard::new(rank, name, channel);
    let obey = move || {
        loop {
            let command = match shard.group.listen() {
                Ok(command) => command,
                Err(error) => return shard.rank.stop_all(Err(error)),
            };
            let is_last = matches!(command, Command::Close);
            // Rank 0 hears of a failure, and its next command deals with it.
            let _ = shard.execute(command, &mut io::empty());
            if is_last {
                return;
            }
        }
    };
    cluster::spawn("follower", obey).map(drop)
}

fn record_state(version: &Published) {
    let sensors = version.model.sensor_status().map(|sensors| SensorState {
        known: sensors.known,
        silent: sensors.silent,
        open_episodes: sensors.open_episodes,
        latest_time: sensors.latest_time,
        interval_seconds: sensors.interval_seconds,
        horizons_seconds: sensors.horizons_seconds,
    });
    version.metrics.set_state(ModelState { rows: version.rows, version: version.version, sensors });
}

fn record_batch(metrics: &ModelMetrics, learnt: &Learnt) {
    let scores = learnt.scores.iter().map(|score| metrics::Score {
        horizon_seconds: score.horizon_seconds,
        count: score.count as u64,
        squared_error: score.squared_error,
        negative_log_probability: score.negative_log_probability,
        covered: score.covered as u64,
        baseline_squared_error: score.baseline_squared_error,
    });
    let skipped = learnt.skipped.total();
    metrics.record_batch(learnt.accepted, skipped, learnt.surprising_count, scores);
}
