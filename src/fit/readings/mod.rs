//! Reads a sensor table into a [`History`], and accounts for every row.

mod columns;
mod repeats;

use std::path::PathBuf;

use self::repeats::{Cause, Repeats};
use super::history::{Collector, History, LeftOut, Shaping};
use super::progress::Progress;
use super::recipe::Recipe;
use super::refusals;
use crate::error::{Context, Error, Result};
use crate::model::sensor::Columns;
use crate::table::{self, Data, FileRows, Format, OnError, Rows, Schema, Skips};

/// Shares of the readings that contradict another of their sensor and time. Past the first, the fit
/// looks for the cause. Past the second it stops: two series that are taken for one give a half.
const SUSPECT_REPEATS: f64 = 0.05;
const MOST_REPEATS: f64 = 1.0 / 3.0;
/// If no column tells them apart, a table may just hold each reading once more, revised.
const MOST_UNEXPLAINED_REPEATS: f64 = 0.55;

pub(crate) struct Readings {
    pub history: History,
    pub columns: Columns,
    pub format: Format,
    /// What they were read from, for messages.
    pub source: String,
    pub paths: Vec<PathBuf>,
    pub accepted: usize,
    pub skipped: Skips,
    pub left_out: LeftOut,
    repeats: Repeats,
}

impl Readings {
    /// Refuses a table that would give a model of nonsense.
    pub fn of_table(data: &Data, recipe: &Recipe, progress: Progress) -> Result<Self> {
        let (readings, cause) = Self::with_cause_of_repeats(data, recipe, progress)?;
        let share = readings.repeats.share();
        // Series that are mostly zero seldom contradict each other, and are several all the same.
        let is_nonsense = share > MOST_UNEXPLAINED_REPEATS
            || (cause.is_known() && readings.repeats.share_dropped() > MOST_REPEATS);
        if let Some(pattern) =
            cause.pattern.clone().filter(|_| is_nonsense && cause.is_only_the_files())
        {
            progress.warn(&format!(
                "the files cover the same times, so each is taken for a sensor, as with --sensor-in-name '{pattern}'"
            ));
            drop(readings);
            return Self::of_table(
                data,
                &Recipe { sensor_in_name: Some(pattern), ..recipe.clone() },
                progress,
            );
        } else if is_nonsense {
            return Err(Error::usage(cause.describe(share, recipe)).context(data));
        } else if cause.is_known() || share > MOST_REPEATS {
            progress.warn(&cause.describe(share, recipe));
        }
        refusals::check_use(readings.accepted, &readings.skipped).context(data)?;
        refusals::check_steps(&readings.history).context(data)?;
        Ok(readings)
    }

    /// `recipe` with the columns that tell its repeats apart, and the readings under that.
    pub(super) fn mended(data: &Data, recipe: &mut Recipe, progress: Progress) -> Result<Self> {
        let (readings, cause) = Self::with_cause_of_repeats(data, recipe, progress)?;
        if !cause.is_known() {
            return Ok(readings);
        }
        drop(readings);
        cause.mend(recipe);
        Ok(Self::with_cause_of_repeats(data, recipe, progress)?.0)
    }

    pub(super) fn has_repeats(&self) -> bool {
        self.repeats.share() > SUSPECT_REPEATS
    }

    fn with_cause_of_repeats(
        data: &Data,
        recipe: &Recipe,
        progress: Progress,
    ) -> Result<(Self, Cause)> {
        let (columns, schema, files) = columns::find(data, recipe, progress.part(0.0, 0.5))?;
        let readings = Self::with_schema(
            data,
            columns,
            schema.clone(),
            recipe.on_error,
            &recipe.shaping,
            progress.part(0.5, 1.0),
        )?;
        if readings.repeats.share() <= SUSPECT_REPEATS {
            return Ok((readings, Cause::default()));
        }
        let file = FileRows::open(data, &schema, OnError::Skip, true)?;
        let files: Vec<&str> = files.iter().map(String::as_str).collect();
        let pattern = table::pattern_of_names(&files).filter(|_| recipe.sensor_in_name.is_none());
        let cause =
            Cause::find(file, &schema, readings.columns.sensor.is_some(), pattern, progress)?;
        Ok((readings, cause))
    }

    /// As a model file reads them.
    pub fn with_schema(
        data: &Data,
        columns: Columns,
        schema: Schema,
        on_error: OnError,
        shaping: &Shaping,
        progress: Progress,
    ) -> Result<Self> {
        let file = FileRows::open(data, &schema, on_error, false)?;
        let readings = Self::of_batches(
            data.to_string(),
            columns,
            schema.format,
            shaping,
            progress.reading(file),
        )?;
        Ok(Self { paths: data.paths.clone(), ..readings })
    }

    /// From rows of the observation schema of `columns`, wherever they come from.
    pub fn of_batches(
        source: String,
        columns: Columns,
        format: Format,
        shaping: &Shaping,
        batches: impl Iterator<Item = Result<Rows>>,
    ) -> Result<Self> {
        let mut collector = Collector::default();
        let (mut accepted, mut skipped) = (0, Skips::default());
        let mut repeats = Repeats::default();
        for rows in batches {
            let rows = rows?;
            repeats.count(&rows, columns.sensor.is_some());
            collector.add(&rows, &columns);
            accepted += rows.len();
            skipped.merge(rows.skipped());
        }
        let with_skips = |error: Error| match skipped.total() {
            0 => error,
            _ => Error::invalid(format!("{error}\n{skipped}").trim_end()),
        };
        let (history, left_out) =
            collector.finish(shaping, format.time_zone()?).map_err(with_skips).context(&source)?;
        Ok(Self {
            history,
            columns,
            format,
            source,
            paths: Vec::new(),
            accepted,
            skipped,
            left_out,
            repeats,
        })
    }
}
