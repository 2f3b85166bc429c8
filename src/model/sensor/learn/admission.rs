//! Which readings are taken, and what each does to the clock before it is learnt.

use std::sync::Arc;

use super::intake::{ERROR_CODE, Incoming};
use crate::model::learning::{Batch, Learnt};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{LARGEST_READING, LONGEST_GAP};
use crate::model::sensor::state::{Arrival, Total};
use crate::table::format_time;

impl SensorModel {
    /// Those of one turn's readings that are taken, with how each arrives. The rest are counted.
    pub fn admit(
        &mut self,
        readings: &[Incoming],
        batch: &Batch,
        learnt: &mut Learnt,
    ) -> Vec<(Incoming, Arrival)> {
        self.undo_leaps(readings);
        let mut admitted = Vec::with_capacity(readings.len());
        for reading in readings {
            let (&Incoming { sensor, step, time, value, .. }, network) = (reading, &self.network);
            let (track, place) = (&network.tracks[sensor], batch.rows.place(reading.row()));
            let detail = || {
                let time = format_time(time, &network.calendar().grid.zone);
                format!("{place}: {:?} at {time}", network.id(sensor))
            };
            match track.arrival(step, time) {
                _ if track.takes_for_code(value, network.spec()) => {
                    learnt.skipped.add(ERROR_CODE, || format!("{place}: {value}"))
                }
                Arrival::Repeated => learnt.skipped.add("repeated reading", detail),
                Arrival::Forgotten => learnt.skipped.add("reading too late", detail),
                arrival => admitted.push((*reading, arrival)),
            }
        }
        learnt.accepted += admitted.len() as u64;
        admitted
    }

    /// A sensor that is back from a leap votes for the time that it is back at. Where the network's
    /// clock is behind its newest readings, or goes back with it, those are dropped.
    fn undo_leaps(&mut self, readings: &[Incoming]) {
        let network = &mut self.network;
        let is_back = |reading: &&Incoming| {
            network.tracks[reading.sensor].is_back_from_a_leap(reading.step, reading.reaches)
        };
        let back: Vec<_> = readings.iter().filter(is_back).collect();
        if back.is_empty() {
            return;
        }
        back.iter().for_each(|reading| network.vote(reading.sensor, Some(reading.step)));
        network.now = network.clock();
        let calendar = network.calendar().clone();
        for &Incoming { sensor, step, .. } in back {
            let newest = network.tracks[sensor].newest().map(|(newest, _)| newest);
            if newest.zip(network.now).is_some_and(|(newest, now)| newest > now + LONGEST_GAP) {
                Arc::make_mut(&mut network.tracks[sensor]).rewind(step, &calendar);
            }
        }
    }

    /// Counts the reading's vote, and returns what is to be learnt: the reading itself, or the gain
    /// of a running total if that can be told.
    pub fn take_value(&mut self, reading: &Incoming, arrival: Arrival) -> Option<Incoming> {
        let &Incoming { sensor, step, time, value, .. } = reading;
        if arrival == Arrival::Fresh {
            self.network.vote(sensor, None);
        }
        if !self.spec().cumulative {
            return Some(*reading);
        }
        let grid = self.network.calendar().grid.clone();
        let gain = Arc::make_mut(&mut self.network.tracks[sensor])
            .record_total(Total { step, time, value }, &grid)?;
        Some(Incoming { value: gain.min(LARGEST_READING), ..*reading })
    }
}
