//! What all queries share: their options, and the answer for one row.

use serde::Serialize;
use utoipa::ToSchema;

use super::budget::Reservation;
use super::parameters::Parameters;
use super::shared::Shared;
use crate::error::{Error, Result};
use crate::model::{Distribution, Extras, Levels, Options, Predictions, Scores};
use crate::table::{OnError, Rows};

/// The estimate of one value. With `variance=false` it has only the mean.
#[derive(Default, Serialize, ToSchema)]
pub(super) struct Prediction {
    #[schema(example = 41.7)]
    pub mean: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, minimum = 0, example = 9.3)]
    pub variance: Option<f64>,
    /// The lower end of the interval that holds the value with probability `level`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = 35.7)]
    pub lower: Option<f64>,
    /// Its upper end.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = 47.7)]
    pub upper: Option<f64>,
    /// One for each of the option `quantiles`, in that order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub quantiles: Vec<f64>,
    /// That the value is below `below` and above `above`, if either is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, minimum = 0, maximum = 1, example = 0.12)]
    pub probability: Option<f64>,
}

/// What a query asks of each value.
pub(super) struct Asking {
    pub options: Options,
    pub extras: Extras,
    scores: Scores,
    quantile_scores: Vec<f64>,
}

impl Asking {
    /// All options but `covariance`.
    pub fn of_rows(parameters: &mut Parameters) -> Result<Self> {
        Self::read(parameters, |extras, level| {
            (!extras.is_empty()).then(|| extras.levels(level, false))
        })
    }

    /// A sum's interval is read off its distribution, which may need its terms' whole ones.
    pub fn of_sum(parameters: &mut Parameters, needs_whole: bool) -> Result<Self> {
        Self::read(parameters, |extras, level| Some(extras.levels(level, needs_whole)))
    }

    fn read(
        parameters: &mut Parameters,
        levels: impl Fn(&Extras, f64) -> Option<Levels>,
    ) -> Result<Self> {
        let defaults = Options::default();
        let number =
            |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite());
        let mut options = Options {
            method: parameters.choice("method", "pic or pitc")?,
            variance: parameters.flag("variance")?.unwrap_or(defaults.variance),
            noise: parameters.flag("noise")?.unwrap_or(defaults.noise),
            level: parameters
                .parse("level", "a probability between 0 and 1, such as 0.95", number)?
                .unwrap_or(defaults.level),
            ..defaults
        };
        let list = |text: &str| text.split(',').map(number).collect();
        let extras = Extras {
            quantiles: parameters
                .parse("quantiles", "a list such as 0.1,0.5,0.9", list)?
                .unwrap_or_default(),
            below: parameters.parse("below", "a number", number)?,
            above: parameters.parse("above", "a number", number)?,
        };
        options.check()?;
        extras.check(&options)?;
        options.levels = levels(&extras, options.level).unwrap_or_default();
        let quantile_scores = extras.quantiles.iter().copied().map(Scores::of_quantile).collect();
        Ok(Self { options, extras, scores: Scores::new(&options.levels), quantile_scores })
    }

    /// Room for the rows and their answers, and for `text_bytes` for each number of those.
    /// The engine refuses a covariance past its limit.
    pub fn reserve(&self, shared: &Shared, rows: &Rows, text_bytes: usize) -> Result<Reservation> {
        let per_row = rows.columns().len() + 5 + 2 * self.options.levels.iter().count();
        let is_joint =
            self.options.covariance && rows.len() <= shared.config.limits.covariance_rows;
        let numbers = per_row + if is_joint { 2 * rows.len() } else { 0 };
        let text = text_bytes * (rows.columns().len() + 5 + self.extras.quantiles.len());
        shared.budget.reserve(rows.len() * (numbers * size_of::<f64>() + text))
    }

    pub fn row(&self, predictions: &Predictions, row: usize) -> Prediction {
        let distribution =
            (!self.extras.is_empty()).then(|| Distribution::of_row(predictions, row));
        Prediction {
            mean: predictions.mean[row],
            variance: predictions.variance.get(row).copied(),
            lower: predictions.lower.get(row).copied(),
            upper: predictions.upper.get(row).copied(),
            ..distribution.map(|it| self.extras_of(&it)).unwrap_or_default()
        }
    }

    pub fn sum(&self, sum: &Distribution) -> Result<Prediction> {
        if !sum.is_finite() {
            return Err(Error::invalid("the sum is too large for a number"));
        }
        let ends =
            self.options.levels.iter().position(|level| (level - self.options.level).abs() < 1e-12);
        let (middle, away) = (sum.values.len() / 2, ends.map_or(0, |index| index + 1));
        let if_asked = |value: f64| self.options.variance.then_some(value);
        Ok(Prediction {
            mean: sum.mean,
            variance: if_asked(sum.variance),
            lower: if_asked(sum.values[middle - away]),
            upper: if_asked(sum.values[middle + away]),
            ..self.extras_of(sum)
        })
    }

    fn extras_of(&self, distribution: &Distribution) -> Prediction {
        let quantile = |&score: &f64| self.scores.value_at(&distribution.values, score);
        Prediction {
            quantiles: self.quantile_scores.iter().map(quantile).collect(),
            probability: (self.extras.has_threshold())
                .then(|| distribution.probability(&self.scores, &self.extras)),
            ..Prediction::default()
        }
    }
}

pub(super) fn on_error(parameters: &mut Parameters) -> Result<OnError> {
    Ok(parameters.choice("on_error", "refuse or skip")?.unwrap_or_default())
}
