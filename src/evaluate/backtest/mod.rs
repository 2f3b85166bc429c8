//! A rolling backtest: the held-out steps arrive in order, and from each origin every sensor is
//! forecast, by the model and by the baselines.

mod baselines;
pub(super) mod feed;
mod plan;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::baselines::Baselines;
use self::feed::{Cell, Feed};
pub(crate) use self::plan::{Plan, default_horizons, split};
use crate::error::{Error, Result};
use crate::fit::history::History;
use crate::fit::progress::Progress;
use crate::gp::Share;
use crate::model::sensor::SensorSpec;
use crate::model::{Model, Options, Score, Spec};

/// One sensor in this many is silenced by an outage.
const OUTAGE_EVERY: usize = 5;

pub(crate) struct Backtest<'a> {
    pub history: &'a History,
    pub plan: &'a Plan,
    /// Some sensors send nothing from the split on, and only those are scored.
    pub outage: bool,
}

/// The forecasts of one horizon, scored against each baseline and in parts.
#[derive(Clone, Default)]
pub(crate) struct Outcome {
    pub steps_ahead: usize,
    pub last_value: Score,
    pub profile: Score,
    pub last_week: Score,
    /// From origins in the lowest quarter of readings: for speeds, congestion.
    pub low: Score,
    /// For holidays and events, against last week.
    pub holidays: Score,
}

/// The history of running totals holds their gains, so a model of those is tested.
pub(super) fn of_gains(spec: &SensorSpec) -> SensorSpec {
    let mut spec = spec.clone();
    if std::mem::take(&mut spec.cumulative) {
        (spec.bounds.lower, spec.bounds.upper) = (Some(0.0), None);
    }
    spec
}

impl Backtest<'_> {
    pub fn run(&self, spec: &SensorSpec, progress: Progress) -> Result<Vec<Outcome>> {
        let (history, asked) = (self.history, self.asked());
        let mut feed = Feed { history, silent_from: vec![usize::MAX; history.ids.len()] };
        if self.outage {
            asked.iter().for_each(|&sensor| feed.silent_from[sensor] = self.plan.split);
        }
        let mut model = Model::new(Arc::new(Spec::Sensor(of_gains(spec).into())), Share::WHOLE)?;
        let mut baselines = Baselines::new(&feed);
        let low = self.lower_quartile(&feed, &asked);
        let outcome = |&steps_ahead| Outcome { steps_ahead, ..Outcome::default() };
        let mut outcomes: Vec<_> = self.plan.horizons.iter().map(outcome).collect();
        let (mut sent, mut told) = (0, self.plan.split);
        let farthest = self.plan.horizons.last().copied().unwrap_or(0);
        for origin in self.plan.origins() {
            while sent <= origin {
                let stage =
                    if sent < self.plan.split { "learning the history" } else { "forecasting" };
                progress.report(stage, sent as f64 / history.steps as f64)?;
                let end = (origin + 1).min(sent + feed.batch_steps());
                model = feed.send(&model, sent..end)?;
                sent = end;
            }
            let known = (origin + farthest + 1).min(history.steps);
            model =
                feed.send_inputs(&model, std::mem::replace(&mut told, known).max(sent)..known)?;
            baselines.observe_through(origin);
            let (horizons, cells) = self.scorable(&feed, origin, &asked);
            if cells.is_empty() {
                continue;
            }
            let query = feed.query(&model.query_schema(), &cells);
            let found = model.predict(&query, &Options::default())?;
            for (row, (horizon, (sensor, step))) in horizons.into_iter().zip(cells).enumerate() {
                let truth = f64::from(history.series(sensor)[step]);
                let is_covered = (found.lower[row]..=found.upper[row]).contains(&truth);
                let add = |score: &mut Score, baseline| {
                    score.add(truth, found.mean[row], found.variance[row], is_covered, baseline);
                };
                let outcome = &mut outcomes[horizon];
                let (last, week) =
                    (baselines.last_value(sensor), baselines.last_week(sensor, step));
                add(&mut outcome.last_value, last);
                add(&mut outcome.profile, baselines.profile(sensor, step));
                add(&mut outcome.last_week, week);
                if model.sensors().is_some_and(|model| model.holiday(history.time(step)).is_some())
                {
                    add(&mut outcome.holidays, week);
                }
                if last < low {
                    add(&mut outcome.low, last);
                }
            }
        }
        outcomes.retain(|outcome| outcome.last_value.count > 0.0);
        if outcomes.is_empty() {
            return Err(Error::invalid(
                "no sensor has readings both before and in the held-out period",
            ));
        }
        Ok(outcomes)
    }

    /// The sensors to score. One that first reports after the split has no baseline.
    fn asked(&self) -> Vec<usize> {
        let has_history = |&sensor: &usize| {
            let before = &self.history.series(sensor)[..self.plan.split];
            before.iter().any(|value| !value.is_nan())
        };
        let sensors = (0..self.history.ids.len()).filter(has_history);
        sensors.step_by(if self.outage { OUTAGE_EVERY } else { 1 }).collect()
    }

    /// The cells ahead of `origin` that have a reading, and the horizon of each.
    fn scorable(&self, feed: &Feed, origin: usize, asked: &[usize]) -> (Vec<usize>, Vec<Cell>) {
        let steps = self.plan.horizons.iter().map(|ahead| origin + ahead).enumerate();
        let all =
            steps.flat_map(|(horizon, step)| asked.iter().map(move |&s| (horizon, (s, step))));
        all.filter(|&(_, (sensor, step))| feed.truth(sensor, step).is_some()).unzip()
    }

    fn lower_quartile(&self, feed: &Feed, sensors: &[usize]) -> f64 {
        let at = |origin| sensors.iter().filter_map(move |&sensor| feed.truth(sensor, origin));
        let mut values: Vec<f64> = self.plan.origins().flat_map(at).collect();
        values.sort_unstable_by(f64::total_cmp);
        values.get(values.len() / 4).copied().unwrap_or(f64::NAN)
    }
}
