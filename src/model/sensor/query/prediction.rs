//! Answers: the forecaster at its horizons, the long range beyond them, the field elsewhere, and a
//! blend without jumps between.

use rayon::prelude::*;

use super::estimate::Estimate;
use super::places::Place;
use super::questions::{Asked, Belief, Question, ROWS_PER_TASK, uses_blocks};
use crate::error::Result;
use crate::gp::{Points, Prediction};
use crate::model::query::Options;
use crate::model::sensor::forecast::{PRIOR_VARIANCE, Spreads, Stratum};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::state::{Baseline, Reading, Standing};

/// In calm conditions a whole error can be smaller than the field's one level of noise.
const LARGEST_NOISE_SHARE: f64 = 0.8;

/// The variance that the field adds for each square of its own mean, where it is left to guess.
const PATCHINESS: f64 = 1.0;

impl SensorModel {
    /// Of single readings, or of the gains of running totals.
    pub fn estimates(
        &self,
        places: &[Place],
        asked: &[Asked],
        options: &Options,
    ) -> Result<Vec<Estimate>> {
        let questions = self.questions(places, asked, options)?;
        let needs_field = |question: &Question| question.field_share() > 1e-12;
        let (mut points, mut cells) =
            (Points::empty(self.field.prior().support().dimension()), Vec::new());
        for Question { place, time, baseline, .. } in
            questions.iter().filter(|question| needs_field(question))
        {
            points.push(&place.spot.point(*time, baseline.unknown, self.network.calendar()));
            cells.push(self.network.division().cell(place.sensor));
        }
        let field = if points.is_empty() {
            Prediction::default()
        } else {
            self.field.predict(&points, uses_blocks(options).then_some(&cells), options.detail())?
        };

        let (tails, mut next) = (self.serving_field_tails().spreads(options.level), 0..);
        let in_field: Vec<_> =
            questions.iter().map(|it| needs_field(it).then(|| next.next()).flatten()).collect();
        let estimate = |(question, in_field): (&Question, Option<usize>)| {
            let mut belief = question.belief;
            if let Some(i) = in_field {
                let variance = field.variance.get(i).copied().unwrap_or(0.0);
                let from_field = self.field_belief(
                    question,
                    points.row(i),
                    field.mean[i],
                    variance,
                    &tails,
                    options,
                );
                belief.add(question.field_share(), from_field);
            }
            self.estimate(question, belief, options)
        };
        Ok(questions
            .par_iter()
            .zip(in_field)
            .with_min_len(ROWS_PER_TASK / 4)
            .map(estimate)
            .collect())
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
        // Jams are patchy, so the more the sensors around depart, the less they tell of this place.

        let is_guess =
            if self.spec().has_first_rules() { 0.0 } else { self.steps_from_own_reading(question) };
        let unrest = PATCHINESS * is_guess * remaining * mean * mean;
        let variance = (correction * (variance + prior.noise_variance) + unrest)
            * baseline.scale.powi(2)
            + question.unseen_variance;
        let mut departure = mean * baseline.scale;
        if question.place.is_sensor() && uses_blocks(options) {
            departure += self.pull_of_own_readings(question, departure);
        }
        Belief { departure, effects: 0.0, spread: shape.times((variance / shape.variance).sqrt()) }
    }

    /// To the nearest reading at the place, up to 1.
    fn steps_from_own_reading(&self, question: &Question) -> f64 {
        let position = self.network.calendar().grid.position(question.time);
        let track = self.network.track(question.place.sensor);
        let around = [position.floor(), position.ceil()].into_iter();
        let own = around
            .filter_map(|step| track.until(step as i64))
            .filter(|_| question.place.is_sensor());
        own.map(|reading| (reading.step as f64 - position).abs()).fold(1.0, f64::min)
    }

    /// The field hears large departures only in part, so that a sudden jam does not drag the
    /// neighbours along. The more was cut off, the more the sensor's own reading stands instead.
    fn pull_of_own_readings(&self, question: &Question, from_field: f64) -> f64 {
        let (track, calendar) =
            (self.network.track(question.place.sensor), self.network.calendar());
        let (step, baseline) = (calendar.step(question.time), &question.baseline);
        let pull = |reading: &Reading| {
            let steps_away =
                (calendar.time(reading.step) - question.time).abs() / calendar.grid.interval;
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

    fn noise(&self, baseline: &Baseline) -> f64 {
        self.field.prior().noise_variance * baseline.scale.powi(2)
    }

    /// The share of a reading's variance that was left out to give this one of the underlying value.
    pub fn noise_share(&self, underlying: f64, baseline: &Baseline) -> f64 {
        (self.noise(baseline) / (underlying + self.noise(baseline))).min(LARGEST_NOISE_SHARE)
    }

    fn estimate(&self, question: &Question, belief: Belief, options: &Options) -> Estimate {
        let (least, most) = self.bounds(question.place.sensor);
        let track = self.network.track(question.place.sensor);
        // A sensor that has just left its range is not held to it.
        let is_held = self.spec().bounds.plausible
            && question.place.is_sensor()
            && track.last().is_some_and(|last| last.standing != Standing::Strange);
        let mean = question.baseline.mean + belief.departure;
        let mean = if is_held { track.extremes.limit_mean(mean) } else { mean }.clamp(least, most);
        let total = belief.spread.variance;
        let noise = self.noise(&question.baseline).min(LARGEST_NOISE_SHARE * total);
        let spread = if options.noise {
            belief.spread
        } else {
            belief.spread.times((1.0 - noise / total).sqrt())
        };
        let mut interval = [mean - spread.below, mean + spread.above];
        if is_held {
            interval = track.extremes.limit(mean, interval, options.level);
        }
        Estimate {
            mean,
            variance: spread.variance,
            lower: interval[0].max(least),
            upper: interval[1].min(most),
        }
    }
}
