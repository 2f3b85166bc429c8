//! A recipe: column names and options, from which the daemon fits a model itself.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};

use super::checks::{require, within_limit, wrong};
use super::refit::Refit;
use super::sensor::{Columns, MOST_INPUTS};
use super::units;
use crate::error::{Context, Result};
use crate::holidays::Holidays;
use crate::limits::Limits;
use crate::table::{
    DateOrder, DecimalMark, Field, Format, Hints, Joined, Kind, Layout, Missing, OnError, Schema,
};

/// A flag's value, which JSON may give as a number.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected text or a number")]
pub(crate) enum Word {
    Text(String),
    Number(f64),
}

impl Word {
    fn text(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Number(number) => number.to_string(),
        }
    }

    /// A bare number is in seconds.
    fn time(&self, key: &str, parse: fn(&str) -> Result<f64, String>) -> Result<f64> {
        let unit = if matches!(self, Self::Number(_)) { "s" } else { "" };
        parse(&(self.text() + unit)).map_err(|why| wrong(key, why))
    }
}

/// Several values: a list, or one text with commas as on the command line.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected text, or a list of texts")]
pub(crate) enum List {
    Many(Vec<Word>),
    One(Word),
}

impl Default for List {
    fn default() -> Self {
        Self::Many(Vec::new())
    }
}

impl List {
    fn words(&self) -> Vec<Word> {
        match self {
            Self::Many(words) => words.clone(),
            Self::One(Word::Text(text)) => {
                text.split(',').map(|word| Word::Text(word.into())).collect()
            }
            Self::One(number) => vec![number.clone()],
        }
    }

    pub fn texts(&self) -> Vec<String> {
        self.words().iter().map(Word::text).collect()
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RecipeFile {
    pub fit: RecipeSpec,
}

/// Its keys are the flags of `krigd fit`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RecipeSpec {
    pub target: String,
    pub inputs: List,
    pub refit: Option<Refit>,
    pub support: Option<usize>,
    pub cells: Option<usize>,
    pub seed: u64,

    timezone: Option<String>,
    day_first: bool,
    month_first: bool,
    decimal_comma: bool,
    decimal_point: bool,
    missing: List,
    columns: List,
    sheet: Option<String>,
    pub exclude: List,
    #[serde(rename = "where")]
    only: List,
    /// Each batch says this for itself.
    on_error: OnError,

    pub kernel: Option<String>,
    pub support_rule: Option<String>,
    memory: Option<String>,

    pub time: List,
    sensor: List,
    wide: bool,
    no_slots: bool,
    pub holidays: List,
    interval: Option<Word>,
    cumulative: Option<bool>,
    no_cumulative: bool,
    pub keep_codes: bool,
    horizon: List,
    half_life: Option<Word>,
    pub lower_bound: Option<f64>,
    pub upper_bound: Option<f64>,

    /// Known only to be refused with a reason.
    edges: Option<String>,
    locations: Option<String>,
    sensor_in_name: Option<String>,
}

impl RecipeSpec {
    pub(super) fn check(&self, limits: &Limits) -> Result<()> {
        let no_files = "a recipe can name no file. Use `krigd fit`, and add \"refit\": \"auto\" \
                        to the model file that it writes";
        require(self.edges.is_none(), "edges", no_files)?;
        require(self.locations.is_none(), "locations", no_files)?;
        require(self.sensor_in_name.is_none(), "sensor_in_name", no_files)?;
        require(self.holidays.texts().len() <= 8, "holidays", "has more than 8 regions")?;
        for code in self.holidays.texts() {
            require(!code.contains(['.', '/']), "holidays", no_files)?;
            Holidays::region(&code).context("holidays")?;
        }
        self.check_columns(limits)?;
        self.check_kind()?;
        for (key, both) in [
            ("day_first and month_first", self.day_first && self.month_first),
            ("decimal_comma and decimal_point", self.decimal_comma && self.decimal_point),
            ("cumulative and no_cumulative", self.cumulative == Some(true) && self.no_cumulative),
            ("wide and sensor", self.wide && !self.sensor.texts().is_empty()),
        ] {
            require(!both, key, "exclude each other")?;
        }
        let is_ordered =
            self.lower_bound.zip(self.upper_bound).is_none_or(|(low, high)| low < high);
        require(is_ordered, "lower_bound", "must be below upper_bound")?;
        require(self.support != Some(0), "support", "must be at least 1")?;
        require(self.cells != Some(0), "cells", "must be at least 1")?;
        within_limit("support", self.support.unwrap_or(0), "points", "support", limits.support)?;
        within_limit("cells", self.cells.unwrap_or(0), "cells", "sensors", limits.sensors)?;
        let memory = self.memory()?.unwrap_or(0);
        within_limit("memory", memory, "bytes", "block_bytes", limits.block_bytes)?;
        let has_values = self.only.texts().iter().all(|pair| pair.contains('='));
        require(has_values, "where", "expected a column and a value, such as flag=V")?;
        require(self.interval()?.is_none_or(|step| step <= 1e8), "interval", "is too long")?;
        self.horizon().and(self.half_life())?;
        self.observation_schema().format.time_zone().map(drop).context("timezone")
    }

