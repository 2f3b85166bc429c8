//! From the log to a new model file, and its trial against the one in use.

use std::collections::VecDeque;
use std::sync::Arc;

use rand::SeedableRng;

use crate::engine::read::newest_rows;
use crate::engine::settings::Setup;
use crate::error::{Error, Result};
use crate::evaluate::trial;
use crate::fit::Recipe;
use crate::fit::history::History;
use crate::fit::plain::Table;
use crate::fit::progress::Progress;
use crate::fit::readings::Readings;
use crate::fit::refit::{self, Keep};
use crate::limits::Limits;
use crate::model::sensor::{Columns, SensorSpec, TIME};
use crate::model::{BatchKind, FORMAT_VERSION, PlainSpec, RecipeSpec, Spec};
use crate::store::{Logged, ModelStore, Unlearnt};
use crate::table::{self, Data, Media, OnError, Rows, Skips};

/// What a fit takes for each cell of the log that it reads, and for each byte of a plain table.
const BYTES_PER_CELL: usize = 40;
const BYTES_PER_BYTE: usize = 8;
/// Where reading ends and judging begins, as shares of the search.
const STAGES: [f64; 2] = [0.1, 0.75];

pub(in crate::engine) struct Search<'a> {
    pub store: &'a ModelStore,
    pub setup: &'a Setup,
    /// The model file in use, and the recipe that it came from or is.
    pub current: &'a Spec,
    pub recipe: Option<&'a RecipeSpec>,
    /// The last batch to read.
    pub last: u64,
    pub is_log_complete: bool,
}

pub(in crate::engine) struct Candidate {
    pub file: String,
    /// Of the model in use and of this one, unless there is none in use.
    pub scores: Option<[f64; 2]>,
}

