//! Plays the history of a sample of cells through the served model's own code, to get the field's
//! values and the forecaster's training rows exactly as the daemon will see them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use faer::Mat;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::cells::Cells;
use super::rounded;
use crate::error::Result;
use crate::fit::history::History;
use crate::fit::sample;
use crate::gp::Share;
use crate::gp::linalg::{self, column_mut};
use crate::model::sensor::{
    Entry, INPUTS, Network, Recorded, SENSORS_PER_TASK, SensorSpec, Standing, TrainingRow,
};

/// Readings to forecast from, which bounds the time and memory of a fit.
const READINGS: usize = 400_000;
/// However long the history, the sample should show the variety of the network.
const LEAST_SENSORS: usize = 40;

/// A reading's value in the field, and how much of its profile was unknown.
pub(super) type FieldValues = HashMap<usize, Vec<Option<[f32; 2]>>>;

pub(super) struct Replay<'a> {
    history: &'a History,
    /// The sample.
    pub cells: Vec<usize>,
    /// The sensors to follow, in order, each with whether it is forecast or only heard by others.
    sensors: Vec<(usize, bool)>,
    /// One training row in this many is kept.
    stride: usize,
}

impl<'a> Replay<'a> {
    pub fn new(
        spec: &SensorSpec,
        history: &'a History,
        all: &Cells,
        random: &mut ChaCha8Rng,
    ) -> Self {
        let numbers = history.index();
        let (mut cells, mut forecast, mut heard, mut readings) =
            (Vec::new(), BTreeSet::new(), BTreeSet::new(), 0);
        for cell in sample::rows(all.members.len(), usize::MAX, random) {
            let known = all.members[cell]
                .iter()
                .filter(|&&sensor| spec.sensors[sensor].statistics.is_some());
            if known.clone().count() == 0 || readings >= READINGS && forecast.len() >= LEAST_SENSORS
            {
                continue;
            }
            cells.push(cell);
            heard.extend(all.heard(cell));
            for &sensor in known {
                let site = &spec.sensors[sensor];
                forecast.insert(sensor);
                heard.extend(
                    site.neighbours
                        .keys()
                        .chain(site.leaders.keys())
                        .map(|id| numbers[id.as_str()]),
                );
                readings += history.series(sensor).iter().filter(|value| !value.is_nan()).count();
            }
        }
        let sensors =
            heard.into_iter().map(|sensor| (sensor, forecast.contains(&sensor))).collect();
        Self { history, cells, sensors, stride: (readings / READINGS).max(1) }
    }

    /// Shows `visit` each step, sensor and recorded reading.
    fn run(&self, spec: &SensorSpec, mut visit: impl FnMut(usize, usize, &Recorded)) -> Result<()> {
        // The forecaster is fitted alone, and learns in the daemon what to take from the long range.
        let spec = SensorSpec { long_range: Default::default(), ..spec.clone() };
        let mut network = Network::new(Arc::new(spec), Share::WHOLE)?;
        for step in 0..self.history.steps {
            let value = |sensor: usize| f64::from(self.history.series(sensor)[step]);
            let reporting: Vec<_> = self
                .sensors
                .iter()
                .copied()
                .filter(|&(sensor, _)| !value(sensor).is_nan())
                .collect();
            let entry = |&(sensor, forecast): &(usize, bool)| Entry {
                sensor,
                time: self.history.time(step),
                value: value(sensor),
                forecasts: if forecast {
                    Entry::shared(network.forecasts(sensor, |_| true))
                } else {
                    Vec::new()
                },
            };
            let entries = reporting.par_iter().with_min_len(SENSORS_PER_TASK).map(entry).collect();
            for (&(sensor, _), recorded) in reporting.iter().zip(network.record(entries)) {
                visit(step, sensor, &recorded);
            }
        }
        Ok(())
    }

    /// Also gives, by horizon, the ridge regression of all sensors together.
    pub fn field_values_and_regressions(
        &self,
        spec: &SensorSpec,
    ) -> Result<(FieldValues, Vec<Vec<f64>>)> {
        let mut values: FieldValues = self
            .sensors
            .iter()
            .map(|&(sensor, _)| (sensor, vec![None; self.history.steps]))
            .collect();
        let mut equations = vec![NormalEquations::default(); spec.forecaster.horizons.len()];
        self.run(spec, |step, sensor, recorded| {
            let Recorded { reading, baseline, .. } = recorded;
            if let Some(series) =
                values.get_mut(&sensor).filter(|_| reading.standing == Standing::Sound)
            {
                series[step] = Some(
                    [baseline.field_value(reading.departure.into()), baseline.unknown]
                        .map(|x| x as f32),
                );
            }
            for (index, forecast) in recorded.sound() {
                equations[*index].add(
                    &forecast.inputs,
                    forecast.scaled_change(reading.value),
                    forecast.weight.into(),
                );
            }
        })?;
        Ok((values, equations.into_iter().map(NormalEquations::solve).collect::<Result<_>>()?))
    }

    /// By horizon, in order of time.
    pub fn training_rows(&self, spec: &SensorSpec) -> Result<Vec<Vec<TrainingRow>>> {
        let mut rows = vec![Vec::new(); spec.forecaster.horizons.len()];
        self.run(spec, |step, sensor, recorded| {
            for (index, forecast) in recorded.sound().filter(|_| (step + sensor) % self.stride == 0)
            {
                rows[*index].push(TrainingRow::new(forecast, recorded.reading.value));
            }
        })?;
        Ok(rows)
    }
}

#[derive(Clone, Default)]
struct NormalEquations {
    /// In the lower triangle.
    gram: [[f64; INPUTS]; INPUTS],
    moments: [f64; INPUTS],
}

impl NormalEquations {
    fn add(&mut self, inputs: &[f32; INPUTS], target: f64, weight: f64) {
        let inputs = inputs.map(f64::from);
        for (i, row) in self.gram.iter_mut().enumerate() {
            let weighted = weight * inputs[i];
            row[..=i].iter_mut().zip(&inputs).for_each(|(sum, input)| *sum += weighted * input);
            self.moments[i] += weighted * target;
        }
    }

    fn solve(mut self) -> Result<Vec<f64>> {
        const RIDGE: f64 = 3.0;
        let mut factor =
            Mat::from_fn(INPUTS, INPUTS, |i, j| self.gram[i][j] + if i == j { RIDGE } else { 0.0 });
        linalg::cholesky(factor.as_mut())?;
        linalg::solve_lower(factor.as_ref(), column_mut(&mut self.moments));
        linalg::solve_lower_transposed(factor.as_ref(), column_mut(&mut self.moments));
        Ok(self.moments.map(rounded).into())
    }
}