    fn check_columns(&self, limits: &Limits) -> Result<()> {
        let (time, inputs, mut seen) = (self.time.texts(), self.inputs.texts(), HashSet::new());
        within_limit("inputs", inputs.len(), "columns", "columns", limits.columns)?;
        require(time.len() <= 6, "time", "names up to six columns, from the year to the second")?;
        let too_many = format_args!("with time, takes up to {MOST_INPUTS} columns");
        require(time.is_empty() || inputs.len() <= MOST_INPUTS, "inputs", too_many)?;
        let (target, sensor) = (vec![self.target.clone()], self.sensor.texts());
        for (key, names) in
            [("target", target), ("time", time), ("sensor", sensor), ("inputs", inputs)]
        {
            for name in names {
                require(!name.trim().is_empty(), key, "must name a column")?;
                let twice = format_args!("the column {name:?} has another use");
                require(seen.insert(name.to_lowercase()), key, twice)?;
            }
        }
        Ok(())
    }

    /// Refuses the options of the other kind of model.
    fn check_kind(&self) -> Result<()> {
        let given = |list: &List| !list.words().is_empty();
        let of_plain = [
            ("kernel", self.kernel.is_some()),
            ("support_rule", self.support_rule.is_some()),
            ("memory", self.memory.is_some()),
        ];
        let of_sensors = [
            ("sensor", given(&self.sensor)),
            ("wide", self.wide),
            ("holidays", given(&self.holidays)),
            ("interval", self.interval.is_some()),
            ("cumulative", self.cumulative().is_some()),
            ("keep_codes", self.keep_codes),
            ("horizon", given(&self.horizon)),
            ("half_life", self.half_life.is_some()),
            ("lower_bound", self.lower_bound.is_some()),
            ("upper_bound", self.upper_bound.is_some()),
        ];
        let (others, why) = match self.sensor_columns() {
            Some(_) => (&of_plain[..], "is for plain models, which have no time"),
            None => (&of_sensors[..], self.refit().check_for_plain().map(|()| "needs time")?),
        };
        others.iter().try_for_each(|&(key, is_given)| require(!is_given, key, why))
    }

    pub fn refit(&self) -> Refit {
        self.refit.unwrap_or(Refit::Auto)
    }

    pub fn interval(&self) -> Result<Option<f64>> {
        self.interval.as_ref().map(|word| word.time("interval", units::step)).transpose()
    }

    pub fn half_life(&self) -> Result<Option<f64>> {
        self.half_life.as_ref().map(|word| word.time("half_life", units::seconds)).transpose()
    }

    pub fn horizon(&self) -> Result<Vec<f64>> {
        self.horizon.words().iter().map(|word| word.time("horizon", units::seconds)).collect()
    }

