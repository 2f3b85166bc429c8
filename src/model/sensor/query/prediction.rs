//! Answers: the forecaster at its horizons, the field elsewhere, and a blend without jumps between.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::places::Place;
use crate::error::{Error, ErrorKind, Result};
use crate::gp::{Detail, Points, Prediction, scatter};
use crate::model::query::{Method, Options, Predictions};
use crate::model::sensor::forecast::{
    PRIOR_VARIANCE, Spread, Spreads, Stratum, complete_forecasts,
};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::TIME;
use crate::model::sensor::state::{Baseline, Forecast, Reading, SENSORS_PER_TASK, Standing};
use crate::table::Rows;

/// A sensor's forecaster fades out as it falls this many steps behind its neighbours.
const FADES: std::ops::Range<f64> = 2.0..8.0;
/// In calm conditions a whole error can be smaller than the field's one level of noise.
const LARGEST_NOISE_SHARE: f64 = 0.8;

/// One rank's part of a reply.
#[derive(Serialize, Deserialize)]
pub(crate) struct Answer {
    estimates: Vec<Estimate>,
    /// Filled only for a joint covariance, which takes its correlations from the field.
    field: Prediction,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Estimate {
    mean: f64,
    /// As asked for, and without the noise of a reading.
    variance: f64,
    underlying_variance: f64,
    lower: f64,
    upper: f64,
}

/// A departure from the profile, and the spread of a reading around it.
#[derive(Clone, Copy, Default)]
struct Belief {
    departure: f64,
    spread: Spread,
}

impl Belief {
    fn add(&mut self, weight: f64, other: Self) {
        self.departure += weight * other.departure;
        self.spread.add(weight, other.spread);
    }
}

/// A sensor's forecasts at its horizons.
struct Trajectory {
    origin: f64,
    /// 1 while it reports, falling to 0 once it is silent.
    trust: f64,
    /// Steps ahead, and the belief there.
    knots: Vec<(f64, Belief)>,
}

impl Trajectory {
    /// The forecaster's share of the answer `ahead` steps after the origin, and its belief.
    fn at(&self, ahead: f64) -> (f64, Belief) {
        let next = self.knots.partition_point(|knot| knot.0 < ahead);
        let (share, belief) =
            match (next.checked_sub(1).map(|i| self.knots[i]), self.knots.get(next)) {
                (None, None) => (0.0, Belief::default()),
                (None, Some(&(steps, first))) => ((ahead / steps).max(0.0), first),
                (Some((steps, last)), None) => {
                    ((1.0 - (ahead - steps) / (2.0 * steps)).max(0.0).powi(2), last)
                }
                (Some(before), Some(after)) => {
                    let (part, mut between) =
                        ((ahead - before.0) / (after.0 - before.0), Belief::default());
                    between.add(1.0 - part, before.1);
                    between.add(part, after.1);
                    (1.0, between)
                }
            };
        (self.trust * share, belief)
    }
}

/// One row of a query, before the field has had its say.
struct Question<'a> {
    place: &'a Place,
    time: f64,
    baseline: Baseline,
    unseen_variance: f64,
    forecast_share: f64,
    forecast: Belief,
}

impl SensorModel {
    pub fn owners(&self, rows: &Rows, options: &Options) -> Result<Vec<usize>> {
        let places = self.places(rows)?;
        let owner = |place: &Place| {
            self.field.placement().owner(self.cell(place.sensor)).filter(|_| uses_blocks(options))
        };
        Ok(places.of_row.iter().map(|&i| owner(&places.distinct[i]).unwrap_or(self.rank)).collect())
    }

