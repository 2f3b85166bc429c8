//! From a batch's rows to rounds of readings in order of time, with the bad rows accounted for.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};

use crate::error::Result;
use crate::model::learning::Batch;
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{
    DAY, LARGEST_READING, LATEST_TIME, LONGEST_GAP, SENSOR, TIME, VALUE,
};
use crate::table::{Skips, format_time};

/// A value this many times the size of the network's readings is no reading.
const LARGEST_MULTIPLE: f64 = 1e9;
pub(crate) const ERROR_CODE: &str = "error code";

#[derive(Clone, Copy)]
pub(crate) struct Incoming {
    /// `None` for a value that is held from the step before.
    pub row: Option<usize>,
    pub step: i64,
    /// How many readings of this sensor and step come before it in the batch.
    pub turn: usize,
    /// The step of its sensor's latest reading in the batch.
    pub reaches: i64,
    pub sensor: usize,
    pub time: f64,
    pub value: f64,
}

impl Incoming {
    /// Of a reading that came in a batch.
    pub fn row(&self) -> usize {
        self.row.unwrap_or_default()
    }

    pub fn same_turn(&self, other: &Self) -> bool {
        (self.step, self.turn) == (other.step, other.turn)
    }
}

impl SensorModel {
    /// The usable rows by step and turn. New sensors join the network.
    pub fn intake(&mut self, batch: &Batch, skipped: &mut Skips) -> Result<Vec<Incoming>> {
        let mut readings = self.in_range(batch, skipped)?;
        readings.sort_by(|a, b| a.time.total_cmp(&b.time));
        self.drop_far_future(&mut readings, batch, skipped);
        if let Some(column) = self.spec().sensor.clone() {
            readings = self.with_sensors(readings, &column, batch, skipped)?;
        }
        let (mut latest, is_by_row) = (
            HashMap::with_capacity(readings.len().min(self.network.len())),
            !self.spec().has_first_rules(),
        );
        for reading in readings.iter_mut().rev() {
            reading.reaches = *latest.entry(reading.sensor).or_insert(reading.step);
        }
        for step in readings.chunk_by_mut(|a, b| a.step == b.step) {
            let mut turns = HashMap::with_capacity(step.len());
            for reading in step.iter_mut() {
                reading.turn =
                    *turns.entry(reading.sensor).and_modify(|turn| *turn += 1).or_default();
            }
            // The order sent is the only one that no cut into requests changes. Format 1 went by sensor.
            step.sort_unstable_by_key(|it| (it.turn, if is_by_row { it.row() } else { it.sensor }));
        }
        Ok(readings)
    }

    fn in_range(&self, batch: &Batch, skipped: &mut Skips) -> Result<Vec<Incoming>> {
        let (spec, statistics) = (self.spec(), &self.spec().statistics);
        // The statistics of running totals are those of their gains.
        let multiple = if spec.cumulative { LARGEST_MULTIPLE.powi(2) } else { LARGEST_MULTIPLE };
        let largest = (multiple
            * statistics.low.abs().max(statistics.high.abs()).max(statistics.deviation))
        .min(LARGEST_READING);
        let mut readings = Vec::with_capacity(batch.rows.len());
        for row in 0..batch.rows.len() {
            let (time, value) = (batch.rows.numbers(TIME)[row], batch.rows.numbers(VALUE)[row]);
            if !(-LATEST_TIME..=LATEST_TIME).contains(&time) {
                batch.reject(skipped, row, &spec.time[0], "time out of range", || {
                    "the time is beyond the calendar".to_owned()
                })?;
            } else if spec.error_codes.values.iter().any(|&code| code as f32 == value as f32) {
                skipped.add(ERROR_CODE, || format!("{}: {value}", batch.rows.place(row)));
            } else if !(-largest..=largest).contains(&value) {
                let why = || format!("{value:e} is far beyond the scale of the model");
                batch.reject(skipped, row, &spec.target, "value out of range", why)?;
            } else {
                readings.push(Incoming {
                    row: Some(row),
                    reaches: 0,
                    step: self.network.calendar().step(time),
                    turn: 0,
                    sensor: 0,
                    time,
                    value,
                });
            }
        }
        Ok(readings)
    }

    /// Skips readings far ahead of both the wall clock and the data. Either alone may be off: a
    /// simulation runs ahead of the wall clock, and the data falls behind in an outage.
    fn drop_far_future(&self, readings: &mut Vec<Incoming>, batch: &Batch, skipped: &mut Skips) {
        let calendar = self.network.calendar();
        let longest_gap = (7.0 * DAY).max(LONGEST_GAP as f64 * calendar.grid.interval);
        let mut reached = self.latest_time();
        readings.retain(|reading| {
            let far = reading.time > batch.received + DAY
                && reached.is_some_and(|time| reading.time > time + longest_gap);
            if far {
                let time = format_time(reading.time, &calendar.grid.zone);
                skipped.add("time in the far future", || {
                    format!("{}: {time}", batch.rows.place(reading.row()))
                });
            } else {
                reached = Some(reached.map_or(reading.time, |time| time.max(reading.time)));
            }
            !far
        });
    }

    pub fn no_room_for(&self, id: &str) -> String {
        let most = self.spec().max_sensors;
        format!("{id:?} is a new sensor, and the model file's max_sensors allows only {most}")
    }

    fn with_sensors(
        &mut self,
        readings: Vec<Incoming>,
        column: &str,
        batch: &Batch,
        skipped: &mut Skips,
    ) -> Result<Vec<Incoming>> {
        let mut kept = Vec::with_capacity(readings.len());
        let ids = batch.rows.texts(SENSOR);
        let mut numbers = vec![None; ids.values.len()];
        let named = LazyCell::new(|| ids.values.iter().map(|id| &**id).collect::<HashSet<&str>>());
        for reading in readings {
            let id = ids.get(reading.row());
            let find = || {
                self.network.number(id).or_else(|| self.network.admit(id, |id| named.contains(id)))
            };
            if let Some(sensor) =
                *numbers[ids.codes[reading.row()] as usize].get_or_insert_with(find)
            {
                kept.push(Incoming { sensor, ..reading });
            } else {
                let why = || self.no_room_for(id);
                batch.reject(skipped, reading.row(), column, "too many sensors", why)?;
            }
        }
        Ok(kept)
    }
}