    pub fn memory(&self) -> Result<Option<usize>> {
        self.memory.as_deref().map(units::bytes).transpose().map_err(|why| wrong("memory", why))
    }

    pub fn cumulative(&self) -> Option<bool> {
        self.cumulative.or(self.no_cumulative.then_some(false))
    }

    /// How its tables are written and laid out.
    pub fn hints(&self) -> Hints {
        let mut only = BTreeMap::<String, Vec<String>>::new();
        for (column, value) in self.only.texts().iter().filter_map(|pair| pair.split_once('=')) {
            only.entry(column.trim().into()).or_default().push(value.trim().into());
        }
        let (time, sensor) = (self.time.texts(), self.sensor.texts());
        let layout = Layout {
            columns: self.columns.texts(),
            sheet: self.sheet.clone(),
            slots: !self.no_slots && !self.wide && matches!(time.len(), 1 | 3),
            exclude: if time.is_empty() { Vec::new() } else { self.exclude.texts() },
            time: (time.len() > 2).then(|| self.joined("time", time)),
            sensor: (sensor.len() > 1).then(|| self.joined("sensor", sensor)),
            sensor_in_name: None,
            only,
        };
        let date_order = self.day_first.then_some(DateOrder::DayFirst);
        let decimal_mark = self.decimal_comma.then_some(DecimalMark::Comma);
        Hints {
            timezone: self.timezone.clone(),
            date_order: date_order.or(self.month_first.then_some(DateOrder::MonthFirst)),
            decimal_mark: decimal_mark.or(self.decimal_point.then_some(DecimalMark::Point)),
            missing: self.missing.texts(),
            layout: Some(layout),
            expected: Vec::new(),
        }
    }

    fn joined(&self, name: &str, parts: Vec<String>) -> Joined {
        let named = [self.time.texts(), self.sensor.texts(), self.inputs.texts()].concat();
        let is_taken = (named.iter().chain([&self.target]))
            .any(|other| other.eq_ignore_ascii_case(name) && !parts.contains(other));
        Joined { name: if is_taken { format!("joined {name}") } else { name.into() }, parts }
    }

    /// `None` for a plain model.
    pub fn sensor_columns(&self) -> Option<Columns> {
        let (time, layout) = (self.time.texts(), self.hints().layout?);
        time.first()?;
        let sensor = layout.sensor.map(|id| id.name).or(self.sensor.texts().pop());
        Some(Columns {
            target: self.target.clone(),
            time: layout.time.map_or(time, |joined| vec![joined.name]),
            sensor: if self.wide { Some("sensor".into()) } else { sensor },
            wide: self.wide,
            inputs: self.inputs.texts(),
        })
    }

    /// A plain model's inputs are text until the fit has found which are numbers.
    pub fn observation_schema(&self) -> Schema {
        let schema = self.sensor_columns().map_or_else(
            || {
                let input = |name| Field::new(name, Kind::Text, Missing::Allow);
                let mut fields: Vec<_> = self.inputs.texts().into_iter().map(input).collect();
                fields.push(Field::new(&self.target, Kind::Number, Missing::SkipRow));
                Schema { fields, ..Schema::default() }
            },
            |columns| columns.observation_schema(&Format::default()),
        );
        schema.with_hints(&self.hints())
    }

    /// Its first field is text for a plain model: the target itself, if no inputs are named.
    pub fn query_schema(&self) -> Schema {
        let Schema { mut fields, format, .. } = self.observation_schema();
        fields.retain(|field| field.name != self.target);
        if fields.is_empty() {
            fields.push(Field::new(&self.target, Kind::Text, Missing::Allow));
        }
        Schema { fields, format, wide: None }
    }

    pub(super) fn input_schema(&self) -> Option<Schema> {
        self.sensor_columns().filter(|columns| !columns.inputs.is_empty())?;
        let mut schema = self.query_schema();
        schema.fields[1..].iter_mut().for_each(|field| field.missing = Missing::Allow);
        Some(schema)
    }
}
