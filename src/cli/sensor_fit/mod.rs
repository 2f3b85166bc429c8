//! `krigd fit --time ...`: a sensor model from a table of readings.

mod flags;
mod summary;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use self::flags::SensorArgs;
pub(super) use self::summary::duration;
use super::fit::ModelFlags;
use super::progress::{Terminal, staged_bar};
use super::reading::Reading;
use super::shell::shell_words;
use crate::error::Result;
use crate::fit::closeness::Closeness;
use crate::fit::progress::Progress;
pub(super) use crate::fit::readings::Readings;
use crate::fit::{Recipe, pipeline};
use crate::model::sensor::{Columns, SensorSpec};
use crate::table::{Data, OnError, Schema};

/// What the command line asks for.
pub(super) struct Job<'a> {
    pub data: &'a Path,
    pub target: &'a str,
    pub sensor: &'a SensorArgs,
    pub reading: &'a Reading,
    pub support: Option<usize>,
    pub cells: Option<usize>,
    pub seed: u64,
    /// A rougher fit, in seconds.
    pub quick: bool,
}

impl<'a> Job<'a> {
    pub fn new(data: &'a Path, flags: &'a ModelFlags, sensor: &'a SensorArgs) -> Result<Self> {
        flags.one_each()?;
        let Recipe { support, cells, seed, .. } = flags.recipe(sensor)?;
        let target = flags.target.as_deref().unwrap_or_default();
        Ok(Self {
            data,
            target,
            sensor,
            reading: &flags.reading,
            support,
            cells,
            seed,
            quick: false,
        })
    }

    fn recipe(&self) -> Recipe {
        let Self { support, cells, seed, quick, .. } = *self;
        let (hints, on_error) = (self.reading.hints(), self.reading.on_error);
        Recipe {
            target: self.target.into(),
            support,
            cells,
            seed,
            quick,
            hints,
            on_error,
            ..self.sensor.recipe()
        }
    }

    pub fn read(&self) -> Result<Readings> {
        Readings::of_table(
            &Data::new(&[self.data]),
            &self.recipe(),
            Progress::new(&Terminal::new("reading")),
        )
    }

    pub fn fit(&self, readings: &mut Readings) -> Result<(Arc<SensorSpec>, Closeness)> {
        let fitted = pipeline::fit_sensors(
            readings,
            &self.recipe(),
            Progress::new(&Terminal::new("fitting")),
        )?;
        Ok((Arc::new(fitted.0), fitted.1))
    }
}

impl Readings {
    pub fn read(path: &Path, columns: Columns, schema: Schema, on_error: OnError) -> Result<Self> {
        Self::with_schema(
            &Data::new(&[path]),
            columns,
            schema,
            on_error,
            Progress::new(&Terminal::new("reading")),
        )
    }
}

/// A bar that takes the current stage and the share that is done.
pub(super) fn progress(label: &str) -> impl Fn(&str, f64) + Sync + use<> {
    let bar = staged_bar(label, 1000);
    move |stage, share| {
        bar.set_message(stage.to_owned());
        bar.set_position((share * 1000.0) as u64);
    }
}

pub(super) fn describe(readings: &Readings, closeness: &Closeness, spec: &SensorSpec) -> String {
    let (closeness, model) = (summary::describe(closeness, &readings.history), spec.describe());
    format!("{readings}{closeness}\n{}\n", model.join("\n"))
}

pub(super) fn next_steps(
    data: &[PathBuf],
    model: &Path,
    readings: &Readings,
    on_error: OnError,
) -> String {
    let history = &readings.history;
    let name = "sensors";
    let mut query = form_urlencoded::Serializer::new(String::new());
    if readings.columns.sensor.is_some() {
        query.append_pair("sensor", &history.ids[0]);
    }
    let horizon = duration(12.0 * history.interval).replace(' ', "");
    let query = query.append_pair("horizon", &horizon).finish();
    let skipping = match on_error {
        OnError::Skip => " --on-error skip",
        OnError::Refuse => "",
    };
    let (data, model) = (shell_words(data), shell_words(&[model]));
    format!(
        "Wrote {model}. It holds no readings, so serve it and send it the history:\n\n  \
         krigd serve --model {name}={model} &\n  \
         krigd ingest {data} --model {name}{skipping}\n  \
         curl 'http://127.0.0.1:7070/v1/models/{name}/forecast?{query}'\n"
    )
}
