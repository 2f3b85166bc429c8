//! The time that a route takes, with each segment at the speed forecast for when it is reached.

use super::joint::Joint;
use super::roads::Segment;
use super::sums::Aligned;
use crate::error::{Error, Result};
use crate::model::distribution::{Distribution, Scores};
use crate::model::query::{Options, Predictions};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::LATEST_TIME;
use crate::table::Rows;

const HOUR: f64 = 3600.0;
/// Traffic creeps at this share of a sensor's mean speed at least, so no time is infinite.
const CREEP: f64 = 0.05;
/// The mean of 1/speed hangs on the slowest speeds, of which forecasts know least. For the mean
/// and the variance, none counts as less than this share of the forecast.
const SLOWEST_SHARE: f64 = 0.4;
/// Equally likely speeds that those are taken over.
const SAMPLES: usize = 64;
/// Entry times have settled once none moves by this share of a step.
const SETTLED_STEPS: f64 = 0.01;
/// A long route's time is log-normal above this share of its time with every segment at `FAST`.
const SHORTEST_SHARE: f64 = 0.9;
const FAST: f64 = 0.975;
/// As for a total. One segment's far tail soon stops shaping the route's.
const SHAPE_POWER: i32 = 8;

/// A drive along a route.
pub(crate) struct Trip {
    pub segments: Vec<Segment>,
    /// When each segment is reached, as far as that is known yet.
    pub entries: Vec<f64>,
    least_speeds: Vec<f64>,
}

impl SensorModel {
    pub fn trip(&self, depart: f64, segments: Vec<Segment>) -> Result<Trip> {
        let least_speed = |&Segment { sensor, .. }: &Segment| {
            let level = self.network.track(sensor).profile.level();
            if level > 0.0 && !self.spec().cumulative {
                return Ok(CREEP * level);
            }
            let id = self.network.id(sensor);
            Err(Error::invalid(format_args!("the readings of sensor {id:?} are not speeds")))
        };
        let least_speeds = segments.iter().map(least_speed).collect::<Result<_>>()?;
        Ok(Trip { entries: vec![depart; segments.len()], segments, least_speeds })
    }
}

impl Trip {
    pub fn rows(&self, model: &SensorModel) -> Rows {
        model.query(self.entries.clone(), self.segments.iter().map(|segment| segment.sensor))
    }

    fn seconds(&self, segment: usize, speed: f64) -> f64 {
        HOUR * self.segments[segment].length / speed.max(self.least_speeds[segment])
    }

    /// Moves the entries to where these speeds of [`Self::rows`] put them. Returns whether they have settled.
    pub fn drive(&mut self, model: &SensorModel, speeds: &[f64]) -> Result<bool> {
        let (mut time, mut moved) = (self.entries[0], 0.0_f64);
        for (segment, &speed) in speeds.iter().enumerate() {
            moved = moved.max((std::mem::replace(&mut self.entries[segment], time) - time).abs());
            time += self.seconds(segment, speed);
        }
        if time > LATEST_TIME {
            return Err(Error::invalid("the route ends beyond the calendar"));
        }
        Ok(moved < SETTLED_STEPS * model.spec().interval_seconds)
    }

    /// The seconds that the whole takes, and their mean for each segment. `speeds` are those of
    /// [`Self::rows`], at the levels of `options`.
    pub fn time(
        &self,
        model: &SensorModel,
        speeds: &Predictions,
        options: &Options,
    ) -> Result<(Distribution, Vec<f64>)> {
        let scores = Scores::new(&options.levels);
        let samples: [f64; SAMPLES] =
            std::array::from_fn(|i| Scores::of_quantile((i as f64 + 0.5) / SAMPLES as f64));
        let (mut sum, mut means) = (Aligned::new(&scores), Vec::new());
        for segment in 0..self.segments.len() {
            let speed = Distribution::of_row(speeds, segment);
            let sample = |z| scores.value_at(&speed.values, z).max(SLOWEST_SHARE * speed.mean);
            let times = samples.map(|z| self.seconds(segment, sample(z)));
            let mean = times.iter().sum::<f64>() / SAMPLES as f64;
            let variance =
                times.iter().map(|time| (time - mean).powi(2)).sum::<f64>() / SAMPLES as f64;
            let values = speed.values.iter().rev().map(|&speed| self.seconds(segment, speed));
            sum.add(1.0, Distribution::new(mean, variance, values.collect()));
            means.push(mean);
        }
        let variance =
            Joint::new(model, &self.rows(model), &speeds.variance, options)?.variance(&sum.sizes);
        let fast = scores.value_at(&sum.values, Scores::of_quantile(1.0 - FAST));
        let shortest = SHORTEST_SHARE * fast.min(sum.mean);
        let delay = (sum.mean - shortest).max(f64::MIN_POSITIVE);
        let spread = (variance.sqrt() / delay).powi(2).ln_1p().sqrt();
        let limit = scores.0.iter().map(|z| shortest + delay * (spread * (z - spread / 2.0)).exp());
        Ok((sum.loosened(variance, limit, SHAPE_POWER), means))
    }
}
