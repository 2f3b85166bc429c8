//! Models as users see them: a model file, named rows in, predictions out.

pub(crate) mod checks;
mod distribution;
mod kernel_spec;
mod learning;
pub(crate) mod plain;
mod query;
mod recipe;
mod refit;
mod saved;
pub(crate) mod sensor;
mod sketch;
mod spec;
mod status;
pub(crate) mod units;

use std::io::{Read, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::gp::{Peers, Prediction, Share, deliver};
use crate::table::{Rows, Schema, Skips};
pub(crate) use distribution::{Distribution, Extras, Scores};
pub(crate) use kernel_spec::{FactorKind, FactorSpec, KernelSpec, TermSpec};
pub(crate) use learning::{Batch, BatchKind, Learnt, Score, Surprise};
use plain::PlainModel;
pub(crate) use plain::PlainSpec;
pub use query::Method;
pub(crate) use query::{Levels, Options, Predictions};
pub(crate) use recipe::RecipeSpec;
pub(crate) use refit::Refit;
use saved::Source;
use sensor::{Disowned, Loan, SensorModel, Wants};
use sketch::Sketch;
pub(crate) use spec::{FORMAT_VERSION, Spec};
use status::{Load, SensorStatus};

/// One version of a model on one rank. It never changes: learning gives a new value that shares
/// the old one's blocks, so a batch is undone by dropping it.
#[derive(Clone)]
pub(crate) struct Model {
    spec: Arc<Spec>,
    /// Finding it may take a look at every sensor.
    query_schema: Arc<Schema>,
    state: State,
    /// While `spec` is a recipe.
    sketch: Option<Sketch>,
}

#[derive(Clone)]
enum State {
    Plain(Arc<PlainModel>),
    Sensor(Arc<SensorModel>),
}

/// One rank's part of the reply to a query.
#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    Plain(Prediction),
    Sensor(sensor::Answer),
}

/// Calls a method that both kinds of model have.
macro_rules! either {
    ($self:ident, $model:ident => $call:expr) => {
        match &$self.state {
            State::Plain($model) => $call,
            State::Sensor($model) => $call,
        }
    };
}

impl Model {
    pub fn new(spec: Arc<Spec>, share: Share) -> Result<Self> {
        let state = match &*spec {
            Spec::Plain(spec) => State::Plain(PlainModel::new(spec.clone(), share)?.into()),
            Spec::Sensor(spec) => State::Sensor(SensorModel::new(spec.clone(), share)?.into()),
            Spec::Recipe(recipe) => {
                let (sketch, state) = Sketch::start(recipe, share)?;
                return Ok(Self::of(spec, state, Some(sketch)));
            }
        };
        Ok(Self::of(spec, state, None))
    }

    /// Every rank calls it, and rank 0's `state` is read.
    pub fn restore(spec: Arc<Spec>, state: &mut dyn Read, peers: &dyn Peers) -> Result<Self> {
        let source = Source::open(state, peers)?;
        let state = match &*spec {
            Spec::Plain(spec) => State::Plain(PlainModel::restore(spec.clone(), source)?.into()),
            Spec::Sensor(spec) => State::Sensor(SensorModel::restore(spec.clone(), source)?.into()),
            Spec::Recipe(recipe) => {
                let (sketch, state) = Sketch::restore(recipe, source)?;
                return Ok(Self::of(spec, state, Some(sketch)));
            }
        };
        Ok(Self::of(spec, state, None))
    }

    fn of(spec: Arc<Spec>, state: State, sketch: Option<Sketch>) -> Self {
        Self { query_schema: spec.query_schema().into(), spec, state, sketch }
    }

    pub fn query_schema(&self) -> Schema {
        Schema::clone(&self.query_schema)
    }

    pub fn spec(&self) -> &Arc<Spec> {
        &self.spec
    }

    /// Whether it is a recipe that has not been fitted yet.
    pub fn is_collecting(&self) -> bool {
        self.sketch.is_some()
    }

    /// This model with what `old` knows from before the batches that this one has learnt.
    pub fn inherit(&self, old: &Self, disowned: &Disowned, peers: &dyn Peers) -> Result<Self> {
        let Some((own, theirs)) =
            self.sensors().zip(old.sensors()).filter(|_| !old.is_collecting())
        else {
            return Ok(self.clone());
        };
        Ok(Self {
            state: State::Sensor(own.inherit(theirs, disowned, peers)?.into()),
            ..self.clone()
        })
    }

    /// The next version. Every rank calls it with the whole batch, and gets the same [`Learnt`].
    pub fn learn(&self, batch: &Batch, peers: &dyn Peers) -> Result<(Self, Learnt)> {
        if let (Spec::Recipe(recipe), Some(mut sketch)) = (&*self.spec, self.sketch.clone()) {
            let (state, learnt) = sketch.learn(recipe, &self.state, batch, peers)?;
            return Ok((Self { state, sketch: Some(sketch), ..self.clone() }, learnt));
        }
        let (state, learnt) = match &self.state {
            State::Plain(model) => {
                model.learn(batch, peers).map(|(m, l)| (State::Plain(m.into()), l))
            }
            State::Sensor(model) => {
                model.learn(batch, peers).map(|(m, l)| (State::Sensor(m.into()), l))
            }
        }?;
        Ok((Self { state, ..self.clone() }, learnt))
    }

