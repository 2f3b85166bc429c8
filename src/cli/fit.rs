//! `krigd fit`: a model file from a table.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::builder::RangedU64ValueParser;

use super::plain_summary::{describe_fit, describe_table};
use super::progress::Terminal;
use super::reading::{self, Reading};
use super::sensor_fit::{self, SensorArgs};
use super::suggestion;
use crate::cluster;
use crate::error::{Context, Error, Result};
use crate::fit::guess::guess;
use crate::fit::layout::SupportRule;
use crate::fit::pipeline::{self, Findings};
use crate::fit::progress::Progress;
use crate::fit::{KernelChoice, Recipe};
use crate::limits::Limits;
use crate::model::units::bytes;
use crate::table::Data;

#[derive(clap::Args)]
#[command(
    after_help = "Without --target, it shows what it sees in the table and the command to run."
)]
pub(crate) struct Args {
    /// The table: text, JSON, Excel or Parquet, perhaps gzipped. Or several, a folder or a zip archive
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// Where to write the model file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    pub(super) flags: ModelFlags,
    #[command(flatten)]
    pub(super) sensor: SensorArgs,
}

/// The flags that `fit` and `evaluate` share.
#[derive(clap::Args)]
pub(crate) struct ModelFlags {
    /// The column to predict
    #[arg(long, value_name = "COL")]
    pub target: Option<String>,
    /// The columns to predict it from [default: all numbers and categories, but no identifiers].
    /// With --time: quantities known ahead, such as the weather [default: none]
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    pub inputs: Vec<String>,
    /// Support points: more are slower, and carry more detail between cells [default: up to 1024]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = count().range(1..=Limits::default().support as u64))]
    pub support: Vec<usize>,
    /// Cells: more are faster, and each knows fewer rows [default: one per 2000 rows]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = count())]
    pub cells: Vec<usize>,
    /// One kernel instead of the search: squared_exponential, matern52, matern32 or matern12,
    /// alone or with +linear
    #[arg(long, value_name = "KIND", conflicts_with = "time")]
    pub kernel: Option<KernelChoice>,
    /// How support points are chosen
    #[arg(long, value_enum, value_name = "RULE", default_value_t, conflicts_with = "time")]
    pub support_rule: SupportRule,
    /// The most that the model's blocks may take, such as 500M or 4G [default: 2G]
    #[arg(long, value_name = "SIZE", value_parser = bytes, conflicts_with = "time")]
    pub memory: Option<usize>,
    /// The same seed and table give the same model file
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    #[command(flatten)]
    pub reading: Reading,
    /// Leave out the sensors, or a plain table's columns, that match; * stands for any text
    #[arg(long, value_name = "PATTERN,...", value_delimiter = ',', help_heading = reading::HEADING)]
    pub exclude: Vec<String>,
    /// Use only the rows with this value; `flag` is the flag beside a reading. May be repeated
    #[arg(long = "where", value_name = "COL=VALUE", value_parser = condition, help_heading = reading::HEADING)]
    pub only: Vec<(String, String)>,
}

fn condition(text: &str) -> Result<(String, String), String> {
    let (column, value) =
        text.split_once('=').ok_or("expected a column and a value, such as flag=V")?;
    Ok((column.trim().to_owned(), value.trim().to_owned()))
}

/// Parses a number of at least 1.
pub(super) fn count() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=u64::from(u32::MAX))
}

impl ModelFlags {
    /// Only `evaluate` sweeps lists.
    pub fn one_each(&self) -> Result<()> {
        let lists = [("--support", &self.support), ("--cells", &self.cells)];
        match lists.iter().find(|(_, values)| values.len() > 1) {
            Some((flag, _)) => Err(Error::usage(format_args!("{flag} takes one number here"))),
            None => Ok(()),
        }
    }

    /// Of a list, it takes the last value.
    pub fn recipe(&self, sensor: &SensorArgs) -> Result<Recipe> {
        let target =
            self.target.clone().ok_or_else(|| Error::usage("--target or --model is needed"))?;
        let recipe = Recipe { target, ..self.given(sensor) };
        recipe.check().map(|()| recipe)
    }

    fn given(&self, sensor: &SensorArgs) -> Recipe {
        Recipe {
            exclude: self.exclude.clone(),
            only: self.only.clone(),
            inputs: self.inputs.clone(),
            support: self.support.last().copied(),
            cells: self.cells.last().copied(),
            seed: self.seed,
            hints: self.reading.hints(),
            on_error: self.reading.on_error,
            kernel: self.kernel,
            support_rule: self.support_rule,
            memory: self.memory,
            ..sensor.recipe()
        }
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    cluster::refuse_launcher("fit")?;
    let Args { data, output, flags, sensor } = &args;
    let data = &Data::new(data);
    if flags.target.is_none() {
        let guess = guess(data, &flags.given(sensor), Progress::new(&Terminal::new("reading")))?;
        let text = suggestion::describe(
            data,
            &guess,
            output.as_deref().unwrap_or(Path::new("model.json")),
        );
        std::io::stdout().write_all(text.as_bytes())?;
        // A script that expects a model file must not go on without one.
        return output
            .as_ref()
            .map_or(Ok(()), |_| Err(Error::usage("no model was fitted, as --target is needed")));
    }
    let output =
        output.as_ref().ok_or(Error::usage("--output is needed, such as -o model.json"))?;
    data.paths.iter().try_for_each(|data| check_output(output, data))?;
    flags.one_each()?;
    let recipe = flags.recipe(sensor)?;
    let fitted = pipeline::fit(data, &recipe, Progress::new(&Terminal::new("fitting")))?;
    write_model(output, &fitted.model_file)?;
    let summary = match &fitted.findings {
        Findings::Plain(found) => {
            let (table, fit) = (describe_table(&found.0), describe_fit(&found.1));
            format!("{table}{fit}Wrote       {}\n", output.display())
        }
        Findings::Sensor(found) => {
            sensor_fit::describe(&found.0, &found.1)
                + &sensor_fit::next_steps(&data.paths, output, &found.0, recipe.on_error)
        }
    };
    Ok(std::io::stdout().write_all(summary.as_bytes())?)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Fails now, and not after minutes of work, if a result could not go to `path`.
pub(super) fn check_output(path: &Path, data: &Path) -> Result<()> {
    let shown = path.display();
    if path.is_dir() {
        Err(Error::usage(format_args!("{shown} is a directory")))
    } else if path
        .canonicalize()
        .is_ok_and(|path| data.canonicalize().is_ok_and(|data| data == path))
    {
        Err(Error::usage(format_args!("{shown} is the table itself")))
    } else if path.exists() {
        Ok(())
    } else {
        tempfile::tempfile_in(folder_of(path))
            .map(drop)
            .context(format_args!("cannot write {shown}"))
    }
}

/// Replaces a regular file in one step, so that no reader ever sees half a model.
fn write_model(path: &Path, text: &str) -> Result<()> {
    use std::os::unix::fs::PermissionsExt;
    let write = || -> std::io::Result<()> {
        let old = path.symlink_metadata().ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return std::fs::write(path, text);
        }
        let permissions = old.map_or(PermissionsExt::from_mode(0o666), |old| old.permissions());
        let mut file =
            tempfile::Builder::new().permissions(permissions).tempfile_in(folder_of(path))?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        Ok(file.persist(path).map(drop)?)
    };
    write().context(format_args!("cannot write {}", path.display()))
}
