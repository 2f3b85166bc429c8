//! One rank's part of a model. Rank 0 gives commands, and every rank carries each one out.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use rayon::ThreadPool;
use serde::{Deserialize, Serialize};

use super::catalog::{Published, Stamp};
use super::remote::Request;
use super::{Engine, contain, snapshot, thread_pool};
use crate::cluster::{self, Group};
use crate::error::{Error, Result};
use crate::gp::Peers;
use crate::limits::Limits;
use crate::metrics::{self, ModelMetrics, ModelState, SensorState};
use crate::model::{Batch, BatchKind, Learnt, Model, Portion, Spec};
use crate::store::{Logged, Position};
use crate::table::{self, OnError, Rows};

#[derive(Serialize, Deserialize)]
pub(super) enum Command {
    /// Makes the first version, empty or from the portions that rank 0 scatters.
    Start {
        spec_file: Vec<u8>,
        position: Position,
        restore: bool,
    },
    Learn {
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
    Publish,
    /// Sends the newest version to rank 0 over this channel, in the background.
    Save(u64),
    /// Gives back the threads and memory that only a stream of batches needs.
    Rest,
    Close,
}

struct Replica {
    engine: Engine,
    name: String,
    group: Group,
    metrics: Arc<ModelMetrics>,
    /// Whether the metrics were another replica's, which this one is built to replace.
    is_replacement: bool,
    /// The newest version, which may not be logged yet.
    tip: Option<Arc<Published>>,
    before_tip: Option<Arc<Published>>,
    published: Option<Arc<Published>>,
    /// Kept for queries that other ranks began just before the last publication.
    superseded: Option<Arc<Published>>,
    /// The live batches since the last publication.
    unpublished: Vec<(Stamp, Learnt)>,
    /// Each model has its own, since a thread that waits for other ranks must not be one that
    /// another model needs before those ranks can go on.
    pool: Option<Arc<ThreadPool>>,
}

impl Replica {
    fn new(engine: &Engine, name: &str, channel: u64) -> Self {
        let replaced = engine.0.catalog.get(name);
        Self {
            engine: engine.clone(),
            name: name.to_owned(),
            group: engine.0.cluster.group(channel),
            is_replacement: replaced.is_some(),
            metrics: replaced.map_or_else(|| metrics::add_model(name), |old| old.metrics.clone()),
            tip: None,
            before_tip: None,
            published: None,
            superseded: None,
            unpublished: Vec::new(),
            pool: None,
        }
    }

    fn execute(&mut self, command: Command, portions: Vec<Portion>) -> Result<()> {
        let waited = self.group.waited();
        let step = self.group.begin();
        let outcome = contain(|| self.apply(command, portions));
        let outcome = self.group.conclude(step, outcome);
        let waited = (self.group.waited() - waited).as_nanos() as u64;
        (self.engine.0.waited_nanoseconds).fetch_add(waited, Ordering::Relaxed);
        outcome
    }

    fn apply(&mut self, command: Command, portions: Vec<Portion>) -> Result<()> {
        match command {
            Command::Start { spec_file, position, restore } => {
                let portion = restore.then(|| self.group.scatter(portions)).transpose()?;
                self.start(spec_file, position, portion)?;
            }
            Command::Learn { rows, received, on_error, live } => self.learn(&Batch {
                kind: BatchKind::Readings,
                rows: &rows,
                received,
                on_error,
                score: live,
            })?,
            Command::Revert(stamp) => {
                let held = [self.tip.take(), self.before_tip.take(), self.published.clone()];
                self.tip = held.into_iter().flatten().find(|it| it.stamp == stamp);
                self.unpublished.retain(|(made, _)| made.step <= stamp.step);
            }
            Command::Renumber { sequence, version } => self.advance(Published {
                sequence,
                version,
                stamp: self.stamp(),
                ..Published::clone(self.tip())
            }),
            Command::Publish => self.publish(),
            Command::Save(_) if self.engine.0.cluster.is_root() => {}
            Command::Save(channel) => snapshot::contribute(&self.engine, self.tip(), channel)?,
            Command::Rest => (self.pool, self.superseded) = (None, None),
            Command::Close => self.close(),
        }
        Ok(())
    }

    fn start(&mut self, file: Vec<u8>, position: Position, portion: Option<Portion>) -> Result<()> {
        // Rank 0 has applied the limits when the model was created. Later ones must not lose it.
        let spec = Arc::new(Spec::parse(&file, &Limits::NONE)?);
        let share = self.group.share();
        let model = self.pool()?.install(|| match portion {
            Some(portion) => Model::restore(spec, share, portion),
            None => Model::new(spec, share),
        })?;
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
        self.advance(Published {
            name: tip.name.clone(),
            version: tip.version + 1,
            rows: tip.rows + learnt.accepted,
            model,
            spec_file: tip.spec_file.clone(),
            sequence: tip.sequence + 1,
            stamp: self.stamp(),
            metrics: tip.metrics.clone(),
        });
        if batch.score {
            self.unpublished.push((self.stamp(), learnt));
        }
        Ok(())
    }

