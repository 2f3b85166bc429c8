//! A rolling backtest: the held-out steps arrive one at a time, and after each every sensor is
//! forecast, by the model and by two baselines.

use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::error::{Error, Result};
use crate::fit::history::History;
use crate::gp::{Alone, Share};
use crate::model::{Batch, BatchKind, Model, Options, Spec};
use crate::table::{Column, Kind, OnError, Rows, Schema};

/// Held-out steps that pass before the first forecast, as in published traffic benchmarks.
const WARM_UP: usize = 11;
/// Readings per batch while the steps before the split are learnt.
const BATCH_READINGS: usize = 20_000;

pub(crate) struct Backtest<'a> {
    pub history: &'a History,
    /// The first held-out step.
    pub split: usize,
    /// Steps ahead; 0 asks for the present.
    pub horizons: Vec<usize>,
    /// Every fifth sensor sends nothing from the split on, and only those are scored.
    pub outage: bool,
}

/// The scores at one horizon.
pub(crate) struct Outcome {
    pub steps_ahead: usize,
    pub forecasts: usize,
    pub rmse: f64,
    pub last_value_rmse: f64,
    pub profile_rmse: f64,
    pub mnlp: f64,
    /// The share of readings inside the 95% interval.
    pub coverage: f64,
    /// The same, from origins in the lowest quarter of readings: for speeds, congestion.
    pub low_coverage: f64,
}

#[derive(Clone, Default)]
struct Sums {
    count: usize,
    /// Of the model, the last value and the profile.
    squared_errors: [f64; 3],
    negative_log_probability: f64,
    covered: usize,
    low: usize,
    low_covered: usize,
}

impl Backtest<'_> {
    /// `progress` is told the stage and the share of it that is done.
    pub fn run(
        &self,
        spec: Spec,
        zone: TimeZone,
        progress: &dyn Fn(&str, f64),
    ) -> Result<Vec<Outcome>> {
        let history = self.history;
        let origins = self.origins()?;
        let asked = self.asked();
        let mut is_silenced = vec![false; history.ids.len()];
        for &sensor in &asked {
            is_silenced[sensor] = self.outage;
        }
        let seen = |sensor: usize, step: usize| {
            let value = f64::from(history.series(sensor)[step]);
            let is_hidden = step >= self.split && is_silenced[sensor];
            (!value.is_nan() && !is_hidden).then_some(value)
        };
        let query_schema = spec.query_schema();
        let mut model = Model::new(Arc::new(spec), Share::WHOLE)?;
        let batch_steps = BATCH_READINGS.div_ceil(history.ids.len());
        for start in (0..self.split).step_by(batch_steps) {
            progress("learning the history", start as f64 / self.split as f64);
            model = self.learn(&model, start..self.split.min(start + batch_steps), seen)?;
        }

        let mut baselines = Baselines::new(history, zone);
        (0..self.split).for_each(|step| baselines.observe(step, seen));
        let low = self.lower_quartile(&asked, origins.clone());
        let mut sums = vec![Sums::default(); self.horizons.len()];
        for origin in self.split..origins.end {
            let done = (origin - self.split) as f64 / (origins.end - self.split) as f64;
            progress("forecasting", done);
            model = self.learn(&model, origin..origin + 1, seen)?;
            baselines.observe(origin, seen);
            if !origins.contains(&origin) {
                continue;
            }
            let (horizons, cells) = self.scorable(origin, &asked);
            if cells.is_empty() {
                continue;
            }
            let query = self.rows(&query_schema, &cells, false);
            let found = model.predict(&query, &Options::default())?;
            for (row, (horizon, (sensor, step))) in horizons.into_iter().zip(cells).enumerate() {
                let truth = f64::from(history.series(sensor)[step]);
                let [last, profile] = baselines.forecast(sensor, step);
                let is_covered = (found.lower[row]..=found.upper[row]).contains(&truth);
                let errors = [found.mean[row], last, profile].map(|mean| mean - truth);
                sums[horizon].add(errors, found.variance[row], is_covered, last < low);
            }
        }
        let scored = sums.iter().zip(&self.horizons).filter(|(sums, _)| sums.count > 0);
        let outcomes: Vec<_> = scored.map(|(sums, &steps)| sums.outcome(steps)).collect();
        if outcomes.is_empty() {
            return Err(Error::invalid(
                "no sensor has readings both before and in the held-out period",
            ));
        }
        Ok(outcomes)
    }

    /// The steps that forecasts start from: the same for every horizon.
    pub fn origins(&self) -> Result<Range<usize>> {
        let held_out = self.history.steps - self.split;
        let farthest = self.horizons.iter().copied().max().unwrap_or(0);
        if held_out <= farthest {
            return Err(Error::invalid(format_args!(
                "{held_out} held-out steps are too few to look {farthest} ahead; \
                 raise --holdout or shorten --horizon"
            )));
        }
        let warm_up = WARM_UP.min((held_out - farthest) / 4);
        Ok(self.split + warm_up..self.history.steps - farthest)
    }

    /// The sensors to score. One that first reports after the split has no baseline.
    fn asked(&self) -> Vec<usize> {
        let has_history = |&sensor: &usize| {
            let before = &self.history.series(sensor)[..self.split];
            before.iter().any(|value| !value.is_nan())
        };
        let sensors = (0..self.history.ids.len()).filter(has_history);
        sensors.step_by(if self.outage { 5 } else { 1 }).collect()
    }

    /// The sensors and steps ahead of `origin` that have a reading, and the horizon of each.
    fn scorable(&self, origin: usize, asked: &[usize]) -> (Vec<usize>, Vec<(usize, usize)>) {
        let steps = self.horizons.iter().map(|ahead| origin + ahead).enumerate();
        let all =
            steps.flat_map(|(horizon, step)| asked.iter().map(move |&s| (horizon, (s, step))));
        all.filter(|&(_, (sensor, step))| !self.history.series(sensor)[step].is_nan()).unzip()
    }

    fn lower_quartile(&self, sensors: &[usize], steps: Range<usize>) -> f64 {
        let series = sensors.iter().map(|&s| &self.history.series(s)[steps.clone()]);
        let mut values: Vec<f32> = series.flatten().copied().filter(|v| !v.is_nan()).collect();
        values.sort_unstable_by(f32::total_cmp);
        values.get(values.len() / 4).map_or(f64::NAN, |&v| v.into())
    }

    fn learn(
        &self,
        model: &Model,
        steps: Range<usize>,
        seen: impl Fn(usize, usize) -> Option<f64>,
    ) -> Result<Model> {
        let received = self.history.time(steps.end - 1);
        let all = steps.flat_map(|step| (0..self.history.ids.len()).map(move |s| (s, step)));
        let cells: Vec<_> = all.filter(|&(s, step)| seen(s, step).is_some()).collect();
        let batch = Batch {
            kind: BatchKind::Readings,
            rows: &self.rows(&model.spec().observation_schema(), &cells, true),
            received,
            on_error: OnError::Skip,
            score: false,
        };
        Ok(model.learn(&batch, &Alone)?.0)
    }

    /// Rows for sensors and steps. The only numbers in a query are its optional coordinates.
    fn rows(&self, schema: &Schema, cells: &[(usize, usize)], with_values: bool) -> Rows {
        let history = self.history;
        let cells = || cells.iter().copied();
        let value = |(sensor, step): (usize, usize)| f64::from(history.series(sensor)[step]);
        let column = |kind: &Kind| match kind {
            Kind::Time { .. } => Column::Numbers(cells().map(|c| history.time(c.1)).collect()),
            Kind::Text => Column::Texts(cells().map(|c| &history.ids[c.0]).collect()),
            Kind::Number if with_values => Column::Numbers(cells().map(value).collect()),
            Kind::Number => Column::Numbers(vec![f64::NAN; cells().len()]),
        };
        Rows::from_columns(schema.fields.iter().map(|f| column(&f.kind)).collect())
    }
}

