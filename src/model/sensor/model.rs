//! The parts of a sensor model, and their way to disk and back.

use std::sync::Arc;

use super::forecast::{Forecaster, LongRange, Spreads, Tails};
use super::spec::{Atlas, NEW_SENSORS_PER_CELL, SensorSpec};
use super::state::{Network, Track};
use crate::error::Result;
use crate::gp::{BlockSizes, Pic, Prior, Share};
use crate::model::saved::{AsDisk, Portion, Saved, Stored, damaged, stored, v1, v2};

/// Rounds between checkpoints, which start close together while the model changes fast.
const CHECKPOINT_ROUNDS: std::ops::RangeInclusive<u64> = 4..=144;
/// The calibration remembers a day and a half, unless that is too many steps or too few errors.
const CALIBRATION_CYCLES: f64 = 1.5;
const MOST_CALIBRATION_STEPS: f64 = 1500.0;
const LEAST_CALIBRATION_ERRORS: f64 = 2000.0;
/// As multiples of that: the memories of the field's tails and of the blends.
const FIELD_MEMORY: f64 = 5.0;
const BLEND_MEMORY: f64 = 10.0;
/// The blends remember no more than this share of the rounds so far.
const YOUNG_MEMORY: f64 = 0.3;

/// One version of a sensor model on one rank. Only the field's blocks differ between ranks.
#[derive(Clone)]
pub(crate) struct SensorModel {
    pub network: Network,
    pub field: Pic,
    pub long_range: LongRange,
    /// In the middle of a round, which the next batch may go on with.
    pub learning: ShortRange,
    /// The same with that round ended. So the answers do not depend on where batches end.
    pub serving: ShortRange,
    pub schedule: Schedule,
    /// The step that the network has reached.
    pub clock: Option<i64>,
    pub atlas: Arc<Atlas>,
    /// Cells of the sensors in the model file.
    pub listed_cells: usize,
    pub rank: usize,
}

/// What is updated as each round ends.
#[derive(Clone)]
pub(crate) struct ShortRange {
    /// Of departures from the profiles, in the field's prior standard deviations.
    pub field_tails: Box<Tails>,
    pub forecasters: Vec<Forecaster>,
}

/// A round lasts from one fresh reading until the next at another step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Schedule {
    pub rounds: u64,
    pub round_step: Option<i64>,
    pub round_readings: u64,
    pub last_checkpoint: u64,
    /// The step up to which time has been counted, and the steps that are not yet forgotten for.
    pub aged_to: Option<i64>,
    pub unaged_steps: f64,
}

stored!(Schedule as v1::Progress {
    last_checkpoint, aged_to, unaged_steps, ..rounds: 0, round_step: None, round_readings: 0
});

impl Schedule {
    pub fn is_checkpoint_due(&self) -> bool {
        let spacing = (self.rounds / 8).clamp(*CHECKPOINT_ROUNDS.start(), *CHECKPOINT_ROUNDS.end());
        self.rounds.saturating_sub(self.last_checkpoint) >= spacing
    }
}

impl ShortRange {
    /// Any rows gathered for the forecasters must be merged first if a checkpoint is due.
    pub fn end_round(&mut self, schedule: &Schedule, network: &Network) {
        // New sensors join before their first round, so their number depends on the batching.
        let readings = schedule.round_readings as f64;
        let sensors = readings.max(network.spec().sensors.len() as f64);
        let steps =
            (CALIBRATION_CYCLES * network.calendar().steps_per_cycle()).min(MOST_CALIBRATION_STEPS);
        let memory = (steps * sensors).max(LEAST_CALIBRATION_ERRORS);
        self.field_tails.forget((-readings / (FIELD_MEMORY * memory)).exp());
        // The first weeks' errors are far larger than later ones, and must not outweigh them for long.
        let youth = 1.0 - readings / sensors / (1.0 + YOUNG_MEMORY * schedule.rounds as f64);
        for forecaster in &mut self.forecasters {
            forecaster.calibration.update(memory, memory);
            forecaster.blend.update((-readings / (BLEND_MEMORY * memory)).exp().min(youth));
            if schedule.is_checkpoint_due() {
                forecaster.checkpoint();
            }
        }
    }
}

/// Format 2's additions to the tracks, converted one at a time.
struct Additions<'a>(&'a [Arc<Track>]);

impl serde::Serialize for Additions<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(|track| track.additions()))
    }
}

fn block_sizes(spec: &SensorSpec) -> BlockSizes {
    BlockSizes { rows: spec.field.block_rows, context: spec.field.context_rows }
}

impl SensorModel {
    pub fn new(spec: Arc<SensorSpec>, share: Share) -> Result<Self> {
        let (kernel, support) = spec.field_prior_parts()?;
        let prior = Prior::new(kernel, 0.0, spec.field.noise_variance, &support)?;
        let forecaster = |horizon| Forecaster::new(horizon, &spec.forecaster.features);
        let forecasters = spec.forecaster.horizons.iter().map(forecaster).collect::<Result<_>>()?;
        let learning = ShortRange { field_tails: Box::default(), forecasters };
        let network = Network::new(spec.clone())?;
        Ok(Self {
            field: Pic::new(Arc::new(prior), block_sizes(&spec), share.ranks),
            long_range: LongRange::new(&spec, network.calendar()),
            serving: learning.clone(),
            learning,
            schedule: Schedule::default(),
            clock: None,
            atlas: Arc::new(Atlas::new(&spec)),
            listed_cells: spec.cells(),
            rank: share.rank,
            network,
        })
    }

