//! Reads a sensor table into a [`History`], and accounts for every row.

use super::history::{Collector, History, LeftOut};
use super::progress::Progress;
use super::recipe::Recipe;
use crate::error::{Context, Error, Result};
use crate::model::sensor::{Columns, SENSOR, TIME, VALUE};
use crate::table::{self, Data, Format, Hints, OnError, Rows, Schema, Skips, Survey};

pub(crate) struct Readings {
    pub history: History,
    pub columns: Columns,
    pub format: Format,
    /// What they were read from, for messages.
    pub source: String,
    pub accepted: usize,
    pub skipped: Skips,
    pub left_out: LeftOut,
}

impl Readings {
    pub fn of_table(data: &Data, recipe: &Recipe, progress: Progress) -> Result<Self> {
        if recipe.time.len() > 2 {
            return Err(Error::usage(
                "--time takes one column, or a date column and a time-of-day column",
            ));
        }
        let has_sensors = recipe.wide || !recipe.sensor.is_empty();
        if !has_sensors && (recipe.edges.is_some() || recipe.locations.is_some()) {
            return Err(Error::usage("--edges and --locations need --sensor or --wide"));
        }
        for path in recipe.edges.iter().chain(&recipe.locations) {
            path.metadata().context(path.display())?;
        }

        progress.report("surveying", 0.0)?;
        let named = recipe.time.iter().chain(&recipe.sensor).map(String::as_str);
        let expected =
            named.chain((!recipe.wide).then_some(&*recipe.target)).map(str::to_owned).collect();
        let survey = table::survey(data.first(), &Hints { expected, ..recipe.hints.clone() })?;
        let columns = Self::columns(recipe, &survey)?;
        let wanted = columns.observation_schema(&Format::default());
        let schema =
            survey.schema_with_warnings(wanted.fields, wanted.wide, &|text| progress.warn(text))?;
        let readings = Self::with_schema(data, columns, schema, recipe.on_error, progress)?;

        let LeftOut { conflicting, .. } = readings.left_out;
        if !has_sensors && conflicting > readings.accepted / 3 {
            let others = survey.columns.iter().map(|column| &column.name);
            let is_free = |name: &&String| {
                **name != readings.columns.target && !readings.columns.time.contains(name)
            };
            return Err(Error::usage(format_args!(
                "{conflicting} readings share their time with a different one, so this is not one \
                 series. Name the column of ids with --sensor, or add a time-of-day column to \
                 --time; the other columns are {:?}",
                others.filter(is_free).take(12).collect::<Vec<_>>()
            )));
        }
        Ok(readings)
    }

    /// The columns as the file spells them.
    fn columns(recipe: &Recipe, survey: &Survey) -> Result<Columns> {
        let spelt = |name: &str| Ok(survey.column(name)?.name.clone());
        let time = recipe.time.iter().map(|name| spelt(name)).collect::<Result<Vec<_>>>()?;
        let (target, sensor) = if recipe.wide {
            if let Some(long) =
                [&*recipe.target, "sensor"].iter().find_map(|n| survey.column(n).ok())
            {
                return Err(Error::usage(format_args!(
                    "with --wide every column but the time is a sensor, and none may be called \
                     {:?}. If each row is one reading, use --sensor COL in place of --wide",
                    long.name
                )));
            }
            (recipe.target.clone(), Some("sensor".to_owned()))
        } else {
            let hint = |error: Error| match recipe.sensor.first() {
                None => Error::new(
                    error.kind(),
                    format_args!("{error}\nIf each column is a sensor, add --wide."),
                ),
                Some(_) => error,
            };
            let sensor = recipe.sensor.first().map(|name| spelt(name)).transpose()?;
            (spelt(&recipe.target).map_err(hint)?, sensor)
        };
        let names: Vec<&String> = time.iter().chain(&sensor).chain([&target]).collect();
        if let Some(twice) = (1..names.len()).find(|&i| names[..i].contains(&names[i])) {
            return Err(Error::usage(format_args!(
                "--time, --sensor and --target must differ, but {:?} is given twice",
                names[twice]
            )));
        }
        Ok(Columns { target, time, sensor, wide: recipe.wide })
    }

    /// As a model file reads them.
    pub fn with_schema(
        data: &Data,
        columns: Columns,
        schema: Schema,
        on_error: OnError,
        progress: Progress,
    ) -> Result<Self> {
        let source = data.first().display().to_string();
        let file = table::read_file(data.first(), &schema, on_error)?;
        Self::of_batches(source, columns, schema.format, progress.reading(file))
    }

    /// From rows of the observation schema of `columns`, wherever they come from.
    pub fn of_batches(
        source: String,
        columns: Columns,
        format: Format,
        batches: impl Iterator<Item = Result<Rows>>,
    ) -> Result<Self> {
        let mut collector = Collector::default();
        let (mut accepted, mut skipped) = (0, Skips::default());
        for rows in batches {
            let rows = rows?;
            let ids = columns.sensor.is_some().then(|| rows.texts(SENSOR));
            let sensors: Vec<u32> = match ids {
                Some(ids) => ids.values.iter().map(|id| collector.sensor(id)).collect(),
                None => vec![collector.sensor(&columns.target)],
            };
            for (row, (&time, &value)) in
                rows.numbers(TIME).iter().zip(rows.numbers(VALUE)).enumerate()
            {
                let code = ids.map_or(0, |ids| ids.codes[row]);
                collector.add(sensors[code as usize], time, value);
            }
            accepted += rows.len();
            skipped.merge(rows.skipped());
        }
        let with_skips = |error: Error| match skipped.total() {
            0 => error,
            _ => Error::invalid(format!("{error}\n{skipped}").trim_end()),
        };
        let (history, left_out) = collector.finish().map_err(with_skips).context(&source)?;
        Ok(Self { history, columns, format, source, accepted, skipped, left_out })
    }
}
