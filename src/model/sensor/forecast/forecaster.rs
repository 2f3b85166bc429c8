//! A sparse GP per horizon, from lag features to the change of a reading.
//!
//! Its domain does not move with time, so one support set serves for ever, and all sensors on all
//! ranks add to one global summary. It has no blocks: each row is independent given the support set.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::blend::Blend;
use super::calibration::{Calibration, Conditions};
use super::long_view::LongView;
use super::means::{Means, Weights};
use super::tails::{Spread, Spreads, Tails};
use crate::error::{Error, ErrorKind, Result};

use crate::gp::{Factor, Kernel, Peers, Points, Prior, Shape, Summary, Term};
use crate::model::saved::{Stored, damaged, stored, v1, v2};
use crate::model::sensor::spec::{FEATURES, Feature, HorizonSpec, SensorSpec};
use crate::model::sensor::state::{Advice, Forecast, Network, Standing};

/// Rows handled as one matrix.
const ROWS_PER_PRODUCT: usize = 512;
/// Fewer rows take each rank less time to summarise than their summary takes to send.
const LEAST_DIVIDED_ROWS: usize = 64;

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
#[derive(Clone, Copy, Serialize, Deserialize)]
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

stored!(TrainingRow as v2::TrainingRow { features, change, weight });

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

/// All that a forecast teaches once it has fallen due. Errors are multiples of the typical one.
#[derive(Serialize, Deserialize)]
pub(crate) struct Exercise {
    row: TrainingRow,
    conditions: Conditions,
    error: f64,
    expected: f64,
    /// The long range's advice, and the error without it.
    advice: [f64; 2],
    unadvised: f64,
}

/// What the end of a round does.
pub(crate) struct RoundEnd {
    /// The number that a calibration remembers.
    pub errors: f64,
    /// The shares that remain of the field's tails, and of a blend's sums.
    pub field_keep: f64,
    pub blend_keep: f64,
    pub is_checkpoint: bool,
}

/// One version of one horizon's model.
#[derive(Clone)]
pub(crate) struct Forecaster {
    spec: Arc<HorizonSpec>,
    features: Arc<[Feature]>,
    means: Arc<Means>,
    summary: Arc<Summary>,
    /// Rows that the summary and the weights do not count yet. A merge costs as much as a hundred.
    unmerged: Arc<Vec<TrainingRow>>,
    weights: Arc<Weights>,
    /// The weights at the last checkpoint. Errors are measured against these, and checkpoints fall
    /// at fixed rounds, so the calibration does not depend on how readings were cut into batches.
    reference: Arc<Weights>,
    calibration: Arc<Calibration>,
    pub blend: Blend,
}

impl Forecaster {
    pub fn new(spec: &HorizonSpec, features: &[Feature]) -> Result<Self> {
        let means = Arc::new(Means::new(spec)?);
        let support = means.prior.support().len();
        let weights = Arc::new(means.weights(vec![0.0; support]));
        Ok(Self {
            spec: Arc::new(spec.clone()),
            features: features.into(),
            means,
            summary: Arc::new(Summary::zeros(support)),
            unmerged: Arc::default(),
            reference: weights.clone(),
            weights,
            calibration: Arc::default(),
            blend: Blend::default(),
        })
    }

    pub fn save(&self) -> v1::Forecaster {
        v1::Forecaster {
            summary: self.summary.pack(),
            reference: self.reference.of_support.clone(),
            calibration: self.calibration.to_disk(),
        }
    }

    pub fn save_additions(&self) -> v2::Forecaster {
        v2::Forecaster { blend: self.blend.to_disk(), unmerged: self.unmerged.to_disk() }
    }

    pub fn restore(&mut self, saved: v1::Forecaster) -> Result<()> {
        let support = self.summary.support();
        if saved.reference.len() != support {
            return Err(damaged("its forecaster is not that of the model file"));
        }
        self.reference = Arc::new(self.means.weights(saved.reference));
        self.calibration = Stored::from_disk(saved.calibration);
        self.merge(Summary::unpack(support, &saved.summary)?, 0.0)
    }

    pub fn restore_additions(&mut self, saved: v2::Forecaster) {
        (self.blend, self.unmerged) = Stored::from_disk((saved.blend, saved.unmerged));
    }

    pub fn unmerged_rows(&self) -> usize {
        self.unmerged.len()
    }

    fn summarise(&self, rows: &[TrainingRow]) -> Summary {
        if rows.len() <= 8 * ROWS_PER_PRODUCT {
            return summarise(&self.spec, &self.features, &self.means.prior, rows);
        }
        let (first, second) = rows.split_at(rows.len() / 2);
        let (mut first, second) = rayon::join(|| self.summarise(first), || self.summarise(second));
        first.add_scaled(1.0, &second);
        first
    }

    /// Each summary becomes that of its unmerged rows, plus `retained` times itself. All ranks
    /// have those rows, and each summarises a part.
    pub fn merge_all(forecasters: &mut [Self], retained: f64, peers: &dyn Peers) -> Result<()> {
        let (share, most) =
            (peers.share(), forecasters.iter().map(Self::unmerged_rows).max().unwrap_or(0));
        if most == 0 && retained == 1.0 {
            return Ok(());
        }
        let is_divided = share.ranks > 1 && most >= LEAST_DIVIDED_ROWS;
        let summarise = |it: &Self| match is_divided {
            true => it.summarise(&it.unmerged[share.part_of(it.unmerged.len())]),
            false => it.summarise(&it.unmerged),
        };
        let mut summaries: Vec<_> = forecasters.par_iter().with_max_len(1).map(summarise).collect();
        if is_divided {
            let mut packed = summaries.iter().map(Summary::pack).collect::<Vec<_>>().concat();
            peers.sum(&mut packed)?;
            let mut rest = &packed[..];
            for summary in &mut summaries {
                let (own, later) = rest.split_at(Summary::packed_len(summary.support()));
                (*summary, rest) = (Summary::unpack(summary.support(), own)?, later);
            }
        }
        let merges = forecasters.par_iter_mut().zip(summaries).with_max_len(1);
        merges.try_for_each(|(forecaster, summary)| forecaster.merge(summary, retained))
    }