    fn advance(&mut self, version: Published) {
        let version = self.engine.0.catalog.register(version);
        self.before_tip = self.tip.replace(version);
    }

    fn publish(&mut self) {
        let tip = self.tip().clone();
        if self.is_replacement && self.published.is_none() {
            self.metrics.forget_quality();
        }
        record_state(&tip);
        for (_, learnt) in self.unpublished.drain(..) {
            record_batch(&self.metrics, &learnt);
        }
        self.engine.0.catalog.publish(&tip);
        let is_alone = self.group.share().ranks == 1;
        self.superseded = self.published.replace(tip).filter(|_| !is_alone);
        self.before_tip = None;
    }

    fn close(&self) {
        let catalog = &self.engine.0.catalog;
        let is_current = match catalog.get(&self.name) {
            Some(current) => current.stamp.channel == self.group.channel(),
            None => !self.is_replacement,
        };
        if is_current {
            catalog.remove(&self.name);
            metrics::remove_model(&self.name);
        }
    }

    fn tip(&self) -> &Arc<Published> {
        self.tip.as_ref().expect("the first command is Start")
    }

    fn stamp(&self) -> Stamp {
        Stamp { channel: self.group.channel(), step: self.group.step() }
    }

    fn pool(&mut self) -> Result<Arc<ThreadPool>> {
        let pool = match self.pool.take() {
            Some(pool) => pool,
            None => {
                let pool = thread_pool("learn", self.engine.0.cluster.threads())?;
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

/// Starts the replica of a rank other than 0, which obeys until it is closed.
pub(super) fn follow(engine: &Engine, name: &str, channel: u64) -> Result<()> {
    let mut replica = Replica::new(engine, name, channel);
    let obey = move || {
        loop {
            let command = match replica.group.listen() {
                Ok(command) => command,
                Err(error) => return replica.engine.stop_with(Err(error)),
            };
            let is_last = matches!(command, Command::Close);
            // Rank 0 hears of a failure, and its next command deals with it.
            let _ = replica.execute(command, Vec::new());
            if is_last {
                return;
            }
        }
    };
    cluster::spawn("follower", obey).map(drop)
}

/// Rank 0's replica, and through it those of all ranks. Dropping it closes them.
pub(super) struct Leader(Replica);

impl Leader {
    /// Without portions the model starts empty.
    pub fn start(
        engine: &Engine,
        name: &str,
        spec_file: Vec<u8>,
        position: Position,
        portions: Vec<Portion>,
    ) -> Result<Self> {
        let channel = engine.0.cluster.new_channel();
        for opened in engine.ask_others::<()>(&Request::Follow(name.to_owned(), channel)) {
            engine.0.runtime.block_on(opened)?;
        }
        let mut leader = Self(Replica::new(engine, name, channel));
        let start = Command::Start { spec_file, position, restore: !portions.is_empty() };
        leader.0.group.announce(&start)?;
        leader.0.execute(start, portions)?;
        Ok(leader)
    }

    pub fn tip(&self) -> &Arc<Published> {
        self.0.tip()
    }

    /// Returns when every rank has carried the command out.
    pub fn command(&mut self, command: Command) -> Result<()> {
        self.0.group.announce(&command)?;
        self.0.execute(command, Vec::new())
    }

    pub fn read(&mut self, batch: &Logged, limits: &Limits) -> Result<Rows> {
        let Logged { body, media, on_error, received, .. } = batch;
        let (pool, spec) = (self.0.pool()?, self.tip().model.spec());
        let schema = spec.observation_schema();
        let read = || table::read_received(body, *media, &schema, *on_error, limits, *received);
        contain(|| pool.install(read))
    }

    /// Learns a new batch on all ranks, or on none.
    pub fn learn(&mut self, rows: Rows, batch: &Logged) -> Result<&Learnt> {
        self.learn_rows(rows, batch, true)?;
        let learnt = self.0.unpublished.last().map(|(_, learnt)| learnt);
        learnt.ok_or_else(|| Error::internal("a batch left no account of itself"))
    }

    /// Learns a batch that was accepted earlier, perhaps under other limits.
    pub fn replay(&mut self, batch: &Logged) -> Result<()> {
        let rows = self.read(batch, &Limits::NONE)?;
        self.learn_rows(rows, batch, false)
    }

    fn learn_rows(&mut self, rows: Rows, batch: &Logged, live: bool) -> Result<()> {
        let before = self.tip().stamp;
        let outcome = self.command(Command::Learn {
            rows,
            received: batch.received,
            on_error: batch.on_error,
            live,
        });
        if outcome.is_err() {
            self.command(Command::Revert(before))?;
        }
        outcome
    }

    /// Forgets all batches since the last publication.
    pub fn discard(&mut self) -> Result<()> {
        match &self.0.published {
            Some(published) => self.command(Command::Revert(published.stamp)),
            None => Ok(()),
        }
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        // This fails only when the job is ending anyway.
        let _ = self.command(Command::Close);
    }
}

fn record_state(version: &Published) {
    let sensors = version.model.status().sensors.map(|sensors| SensorState {
        known: sensors.known,
        silent: sensors.silent,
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