    /// Works out what queries need from what has been learnt.
    pub fn ready(mut self) -> Self {
        self.serving = self.learning.clone();
        self.serving.end_round(&self.schedule, &self.network);
        self.clock = self.network.clock();
        self
    }

    pub fn save(&self) -> Saved {
        let Self { network, schedule, learning, .. } = self;
        let core = v1::SensorCore {
            newcomers: network.newcomers().to_vec(),
            tracks: network.tracks.iter().cloned().map(AsDisk).collect(),
            rounds: schedule.rounds,
            field: self.field.summary().pack(),
            field_tails: learning.field_tails.to_disk(),
            forecasters: learning.forecasters.iter().map(Forecaster::save).collect(),
            progress: schedule.to_disk(),
        };
        let shared = v2::Network {
            tick: network.tick,
            now: network.now,
            round_step: schedule.round_step,
            round_readings: schedule.round_readings,
            pooled: network.pooled.to_disk(),
            inputs: network.inputs.to_disk(),
            blends: learning
                .forecasters
                .iter()
                .map(|forecaster| forecaster.blend.to_disk())
                .collect(),
        };
        Saved::of_blocks(&self.field)
            .with(v2::CORE, &core)
            .with(v2::NETWORK, &shared)
            .with(v2::TRACKS, &Additions(&network.tracks))
            .with(
                v2::REVIEWS,
                &network.tracks.iter().map(|track| track.review.to_disk()).collect::<Vec<_>>(),
            )
            .with(v2::LONG_RANGE, &self.long_range.save())
    }

    pub fn restore(spec: Arc<SensorSpec>, share: Share, portion: Portion) -> Result<Self> {
        let mut model = Self::new(spec, share)?;
        let core: v1::SensorCore<AsDisk<Track>> = portion.core()?;
        if core.forecasters.len() != model.learning.forecasters.len() {
            return Err(damaged("its horizons are not those of the model file"));
        }
        for (forecaster, saved) in model.learning.forecasters.iter_mut().zip(core.forecasters) {
            forecaster.restore(saved)?;
        }
        let mut additions = portion.section::<Vec<v2::Track>>(v2::TRACKS)?.into_iter().flatten();
        let mut reviews = portion.section::<Vec<v2::Review>>(v2::REVIEWS)?.into_iter().flatten();
        let whole = |AsDisk(mut track): AsDisk<Track>| {
            additions.next().into_iter().for_each(|saved| track.restore_additions(saved));
            track.review = reviews.next().map(Stored::from_disk).unwrap_or_default();
            Arc::new(track)
        };
        model.network.restore(core.newcomers, core.tracks.into_iter().map(whole).collect())?;
        *model.learning.field_tails = Tails::from_disk(core.field_tails);
        model.schedule = Schedule { rounds: core.rounds, ..Schedule::from_disk(core.progress) };
        // Format 1 counted its ticks in rounds.
        model.network.tick = core.rounds;
        if let Some(saved) = portion.section(v2::NETWORK)? {
            model.restore_shared(saved)?;
        }
        if let Some(saved) = portion.section(v2::LONG_RANGE)? {
            model.long_range.restore(saved)?;
        }
        let (prior, sizes) = (model.field.prior().clone(), block_sizes(model.spec()));
        model.field = portion.pic(prior, sizes, &core.field, [share.ranks, model.cells()])?;
        Ok(model.ready())
    }

    fn restore_shared(&mut self, saved: v2::Network) -> Result<()> {
        let is_sound = |step: Option<i64>| step.is_none_or(|step| step.unsigned_abs() < 1 << 48);
        if saved.inputs.len() != self.network.inputs.len()
            || !is_sound(saved.now)
            || !is_sound(saved.round_step)
        {
            return Err(damaged("its inputs or its clock are not those of the model file"));
        }
        (self.network.tick, self.network.now) = (saved.tick, saved.now);
        (self.schedule.round_step, self.schedule.round_readings) =
            (saved.round_step, saved.round_readings);
        self.network.pooled = Stored::from_disk(saved.pooled);
        self.network.inputs = Stored::from_disk(saved.inputs);
        for (forecaster, blend) in self.learning.forecasters.iter_mut().zip(saved.blends) {
            forecaster.blend = Stored::from_disk(blend);
        }
        Ok(())
    }

    pub fn spec(&self) -> &SensorSpec {
        self.network.spec()
    }

    /// Of the forecaster, by horizon. Models of format 1 keep their intervals.
    pub fn short_spreads(&self, level: f64) -> Vec<Spreads> {
        let read = if self.spec().format_version > 1 {
            Tails::equal_tailed_spreads
        } else {
            Tails::spreads
        };
        self.serving.forecasters.iter().map(|it| read(&it.calibration.tails, level)).collect()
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
        if self.spec().cumulative {
            return (0.0, f64::MAX);
        }
        let upper = bounds.upper.unwrap_or(f64::MAX);
        (bounds.lower.unwrap_or(if positive { upper.min(0.0) } else { f64::MIN }), upper)
    }
}
