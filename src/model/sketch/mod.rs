//! What answers for a recipe until its first fit: an ordinary model under a model file that is
//! drawn from a few statistics, and drawn again as they change. Every route therefore works on it.

mod plain;
mod sensor;

use std::sync::Arc;

use super::plain::PlainModel;
use super::recipe::RecipeSpec;
use super::saved::{Saved, Source, damaged, v2};
use super::sensor::SensorModel;
use super::{Batch, Learnt, State};
use crate::error::Result;
use crate::gp::{Peers, Share};

/// A first value says little of the others, so a deviation is at least this share of their level.
const LEVEL_SHARE: f64 = 0.5;
/// The deviation before there is any value.
const UNKNOWN_DEVIATION: f64 = 1e6;
/// No larger value is sketched from, so that squares and margins fit single precision.
const LARGEST_VALUE: f64 = 1e18;

#[derive(Clone, Default)]
pub(super) struct Sketch {
    file: Arc<str>,
    rows: f64,
    /// Of a plain model's targets, with their summed squared distances from it.
    mean: f64,
    squares: f64,
    /// The number of rows at which a sensor model's file is drawn again.
    redraw_at: f64,
    has_interval: bool,
}

impl Sketch {
    pub fn start(recipe: &RecipeSpec, share: Share) -> Result<(Self, State)> {
        let mut sketch = Self::default();
        let state = match recipe.sensor_columns() {
            Some(_) => State::Sensor(sketch.draw_sensors(recipe, &[], share)?.into()),
            None => sketch.draw_plain(share)?,
        };
        Ok((sketch, state))
    }

    pub fn learn(
        &mut self,
        recipe: &RecipeSpec,
        state: &State,
        batch: &Batch,
        peers: &dyn Peers,
    ) -> Result<(State, Learnt)> {
        match state {
            State::Plain(_) => self.learn_plain(recipe, batch, peers.share()),
            State::Sensor(model) => self.learn_sensors(recipe, model, batch, peers),
        }
    }

    pub fn add_to(&self, saved: Saved) -> Saved {
        let Self { rows, mean, squares, redraw_at, has_interval, .. } = *self;
        let file = self.file.to_string();
        saved.with(v2::SKETCH, &v2::Sketch { file, rows, mean, squares, redraw_at, has_interval })
    }

    pub fn restore(recipe: &RecipeSpec, source: Source) -> Result<(Self, State)> {
        let v2::Sketch { file, rows, mean, squares, redraw_at, has_interval } = source
            .shared
            .section(v2::SKETCH)?
            .ok_or_else(|| damaged("it is not that of a recipe"))?;
        let state = if recipe.sensor_columns().is_some() {
            let spec = serde_json::from_str(&file).map_err(damaged)?;
            State::Sensor(SensorModel::restore(spec, source)?.into())
        } else {
            let spec = serde_json::from_str(&file).map_err(damaged)?;
            State::Plain(PlainModel::restore(spec, source)?.into())
        };
        Ok((Self { file: file.into(), rows, mean, squares, redraw_at, has_interval }, state))
    }

    /// Takes a model file, which no user's limits apply to.
    fn adopt<T: serde::de::DeserializeOwned>(&mut self, file: &serde_json::Value) -> Result<T> {
        self.file = file.to_string().into();
        serde_json::from_str(&self.file).map_err(crate::Error::internal)
    }
}
