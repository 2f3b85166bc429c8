//! A sparse GP per horizon, from lag features to the change of a reading.
//!
//! Its domain does not move with time, so one support set serves for ever, and all sensors on all
//! ranks add to one global summary. It has no blocks: each row is independent given the support set.

use std::sync::Arc;

use rayon::prelude::*;

use super::blend::Blend;
use super::calibration::{Calibration, Conditions};
use super::long_view::LongView;
use super::tails::{Spread, Spreads};
use crate::error::Result;
use crate::gp::linalg::{self, column, column_mut};
use crate::gp::{Factor, Kernel, Points, Posterior, Prior, Shape, Summary, Term};
use crate::model::saved::{Stored, damaged, v1};
use crate::model::sensor::spec::{FEATURES, Feature, HorizonSpec};
use crate::model::sensor::state::{Advice, Forecast, Network, Standing};

/// Rows handled as one matrix.
const ROWS_PER_PRODUCT: usize = 512;

impl HorizonSpec {
    /// The `named` ones among all features, cut off at their range and standardised. Zeros follow.
    pub fn standardise(&self, named: &[Feature], all: &[f32; FEATURES]) -> [f64; FEATURES] {
        std::array::from_fn(|i| {
            let standard = |&feature: &Feature| {
                let value = f64::from(all[feature as usize]).clamp(self.low[i], self.high[i]);
                (value - self.center[i]) / self.spread[i]
            };
            named.get(i).map_or(0.0, standard)
        })
    }

    /// The kernel's inputs: standardised features, then their coordinates along the directions.
    pub fn points<R: AsRef<[f64]>>(&self, rows: impl IntoIterator<Item = R>) -> Points {
        let mut values = Vec::new();
        for row in rows {
            let row = &row.as_ref()[..self.center.len()];
            values.extend_from_slice(row);
            values.extend(
                self.directions
                    .iter()
                    .map(|direction| direction.iter().zip(row).map(|(d, x)| d * x).sum::<f64>()),
            );
        }
        Points::new(self.center.len() + self.directions.len(), values)
    }

    /// Matérn 3/2 along the directions, plus a linear term.
    pub fn prior(&self) -> Result<Prior> {
        let (features, count) = (self.center.len(), self.directions.len());
        let inputs = (features..features + count).collect();
        let matern =
            Factor::Stationary { shape: Shape::Matern32, inputs, lengthscales: vec![1.0; count] };
        let linear = Factor::Linear {
            inputs: (0..features).collect(),
            centers: vec![0.0; features],
            lengthscales: vec![1.0; features],
        };
        let term = |variance, factor| Term { variance, factors: vec![factor], local: false };
        let kernel =
            Kernel { terms: vec![term(self.variance, matern), term(self.linear_variance, linear)] };
        Prior::new(kernel, 0.0, self.noise_variance, &self.points(&self.support))
    }
}

/// A forecast that has fallen due.
#[derive(Clone, Copy)]
pub(crate) struct TrainingRow {
    pub features: [f32; FEATURES],
    pub change: f32,
    pub weight: f32,
}

impl TrainingRow {
    pub fn new(forecast: &Forecast, value: f64) -> Self {
        Self {
            features: forecast.features,
            change: forecast.change(value).clamp(-1e12, 1e12) as f32,
            weight: forecast.weight,
        }
    }
}

/// The local summary of rows, each with the noise variance over its weight.
pub(crate) fn summarise(
    spec: &HorizonSpec,
    named: &[Feature],
    prior: &Prior,
    rows: &[TrainingRow],
) -> Summary {
    let mut summary = Summary::zeros(prior.support().len());
    for rows in rows.chunks(ROWS_PER_PRODUCT) {
        let mut features = prior
            .features(&spec.points(rows.iter().map(|row| spec.standardise(named, &row.features))));
        let precisions: Vec<f64> =
            rows.iter().map(|row| (f64::from(row.weight) / spec.noise_variance).sqrt()).collect();
        for column in features.as_mut().col_iter_mut() {
            column.iter_mut().zip(&precisions).for_each(|(value, precision)| *value *= precision);
        }
        let change = |row: &TrainingRow| {
            f64::from(row.change).clamp(-spec.largest_change, spec.largest_change)
        };
        let values: Vec<f64> =
            rows.iter().zip(&precisions).map(|(row, precision)| change(row) * precision).collect();
        summary.add_rows(features.as_ref(), &values);
    }
    summary
}

