//! The parts of a sensor model, and their way to disk and back.

use std::sync::Arc;

use super::forecast::{Forecaster, Tails};
use super::spec::{Atlas, NEW_SENSORS_PER_CELL, SensorSpec};
use super::state::{Network, Track};
use crate::error::Result;
use crate::gp::{BlockSizes, Pic, Prior, Share};
use crate::model::saved::{AsDisk, Portion, Saved, Stored, damaged, stored, v1, v2};

/// One version of a sensor model on one rank. Only the field's blocks differ between ranks.
#[derive(Clone)]
pub(crate) struct SensorModel {
    pub network: Network,
    pub field: Pic,
    /// Of departures from the profiles, in the field's prior standard deviations.
    pub field_tails: Box<Tails>,
    pub forecasters: Vec<Forecaster>,
    pub progress: Progress,
    /// The step that the network has reached.
    pub clock: Option<i64>,
    pub atlas: Arc<Atlas>,
    /// Cells of the sensors in the model file.
    pub listed_cells: usize,
    pub rank: usize,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    pub last_checkpoint: u64,
    /// The step up to which time has been counted, and the steps that are not yet forgotten for.
    pub aged_to: Option<i64>,
    pub unaged_steps: f64,
}

stored!(Progress as v1::Progress { last_checkpoint, aged_to, unaged_steps });

fn block_sizes(spec: &SensorSpec) -> BlockSizes {
    BlockSizes { rows: spec.field.block_rows, context: spec.field.context_rows }
}

impl SensorModel {
    pub fn new(spec: Arc<SensorSpec>, share: Share) -> Result<Self> {
        let (kernel, support) = spec.field_prior_parts()?;
        let prior = Prior::new(kernel, 0.0, spec.field.noise_variance, &support)?;
        Ok(Self {
            field: Pic::new(Arc::new(prior), block_sizes(&spec), share.ranks),
            field_tails: Box::default(),
            forecasters: spec
                .forecaster
                .horizons
                .iter()
                .map(|horizon| Forecaster::new(horizon, &spec.forecaster.features))
                .collect::<Result<_>>()?,
            progress: Progress::default(),
            clock: None,
            atlas: Arc::new(Atlas::new(&spec)),
            listed_cells: spec.cells(),
            rank: share.rank,
            network: Network::new(spec)?,
        })
    }

    pub fn save(&self) -> Saved {
        let core = v1::SensorCore {
            newcomers: self.network.newcomers().to_vec(),
            tracks: self.network.tracks.iter().cloned().map(AsDisk).collect(),
            rounds: self.network.rounds,
            field: self.field.summary().pack(),
            field_tails: self.field_tails.to_disk(),
            forecasters: self.forecasters.iter().map(Forecaster::save).collect(),
            progress: self.progress.to_disk(),
        };
        Saved::of_blocks(&self.field).with(v2::CORE, &core)
    }

    pub fn restore(spec: Arc<SensorSpec>, share: Share, portion: Portion) -> Result<Self> {
        let mut model = Self::new(spec, share)?;
        let core: v1::SensorCore<AsDisk<Arc<Track>>> = portion.core()?;
        if core.forecasters.len() != model.forecasters.len() {
            return Err(damaged("its horizons are not those of the model file"));
        }
        for (forecaster, saved) in model.forecasters.iter_mut().zip(core.forecasters) {
            forecaster.restore(saved)?;
        }
        model.network.restore(core.newcomers, core.tracks.into_iter().map(|t| t.0).collect())?;
        model.network.rounds = core.rounds;
        *model.field_tails = Tails::from_disk(core.field_tails);
        (model.progress, model.clock) = (Progress::from_disk(core.progress), model.network.clock());
        let (prior, sizes) = (model.field.prior().clone(), block_sizes(model.spec()));
        model.field = portion.pic(prior, sizes, &core.field, [share.ranks, model.cells()])?;
        Ok(model)
    }

    pub fn spec(&self) -> &SensorSpec {
        self.network.spec()
    }

    pub fn latest_time(&self) -> Option<f64> {
        self.clock.map(|step| self.network.calendar().time(step))
    }

    pub fn cells(&self) -> usize {
        self.listed_cells
            + (self.network.len() - self.spec().sensors.len()).div_ceil(NEW_SENSORS_PER_CELL)
    }

    pub fn cell(&self, sensor: usize) -> usize {
        let new =
            || self.listed_cells + (sensor - self.spec().sensors.len()) / NEW_SENSORS_PER_CELL;
        self.network.site(sensor).map_or_else(new, |site| site.cell)
    }

    /// The range that predictions for a sensor stay in.
    pub fn bounds(&self, sensor: usize) -> (f64, f64) {
        let bounds = &self.spec().bounds;
        let positive = bounds.keep_sign && !self.network.tracks[sensor].has_been_negative();
        let upper = bounds.upper.unwrap_or(f64::MAX);
        (bounds.lower.unwrap_or(if positive { upper.min(0.0) } else { f64::MIN }), upper)
    }
}
