//! Collects readings in any order, keeps the newest, and lays them out as the daemon would learn them.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use jiff::tz::TimeZone;
use rayon::prelude::*;

use super::codes::{self, Range};
use super::grid::grid;
use super::reading::Reading;
use super::running;
use super::spacing::spacing;
use super::table::{Habits, History};
use crate::error::{Error, Result};
use crate::fit::quantile::quantile;
use crate::model::sensor::{Columns, DAY, Grid, SENSOR, SensorSpec, TIME, VALUE};
use crate::table::Rows;

/// Values kept while a file is read (24 bytes each), and cells of the tables (4 bytes each).
const MOST_VALUES: usize = 16_000_000;
const MOST_CELLS: usize = 48_000_000;

/// What is known of the readings beforehand. The rest is found out.
#[derive(Clone, Default)]
pub(crate) struct Shaping {
    /// In seconds.
    pub interval: Option<f64>,
    pub cumulative: Option<bool>,
    /// Every value is a reading, however it looks.
    pub keep_codes: bool,
}

impl Shaping {
    pub fn of_model(spec: &SensorSpec) -> Self {
        let (interval, cumulative) = (Some(spec.interval_seconds), Some(spec.cumulative));
        Self { interval, cumulative, keep_codes: !spec.error_codes.recognise }
    }
}

/// Readings that a [`History`] leaves out.
#[derive(Default)]
pub(crate) struct LeftOut {
    /// Older than the newest that fit in memory.
    pub old: usize,
    /// Stamped far from all the others.
    pub stray: usize,
    /// After another of the same sensor and time.
    pub repeated: usize,
    /// Followed by a later one in the same step.
    pub superseded: usize,
    pub codes: usize,
    /// Far outside their sensor's range.
    pub wild: usize,
}

#[derive(Default)]
pub(crate) struct Collector {
    sensors: HashMap<String, u32>,
    values: Vec<Reading>,
    inputs: usize,
    left_out: LeftOut,
}

impl Collector {
    fn sensor(&mut self, id: &str) -> u32 {
        let next = self.sensors.len() as u32;
        match self.sensors.get(id) {
            Some(&sensor) => sensor,
            None => *self.sensors.entry(id.to_owned()).or_insert(next),
        }
    }

    /// Rows of the observation schema of `columns`.
    pub fn add(&mut self, rows: &Rows, columns: &Columns) {
        let ids = columns.sensor.is_some().then(|| rows.texts(SENSOR));
        let sensors: Vec<u32> = match ids {
            Some(ids) => ids.values.iter().map(|id| self.sensor(id)).collect(),
            None => vec![self.sensor(&columns.target)],
        };
        self.inputs = columns.inputs.len();
        let inputs =
            (0..=u8::MAX).map(Some).zip(rows.columns().len() - self.inputs..rows.columns().len());
        for (row, &time) in rows.numbers(TIME).iter().enumerate() {
            let sensor = sensors[ids.map_or(0, |ids| ids.codes[row]) as usize];
            for (input, field) in inputs.clone().chain([(None, VALUE)]) {
                let value = rows.numbers(field)[row];
                self.values.extend((!value.is_nan()).then_some(Reading {
                    time,
                    value,
                    sensor,
                    input,
                }));
            }
            if self.values.len() >= MOST_VALUES {
                self.drop_oldest_quarter();
            }
        }
    }

    fn drop_oldest_quarter(&mut self) {
        let sample = self.values.iter().step_by(251).map(|reading| reading.time);
        let cut = quantile(&mut sample.collect::<Vec<_>>(), 0.25);
        let is_dropped = |reading: &&Reading| reading.time <= cut && reading.input.is_none();
        self.left_out.old += self.values.iter().filter(is_dropped).count();
        self.values.retain(|reading| reading.time > cut);
    }