/// One version of one horizon's model.
#[derive(Clone)]
pub(crate) struct Forecaster {
    spec: Arc<HorizonSpec>,
    features: Arc<[Feature]>,
    prior: Arc<Prior>,
    summary: Arc<Summary>,
    /// The mean is `k(x, S)` times these.
    weights: Vec<f64>,
    /// The weights at the last checkpoint. Errors are measured against these, and checkpoints fall
    /// at fixed rounds, so the calibration does not depend on how readings were cut into batches.
    reference: Vec<f64>,
    pub calibration: Box<Calibration>,
    pub blend: Blend,
}

impl Forecaster {
    pub fn new(spec: &HorizonSpec, features: &[Feature]) -> Result<Self> {
        let prior = Arc::new(spec.prior()?);
        let support = prior.support().len();
        Ok(Self {
            spec: Arc::new(spec.clone()),
            features: features.into(),
            prior,
            summary: Arc::new(Summary::zeros(support)),
            weights: vec![0.0; support],
            reference: vec![0.0; support],
            calibration: Box::default(),
            blend: Blend::default(),
        })
    }

    pub fn save(&self) -> v1::Forecaster {
        v1::Forecaster {
            summary: self.summary.pack(),
            reference: self.reference.clone(),
            calibration: self.calibration.to_disk(),
        }
    }

    pub fn restore(&mut self, saved: v1::Forecaster) -> Result<()> {
        if saved.reference.len() != self.support() {
            return Err(damaged("its forecaster is not that of the model file"));
        }
        self.reference = saved.reference;
        *self.calibration = Calibration::from_disk(saved.calibration);
        self.merge(Summary::unpack(self.support(), &saved.summary)?, 0.0)
    }

    pub fn support(&self) -> usize {
        self.weights.len()
    }

    pub fn summarise(&self, rows: &[TrainingRow]) -> Summary {
        if rows.len() <= 8 * ROWS_PER_PRODUCT {
            return summarise(&self.spec, &self.features, &self.prior, rows);
        }
        let (first, second) = rows.split_at(rows.len() / 2);
        let (mut first, second) = rayon::join(|| self.summarise(first), || self.summarise(second));
        first.add_scaled(1.0, &second);
        first
    }

    /// The global summary becomes `added` plus `retained` times itself.
    pub fn merge(&mut self, mut added: Summary, retained: f64) -> Result<()> {
        added.add_scaled(retained, &self.summary);
        added.check()?;
        self.weights = Posterior::new(&added)?.weights;
        linalg::solve_lower_transposed(self.prior.support_factor(), column_mut(&mut self.weights));
        self.summary = Arc::new(added);
        Ok(())
    }

    pub fn checkpoint(&mut self) {
        self.reference.clone_from(&self.weights);
    }