    pub fn answer(&self, rows: &Rows, options: &Options) -> Result<Answer> {
        let places = self.places(rows)?;
        let trajectories = self.trajectories(&places.distinct, options);
        let question = |(row, &index): (usize, &usize)| {
            let (place, time, forecast) =
                (&places.distinct[index], rows.numbers(TIME)[row], &trajectories[index]);
            let (baseline, unseen_variance) = self.baseline(place, time);
            let (forecast_share, forecast) =
                forecast.at((time - forecast.origin) / self.spec().interval_seconds);
            Question { place, time, baseline, unseen_variance, forecast_share, forecast }
        };
        let questions: Vec<_> =
            places.of_row.par_iter().enumerate().with_min_len(1024).map(question).collect();

        let needs_field = |question: &Question| options.covariance || question.forecast_share < 1.0;
        let (mut points, mut cells) =
            (Points::empty(self.field.prior().support().dimension()), Vec::new());
        for Question { place, time, baseline, .. } in
            questions.iter().filter(|question| needs_field(question))
        {
            points.push(&place.spot.point(*time, baseline.unknown, self.network.calendar()));
            cells.push(self.cell(place.sensor));
        }
        let field = if points.is_empty() {
            Prediction::default()
        } else {
            self.field.predict(&points, uses_blocks(options).then_some(&cells), options.detail())?
        };

        let (tails, mut next) = (self.field_tails.spreads(options.level), 0..);
        let estimate = |question: &Question| {
            let mut belief = Belief::default();
            belief.add(question.forecast_share, question.forecast);
            if let Some(i) = needs_field(question).then(|| next.next()).flatten() {
                let variance = field.variance.get(i).copied().unwrap_or(0.0);
                let from_field = self.field_belief(
                    question,
                    points.row(i),
                    field.mean[i],
                    variance,
                    &tails,
                    options,
                );
                belief.add(1.0 - question.forecast_share, from_field);
            }
            self.estimate(question, belief, options)
        };
        let estimates = questions.iter().map(estimate).collect();
        Ok(Answer {
            estimates,
            field: if options.detail() == Detail::Covariance {
                field
            } else {
                Prediction::default()
            },
        })
    }

    fn trajectories(&self, places: &[Place], options: &Options) -> Vec<Trajectory> {
        let (network, calendar) = (&self.network, self.network.calendar());
        let trust = |place: &Place| {
            let last = network.tracks[place.sensor]
                .last()
                .filter(|_| place.is_sensor() && uses_blocks(options))?;
            let behind = (network.company(place.sensor).unwrap_or(last.step) - last.step) as f64;
            let trust = ((FADES.end - behind) / (FADES.end - FADES.start)).min(1.0);
            (trust > 0.0).then_some((calendar.time(last.step), trust))
        };
        let forecasts =
            |place: &Place| trust(place).map_or(Vec::new(), |_| network.forecasts(place.sensor));
        let mut forecasts: Vec<_> =
            places.par_iter().with_min_len(SENSORS_PER_TASK).map(forecasts).collect();
        complete_forecasts(&self.forecasters, forecasts.iter_mut());
        let spreads = self.forecast_spreads(options.level);
        let forecast = |(place, forecasts): (&Place, &Vec<Forecast>)| {
            let knot = |(index, forecast): (usize, &Forecast)| {
                let (mean, spread) =
                    self.forecasters[index].distribution(forecast, &spreads[index]);
                let departure =
                    mean - network.baseline(place.sensor, calendar.time(forecast.due)).mean;
                (self.spec().forecaster.horizons[index].steps.into(), Belief { departure, spread })
            };
            let (origin, trust) = trust(place).unwrap_or_default();
            Trajectory { origin, trust, knots: forecasts.iter().enumerate().map(knot).collect() }
        };
        places.par_iter().zip(&forecasts).with_min_len(SENSORS_PER_TASK).map(forecast).collect()
    }

    fn field_belief(
        &self,
        question: &Question,
        point: &[f64],
        mean: f64,
        variance: f64,
        tails: &Spreads,
        options: &Options,
    ) -> Belief {
        let (prior, baseline) = (self.field.prior(), &question.baseline);
        let shape = tails.at(Stratum::new(2.0 * baseline.unknown - 1.0, 0.0));
        // Departures show how wide the prior should have been, which matters as far as it remains.
        let remaining =
            (variance / prior.kernel.variance_at(point).max(f64::MIN_POSITIVE)).min(1.0);
        let correction = (shape.variance / PRIOR_VARIANCE).powf(remaining);
        let variance = correction * (variance + prior.noise_variance) * baseline.scale.powi(2)
            + question.unseen_variance;
        let mut departure = mean * baseline.scale;
        if question.place.is_sensor() && uses_blocks(options) {
            departure += self.pull_of_own_readings(question, departure);
        }
        Belief { departure, spread: shape.times((variance / shape.variance).sqrt()) }
    }

