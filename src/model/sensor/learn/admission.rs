//! Which readings are taken, and what each does to the clock before it is learnt.

use rayon::prelude::*;

use super::intake::{ERROR_CODE, Incoming};
use super::turn::Turn;
use crate::error::Result;
use crate::gp::Peers;
use crate::model::learning::{Batch, Learnt};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{LARGEST_READING, LONGEST_GAP};
use crate::model::sensor::state::{Arrival, Total};
use crate::table::format_time;

const JUDGED_PER_TASK: usize = 512;

impl SensorModel {
    /// Those of one turn's readings that are taken, with how each arrives. The rest are counted.
    pub fn admit(
        &mut self,
        readings: &[Incoming],
        batch: &Batch,
        learnt: &mut Learnt,
        peers: &dyn Peers,
    ) -> Result<Vec<(Incoming, Arrival)>> {
        let turn = Turn::new(readings.iter().map(|it| it.sensor), self.network.division(), peers);
        let mut verdicts = self.judge(readings, &turn)?;
        let back: Vec<_> =
            readings.iter().zip(&verdicts).filter(|(_, it)| it.1).map(|it| it.0).collect();
        if !back.is_empty() {
            self.undo_leaps(&back, peers)?;
            verdicts = self.judge(readings, &turn)?;
        }
        let mut admitted = Vec::with_capacity(readings.len());
        for (reading, (arrival, _)) in readings.iter().zip(verdicts) {
            let (&Incoming { sensor, time, value, .. }, network) = (reading, &self.network);
            let place = batch.rows.place(reading.row());
            let detail = || {
                let time = format_time(time, &network.calendar().grid.zone);
                format!("{place}: {:?} at {time}", network.id(sensor))
            };
            match arrival {
                None => learnt.skipped.add(ERROR_CODE, || format!("{place}: {value}")),
                Some(Arrival::Repeated) => learnt.skipped.add("repeated reading", detail),
                Some(Arrival::Forgotten) => learnt.skipped.add("reading too late", detail),
                Some(arrival) => admitted.push((*reading, arrival)),
            }
        }
        learnt.accepted += admitted.len() as u64;
        Ok(admitted)
    }

    /// How each arrives, unless it is an error code, and whether its sensor is back from a leap.
    fn judge(&self, readings: &[Incoming], turn: &Turn) -> Result<Vec<(Option<Arrival>, bool)>> {
        let verdict = |&Incoming { sensor, step, time, value, reaches, .. }: &Incoming| {
            let track = self.network.track(sensor);
            let arrival =
                (!track.takes_for_code(value, self.spec())).then(|| track.arrival(step, time));
            (arrival, track.is_back_from_a_leap(step, reaches))
        };
        let own: Vec<_> = turn.own(readings).collect();
        turn.share(own.into_par_iter().with_min_len(JUDGED_PER_TASK).map(verdict).collect())
    }

    /// A sensor that is back from a leap votes for the time that it is back at. Where the network's
    /// clock is behind its newest readings, or goes back with it, those are dropped.
    fn undo_leaps(&mut self, back: &[&Incoming], peers: &dyn Peers) -> Result<()> {
        let network = &mut self.network;
        back.iter().for_each(|reading| network.roster.vote(reading.sensor, Some(reading.step)));
        network.now = network.clock();
        for &&Incoming { sensor, step, .. } in back {
            let newest = network.card(sensor).newest_step();
            if newest.zip(network.now).is_some_and(|(newest, now)| newest > now + LONGEST_GAP) {
                network.rewind(sensor, step);
            }
        }
        let sensors = back.iter().map(|reading| reading.sensor);
        let turn = Turn::new(sensors.clone(), network.division(), peers);
        let cards =
            turn.own(sensors.clone()).map(|sensor| network.track(sensor).card(network.spec()));
        for (sensor, card) in sensors.zip(turn.share(cards.collect())?) {
            network.roster.change(sensor, |member| member.card = card);
        }
        Ok(())
    }

    /// What is to be learnt of a reading of this rank: its value, or the gain of a running total
    /// if that can be told.
    pub fn take_value(
        &mut self,
        &Incoming { sensor, step, time, value, .. }: &Incoming,
    ) -> Option<f64> {
        if !self.spec().cumulative {
            return Some(value);
        }
        let grid = self.network.calendar().grid.clone();
        let gain = self.network.change_track(sensor, |track| {
            track.record_total(Total { step, time, value }, &grid)
        })??;
        Some(gain.min(LARGEST_READING))
    }
}