impl Sums {
    fn add(&mut self, errors: [f64; 3], variance: f64, is_covered: bool, is_low: bool) {
        self.count += 1;
        for (sum, error) in self.squared_errors.iter_mut().zip(errors) {
            *sum += error * error;
        }
        let spread = (std::f64::consts::TAU * variance).ln();
        self.negative_log_probability += (errors[0] * errors[0] / variance + spread) / 2.0;
        self.covered += usize::from(is_covered);
        self.low += usize::from(is_low);
        self.low_covered += usize::from(is_low && is_covered);
    }

    fn outcome(&self, steps_ahead: usize) -> Outcome {
        let count = self.count as f64;
        let [rmse, last_value_rmse, profile_rmse] = self.squared_errors.map(|s| (s / count).sqrt());
        Outcome {
            steps_ahead,
            forecasts: self.count,
            rmse,
            last_value_rmse,
            profile_rmse,
            mnlp: self.negative_log_probability / count,
            coverage: self.covered as f64 / count,
            low_coverage: self.low_covered as f64 / self.low as f64,
        }
    }
}

/// Each sensor's last value, and its mean at each local time of day on earlier days.
struct Baselines<'a> {
    history: &'a History,
    zone: TimeZone,
    slots: usize,
    last: Vec<f64>,
    /// Sum and count, by sensor and then slot.
    profile: Vec<(f64, f64)>,
}

impl<'a> Baselines<'a> {
    fn new(history: &'a History, zone: TimeZone) -> Self {
        let slots = ((86_400.0 / history.interval).round() as usize).clamp(1, 288);
        Self {
            history,
            zone,
            slots,
            last: vec![f64::NAN; history.ids.len()],
            profile: vec![(0.0, 0.0); history.ids.len() * slots],
        }
    }

    fn slot(&self, step: usize) -> usize {
        let time = self.history.time(step) as i64;
        let offset = Timestamp::from_second(time).map_or(0, |t| self.zone.to_offset(t).seconds());
        (time + i64::from(offset)).rem_euclid(86_400) as usize * self.slots / 86_400
    }

    /// Readings join the profile half a day late, which keeps today's out of it.
    fn observe(&mut self, step: usize, seen: impl Fn(usize, usize) -> Option<f64>) {
        let earlier = step.checked_sub((43_200.0 / self.history.interval) as usize);
        let earlier = earlier.map(|step| (step, self.slot(step)));
        for (sensor, last) in self.last.iter_mut().enumerate() {
            *last = seen(sensor, step).unwrap_or(*last);
            if let Some((step, slot)) = earlier
                && let Some(value) = seen(sensor, step)
            {
                let (sum, count) = &mut self.profile[sensor * self.slots + slot];
                (*sum, *count) = (*sum + value, *count + 1.0);
            }
        }
    }

    /// The last value and the profile, which is smoothed where its slots are short.
    fn forecast(&self, sensor: usize, step: usize) -> [f64; 2] {
        let reach = if self.slots > 100 { 2 } else { 0 };
        let centre = self.slot(step) + self.slots;
        let slots = (centre - reach..=centre + reach).map(|slot| slot % self.slots);
        let cells = slots.map(|slot| self.profile[sensor * self.slots + slot]);
        let (sum, count) = cells.fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        let last = self.last[sensor];
        [last, if count > 0.0 { sum / count } else { last }]
    }
}