    /// Checks a query, and names the rank that must answer each row.
    pub fn owners(&self, rows: &Rows, options: &Options) -> Result<Vec<usize>> {
        options.check()?;
        either!(self, model => model.owners(rows, options))
    }

    /// The cell of a few rows whose answer is mostly the reading of that cell's large block.
    pub fn large_block(&self, rows: &Rows, options: &Options) -> Option<usize> {
        match &self.state {
            State::Plain(model) => model.large_block(rows, options),
            State::Sensor(_) => None,
        }
    }

    /// A copy that also has those parts of other ranks' sensors.
    pub fn with_loans(&self, loans: Vec<Loan>) -> Self {
        let borrowing = self.sensors().map(|model| State::Sensor(model.with_loans(loans).into()));
        Self { state: borrowing.unwrap_or_else(|| self.state.clone()), ..self.clone() }
    }

    /// Every rank calls it with its rows of one query, and borrows what those need.
    pub fn ready_to_answer(&self, rows: &Rows, peers: &dyn Peers) -> Result<Self> {
        let Some(model) = self.sensors() else { return Ok(self.clone()) };
        let wants = model.wants_to_answer(rows)?.by_rank(&model.network).into_iter();
        let asked = deliver(
            peers,
            wants.map(|(rank, wants)| (rank, (peers.share().rank, wants))).collect(),
        )?;
        let lend = |(rank, wants): (usize, Wants)| (rank, model.network.lend(&wants));
        Ok(self.with_loans(deliver(peers, asked.into_iter().map(lend).collect())?))
    }

    /// Answers rows that [`Self::owners`] gave to this rank.
    pub fn answer(&self, rows: &Rows, options: &Options) -> Result<Answer> {
        match &self.state {
            State::Plain(model) => model.answer(rows, options).map(Answer::Plain),
            State::Sensor(model) => model.answer(rows, options).map(Answer::Sensor),
        }
    }

    /// Puts answers together, each with the positions of its rows in the query.
    pub fn combine(
        &self,
        rows: &Rows,
        parts: Vec<(Vec<usize>, Answer)>,
        options: &Options,
    ) -> Result<Predictions> {
        let (mut plain, mut sensor) = (Vec::new(), Vec::new());
        for (positions, answer) in parts {
            match answer {
                Answer::Plain(answer) => plain.push((positions, answer)),
                Answer::Sensor(answer) => sensor.push((positions, answer)),
            }
        }
        match &self.state {
            State::Plain(model) if sensor.is_empty() => model.combine(plain, options),
            State::Sensor(model) if plain.is_empty() => model.combine(rows, sensor, options),
            _ => Err(Error::internal("a rank answered for another kind of model")),
        }
    }

    /// Answers a query whose rows all belong to this rank.
    pub fn predict(&self, rows: &Rows, options: &Options) -> Result<Predictions> {
        match &self.state {
            State::Plain(_) => drop(self.owners(rows, options)?),
            // Its rows are checked as they are answered.
            State::Sensor(model) => model.check_options(options)?,
        }
        let answer = self.answer(rows, options)?;
        self.combine(rows, vec![((0..rows.len()).collect(), answer)], options)
    }

    /// The rows of a query that name a known place. The others are counted in `skips`.
    pub fn answerable(&self, rows: &Rows, skips: &mut Skips) -> Vec<usize> {
        self.sensors()
            .map_or_else(|| (0..rows.len()).collect(), |model| model.answerable(rows, skips))
    }

    /// The sum of the rows, each times its weight. A plain model needs their covariance among the `predictions`.
    pub fn total(
        &self,
        rows: &Rows,
        weights: &[f64],
        predictions: &Predictions,
        options: &Options,
    ) -> Result<Distribution> {
        if let Some(model) = self.sensors() {
            return model.total(rows, weights, predictions, options);
        }
        let weighted =
            |values: &Vec<f64>| values.iter().zip(weights).map(|(x, w)| x * w).sum::<f64>();
        let variance = weighted(&predictions.covariance.iter().flatten().map(weighted).collect());
        Ok(Distribution::normal(
            weighted(&predictions.mean),
            variance.abs(),
            &Scores::new(&options.levels),
        ))
    }

    /// Every rank calls it, and rank 0's `sink` gets the whole state.
    pub fn save(&self, sink: &mut dyn Write, peers: &dyn Peers) -> Result<()> {
        let shared = match &self.state {
            State::Plain(model) => model.save(peers)?,
            State::Sensor(model) => model.save(),
        };
        let shared = self.sketch.iter().fold(shared, |saved, sketch| sketch.add_to(saved));
        either!(self, model => saved::write(&shared, model.pieces(), sink, peers))
    }

    pub fn load(&self) -> Load {
        match &self.state {
            State::Plain(model) => model.load(),
            State::Sensor(model) => Load::of(&model.field),
        }
    }

    pub fn sensor_status(&self) -> Option<SensorStatus> {
        self.sensors().map(SensorModel::status)
    }

    pub fn sensors(&self) -> Option<&SensorModel> {
        match &self.state {
            State::Plain(_) => None,
            State::Sensor(model) => Some(model),
        }
    }
}
