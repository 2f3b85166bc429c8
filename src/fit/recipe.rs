//! Everything that a user may say about a fit: `krigd fit`'s flags, as plain values.

use std::path::PathBuf;
use std::str::FromStr;

use super::history::Shaping;
use super::layout::SupportRule;
use crate::error::{Context, Error, Result};
use crate::gp::Shape;
use crate::holidays::Holidays;
use crate::model::RecipeSpec;
use crate::model::sensor::MOST_INPUTS;
use crate::table::{Hints, OnError};

const DEFAULT_MEMORY: usize = 2 << 30;
/// The most pieces that commas cut a column's name into.
const LONGEST_NAME: usize = 3;

/// The default of each field leaves the choice to the fit.
#[derive(Clone, Default)]
pub(crate) struct Recipe {
    pub target: String,
    pub inputs: Vec<String>,
    pub support: Option<usize>,
    pub cells: Option<usize>,
    pub seed: u64,
    /// How the table is written.
    pub hints: Hints,
    pub on_error: OnError,
    /// Patterns of the sensors, or of a plain table's columns, to leave out.
    pub exclude: Vec<String>,
    /// Columns with a value that keeps a row.
    pub only: Vec<(String, String)>,

    pub kernel: Option<KernelChoice>,
    pub support_rule: SupportRule,
    /// Bytes that a plain model's blocks may take.
    pub memory: Option<usize>,

    /// The columns of the time. With any, the model is a sensor model, and the fields below count.
    pub time: Vec<String>,
    /// The columns of the id.
    pub sensor: Vec<String>,
    pub wide: bool,
    /// A pattern of file names, whose `{}` is the first part of each id.
    pub sensor_in_name: Option<String>,
    /// Columns that are named like time slots are none.
    pub no_slots: bool,
    pub edges: Option<PathBuf>,
    pub locations: Option<PathBuf>,
    /// In seconds, like `half_life`.
    pub horizon: Vec<f64>,
    pub half_life: Option<f64>,
    pub lower_bound: Option<f64>,
    pub upper_bound: Option<f64>,
    /// Codes of the regions whose public holidays count, and the user's own calendars.
    pub regions: Vec<String>,
    pub calendars: Vec<PathBuf>,
    pub shaping: Shaping,
    /// A rougher fit in a fraction of the time.
    pub quick: bool,
}

impl Recipe {
    /// From a recipe that the daemon was given, which names no file. The columns of its time and
    /// sensor are left out, since the log is read under the model's own schema.
    pub fn of_spec(spec: &RecipeSpec) -> Result<Self> {
        let kernel = spec.kernel.as_deref().map(str::parse).transpose();
        let rule = spec.support_rule.as_deref().map(|rule| clap::ValueEnum::from_str(rule, true));
        let rule = rule.transpose().map_err(|_| Error::invalid("expected greedy or k-means"));
        Ok(Self {
            target: spec.target.clone(),
            inputs: spec.inputs.texts(),
            support: spec.support,
            cells: spec.cells,
            seed: spec.seed,
            hints: spec.hints(),
            on_error: OnError::Skip,
            exclude: spec.exclude.texts(),
            kernel: kernel.map_err(Error::invalid).context("fit: kernel")?,
            support_rule: rule.context("fit: support_rule")?.unwrap_or_default(),
            memory: spec.memory()?,
            horizon: spec.horizon()?,
            half_life: spec.half_life()?,
            lower_bound: spec.lower_bound,
            upper_bound: spec.upper_bound,
            regions: spec.holidays.texts(),
            shaping: Shaping {
                interval: spec.interval()?,
                cumulative: spec.cumulative(),
                keep_codes: spec.keep_codes,
            },
            ..Self::default()
        })
    }

    /// Refuses options that contradict each other, before any work is done.
    pub fn check(&self) -> Result<()> {
        if !self.time.is_empty() && self.inputs.len() > MOST_INPUTS {
            return Err(Error::usage(format_args!(
                "with --time, --inputs takes up to {MOST_INPUTS} columns"
            )));
        }
        self.regions
            .iter()
            .try_for_each(|code| Holidays::region(code).map(drop))
            .context("--holidays")?;
        if self.lower_bound.zip(self.upper_bound).is_some_and(|(lower, upper)| lower >= upper) {
            return Err(Error::usage("--lower-bound must be below --upper-bound"));
        }
        Ok(())
    }

    /// How to read the table. The header is found by the names in `lists`, or by names with commas
    /// that were cut up to make them.
    pub(super) fn hints_for<const N: usize>(&self, lists: [&Vec<String>; N]) -> Hints {
        let mut hints = self.hints.clone();
        for list in lists {
            let runs = (1..=LONGEST_NAME).flat_map(|pieces| list.windows(pieces));
            hints.expected.extend(runs.map(|run| run.join(",")));
        }
        let layout = hints.layout.get_or_insert_default();
        if !self.time.is_empty() {
            layout.exclude.clone_from(&self.exclude);
        }
        for (column, value) in &self.only {
            layout.only.entry(column.clone()).or_default().push(value.clone());
        }
        hints
    }

    pub fn choices(&self) -> Choices {
        let Self { kernel, support, cells, support_rule: rule, memory, seed, .. } = *self;
        Choices { kernel, support, cells, rule, memory: memory.unwrap_or(DEFAULT_MEMORY), seed }
    }
}

/// What a recipe says of a plain model.
pub(crate) struct Choices {
    pub kernel: Option<KernelChoice>,
    pub support: Option<usize>,
    pub cells: Option<usize>,
    pub rule: SupportRule,
    /// Bytes that the model's blocks may take.
    pub memory: usize,
    pub seed: u64,
}

const SHAPES: [(&str, Shape); 4] = [
    ("squared_exponential", Shape::SquaredExponential),
    ("matern52", Shape::Matern52),
    ("matern32", Shape::Matern32),
    ("matern12", Shape::Matern12),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct KernelChoice {
    pub shape: Shape,
    pub linear: bool,
}

impl KernelChoice {
    /// Smoothest first.
    pub(super) fn each_shape() -> [Self; 4] {
        SHAPES.map(|(_, shape)| Self { shape, linear: false })
    }
}

impl FromStr for KernelChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.to_lowercase().replace('-', "_");
        let name = text.strip_suffix("+linear").unwrap_or(&text);
        let linear = name.len() < text.len();
        let name = if matches!(name, "se" | "rbf") { SHAPES[0].0 } else { name };
        let found = SHAPES.iter().find(|(known, _)| *known == name);
        let names = SHAPES.map(|(name, _)| name).join(", ");
        found
            .map(|&(_, shape)| Self { shape, linear })
            .ok_or(format!("expected one of {names}, alone or with +linear"))
    }
}
