//! A sensor model's way to disk and back.

use std::collections::HashSet;
use std::sync::Arc;

use super::forecast::Forecaster;
use super::model::{SensorModel, block_sizes};
use super::schedule::Schedule;
use super::spec::SensorSpec;
use crate::error::Result;
use crate::gp::{Pic, Placement, Summary};
use crate::model::saved::{Piece, Saved, Source, Stored, damaged, v1, v2};

impl SensorModel {
    /// What all ranks have in common.
    pub fn save(&self) -> Saved {
        let Self { network, schedule, forecasters, .. } = self;
        let core = v1::SensorCore {
            newcomers: network.newcomers().to_vec(),
            tracks: Vec::new(),
            rounds: schedule.rounds,
            field: self.field.summary().pack(),
            field_tails: self.field_tails.to_disk(),
            forecasters: forecasters.iter().map(Forecaster::save).collect(),
            progress: schedule.to_disk(),
        };
        let shared = v2::Network {
            tick: network.roster.tick,
            now: network.now,
            round_step: schedule.round_step,
            round_readings: schedule.round_readings,
            pooled: network.pooled.to_disk(),
            inputs: network.inputs.to_disk(),
            forecasters: forecasters.iter().map(Forecaster::save_additions).collect(),
        };
        Saved::default()
            .with(v2::CORE, &core)
            .with(v2::NETWORK, &shared)
            .with(v2::LONG_RANGE, &self.long_range.save())
    }

    /// This rank's own.
    pub fn pieces(&self) -> impl Iterator<Item = Piece> {
        let track = |sensor| Piece::new(v2::TRACK, sensor, &self.network.save_track(sensor));
        Piece::of_blocks(&self.field).chain(self.network.own_sensors().map(track))
    }

    pub fn restore(spec: Arc<SensorSpec>, source: Source) -> Result<Self> {
        let (mut model, peers) = (Self::new(spec, source.peers.share())?, source.peers);
        let (summary, tracks_of_format_1) = model.restore_shared(&source.shared)?;
        let (all, mut missing) =
            (model.network.clone(), model.network.own_sensors().collect::<HashSet<_>>());
        let mut restore = |sensor: usize, saved: v2::Track| match missing.remove(&sensor) {
            true => model.network.restore_track(sensor, saved),
            false => Ok(()),
        };
        for (sensor, track) in tracks_of_format_1.into_iter().enumerate() {
            restore(sensor, track.into())?;
        }
        let (division, mut blocks) = (all.division(), Vec::new());
        let owner = |section: &str, number: usize| match section {
            v2::TRACK if number < all.len() => Some(division.owner(number)),
            v2::BLOCK if number < division.cells(all.len()) => Some(division.cell_owner(number)),
            _ => None,
        };
        source.deal(owner, |piece| match piece.name()? {
            (v2::TRACK, sensor) => restore(sensor, piece.value()?),
            _ => piece.block().map(|block| blocks.push(block)),
        })?;
        if !missing.is_empty() {
            return Err(damaged("its sensors are not those of the model file"));
        }
        model.network.introduce(peers)?;
        let (prior, sizes) = (model.field.prior().clone(), block_sizes(model.spec()));
        model.field = Pic::restore(prior, sizes, Placement::new(1), summary, blocks)?;
        Ok(model.ready())
    }

    /// Returns the field's summary, and any tracks that are in the core.
    fn restore_shared(&mut self, saved: &Saved) -> Result<(Summary, Vec<v1::Track>)> {
        let core: v1::SensorCore = saved.core()?;
        if core.forecasters.len() != self.forecasters.len() {
            return Err(damaged("its horizons are not those of the model file"));
        }
        for (forecaster, saved) in self.forecasters.iter_mut().zip(core.forecasters) {
            forecaster.restore(saved)?;
        }
        self.network.restore_newcomers(&core.newcomers)?;
        self.field_tails = Stored::from_disk(core.field_tails);
        self.schedule = Schedule { rounds: core.rounds, ..Schedule::from_disk(core.progress) };
        // Format 1 counted its ticks in rounds.
        self.network.roster.tick = core.rounds;
        if let Some(saved) = saved.section(v2::NETWORK)? {
            self.restore_network(saved)?;
        }
        if let Some(saved) = saved.section(v2::LONG_RANGE)? {
            self.long_range.restore(saved)?;
        }
        Ok((Summary::unpack(self.field.summary().support(), &core.field)?, core.tracks))
    }

    fn restore_network(&mut self, saved: v2::Network) -> Result<()> {
        let is_sound = |step: Option<i64>| step.is_none_or(|step| step.unsigned_abs() < 1 << 48);
        if saved.inputs.len() != self.network.inputs.len()
            || !is_sound(saved.now)
            || !is_sound(saved.round_step)
        {
            return Err(damaged("its inputs or its clock are not those of the model file"));
        }
        (self.network.roster.tick, self.network.now) = (saved.tick, saved.now);
        (self.schedule.round_step, self.schedule.round_readings) =
            (saved.round_step, saved.round_readings);
        self.network.pooled = Stored::from_disk(saved.pooled);
        self.network.inputs = Stored::from_disk(saved.inputs);
        for (forecaster, saved) in self.forecasters.iter_mut().zip(saved.forecasters) {
            forecaster.restore_additions(saved);
        }
        Ok(())
    }
}