    pub fn finish(self, shaping: &Shaping, zone: TimeZone) -> Result<(History, LeftOut)> {
        let Self { sensors, values: mut readings, inputs: input_count, mut left_out } = self;
        // Sorted ids make the model independent of the order of the rows.
        let mut ids: Vec<(String, u32)> = sensors.into_iter().collect();
        ids.sort_unstable();
        let mut places = vec![0; ids.len()];
        ids.iter().zip(0..).for_each(|((_, sensor), place)| places[*sensor as usize] = place);
        readings.iter_mut().for_each(|reading| reading.sensor = places[reading.sensor as usize]);
        // Stable, so that the first of repeated readings stays first.
        readings.sort_by(|a, b| {
            (a.input, a.sensor).cmp(&(b.input, b.sensor)).then(a.time.total_cmp(&b.time))
        });
        let mut inputs =
            readings.split_off(readings.partition_point(|reading| reading.input.is_none()));
        // A revision was not known when the first value was, and no backtest may see it.
        inputs.dedup_by_key(|reading| (reading.input, reading.sensor, reading.time));

        let codes = if shaping.keep_codes { Vec::new() } else { codes::find(&readings) };
        left_out.codes = removed(&mut readings, |all| all.retain(|r| !codes.contains(&r.value)));
        left_out.repeated = removed(&mut readings, |all| all.dedup_by_key(|r| (r.sensor, r.time)));
        if readings.is_empty() {
            return Err(Error::invalid("the table has no readings"));
        }
        let cumulative = shaping.cumulative.unwrap_or_else(|| running::are_totals(&readings));
        let spacing = spacing(&readings, shaping.interval, !cumulative)?;
        let times = without_strays(&readings, spacing.interval);
        left_out.stray = removed(&mut readings, |all| all.retain(|r| times.contains(&r.time)));

        let grid = grid(&readings, &spacing, zone);
        let last = grid.step(*times.end());
        let most_steps = (MOST_CELLS / ids.len() / (1 + input_count)).max(2) as i64;
        let first = grid.step(*times.start()).max(last + 1 - most_steps);
        left_out.old += removed(&mut readings, |all| all.retain(|r| grid.step(r.time) >= first));
        left_out.superseded = removed(&mut readings, |all| keep_latest_of_each_step(all, &grid));
        if cumulative {
            running::to_gains(&mut readings, &grid);
        }
        let mut history = History {
            ids: ids.into_iter().map(|(id, _)| id).collect(),
            grid,
            first,
            steps: (last - first + 1) as usize,
            habits: Habits { cumulative, hold_steps: spacing.hold_steps, codes },
            ..History::default()
        };
        history.values = lay_out(&history, &readings);
        history.inputs = (0..input_count as u8)
            .map(|input| lay_out(&history, of_input(&inputs, input)))
            .collect();
        if !shaping.keep_codes {
            left_out.wild = history.values.par_chunks_mut(history.steps).map(blank_wild).sum();
        }
        history
            .values
            .chunks_mut(history.steps)
            .for_each(|series| hold(series, spacing.hold_steps));
        Ok((history, left_out))
    }
}

/// How many readings `change` takes away.
fn removed(readings: &mut Vec<Reading>, change: impl FnOnce(&mut Vec<Reading>)) -> usize {
    let before = readings.len();
    change(readings);
    before - readings.len()
}

fn keep_latest_of_each_step(readings: &mut Vec<Reading>, grid: &Grid) {
    readings.reverse();
    readings.dedup_by_key(|reading| (reading.sensor, grid.step(reading.time)));
    readings.reverse();
}

fn of_input(sorted: &[Reading], input: u8) -> &[Reading] {
    let start = sorted.partition_point(|reading| reading.input < Some(input));
    &sorted[start..sorted.partition_point(|reading| reading.input <= Some(input))]
}

fn lay_out(history: &History, readings: &[Reading]) -> Vec<f32> {
    let mut table = vec![f32::NAN; history.ids.len() * history.steps];
    for reading in readings {
        let step = history.grid.step(reading.time).saturating_sub(history.first);
        if (0..history.steps as i64).contains(&step) {
            let value = reading.value.clamp(f32::MIN.into(), f32::MAX.into());
            table[reading.sensor as usize * history.steps + step as usize] = value as f32;
        }
    }
    table
}

fn blank_wild(series: &mut [f32]) -> usize {
    let Some(range) = Range::of(series.iter().map(|&value| value.into())) else {
        return 0;
    };
    let wild = series.iter_mut().filter(|value| range.is_wild(f64::from(**value)));
    wild.map(|value| *value = f32::NAN).count()
}

/// Repeats each value over the empty steps after it, up to `steps` in all.
fn hold(series: &mut [f32], steps: u32) {
    let (mut held, mut age) = (f32::NAN, 0);
    for value in series {
        age += 1;
        if !value.is_nan() {
            (held, age) = (*value, 0);
        } else if age < steps {
            *value = held;
        }
    }
}

/// The times of all but the few readings at either end that a wrong clock stamped far from the rest.
fn without_strays(readings: &[Reading], interval: f64) -> RangeInclusive<f64> {
    let mut times: Vec<f64> = readings.iter().map(|reading| reading.time).collect();
    times.sort_unstable_by(f64::total_cmp);
    let (few, last) = (times.len() / 50, times.len() - 1);
    let far = ((times[last - few] - times[few]) / 2.0).max(2.0 * DAY).max(20.0 * interval);
    let follows_a_gap = |&i: &usize| times[i] - times[i - 1] > far;
    let first = (1..=few).rev().find(follows_a_gap).unwrap_or(0);
    let end = (last + 1 - few..=last).find(follows_a_gap).unwrap_or(last + 1);
    times[first]..=times[end - 1]
}