    /// The field hears large departures only in part, so that a sudden jam does not drag the
    /// neighbours along. The more was cut off, the more the sensor's own reading stands instead.
    fn pull_of_own_readings(&self, question: &Question, from_field: f64) -> f64 {
        let (track, calendar) =
            (&self.network.tracks[question.place.sensor], self.network.calendar());
        let (step, baseline) = (calendar.step(question.time), &question.baseline);
        let pull = |reading: &Reading| {
            let steps_away =
                (calendar.time(reading.step) - question.time).abs() / calendar.interval;
            let departure = f64::from(reading.departure);
            let cut_off = departure.abs() / baseline.scale / baseline.largest_field_value() - 1.0;
            (1.0 - steps_away).max(0.0) * cut_off.clamp(0.0, 1.0) * (departure - from_field)
        };
        let earlier = track.readings.iter().rev().skip_while(|reading| reading.step > step + 1);
        let around = earlier.take_while(|reading| reading.step >= step - 1);
        around
            .filter(|reading| matches!(reading.standing, Standing::Sound | Standing::Strange))
            .map(pull)
            .sum()
    }

    fn estimate(&self, question: &Question, belief: Belief, options: &Options) -> Estimate {
        let (least, most) = self.bounds(question.place.sensor);
        let mean = (question.baseline.mean + belief.departure).clamp(least, most);
        let total = belief.spread.variance;
        let noise = (self.field.prior().noise_variance * question.baseline.scale.powi(2))
            .min(LARGEST_NOISE_SHARE * total);
        let spread = if options.noise {
            belief.spread
        } else {
            belief.spread.times((1.0 - noise / total).sqrt())
        };
        Estimate {
            mean,
            variance: spread.variance,
            underlying_variance: total - noise,
            lower: (mean - spread.below).max(least),
            upper: (mean + spread.above).min(most),
        }
    }

    pub fn combine(
        &self,
        parts: Vec<(Vec<usize>, Answer)>,
        options: &Options,
    ) -> Result<Predictions> {
        let total = parts.iter().map(|(positions, _)| positions.len()).sum();
        let (mut estimates, mut fields) = (Vec::new(), Vec::new());
        for (positions, answer) in parts {
            scatter(&mut estimates, total, &positions, answer.estimates);
            fields.push((positions, answer.field));
        }
        if !estimates
            .iter()
            .all(|estimate| estimate.mean.is_finite() && estimate.variance.is_finite())
        {
            return Err(Error::new(ErrorKind::Numerical, "a prediction overflowed"));
        }
        let spread = |part: fn(&Estimate) -> f64| {
            if options.variance { estimates.iter().map(part).collect() } else { Vec::new() }
        };
        Ok(Predictions {
            mean: estimates.iter().map(|estimate| estimate.mean).collect(),
            variance: spread(|estimate| estimate.variance),
            lower: spread(|estimate| estimate.lower),
            upper: spread(|estimate| estimate.upper),
            covariance: options
                .covariance
                .then(|| covariance(&Prediction::combine(fields), &estimates)),
        })
    }
}

/// PITC asks for the global summary alone: the seasons, without the present.
fn uses_blocks(options: &Options) -> bool {
    options.method != Some(Method::Pitc)
}

/// The field's correlations with the estimates' variances. Scaling the rows and columns of a
/// covariance, and adding noise to its diagonal, both keep it positive semi-definite.
fn covariance(field: &Prediction, estimates: &[Estimate]) -> Vec<Vec<f64>> {
    let scale = |(estimate, &variance): (&Estimate, &f64)| {
        if variance > 1e-12 { (estimate.underlying_variance / variance).sqrt() } else { 0.0 }
    };
    let scales: Vec<f64> = estimates.iter().zip(&field.variance).map(scale).collect();
    let mut covariance = field.covariance();
    for (i, row) in covariance.iter_mut().enumerate() {
        row.iter_mut().zip(&scales).for_each(|(value, scale)| *value *= scales[i] * scale);
        row[i] = estimates[i].variance;
    }
    covariance
}
