//! What the rank of a reading tells all ranks once it has recorded it.

use serde::{Deserialize, Serialize};

use super::intake::Incoming;
use crate::model::learning::{Batch, Score, Surprise};
use crate::model::sensor::forecast::{Exercise, Lesson, Spreads};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::state::{Card, Recorded, Signal, Standing};

/// A reading this many standard deviations from its forecast is reported.
const SURPRISING: f64 = 8.0;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Report {
    pub card: Card,
    /// A running total whose gain cannot be told is not.
    pub is_recorded: bool,
    /// Of a sound reading, if another rank hears its sensor.
    pub signal: Option<Signal>,
    pub pooled: Option<[f32; 2]>,
    /// Of a sound reading: in scales, and how much of the profile was unknown.
    pub departure: Option<[f64; 2]>,
    /// By horizon of the forecaster and of the long range, if it is the sensor's turn to teach.
    pub exercises: Vec<(usize, Exercise)>,
    pub lessons: Vec<Option<Lesson>>,
    pub surprise: Option<Box<Surprise>>,
}

pub(super) struct Reporter<'a> {
    pub model: &'a SensorModel,
    pub batch: &'a Batch<'a>,
    /// By horizon, for the scores.
    pub spreads: &'a [Spreads],
}

impl Reporter<'_> {
    /// All but the lessons. The forecasts that fell due are added to `scores`.
    pub fn report(
        &self,
        incoming: &Incoming,
        recorded: Option<&Recorded>,
        scores: &mut [Score],
    ) -> Report {
        let (SensorModel { network, forecasters, .. }, sensor) = (self.model, incoming.sensor);
        let card = network.track(sensor).card(network.spec());
        let Some(recorded @ Recorded { reading, baseline, .. }) = recorded else {
            return Report { card, ..Report::default() };
        };
        let departure = [(reading.value - baseline.mean) / baseline.scale, baseline.unknown];
        let teaches = network.teaches(sensor, reading.step);
        let exercises = recorded.sound().filter(|_| teaches).map(|(index, forecast)| {
            (*index, forecasters[*index].exercise(forecast, reading.value))
        });
        Report {
            card,
            is_recorded: true,
            signal: reading.sound_signal().filter(|_| !network.links(sensor).hearers.is_empty()),
            pooled: recorded.pooled,
            departure: (reading.standing == Standing::Sound).then_some(departure),
            exercises: exercises.collect(),
            lessons: Vec::new(),
            surprise: self.score(incoming, recorded, scores).map(Box::new),
        }
    }

    /// A surprise is judged by the shortest of the forecasts that fell due.
    fn score(
        &self,
        incoming: &Incoming,
        recorded: &Recorded,
        scores: &mut [Score],
    ) -> Option<Surprise> {
        let (model, sensor, row) = (self.model, incoming.sensor, incoming.row?);
        let (value, is_spike) =
            (recorded.reading.reported, recorded.reading.standing == Standing::Spike);
        let (lower, upper) = model.bounds(sensor);
        let mut nearest = None;
        for (index, forecast) in &recorded.settled {
            let (mean, spread) =
                model.forecasters[*index].distribution(forecast, &self.spreads[*index]);
            let mean = mean.clamp(lower, upper);
            nearest.get_or_insert((mean, spread.variance.sqrt()));
            // A spike is a fault of the sensor, and its square would swamp the live figures.
            if !is_spike {
                let covered = (mean - spread.below..=mean + spread.above).contains(&value);
                scores[*index].add(value, mean, spread.variance, covered, forecast.last);
            }
        }
        let baseline = &recorded.baseline;
        let (expected, deviation) =
            nearest.or(is_spike.then_some((baseline.mean, baseline.scale)))?;
        let deviations = (value - expected) / deviation;
        (deviations.abs() > SURPRISING || is_spike).then(|| Surprise {
            row: self.batch.rows.row_number(row),
            sensor: model.spec().sensor.as_ref().map(|_| model.network.id(sensor).to_owned()),
            value,
            expected,
            deviations,
        })
    }
}