    fn merge(&mut self, mut added: Summary, retained: f64) -> Result<()> {
        added.add_scaled(retained, &self.summary);
        added.check()?;
        self.weights = Arc::new(self.means.solve(&added)?);
        (self.summary, self.unmerged) = (Arc::new(added), Arc::default());
        Ok(())
    }

    /// At a checkpoint, all rows must have been merged.
    pub fn end_round(&mut self, end: &RoundEnd) {
        Arc::make_mut(&mut self.calibration).update(end.errors, end.errors);
        self.blend.update(end.blend_keep);
        if end.is_checkpoint {
            self.reference = self.weights.clone();
        }
    }

    pub fn spreads(&self, level: f64, spec: &SensorSpec) -> Spreads {
        let read =
            if spec.has_first_rules() { Tails::spreads } else { Tails::equal_tailed_spreads };
        read(&self.calibration.tails, level)
    }

    /// Fills in the changes and their expected errors.
    fn forecast(&self, forecasts: &mut [&mut Forecast]) {
        let standard =
            |forecast: &&mut Forecast| self.spec.standardise(&self.features, &forecast.features);
        let rows: Vec<_> = forecasts.iter().map(standard).collect();
        let changes = self.means.at(&rows, [&self.weights, &self.reference]);
        for (forecast, [served, reference]) in forecasts.iter_mut().zip(changes) {
            if forecast.standing != Standing::Stuck {
                // The long range's change becomes its gap from the forecaster's.
                let Advice { terms, taken } = &mut forecast.advice;
                *terms = if terms[0].is_nan() {
                    [0.0; 2]
                } else {
                    [terms[0] - reference as f32, terms[1]]
                };
                *taken = self.blend.taken(*terms);
                let taken = f64::from(*taken);
                (forecast.served, forecast.reference) = (served + taken, reference + taken);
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
        let stratum = Conditions::stratum_of(&forecast.cues, forecast.error / self.spec.error);
        (
            forecast.last + forecast.unit * forecast.served,
            spreads.at(stratum).times(forecast.unit * forecast.error),
        )
    }

    pub fn exercise(&self, forecast: &Forecast, value: f64) -> Exercise {
        let (error, typical) = (forecast.change(value) - forecast.reference, self.spec.error);
        let Advice { terms, taken } = forecast.advice;
        let factor = f64::from(forecast.weight).sqrt() / typical;
        let bounded =
            |value: f64| factor * value.clamp(-self.spec.largest_change, self.spec.largest_change);
        Exercise {
            row: TrainingRow::new(forecast, value),
            conditions: self.conditions(forecast),
            error: error / typical,
            expected: forecast.error / typical,
            advice: terms.map(|term| bounded(term.into())),
            unadvised: bounded(error + f64::from(taken)),
        }
    }

    pub fn learn(&mut self, exercise: &Exercise) -> Result<()> {
        let Exercise { row, conditions, error, expected, advice, unadvised } = exercise;
        // Such a row would fail a later batch's merge, and not its own batch.
        if row.features.iter().chain([&row.change, &row.weight]).any(|value| value.is_nan()) {
            return Err(Error::new(ErrorKind::Numerical, "a forecast's features overflowed"));
        }
        Arc::make_mut(&mut self.unmerged).push(*row);
        self.blend.observe(*advice, *unadvised);
        Arc::make_mut(&mut self.calibration).observe(conditions, *error, *expected);
        Ok(())
    }
}

/// A sensor's forecasts at the horizons that are wanted, each with its index, and with the long
/// range's change in place of its advice. That is NaN where it has none.
pub(crate) fn advised_forecasts(
    network: &Network,
    forecasters: &[&Forecaster],
    sensor: usize,
    is_wanted: impl Fn(usize) -> bool,
    mut view: Option<&mut LongView>,
) -> Vec<(usize, Forecast)> {
    let mut forecasts = network.forecasts(sensor, is_wanted);
    for (index, forecast) in &mut forecasts {
        let time = network.calendar().time(forecast.due);
        let long = view.as_mut().map(|view| view.at(time, &[])).filter(|long| long.share > 0.0);
        forecast.advice.terms = long.map_or([f32::NAN; 2], |long| {
            let to_profile = f64::from(forecast.features[Feature::ToProfile as usize]);
            forecast.error *= 1.0 + forecasters[*index].blend.share_of_effects() * long.widening;
            [to_profile + long.departure / forecast.unit, long.known_ahead / forecast.unit]
                .map(|term| term.clamp(-1e12, 1e12) as f32)
        });
    }
    forecasts
}

/// Fills in forecasts, each of which comes with the index of its horizon.
pub(crate) fn complete_forecasts<'a>(
    forecasters: &[&Forecaster],
    forecasts: impl Iterator<Item = &'a mut (usize, Forecast)>,
) {
    let mut by_horizon: Vec<Vec<&mut Forecast>> = forecasters.iter().map(|_| Vec::new()).collect();
    forecasts.for_each(|(index, forecast)| by_horizon[*index].push(forecast));
    for (forecaster, mut list) in
        forecasters.iter().zip(by_horizon).filter(|(_, list)| !list.is_empty())
    {
        forecaster.forecast(&mut list);
    }
}
