//! Taking in quantities known ahead, with the readings or apart from them.

use super::intake::Incoming;
use super::turn::Turn;
use crate::error::Result;
use crate::gp::Peers;
use crate::model::learning::{Batch, Learnt};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{ASKED_SENSOR, LATEST_TIME, TIME};

impl SensorModel {
    /// Returns how many inputs the row has, or `None` if one found no room.
    fn set_inputs(
        &mut self,
        batch: &Batch,
        row: usize,
        sensor: Option<usize>,
        now: Option<i64>,
    ) -> Option<usize> {
        let step = self.network.calendar().step(batch.rows.numbers(TIME)[row]);
        let values: Vec<_> = self
            .spec()
            .inputs_of(batch.rows, row)
            .enumerate()
            .filter(|(_, value)| !value.is_nan())
            .collect();
        let is_set = |&(input, value): &(usize, f32)| {
            self.network.set_input(sensor, input, step, value, now)
        };
        values.iter().all(is_set).then_some(values.len())
    }

    pub fn take_inputs_of(&mut self, reading: &Incoming, batch: &Batch) {
        if let Some(row) = reading.row.filter(|_| !self.spec().inputs.is_empty()) {
            // They came with the reading, so they were not known before it.
            self.set_inputs(batch, row, Some(reading.sensor), Some(reading.step));
        }
    }

    /// A batch of inputs alone. Later rows replace earlier ones.
    pub fn take_inputs(
        &mut self,
        batch: &Batch,
        learnt: &mut Learnt,
        peers: &dyn Peers,
    ) -> Result<()> {
        let (rows, columns) = (batch.rows, self.spec().columns());
        let is_in_range =
            |row: usize| (-LATEST_TIME..=LATEST_TIME).contains(&rows.numbers(TIME)[row]);
        let named = |row: usize| {
            let named =
                columns.sensor.as_ref().map(|column| (column, rows.texts(ASKED_SENSOR).get(row)));
            named.filter(|(_, id)| !id.is_empty())
        };
        let (mut sensors, mut counts) = (vec![None; rows.len()], vec![None; rows.len()]);
        for row in (0..rows.len()).filter(|&row| is_in_range(row)) {
            sensors[row] = named(row).and_then(|(_, id)| {
                self.network.number(id).or_else(|| self.network.admit(id, |_| true))
            });
            if named(row).is_none() || sensors[row].is_some() {
                counts[row] = self.set_inputs(batch, row, sensors[row], self.clock);
            }
        }
        // Only a sensor's own rank knows whether it had room.
        let turn = Turn::new(sensors.iter().flatten().copied(), self.network.division(), peers);
        let of_sensors = (0..rows.len()).filter(|&row| sensors[row].is_some());
        let told = turn.share(turn.own(of_sensors.clone()).map(|row| counts[row]).collect())?;
        of_sensors.zip(told).for_each(|(row, count)| counts[row] = count);

        let (skipped, time) = (&mut learnt.skipped, &columns.time[0]);
        for (row, count) in counts.into_iter().enumerate() {
            match (count, named(row).filter(|_| sensors[row].is_none())) {
                _ if !is_in_range(row) => {
                    let why = || "the time is beyond the calendar".to_owned();
                    batch.reject(skipped, row, time, "time out of range", why)?;
                }
                (_, Some((column, id))) => {
                    batch
                        .reject(skipped, row, column, "too many sensors", || self.no_room_for(id))?
                }
                (Some(0), _) => skipped.add("no input", || {
                    format!("{}: none of {:?}", rows.place(row), columns.inputs)
                }),
                (Some(_), _) => learnt.accepted += 1,
                (None, _) => {
                    let why = || "too many inputs are waiting for their readings".to_owned();
                    batch.reject(skipped, row, time, "too far ahead", why)?;
                }
            }
        }
        Ok(())
    }
}
