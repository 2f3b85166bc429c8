//! `krigd fit`: a model file from a table.

use std::fmt::Write as _;
use std::io::Write as _;
use std::path::{Path, PathBuf};

use clap::builder::RangedU64ValueParser;

use super::evaluate::report::significant;
use super::progress::Terminal;
use super::reading::Reading;
use super::sensor_fit::{self, SensorArgs};
use crate::cluster;
use crate::error::{Context, Error, Result};
use crate::fit::layout::SupportRule;
use crate::fit::pipeline::{self, Findings};
use crate::fit::plain::{self, Fit, Table};
use crate::fit::progress::Progress;
use crate::fit::{KernelChoice, Recipe, memory};
use crate::limits::Limits;
use crate::table::Data;

#[derive(clap::Args)]
#[command(mut_arg("target", |target| target.required(true)))]
pub(crate) struct Args {
    /// The table: CSV, JSON or NDJSON, perhaps gzipped
    pub(super) data: PathBuf,
    /// Where to write the model file
    #[arg(short, long, value_name = "FILE")]
    pub(super) output: PathBuf,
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
    /// The columns to predict it from [default: all numbers and categories, but no identifiers]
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
}

/// Parses a number of at least 1.
pub(super) fn count() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=u64::from(u32::MAX))
}

fn bytes(text: &str) -> Result<usize, String> {
    let upper = text.to_uppercase();
    let bare = upper.trim_end_matches("IB").trim_end_matches('B');
    let size = [('M', 20), ('G', 30), ('T', 40)].into_iter().find_map(|(suffix, shift)| {
        let number: f64 = bare.strip_suffix(suffix)?.trim().parse().ok()?;
        Some((number * (1_u64 << shift) as f64) as usize)
    });
    size.filter(|&size| size >= 1 << 20).ok_or("expected a size such as 500M or 4G".into())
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
        let target = self.target.clone();
        let recipe = Recipe {
            target: target.ok_or_else(|| Error::usage("--target or --model is needed"))?,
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
        };
        recipe.check().map(|()| recipe)
    }

    pub(super) fn read_table(&self, path: &Path, whole: bool) -> Result<Table> {
        let recipe = self.recipe(&SensorArgs::default())?;
        Table::read(&Data::new(&[path]), &recipe, whole, Progress::new(&Terminal::new("reading")))
    }

    pub(super) fn fit(
        &self,
        table: &Table,
        support: Option<usize>,
        cells: Option<usize>,
    ) -> Result<Fit> {
        let recipe = Recipe { support, cells, ..self.recipe(&SensorArgs::default())? };
        plain::fit(table, &recipe.choices(), Progress::new(&Terminal::new("fitting")))
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    cluster::refuse_launcher("fit")?;
    let Args { data, output, flags, sensor } = &args;
    check_output(output, data)?;
    flags.one_each()?;
    let recipe = flags.recipe(sensor)?;
    let fitted =
        pipeline::fit(&Data::new(&[data]), &recipe, Progress::new(&Terminal::new("fitting")))?;
    write_model(output, &fitted.model_file)?;
    let summary = match &fitted.findings {
        Findings::Plain(found) => {
            let (table, fit) = (describe_table(&found.0), describe_fit(&found.1));
            format!("{table}{fit}Wrote       {}\n", output.display())
        }
        Findings::Sensor(found, spec) => {
            sensor_fit::describe(&found.0, &found.1, spec)
                + &sensor_fit::next_steps(data, output, &found.0, recipe.on_error)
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

pub(super) fn describe_table(table: &Table) -> String {
    let (inputs, skipped) = (table.inputs().len(), &table.skipped);
    let plural = if inputs == 1 { "" } else { "s" };
    let mut text = format!(
        "Read        {} rows with {inputs} input{plural}; skipped {}\n{skipped}",
        table.accepted,
        skipped.total()
    );
    for (name, why) in &table.left_out {
        let _ = writeln!(text, "Left out    {name:?}: {why}");
    }
    text
}

fn describe_fit(Fit { spec, held_out, importance, seals }: &Fit) -> String {
    let mut ranked: Vec<(&String, f64)> =
        spec.inputs.iter().zip(importance.iter().copied()).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (strong, weak) = ranked.split_at(ranked.partition_point(|&(_, share)| share >= 0.001));
    let percent = |&(name, share): &(&String, f64)| {
        format!("{name:?} {:.*}%", usize::from(share < 0.01), 100.0 * share)
    };
    let mut kinds: Vec<(String, usize)> = Vec::new();
    for factor in spec.kernel.0.iter().flat_map(|term| &term.factors) {
        let kind = serde_json::json!(factor.kind).as_str().unwrap_or_default().to_owned();
        match kinds.iter_mut().find(|(known, _)| *known == kind) {
            Some((_, count)) => *count += 1,
            None => kinds.push((kind, 1)),
        }
    }
    let kinds = kinds.into_iter().map(
        |(kind, count)| {
            if count > 1 { format!("{count} x {kind}") } else { kind }
        },
    );
    let (cells, noise) = (&spec.cells, significant(spec.noise_variance.sqrt(), 3));
    let warps = if spec.warps.is_empty() {
        String::new()
    } else {
        format!(", {} inputs warped", spec.warps.len())
    };

    let mut text = String::new();
    let mut line = |label: &str, content: String| {
        if !content.is_empty() {
            let _ = writeln!(text, "{label:12}{content}");
        }
    };
    line(
        "Gaps",
        list(
            spec.fill.keys().map(|name| format!("{name:?}")),
            " (an empty cell counts as the median, or as a category)",
        ),
    );
    line("Matter", list(strong.iter().map(percent), ""));
    line("Hardly", list(weak.iter().map(|(name, _)| format!("{name:?}")), ""));
    line("Kernel", format!("{}{warps}; noise {noise}", kinds.collect::<Vec<_>>().join(" + ")));
    let causes = spec.noise_factors.keys().map(|name| {
        if *name == spec.target { "the prediction".into() } else { format!("{name:?}") }
    });
    line("Noise by", list(causes, " (intervals widen and narrow with these)"));
    line("Held out", held_out.as_ref().map_or("nothing, from so few rows".into(), |held| {
        let [rmse, baseline] = [held.scores.rmse, held.baseline_rmse].map(|error| significant(error, 4));
        let (rows, learnt, covered) = (held.rows, held.learnt_rows, 100.0 * held.scores.coverage);
        format!("RMSE {rmse} on {rows} rows after learning {learnt} (the mean alone: {baseline}); 95% intervals held {covered:.1}%")
    }));
    let (support, count, rows) = (spec.support.len(), cells.centers.len(), cells.block_rows);
    line(
        "Memory",
        format!(
            "up to {}: {support} support points, {count} x {rows} rows in cells",
            memory::describe(spec.block_bytes())
        ),
    );
    if *seals {
        line("Note", "the table overfills a block, so older rows will live on only in the summary; --memory makes room".into());
    }
    if spec.block_bytes() > Limits::default().block_bytes {
        line("Note", "the daemon needs a higher limits.block_bytes for this model".into());
    }
    text
}

/// Up to a dozen items and then `ending`, or nothing for none.
fn list(items: impl ExactSizeIterator<Item = String>, ending: &str) -> String {
    let count = items.len();
    let shown = items.take(12).collect::<Vec<_>>().join(", ");
    match count {
        0 => shown,
        1..=12 => shown + ending,
        _ => format!("{shown} and {} more{ending}", count - 12),
    }
}
