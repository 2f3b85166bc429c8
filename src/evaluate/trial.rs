//! One figure by which a refitted model file and the one in use are compared on recent data.
//!
//! It is the weighted interval score of the mean and the 95% interval, so a model cannot win by
//! narrow intervals or by wide ones. It is in standard deviations of the target; lower is better.

use std::collections::HashSet;
use std::sync::Arc;

use super::backtest::feed::Feed;
use super::backtest::of_gains;
use crate::error::{Error, Result};
use crate::fit::history::History;
use crate::fit::progress::Progress;
use crate::gp::{Alone, Share};
use crate::model::sensor::{DAY, SensorSpec};
use crate::model::{Batch, BatchKind, Model, Options, PlainSpec, Predictions, Spec};
use crate::table::{OnError, Rows};

/// The share of the history that is held out, up to so many steps or rows.
const HELD_OUT_SHARE: usize = 5;
const MOST_HELD_OUT_STEPS: usize = 672;
const MOST_HELD_OUT_ROWS: usize = 5000;
/// A model is warmed up on about this many readings, and on no fewer steps than a fit uses.
const WARM_UP_READINGS: usize = 2_000_000;
const MOST_ORIGINS: usize = 96;
const MOST_ASKED: usize = 256;
const BATCH_ROWS: usize = 10_000;

pub(crate) fn held_out_steps(steps: usize) -> usize {
    (steps / HELD_OUT_SHARE).min(MOST_HELD_OUT_STEPS)
}

pub(crate) fn held_out_rows(rows: usize) -> usize {
    (rows / HELD_OUT_SHARE).min(MOST_HELD_OUT_ROWS)
}

#[derive(Default)]
struct Mean {
    sum: f64,
    count: f64,
}

impl Mean {
    /// `(|y - m| / 2 + α/2 · IS) / 1.5`, where `IS` is the width plus `2/α` times any miss.
    fn add(&mut self, found: &Predictions, row: usize, truth: f64, unit: f64) {
        let (lower, upper) = (found.lower[row], found.upper[row]);
        let miss = (lower - truth).max(truth - upper).max(0.0);
        let score = 0.5 * (truth - found.mean[row]).abs() + 0.025 * (upper - lower) + miss;
        (self.sum, self.count) = (self.sum + score / 1.5 / unit, self.count + 1.0);
    }

    fn finish(self) -> Result<f64> {
        let mean = Some(self.sum / self.count).filter(|mean| mean.is_finite());
        mean.ok_or_else(|| Error::invalid("there are too few recent rows to judge a fit on"))
    }
}

/// `None` for values that never vary.
fn deviation(values: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let count = values.clone().count() as f64;
    let mean = values.clone().sum::<f64>() / count;
    let squares: f64 = values.map(|value| (value - mean).powi(2)).sum();
    Some((squares / count).sqrt()).filter(|&deviation| deviation > 1e-12 * mean.abs())
}

/// Forecasts the steps from `split` on as they arrive, from one step to a day ahead.
pub(crate) fn of_sensors(
    spec: &SensorSpec,
    history: &History,
    split: usize,
    progress: Progress,
) -> Result<f64> {
    let (count, held_out) = (history.ids.len(), history.steps - split);
    let feed = Feed { history, silent_from: vec![usize::MAX; count] };
    let roomy = SensorSpec { max_sensors: spec.max_sensors + count, ..of_gains(spec) };
    let mut model = Model::new(Arc::new(Spec::Sensor(roomy.into())), Share::WHOLE)?;
    let start = split.saturating_sub((WARM_UP_READINGS / count).max(HELD_OUT_SHARE * held_out));
    let with_unit = |sensor: usize| {
        (start..split).find(|&step| feed.truth(sensor, step).is_some())?;
        let values = (start..history.steps).filter_map(|step| feed.truth(sensor, step));
        Some((sensor, deviation(values)?))
    };
    let asked: Vec<_> =
        (0..count).step_by(count.div_ceil(MOST_ASKED)).filter_map(with_unit).collect();
    let horizons = [1, 3, 12, ((DAY / history.interval()) as usize).max(7)];
    let (mut sent, mut told, mut mean) = (start, split, Mean::default());
    // An odd stride turns through the hours of the day.
    for origin in (split - 1..history.steps - 1).step_by((held_out / MOST_ORIGINS) | 1) {
        while sent <= origin {
            progress.report("judging", (sent - start) as f64 / (history.steps - start) as f64)?;
            let end = (origin + 1).min(sent + feed.batch_steps());
            (model, sent) = (feed.send(&model, sent..end)?, end);
        }
        let known = (origin + horizons[2].max(horizons[3]) + 1).min(history.steps);
        model = feed.send_inputs(&model, std::mem::replace(&mut told, known).max(sent)..known)?;
        let steps = horizons.iter().map(|ahead| origin + ahead).filter(|&step| step < known);
        let all = steps.flat_map(|step| asked.iter().map(move |&(s, unit)| ((s, step), unit)));
        let (cells, units): (Vec<_>, Vec<_>) =
            all.filter(|&((sensor, step), _)| feed.truth(sensor, step).is_some()).unzip();
        if !cells.is_empty() {
            let query = feed.query(&model.query_schema(), &cells);
            let found = model.predict(&query, &Options::default())?;
            for (row, ((sensor, step), unit)) in cells.into_iter().zip(units).enumerate() {
                mean.add(&found, row, history.series(sensor)[step].into(), unit);
            }
        }
    }
    mean.finish()
}

/// Each model file has one table's rows as it reads them. It learns the first `split` of the
/// table, and predicts those of the rest that both can read.
pub(crate) fn of_plain(
    pair: [(&Arc<PlainSpec>, &Rows); 2],
    split: u64,
    progress: Progress,
) -> Result<[f64; 2]> {
    let numbers = pair.map(|(_, rows)| {
        let numbers = (0..rows.len()).map(|row| rows.row_number(row));
        numbers.filter(|&number| number > split).collect::<HashSet<_>>()
    });
    let score = |(spec, rows): (&Arc<PlainSpec>, &Rows), progress: Progress| {
        let mut model = Model::new(Arc::new(Spec::Plain(spec.clone())), Share::WHOLE)?;
        let (train, mut test): (Vec<_>, Vec<_>) =
            (0..rows.len()).partition(|&row| rows.row_number(row) <= split);
        test.retain(|&row| numbers.iter().all(|set| set.contains(&rows.row_number(row))));
        for part in train.chunks(BATCH_ROWS) {
            progress.report("judging", part[0] as f64 / rows.len() as f64)?;
            let (kind, rows) = (BatchKind::Readings, &rows.select(part));
            let batch = Batch { kind, rows, received: 0.0, on_error: OnError::Skip, score: false };
            model = model.learn(&batch, &Alone)?.0;
        }
        let (test, mut mean) = (rows.select(&test), Mean::default());
        if !test.is_empty() {
            let (found, truths) =
                (model.predict(&test, &Options::default())?, test.numbers(spec.inputs.len()));
            let unit = deviation(truths.iter().copied()).unwrap_or(1.0);
            truths.iter().enumerate().for_each(|(row, &truth)| mean.add(&found, row, truth, unit));
        }
        mean.finish()
    };
    Ok([score(pair[0], progress.part(0.0, 0.5))?, score(pair[1], progress.part(0.5, 1.0))?])
}
