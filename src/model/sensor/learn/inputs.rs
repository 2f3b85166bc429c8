//! Taking in quantities known ahead, with the readings or apart from them.

use super::intake::Incoming;
use crate::error::Result;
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
    pub fn take_inputs(&mut self, batch: &Batch, learnt: &mut Learnt) -> Result<()> {
        let (rows, columns) = (batch.rows, self.spec().columns());
        for row in 0..rows.len() {
            let skipped = &mut learnt.skipped;
            if !(-LATEST_TIME..=LATEST_TIME).contains(&rows.numbers(TIME)[row]) {
                let why = || "the time is beyond the calendar".to_owned();
                batch.reject(skipped, row, &columns.time[0], "time out of range", why)?;
                continue;
            }
            let named = columns
                .sensor
                .as_ref()
                .map(|column| (column, rows.texts(ASKED_SENSOR).get(row)))
                .filter(|(_, id)| !id.is_empty());
            let sensor = named.and_then(|(_, id)| {
                self.network.number(id).or_else(|| self.network.admit(id, |_| true))
            });
            if let (Some((column, id)), None) = (named, sensor) {
                batch.reject(skipped, row, column, "too many sensors", || self.no_room_for(id))?;
                continue;
            }
            match self.set_inputs(batch, row, sensor, self.clock) {
                Some(0) => skipped.add("no input", || {
                    format!("{}: none of {:?}", rows.place(row), columns.inputs)
                }),
                Some(_) => learnt.accepted += 1,
                None => {
                    let why = || "too many inputs are waiting for their readings".to_owned();
                    batch.reject(skipped, row, &columns.time[0], "too far ahead", why)?;
                }
            }
        }
        Ok(())
    }
}