impl Search<'_> {
    pub fn run(&self, progress: Progress) -> Result<Candidate> {
        let recipe = self.recipe.map(Recipe::of_spec).transpose()?.unwrap_or_default();
        let (spec, scores) = match self.current {
            Spec::Sensor(old) => self.sensors(old.columns(), Some(old), recipe, progress)?,
            Spec::Plain(old) => self.plain(Some(old), &recipe, progress)?,
            Spec::Recipe(spec) => match spec.sensor_columns() {
                Some(columns) => self.sensors(columns, None, recipe, progress)?,
                None => self.plain(None, &recipe, progress)?,
            },
        };
        let file = spec.to_json();
        Spec::parse(file.as_bytes(), &self.setup.limits)?;
        Ok(Candidate { file, scores })
    }

    fn sensors(
        &self,
        columns: Columns,
        old: Option<&Arc<SensorSpec>>,
        recipe: Recipe,
        progress: Progress,
    ) -> Result<(Spec, Option<[f64; 2]>)> {
        let keep = match old {
            Some(old) if !self.is_log_complete => Keep::Frame(old),
            Some(old) if self.recipe.is_none() => Keep::Settings(old),
            _ => Keep::Nothing,
        };
        let (recipe, format) = (keep.adjust(recipe), self.current.observation_schema().format);
        let (inputs, batches): (Vec<_>, Vec<_>) = (self.newest_batches(progress)?.into_iter())
            .partition(|(kind, _)| *kind == BatchKind::Inputs);
        let batches = batches.into_iter().map(|(_, rows)| Ok(rows));
        let mut readings =
            Readings::of_batches("the log".into(), columns, format, &recipe.shaping, batches)?;
        let has_ids = readings.columns.sensor.is_some();
        for (_, rows) in inputs.into_iter().rev() {
            fill_inputs(&mut readings.history, &rows, has_ids);
        }
        let steps = readings.history.steps;
        let split = steps - trial::held_out_steps(steps);
        let whole = old.map(|_| {
            let earlier = readings.history.during(0..split);
            std::mem::replace(&mut readings.history, earlier)
        });
        let fitting = progress.part(STAGES[0], if old.is_some() { STAGES[1] } else { 1.0 });
        let mut spec = refit::sensors(readings, &recipe, keep, fitting)?;
        spec.refit = self.current.refit();
        spec.max_sensors = spec.max_sensors.min(self.setup.limits.sensors).max(spec.sensors.len());
        let mut scores = None;
        if let Some((old, whole)) = old.zip(whole) {
            let judging = progress.part(STAGES[1], 1.0);
            scores = Some([
                trial::of_sensors(old, &whole, split, judging.part(0.0, 0.5))?,
                trial::of_sensors(&spec, &whole, split, judging.part(0.5, 1.0))?,
            ]);
        }
        Ok((Spec::Sensor(spec.into()), scores))
    }

    /// As many as `engine.fit_bytes` allows, oldest first.
    fn newest_batches(&self, progress: Progress) -> Result<VecDeque<(BatchKind, Rows)>> {
        let (mut kept, mut bytes) = (VecDeque::new(), 0);
        let size = |rows: &Rows| rows.len() * rows.columns().len() * BYTES_PER_CELL;
        for logged in self.store.read_after(0) {
            let Logged { sequence, batch, unlearnt } = logged?;
            if sequence > self.last {
                break;
            }
            progress.report("reading", STAGES[0] * sequence as f64 / self.last as f64)?;
            let schema = self.current.batch_schema(batch.kind).ok();
            let Some(schema) = schema.filter(|_| unlearnt != Unlearnt::all()) else {
                continue;
            };
            let (body, skip) = (&batch.body, OnError::Skip);
            let rows = table::read_received(
                body,
                batch.media,
                &schema,
                skip,
                &Limits::NONE,
                batch.received,
            )?;
            bytes += size(&rows);
            kept.push_back((batch.kind, rows));
            while bytes > self.setup.settings.fit_bytes && kept.len() > 1 {
                bytes -= kept.pop_front().map_or(0, |(_, rows)| size(&rows));
            }
        }
        Ok(kept)
    }

    fn plain(
        &self,
        old: Option<&Arc<PlainSpec>>,
        recipe: &Recipe,
        progress: Progress,
    ) -> Result<(Spec, Option<[f64; 2]>)> {
        if old.is_some() && !self.is_log_complete {
            return Err(Error::invalid(
                "the log no longer reaches back to the first batch (retention.log_bytes), so a \
                 refitted plain model would forget the older rows",
            ));
        }
        progress.report("reading", 0.0)?;
        let most = self.setup.settings.fit_bytes / BYTES_PER_BYTE;
        let csv = newest_rows(self.store, self.current.observation_schema(), self.last, most)?;
        let (split, end) = if old.is_some() { held_out_start(&csv) } else { (0, csv.len()) };
        let read = |csv: &[u8], spec: &PlainSpec| {
            table::read(csv, Media::Csv, &spec.observation_schema(), OnError::Skip, &Limits::NONE)
        };
        let table = match old.filter(|_| self.recipe.is_none()) {
            // The owner's columns stay, and stay numbers or categories.
            Some(old) => {
                let (schema, rows) = (old.observation_schema(), read(&csv[..end], old)?);
                let (skipped, left_out) = (Skips::default(), Vec::new());
                let mut table =
                    Table { schema, rows: Rows::default(), accepted: 0, skipped, left_out };
                table.take_in(&rows, split, &mut rand_chacha::ChaCha8Rng::seed_from_u64(0));
                table
            }
            None => {
                let data = Data::of_body(csv[..end].to_vec(), &Limits::NONE)?;
                Table::read(&data, recipe, false, progress.part(0.0, STAGES[0]))?
            }
        };
        let fitting = progress.part(STAGES[0], STAGES[1]);
        let spec = refit::plain(&table, recipe, old.map(|old| &**old), fitting)?;
        let (refit, format_version) = (self.current.refit(), FORMAT_VERSION);
        let spec = Arc::new(PlainSpec { refit, format_version, ..spec });
        let judge = |old: &Arc<PlainSpec>| {
            let pair = [(old, &read(&csv, old)?), (&spec, &read(&csv, &spec)?)];
            trial::of_plain(pair, split, progress.part(STAGES[1], 1.0))
        };
        let scores = old.map(judge).transpose()?;
        Ok((Spec::Plain(spec), scores))
    }
}

/// The rows before those that are held out, and the bytes up to there.
fn held_out_start(csv: &[u8]) -> (u64, usize) {
    let records = csv::Reader::from_reader(csv).into_byte_records().map_while(Result::ok);
    let starts: Vec<u64> = records.filter_map(|row| Some(row.position()?.byte())).collect();
    let split = starts.len() - trial::held_out_rows(starts.len());
    (split as u64, starts.get(split).map_or(csv.len(), |&start| start as usize))
}

/// Fills the gaps in the history's inputs from rows that were sent apart, the last row first.
fn fill_inputs(history: &mut History, rows: &Rows, has_ids: bool) {
    let mut tables = std::mem::take(&mut history.inputs);
    let (numbers, first_field) = (history.index(), rows.columns().len() - tables.len());
    for row in (0..rows.len()).rev() {
        let step = history.grid.step(rows.numbers(TIME)[row]).saturating_sub(history.first);
        let id = has_ids.then(|| rows.texts(TIME + 1).get(row)).filter(|id| !id.is_empty());
        let sensors = match id.map(|id| numbers.get(id)) {
            _ if !(0..history.steps as i64).contains(&step) => continue,
            Some(None) => continue,
            Some(Some(&sensor)) => sensor..sensor + 1,
            None => 0..history.ids.len(),
        };
        for (table, field) in tables.iter_mut().zip(first_field..) {
            for cell in sensors.clone().map(|sensor| sensor * history.steps + step as usize) {
                if table[cell].is_nan() {
                    table[cell] = rows.numbers(field)[row] as f32;
                }
            }
        }
    }
    history.inputs = tables;
}
