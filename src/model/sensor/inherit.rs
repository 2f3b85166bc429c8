//! What a rebuilt model takes over from its predecessor, where the log no longer holds it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::model::SensorModel;
use super::state::Track;
use crate::error::Result;

/// The part of the predecessor's knowledge that rests on wrong readings.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Disowned {
    /// In order.
    pub sensors: Vec<String>,
    /// The time from which they are not to be trusted.
    pub from: f64,
}

impl SensorModel {
    /// Both have learnt up to the same batch, and their files agree on the grid, the profile, the
    /// inputs and the long range. What depends on hyperparameters stays this model's own.
    pub fn inherit(&self, old: &Self, disowned: &Disowned) -> Result<Self> {
        let (mut model, has_long_range) = (self.clone(), old.spec().kept_slots() > 0);
        let network = &mut model.network;
        let calendar = network.calendar().clone();
        let first_slot = calendar.slot(calendar.step(disowned.from));
        for (sensor, theirs) in old.network.tracks.iter().enumerate() {
            let id = old.network.id(sensor);
            let Some(number) = network.number(id).or_else(|| network.admit(id, |_| true)) else {
                continue;
            };
            let shift = (old.network.gauge(sensor).zero - network.gauge(number).zero) as f32;
            let mut past = theirs.past.clone();
            for series in [&mut past.values, &mut past.bases, &mut past.days] {
                series.shift(shift);
            }
            let own = Arc::make_mut(&mut network.tracks[number]);
            if disowned.sensors.binary_search_by(|other| other.as_str().cmp(id)).is_ok() {
                own.past.values.take_before(&past.values, first_slot);
                own.past.bases.take_before(&past.bases, first_slot);
                own.past.days.take_before(&past.days, calendar.slots.cycle(first_slot));
                own.reported.take_before(&theirs.reported, calendar.step(disowned.from));
                own.heard = theirs.heard;
            } else {
                let mut track = Track::clone(theirs);
                track.horizons = std::mem::take(&mut own.horizons);
                track.past = if has_long_range { past } else { std::mem::take(&mut own.past) };
                *own = track;
            }
        }
        network.tick = old.network.tick;
        if has_long_range {
            network.pooled = old.network.pooled.clone();
            network.inputs = old.network.inputs.clone();
            model.long_range.inherit(&old.long_range)?;
        }
        Ok(model.ready())
    }
}
