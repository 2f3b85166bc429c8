//! What a backtest holds out, how far it looks ahead, and from which steps.

use std::iter::StepBy;
use std::ops::Range;

use crate::error::{Error, Result};
use crate::fit::history::History;

pub(super) const DAY: f64 = 86_400.0;
pub(super) const WEEK: f64 = 7.0 * DAY;

/// The share held out of a short table.
const HOLDOUT: f64 = 0.2;
/// Of a long table, a fit gets this time and this many steps, and the rest is held out...
const FITTED_SECONDS: f64 = 8.0 * WEEK;
const FITTED_STEPS: usize = 1000;
/// ...but no more readings than are learnt in about a minute.
const MOST_HELD_OUT_READINGS: usize = 2_000_000;
/// A week of five-minute steps. More origins cost time and hardly move the figures.
const MOST_ORIGINS: usize = 2016;
/// Held-out steps that pass before the first forecast, as in published traffic benchmarks.
const WARM_UP: usize = 11;
/// Scored beside the model's own horizons.
const LONG_HORIZONS: [f64; 3] = [DAY, WEEK, 2.0 * WEEK];
/// An unasked horizon must fit this often into the held-out steps, since it shortens the run of
/// origins for all.
const HORIZONS_IN_HOLDOUT: usize = 3;

pub(crate) struct Plan {
    /// The first held-out step.
    pub split: usize,
    /// Steps ahead, rising; 0 asks for the present.
    pub horizons: Vec<usize>,
    /// The steps that forecasts start from, the same for every horizon: every `stride`th of these.
    span: Range<usize>,
    pub stride: usize,
}

/// The first held-out step.
pub(crate) fn split(history: &History, holdout: Option<f64>) -> Result<usize> {
    let steps = history.steps;
    let mut split = (steps as f64 * (1.0 - holdout.unwrap_or(HOLDOUT))) as usize;
    if holdout.is_none() {
        let fitted = steps_in(FITTED_SECONDS, history).max(FITTED_STEPS);
        let most_held_out = (MOST_HELD_OUT_READINGS / history.ids.len()).max(MOST_ORIGINS);
        split = split.min(fitted).max(steps.saturating_sub(most_held_out));
    }
    if split == 0 || split >= steps {
        return Err(Error::usage(format_args!(
            "--holdout must leave some of the {steps} steps on either side"
        )));
    }
    Ok(split)
}

pub(super) fn steps_in(seconds: f64, history: &History) -> usize {
    ((seconds / history.interval()).round() as usize).max(1)
}

/// Of a model's horizons and the long ones, those that the held-out steps allow. In seconds.
pub(crate) fn default_horizons(
    history: &History,
    split: usize,
    learnt: impl Iterator<Item = f64>,
) -> Vec<f64> {
    let most = (history.steps - split) / HORIZONS_IN_HOLDOUT;
    let all = learnt.chain(LONG_HORIZONS);
    all.filter(|&seconds| steps_in(seconds, history) <= most).chain([history.interval()]).collect()
}

impl Plan {
    /// `horizons` are in seconds.
    pub fn new(history: &History, split: usize, horizons: &[f64], present: bool) -> Result<Self> {
        let horizons = horizons.iter().map(|&seconds| steps_in(seconds, history));
        let mut horizons: Vec<_> = horizons.chain(present.then_some(0)).collect();
        horizons.sort_unstable();
        horizons.dedup();
        let (held_out, farthest) = (history.steps - split, horizons.last().copied().unwrap_or(0));
        if held_out <= farthest {
            return Err(Error::invalid(format_args!(
                "{held_out} held-out steps are too few to look {farthest} ahead; \
                 raise --holdout or shorten --horizon"
            )));
        }
        let span = split + WARM_UP.min((held_out - farthest) / 4)..history.steps - farthest;
        // A stride that shares no factor with the week visits every time of it alike.
        let week = steps_in(WEEK, history);
        let is_coprime = |&n: &usize| (2..=n).all(|factor| n % factor + week % factor > 0);
        let stride = (span.len().div_ceil(MOST_ORIGINS)..).find(is_coprime).unwrap_or(1);
        Ok(Self { split, horizons, span, stride })
    }

    pub fn origins(&self) -> StepBy<Range<usize>> {
        self.span.clone().step_by(self.stride)
    }
}
