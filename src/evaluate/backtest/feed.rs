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
pub(in crate::evaluate) type Cell = (usize, usize);

pub(in crate::evaluate) struct Feed<'a> {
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

    /// The model once it has learnt the readings of these steps, with their inputs.
    pub fn send(&self, model: &Model, steps: Range<usize>) -> Result<Model> {
        let cells =
            self.cells(steps).filter(|&(sensor, step)| self.reading(sensor, step).is_some());
        self.learn(model, BatchKind::Readings, &cells.collect::<Vec<_>>())
    }

    /// The model once it has been told the inputs of steps to come.
    pub fn send_inputs(&self, model: &Model, steps: Range<usize>) -> Result<Model> {
        match self.history.inputs.is_empty() {
            true => Ok(model.clone()),
            false => self.learn(model, BatchKind::Inputs, &self.cells(steps).collect::<Vec<_>>()),
        }
    }

    fn cells(&self, steps: Range<usize>) -> impl Iterator<Item = Cell> {
        steps.flat_map(|step| (0..self.history.ids.len()).map(move |sensor| (sensor, step)))
    }

    fn learn(&self, model: &Model, kind: BatchKind, cells: &[Cell]) -> Result<Model> {
        let schema = model.spec().batch_schema(kind)?;
        let inputs = &schema.fields[schema.fields.len() - self.history.inputs.len()..];
        let value =
            |field: &Field, (sensor, step)| match inputs.iter().position(|input| input == field) {
                Some(input) => Some(self.history.input(input, sensor, step)),
                None => self.reading(sensor, step),
            };
        let (rows, received) =
            (&self.rows(&schema, cells, value), self.history.time(self.history.steps));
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
