//! The recent part of a sensor table, with a cell for each sensor and step.

use std::collections::HashMap;
use std::ops::Range;

use crate::model::sensor::Grid;

/// How the sensors report, where that is not one plain value per step.
#[derive(Clone, Debug, Default)]
pub(crate) struct Habits {
    /// They send running totals, and the table holds the gains.
    pub cumulative: bool,
    /// They send only changes, and the table repeats a value for up to this many steps.
    pub hold_steps: u32,
    /// Values that stand for a fault.
    pub codes: Vec<f64>,
}

#[derive(Clone, Default)]
pub(crate) struct History {
    /// Sensors with readings, then those known only from a graph or a location.
    pub ids: Vec<String>,
    pub grid: Grid,
    /// The grid's number for step 0.
    pub first: i64,
    pub steps: usize,
    /// One sensor after another; NaN where there is no reading.
    pub values: Vec<f32>,
    /// For each input known ahead, a table like `values`.
    pub inputs: Vec<Vec<f32>>,
    pub habits: Habits,
}

impl History {
    pub fn series(&self, sensor: usize) -> &[f32] {
        &self.values[sensor * self.steps..][..self.steps]
    }

    pub fn input(&self, input: usize, sensor: usize, step: usize) -> f64 {
        self.inputs[input][sensor * self.steps + step].into()
    }

    /// Seconds between steps, on average.
    pub fn interval(&self) -> f64 {
        self.grid.interval
    }

    pub fn time(&self, step: usize) -> f64 {
        self.grid.time(self.first + step as i64)
    }

    pub fn readings(&self) -> usize {
        self.values.iter().filter(|value| !value.is_nan()).count()
    }

    /// These steps of every sensor.
    pub fn during(&self, steps: Range<usize>) -> Self {
        let part = |table: &Vec<f32>| {
            table.chunks(self.steps).flat_map(|series| &series[steps.clone()]).copied().collect()
        };
        Self {
            ids: self.ids.clone(),
            grid: self.grid.clone(),
            first: self.first + steps.start as i64,
            steps: steps.len(),
            values: part(&self.values),
            inputs: self.inputs.iter().map(part).collect(),
            habits: self.habits.clone(),
        }
    }

    /// Adds the sensors among `ids` that are new, without readings.
    pub fn include<'a>(&mut self, ids: impl Iterator<Item = &'a str>) {
        let known = self.index();
        let new = ids.filter(|id| !known.contains_key(id));
        let mut new: Vec<String> = new.map(str::to_owned).collect();
        new.sort_unstable();
        new.dedup();
        self.ids.extend(new);
        for table in self.inputs.iter_mut().chain([&mut self.values]) {
            table.resize(self.ids.len() * self.steps, f32::NAN);
        }
    }

    pub fn index(&self) -> HashMap<&str, usize> {
        self.ids.iter().map(String::as_str).zip(0..).collect()
    }
}
