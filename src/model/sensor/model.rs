//! The parts of a sensor model.

use std::sync::{Arc, OnceLock};

use super::forecast::{Forecaster, LongRange, Tails};
use super::schedule::Schedule;
use super::spec::{Atlas, SensorSpec};
use super::state::Network;
use crate::error::{Error, Result};
use crate::gp::{Alone, BlockSizes, Pic, Prior, Share, cached};

/// One version of a sensor model on one rank. Only the tracks and the field's blocks differ
/// between ranks.
#[derive(Clone)]
pub(crate) struct SensorModel {
    pub network: Network,
    /// It is given only the rows of this rank's cells.
    pub field: Pic,
    /// Of departures from the profiles, in the field's prior standard deviations.
    pub field_tails: Arc<Tails>,
    /// In the middle of a round, which the next batch may go on with.
    pub forecasters: Vec<Forecaster>,
    serving: Arc<[OnceLock<Result<Forecaster>>]>,
    pub long_range: LongRange,
    pub schedule: Schedule,
    /// The step that the network has reached.
    pub clock: Option<i64>,
    pub atlas: Arc<Atlas>,
}

pub(super) fn block_sizes(spec: &SensorSpec) -> BlockSizes {
    BlockSizes { rows: spec.field.block_rows, context: spec.field.context_rows }
}

impl SensorModel {
    pub fn new(spec: Arc<SensorSpec>, share: Share) -> Result<Self> {
        let (kernel, support) = spec.field_prior_parts()?;
        let prior = Prior::new(kernel, 0.0, spec.field.noise_variance, &support)?;
        let forecaster = |horizon| Forecaster::new(horizon, &spec.forecaster.features);
        let network = Network::new(spec.clone(), share)?;
        let model = Self {
            field: Pic::new(Arc::new(prior), block_sizes(&spec), 1),
            field_tails: Arc::default(),
            forecasters: spec.forecaster.horizons.iter().map(forecaster).collect::<Result<_>>()?,
            serving: Arc::default(),
            long_range: LongRange::new(&spec, network.calendar()),
            schedule: Schedule::default(),
            clock: None,
            atlas: Arc::new(Atlas::new(&spec)),
            network,
        };
        Ok(model.ready())
    }

    /// Makes it fit for queries after a change.
    pub fn ready(mut self) -> Self {
        self.serving = self.forecasters.iter().map(|_| OnceLock::new()).collect();
        self.clock = self.network.clock();
        self
    }

    /// A forecaster with all its rows merged and the open round ended, so that answers do not
    /// depend on where batches end. The first query that needs it works it out.
    pub fn serving_forecaster(&self, horizon: usize) -> Result<&Forecaster> {
        let catch_up = || {
            let mut forecaster = self.forecasters[horizon].clone();
            Forecaster::merge_all(std::slice::from_mut(&mut forecaster), 1.0, &Alone)?;
            forecaster.end_round(&self.schedule.round_end(&self.network));
            Ok(forecaster)
        };
        cached(&self.serving[horizon], catch_up).as_ref().map_err(Error::clone)
    }

    /// With the open round ended.
    pub fn serving_field_tails(&self) -> Tails {
        let mut tails = Tails::clone(&self.field_tails);
        tails.forget(self.schedule.round_end(&self.network).field_keep);
        tails
    }

    pub fn spec(&self) -> &SensorSpec {
        self.network.spec()
    }

    pub fn latest_time(&self) -> Option<f64> {
        self.clock.map(|step| self.network.calendar().time(step))
    }

    /// The range that predictions for a sensor stay in.
    pub fn bounds(&self, sensor: usize) -> (f64, f64) {
        let bounds = &self.spec().bounds;
        let positive = bounds.keep_sign && !self.network.track(sensor).has_been_negative();
        if self.spec().cumulative {
            return (0.0, f64::MAX);
        }
        let upper = bounds.upper.unwrap_or(f64::MAX);
        (bounds.lower.unwrap_or(if positive { upper.min(0.0) } else { f64::MIN }), upper)
    }
}
