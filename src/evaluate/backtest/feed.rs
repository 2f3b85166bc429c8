//! Plays a table to a model in the order in which it would have arrived.

use std::ops::Range;

use crate::error::Result;
use crate::fit::history::History;
use crate::gp::Alone;
use crate::model::{Batch, BatchKind, Model};
use crate::table::{Column, Field, Kind, OnError, Rows, Schema};

/// Readings per batch where many steps pass between two forecasts.
const BATCH_READINGS: usize = 20_000;

/// A sensor and a step.
pub(super) type Cell = (usize, usize);

pub(super) struct Feed<'a> {
    pub history: &'a History,
    /// By sensor: the step from which it sends no readings.
    pub silent_from: Vec<usize>,
}

impl Feed<'_> {
    /// What the table holds, whether or not it is sent.
    pub fn truth(&self, sensor: usize, step: usize) -> Option<f64> {
        Some(f64::from(self.history.series(sensor)[step])).filter(|value| !value.is_nan())
    }

    pub fn reading(&self, sensor: usize, step: usize) -> Option<f64> {
        self.truth(sensor, step).filter(|_| step < self.silent_from[sensor])
    }

    /// Steps per batch.
    pub fn batch_steps(&self) -> usize {
        BATCH_READINGS.div_ceil(self.history.ids.len())
    }

    /// The model once it has learnt what arrives during these steps.
    pub fn send(&self, model: &Model, steps: Range<usize>) -> Result<Model> {
        let received = self.history.time(steps.end - 1);
        let sensors = 0..self.history.ids.len();
        let all = steps.flat_map(|step| sensors.clone().map(move |sensor| (sensor, step)));
        let cells: Vec<_> = all.filter(|&(s, step)| self.reading(s, step).is_some()).collect();
        let value = |_: &Field, (sensor, step)| self.reading(sensor, step);
        let rows = &self.rows(&model.spec().observation_schema(), &cells, value);
        let kind = BatchKind::Readings;
        let batch = Batch { kind, rows, received, on_error: OnError::Skip, score: false };
        Ok(model.learn(&batch, &Alone)?.0)
    }

    /// It names times and sensors, and nothing else.
    pub fn query(&self, schema: &Schema, cells: &[Cell]) -> Rows {
        self.rows(schema, cells, |_, _| None)
    }

    fn rows(
        &self,
        schema: &Schema,
        cells: &[Cell],
        number: impl Fn(&Field, Cell) -> Option<f64>,
    ) -> Rows {
        let (history, cells) = (self.history, || cells.iter().copied());
        let column = |field: &Field| match field.kind {
            Kind::Time { .. } => Column::Numbers(cells().map(|c| history.time(c.1)).collect()),
            Kind::Text => Column::Texts(cells().map(|c| &history.ids[c.0]).collect()),
            Kind::Number => {
                Column::Numbers(cells().map(|c| number(field, c).unwrap_or(f64::NAN)).collect())
            }
        };
        Rows::from_columns(schema.fields.iter().map(column).collect())
    }
}
