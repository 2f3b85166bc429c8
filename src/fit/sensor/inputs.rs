//! The inputs known ahead: their scales, and what each gains in the long range.

use std::sync::Arc;

use faer::Mat;

use super::{mean, quantile, rounded};
use crate::error::{Error, Result};
use crate::fit::history::History;
use crate::fit::quantile::share_of;
use crate::gp::Share;
use crate::gp::{Posterior, Summary};
use crate::model::sensor::{Entry, INPUT_FEATURES, InputSpec, LongRange, Network, SensorSpec};

/// An input that has one value this often is like rain.
const SPARSE_SHARE: f64 = 0.6;
/// Sensors and steps that the gains are measured on, and the parts that are forecast in turn.
const SAMPLE: usize = 60_000;
const LEAST_SENSORS: usize = 4;
const PARTS: usize = 10;
const LEAST_ROWS: usize = 100;
/// An input that gains less starts out with this share of its weight, and may earn the rest.
const LEAST_GAIN: f64 = 0.003;
const DOUBTFUL_RELEVANCE: f64 = 0.3;

/// The shares by which the error falls, a cycle ahead or less, against having no input.
pub(crate) struct Gains {
    pub each: Vec<f64>,
    pub together: f64,
}

pub(super) fn describe(names: &[String], history: &History) -> Result<Vec<InputSpec>> {
    let describe = |(name, table): (&String, &Vec<f32>)| {
        let known = table.iter().filter(|value| !value.is_nan());
        let mut values: Vec<f64> =
            known.step_by((table.len() >> 20) | 1).map(|&value| value.into()).collect();
        if values.is_empty() {
            return Err(Error::invalid(format_args!(
                "the input {name:?} has no value beside any reading"
            )));
        }
        let center = quantile(&mut values, 0.5);
        let sparse = share_of(&values, |value| value == center) >= SPARSE_SHARE;
        let mut distances: Vec<f64> = values.iter().map(|value| (value - center).abs()).collect();
        distances.retain(|&distance| !sparse || distance > 0.0);
        let largest = quantile(&mut distances, 0.95);
        let spread = mean(distances.iter().map(|distance| distance.min(largest).powi(2))).sqrt();
        let spread = if spread > 1e-30 { rounded(spread) } else { 1.0 };
        // As it was written, so that a sparse input is exactly at its centre.
        let center = (center as f32).to_string().parse().unwrap_or(center);
        Ok(InputSpec { name: name.clone(), center, spread, sparse, relevance: 1.0 })
    };
    names.iter().zip(&history.inputs).map(describe).collect()
}

/// Sets the inputs' relevance by their gains. `None` if the history is too short to tell.
pub(super) fn weigh(spec: &mut SensorSpec, history: &History) -> Result<Option<Gains>> {
    let count = spec.inputs.len();
    let rows = if count > 0 { training_rows(spec, history)? } else { Vec::new() };
    if rows.len() < LEAST_ROWS {
        return Ok(None);
    }
    let parts = Parts::new(&rows);
    let first = rows[0].0.len() - count * INPUT_FEATURES.len();
    let error = |is_used: &dyn Fn(usize) -> bool| {
        let is_kept =
            |&column: &usize| column < first || is_used((column - first) / INPUT_FEATURES.len());
        parts.error(&(0..rows[0].0.len()).filter(is_kept).collect::<Vec<_>>())
    };
    let without = error(&|_| false)?.max(f64::MIN_POSITIVE);
    let gain = |is_used: &dyn Fn(usize) -> bool| Ok(1.0 - error(is_used)? / without);
    let each: Vec<f64> =
        (0..count).map(|input| gain(&|other| other == input)).collect::<Result<_>>()?;
    for (input, &gain) in spec.inputs.iter_mut().zip(&each) {
        input.relevance = if gain < LEAST_GAIN { DOUBTFUL_RELEVANCE } else { 1.0 };
    }
    Ok(Some(Gains { together: gain(&|input| each[input] >= LEAST_GAIN)?, each }))
}

/// Features and a target, scaled to a prior and a noise of 1.
type Row = (Vec<f64>, f64);

/// The rows of the horizon nearest to a cycle, as the daemon would see them, in order of time.
fn training_rows(spec: &SensorSpec, history: &History) -> Result<Vec<Row>> {
    let mut spec = spec.clone();
    let stride = spec.sensors.len().div_ceil((SAMPLE / history.steps).max(LEAST_SENSORS));
    let sample: Vec<usize> = (0..spec.sensors.len()).step_by(stride).collect();
    let alone = |&sensor: &usize| {
        let mut site = spec.sensors[sensor].clone();
        (site.neighbours, site.leaders) = Default::default();
        site
    };
    spec.sensors = sample.iter().map(alone).collect();
    spec.forecaster.horizons.clear();
    let slots = spec.slots();
    spec.long_range.horizons = vec![if slots.are_of_days { slots.per_cycle as u32 } else { 1 }];
    let spec = Arc::new(spec);
    let mut network = Network::new(spec.clone(), Share::WHOLE)?;
    let (long_range, mut rows) = (LongRange::new(&spec, network.calendar()), Vec::new());
    for index in 0..history.steps {
        let (step, time, mut entries) =
            (history.first + index as i64, history.time(index), Vec::new());
        for (sensor, &column) in sample.iter().enumerate() {
            for (input, scale) in spec.inputs.iter().enumerate() {
                let value = scale.standardise(history.input(input, column, index));
                if !value.is_nan() {
                    network.set_input(Some(sensor), input, step, value, Some(step));
                }
            }
            let value = f64::from(history.series(column)[index]);
            if !value.is_nan() {
                let lessons =
                    long_range.lessons(&network, sensor, step).into_iter().flatten().flatten();
                rows.extend(lessons.map(|lesson| long_range.training_row(&lesson)));
                entries.push(Entry { sensor, time, value, forecasts: Vec::new() });
            }
        }
        for recorded in network.record(entries) {
            network.pool(step, recorded.pooled);
        }
    }
    Ok(rows)
}

/// Consecutive parts of the rows, each with the summary of all before it.
struct Parts<'a>(Vec<(&'a [Row], Summary)>);

impl<'a> Parts<'a> {
    fn new(rows: &'a [Row]) -> Self {
        let columns = rows[0].0.len();
        let mut summary = Summary::zeros(columns);
        let part = |part: &'a [Row]| {
            let before = summary.clone();
            let targets: Vec<f64> = part.iter().map(|row| row.1).collect();
            summary.add_rows(
                Mat::from_fn(part.len(), columns, |i, j| part[i].0[j]).as_ref(),
                &targets,
            );
            (part, before)
        };
        Self(rows.chunks(rows.len().div_ceil(PARTS)).map(part).collect())
    }

    /// The size of the errors in the later half, forecast from these columns alone.
    fn error(&self, columns: &[usize]) -> Result<f64> {
        let (kept, mut squares) = (columns.iter().copied().map(Some).collect::<Vec<_>>(), 0.0);
        for (rows, before) in &self.0[self.0.len() / 2..] {
            let weights = Posterior::new(&before.select(&kept))?.weights;
            for (features, target) in *rows {
                let forecast: f64 =
                    columns.iter().zip(&weights).map(|(&j, weight)| weight * features[j]).sum();
                squares += (target - forecast).powi(2);
            }
        }
        Ok(squares.sqrt())
    }
}
