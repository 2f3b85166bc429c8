//! What a rebuilt model takes over from its predecessor, where the log no longer holds it.

use serde::{Deserialize, Serialize};

use super::model::SensorModel;
use super::state::Track;
use crate::error::Result;
use crate::gp::{Peers, deliver};

/// Tracks that are on their way between ranks at once.
const SENSORS_PER_MOVE: usize = 1024;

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
    pub fn inherit(&self, old: &Self, disowned: &Disowned, peers: &dyn Peers) -> Result<Self> {
        let mut model = self.clone();
        let network = &mut model.network;
        let number = |sensor: usize| {
            let id = old.network.id(sensor);
            Some((sensor, network.number(id).or_else(|| network.admit(id, |_| true))?))
        };
        // The old numbers and the new, which may belong to different ranks.
        let numbers: Vec<_> = (0..old.network.len()).filter_map(number).collect();
        for numbers in numbers.chunks(SENSORS_PER_MOVE) {
            let mut moved = Vec::new();
            for &(sensor, number) in numbers.iter().filter(|it| old.network.division().owns(it.0)) {
                match model.network.division().owner(number) {
                    rank if rank == peers.share().rank => model.take_over(
                        old,
                        [sensor, number],
                        old.network.track(sensor).clone(),
                        disowned,
                    ),
                    rank => moved.push((rank, ([sensor, number], old.network.save_track(sensor)))),
                }
            }
            for (numbers, saved) in deliver(peers, moved)? {
                model.take_over(old, numbers, Track::restore(saved).0, disowned);
            }
        }
        let network = &mut model.network;
        network.introduce(peers)?;
        network.roster.tick = old.network.roster.tick;
        if old.spec().kept_slots() > 0 {
            network.pooled = old.network.pooled.clone();
            network.inputs = old.network.inputs.clone();
            model.long_range.inherit(&old.long_range)?;
        }
        Ok(model.ready())
    }

    /// `theirs` is the track of the old model's `sensor`, which is this one's `number`.
    fn take_over(
        &mut self,
        old: &Self,
        [sensor, number]: [usize; 2],
        mut theirs: Track,
        disowned: &Disowned,
    ) {
        let (network, id) = (&mut self.network, old.network.id(sensor));
        let is_disowned = disowned.sensors.binary_search_by(|other| other.as_str().cmp(id)).is_ok();
        let ballot = old.network.roster.member(sensor).ballot;
        network.roster.change(number, |member| match is_disowned {
            true => member.ballot.heard = ballot.heard,
            false => member.ballot = ballot,
        });
        let calendar = network.calendar().clone();
        let first_slot = calendar.slot(calendar.step(disowned.from));
        let shift =
            theirs.gauge(old.spec().statistics_of(sensor)).zero - network.gauge(number).zero;
        theirs.past.shift(shift as f32);
        network.change_track(number, |own| {
            if is_disowned {
                own.past.take_before(&theirs.past, first_slot, &calendar);
                own.reported.take_before(&theirs.reported, calendar.step(disowned.from));
            } else {
                theirs.horizons = std::mem::take(&mut own.horizons);
                if old.spec().kept_slots() == 0 {
                    theirs.past = std::mem::take(&mut own.past);
                }
                *own = theirs;
            }
        });
    }
}
