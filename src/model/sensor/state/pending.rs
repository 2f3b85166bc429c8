//! Forecasts that wait to fall due, and what a sensor learns from them when they do.

use std::collections::VecDeque;
use std::sync::Arc;

use super::reading::Standing;
use super::regression::Regression;
use crate::model::saved::{stored, v1, v2};
use crate::model::sensor::spec::{FEATURES, HorizonSpec, INPUTS};

/// In scales.
pub(crate) const LARGEST_INPUT: f64 = 8.0;
pub(crate) const SIZES: usize = 7;
/// Of the sensor's mean errors over about 8 and 100 steps.
const ERROR_RATES: [f32; 2] = [0.12, 0.01];

/// What the error depends on, in the sensor's unit.
#[derive(Clone, Copy)]
pub(crate) struct Cues {
    /// The sensor's recent and lasting errors at this horizon.
    pub errors: [f32; 2],
    /// Amounts whose size, not sign, tells of unrest.
    pub sizes: [f32; SIZES],
    pub height: f32,
    pub deviation: f32,
    pub last: f32,
    pub unknown: f32,
}

/// Of one sensor at one horizon. Once the reading at `due` comes, it is a training row.
#[derive(Clone)]
pub(crate) struct Forecast {
    pub due: i64,
    /// The value that changes are measured from, and the unit that they are measured in.
    pub last: f64,
    pub unit: f64,
    pub standing: Standing,
    /// Below 1 while the profile is unknown, when the features mean something else.
    pub weight: f32,
    /// In the order of [`Feature::ALL`].
    pub features: [f32; FEATURES],
    /// Those of the regression, in multiples of `scale`.
    pub inputs: [f32; INPUTS],
    pub scale: f64,
    pub cues: Cues,
    /// The change as users were told it, and as forecast at the last checkpoint.
    pub served: f64,
    pub reference: f64,
    /// The mean absolute error that was expected.
    pub error: f64,
    /// The long range's say, which `served` and `reference` include.
    pub advice: Advice,
}

/// What the long range says of a forecast, in the sensor's unit.
#[derive(Clone, Copy, Default)]
pub(crate) struct Advice {
    /// How far its change lies from the forecaster's, and its effects of inputs and special days.
    pub terms: [f32; 2],
    /// What was added for them.
    pub taken: f32,
}

impl Forecast {
    pub fn change(&self, value: f64) -> f64 {
        (value - self.last) / self.unit
    }

    /// What the regression aims at.
    pub fn scaled_change(&self, value: f64) -> f64 {
        ((value - self.last) / self.scale).clamp(-2.0 * LARGEST_INPUT, 2.0 * LARGEST_INPUT)
    }

    pub fn network_regression(inputs: &[f32; INPUTS], coefficients: &[f64]) -> f64 {
        inputs
            .iter()
            .zip(coefficients)
            .map(|(&input, coefficient)| f64::from(input) * coefficient)
            .sum()
    }
}

/// A sensor's state for one horizon.
#[derive(Clone, Default)]
pub(crate) struct HorizonState {
    pub waiting: VecDeque<Arc<Forecast>>,
    pub regression: Regression,
    /// Mean absolute errors over about 8 and 100 steps, in the unit of the sensor.
    pub errors: Option<[f32; 2]>,
}

impl HorizonState {
    pub fn learn(&mut self, forecast: &Forecast, value: f64, spec: &HorizonSpec, memory: f64) {
        let Forecast { inputs, weight, .. } = forecast;
        let residual =
            forecast.scaled_change(value) - Forecast::network_regression(inputs, &spec.regression);
        self.regression.learn(inputs, residual as f32, *weight, spec.steps, memory);
        let error = (forecast.change(value) - forecast.reference).abs().min(spec.largest_change);
        let errors = self.errors.get_or_insert([spec.error as f32; 2]);
        for (mean, rate) in errors.iter_mut().zip(ERROR_RATES) {
            *mean += rate * (error as f32 - *mean);
        }
    }
}

stored!(Cues as v1::Cues { errors, sizes, height, deviation, last, unknown });
stored!(HorizonState as v1::HorizonState { waiting, regression, errors });
stored!(Forecast as v1::Forecast {
    due, last, unit, standing, weight, features, inputs, scale, cues, served, reference, error,
    ..advice: Advice::default()
});
stored!(Advice as v2::Advice { terms, taken });