    /// Fills in the changes and their expected errors.
    fn forecast(&self, forecasts: &mut [&mut Forecast]) {
        let spec = &*self.spec;
        let points = spec.points(
            forecasts.iter().map(|forecast| spec.standardise(&self.features, &forecast.features)),
        );
        let covariance = self.prior.support_covariance(&points);
        let [served, reference] = [&self.weights, &self.reference].map(|weights| {
            let mut changes = vec![0.0; points.len()];
            linalg::add_product(
                column_mut(&mut changes),
                1.0,
                covariance.as_ref(),
                column(weights),
            );
            changes
        });
        for (i, forecast) in forecasts.iter_mut().enumerate() {
            if forecast.standing != Standing::Stuck {
                // The long range's change becomes its gap from the forecaster's.
                let Advice { terms, taken } = &mut forecast.advice;
                *terms = if terms[0].is_nan() {
                    [0.0; 2]
                } else {
                    [terms[0] - reference[i] as f32, terms[1]]
                };
                *taken = self.blend.taken(*terms);
                let taken = f64::from(*taken);
                (forecast.served, forecast.reference) = (served[i] + taken, reference[i] + taken);
            } else {
                forecast.advice = Advice::default();
            }
            forecast.error *= self.calibration.error(&self.conditions(forecast));
        }
    }

    fn conditions(&self, forecast: &Forecast) -> Conditions {
        Conditions::new(&forecast.cues, forecast.reference, self.spec.error)
    }

    /// The mean and spread of a forecast, in the data's units.
    pub fn distribution(&self, forecast: &Forecast, spreads: &Spreads) -> (f64, Spread) {
        let stratum = self.conditions(forecast).stratum(forecast.error / self.spec.error);
        (
            forecast.last + forecast.unit * forecast.served,
            spreads.at(stratum).times(forecast.unit * forecast.error),
        )
    }

    pub fn calibrate(&mut self, forecast: &Forecast, value: f64) {
        let (error, typical) = (forecast.change(value) - forecast.reference, self.spec.error);
        let Advice { terms, taken } = forecast.advice;
        let factor = f64::from(forecast.weight).sqrt() / typical;
        let bounded =
            |value: f64| factor * value.clamp(-self.spec.largest_change, self.spec.largest_change);
        self.blend
            .observe(terms.map(|term| bounded(term.into())), bounded(error + f64::from(taken)));
        self.calibration.observe(
            &self.conditions(forecast),
            error / typical,
            forecast.error / typical,
        );
    }
}

/// A sensor's forecasts, with the long range's change for each in place of its advice. NaN where it has none.
pub(crate) fn advised_forecasts(
    network: &Network,
    forecasters: &[Forecaster],
    sensor: usize,
    mut view: Option<&mut LongView>,
) -> Vec<Forecast> {
    let mut forecasts = network.forecasts(sensor);
    for (forecast, forecaster) in forecasts.iter_mut().zip(forecasters) {
        let time = network.calendar().time(forecast.due);
        let long = view.as_mut().map(|view| view.at(time, &[])).filter(|long| long.share > 0.0);
        forecast.advice.terms = long.map_or([f32::NAN; 2], |long| {
            let mean = network.baseline(sensor, time).mean + long.departure;
            forecast.error *= 1.0 + forecaster.blend.share_of_effects() * long.widening;
            [forecast.change(mean), long.known_ahead / forecast.unit]
                .map(|term| term.clamp(-1e12, 1e12) as f32)
        });
    }
    forecasts
}

/// Fills in the forecasts of sensors that each have a forecast per horizon, or none.
pub(crate) fn complete_forecasts<'a>(
    forecasters: &[Forecaster],
    sensors: impl Iterator<Item = &'a mut Vec<Forecast>>,
) {
    let mut by_horizon: Vec<Vec<&mut Forecast>> = forecasters.iter().map(|_| Vec::new()).collect();
    for forecasts in sensors {
        by_horizon.iter_mut().zip(forecasts).for_each(|(list, forecast)| list.push(forecast));
    }
    let is_small = by_horizon.first().is_none_or(|list| list.len() < 16);
    let lists = forecasters.iter().zip(&mut by_horizon);
    let tasks: Vec<_> = lists
        .flat_map(|(forecaster, list)| list.chunks_mut(256).map(move |chunk| (forecaster, chunk)))
        .collect();
    let tasks = tasks.into_par_iter().with_min_len(if is_small { usize::MAX } else { 1 });
    tasks.for_each(|(forecaster, chunk)| forecaster.forecast(chunk));
}
