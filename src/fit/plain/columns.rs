//! Which columns of a table become inputs, and a sample of its rows to fit on.

use std::collections::{HashMap, HashSet};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::error::{Context, Error, Result};
use crate::fit::progress::Progress;
use crate::fit::recipe::Recipe;
use crate::fit::refusals;
use crate::table::{
    Column, Content, Data, Field, FileRows, Kind, Missing, Rows, Schema, Skips, Survey,
    SurveyedColumn, matches_pattern,
};

/// The most rows that a fit keeps in memory.
const SAMPLE_ROWS: usize = 100_000;
/// The most cells likewise, for very wide tables.
const SAMPLE_CELLS: usize = 20_000_000;
/// Text with more values than this is no category: each level is a parameter.
const MOST_LEVELS: u64 = 20_000;

/// A column that is not an input, and why.
pub(crate) type LeftOut = (String, &'static str);

pub(crate) struct Table {
    /// The inputs, then the target.
    pub schema: Schema,
    /// All rows, or an even sample of them.
    pub rows: Rows,
    /// Of the whole file.
    pub accepted: usize,
    pub skipped: Skips,
    pub left_out: Vec<LeftOut>,
}

impl Table {
    /// Reads the columns to fit on: all rows if `whole`, and else a sample of a large file.
    pub fn read(data: &Data, recipe: &Recipe, whole: bool, progress: Progress) -> Result<Self> {
        let target = Field::new(&recipe.target, Kind::Number, Missing::SkipRow);
        let wanted = Schema { fields: vec![target], ..Schema::default() };
        let (surveying, progress) = (progress.part(0.0, 0.5), progress.part(0.5, 1.0));
        let report = |share| surveying.report("surveying", share);
        let survey =
            Survey::of(data, &recipe.hints_for([&recipe.inputs]), wanted, u64::MAX, &report)?;
        let mut table = Self::new(&survey, recipe, progress)?;
        let random = &mut ChaCha8Rng::seed_from_u64(recipe.seed);
        for batch in progress.reading(FileRows::open(data, &table.schema, recipe.on_error, false)?)
        {
            table.take_in(&batch?, if whole { 1 } else { survey.rows }, random);
        }
        if table.rows.is_empty() {
            let (path, skipped) = (data, &table.skipped);
            return Err(Error::invalid(format_args!("{path}: no row can be used\n{skipped}")));
        }
        refusals::check_use(table.accepted, &table.skipped).context(data)?;
        if recipe.inputs.is_empty() {
            table.drop_useless_inputs();
        }
        Ok(table)
    }

    /// An empty table whose schema reads the target and the `named` inputs, or else all likely ones.
    fn new(survey: &Survey, recipe: &Recipe, progress: Progress) -> Result<Self> {
        let (target, named) = (survey.column(&recipe.target)?, &survey.rejoin(&recipe.inputs));
        let name = &target.name;
        if survey.rows == 0 {
            return Err(Error::invalid("the table has no rows"));
        } else if target.content != Content::Number {
            let example =
                target.first_text.as_ref().map(|(place, text)| format!(": {place} holds {text:?}"));
            return Err(Error::invalid(format_args!(
                "the target {name:?} is not a column of numbers{}",
                example.map_or(": it is empty".into(), |example| example
                    + "; --missing names a value that means no reading")
            )));
        }

        let excluded = survey.rejoin(&recipe.exclude);
        let (mut fields, mut left_out) = (Vec::<Field>::new(), Vec::new());
        for name in named {
            let column = survey.column(name)?;
            if column.name == target.name || fields.iter().any(|field| field.name == column.name) {
                return Err(Error::usage(format_args!(
                    "{name:?} is named twice in --inputs and --target"
                )));
            } else if let Content::Time | Content::Empty = column.content {
                let why = unsuitable(column, survey.rows).unwrap_or_default();
                return Err(Error::usage(format_args!("{name:?} cannot be an input: {why}")));
            }
            fields.push(field(column));
        }
        for column in
            survey.columns.iter().filter(|column| named.is_empty() && column.name != target.name)
        {
            let is_excluded = excluded.iter().any(|pattern| matches_pattern(pattern, &column.name));
            match is_excluded.then_some("excluded").or(unsuitable(column, survey.rows)) {
                Some(why) => left_out.push((column.name.clone(), why)),
                None => fields.push(field(column)),
            }
        }
        if fields.is_empty() {
            let reasons: String =
                left_out.iter().map(|(name, why)| format!("\n  {name:?}: {why}")).collect();
            return Err(Error::invalid(format_args!(
                "no column beside {name:?} can be an input{reasons}"
            )));
        }
        fields.push(Field::new(name, Kind::Number, Missing::SkipRow));
        let schema = survey.schema_with_warnings(fields, None, &|text| progress.warn(text))?;
        Ok(Self { schema, rows: Rows::default(), accepted: 0, skipped: Skips::default(), left_out })
    }

    pub fn inputs(&self) -> &[Field] {
        &self.schema.fields[..self.schema.fields.len() - 1]
    }

    pub fn targets(&self) -> &[f64] {
        self.rows.numbers(self.inputs().len())
    }

    /// Counts a batch of a file of about `file_rows` rows, and keeps its share of the sample.
    pub fn take_in(&mut self, batch: &Rows, file_rows: u64, random: &mut ChaCha8Rng) {
        let share =
            SAMPLE_ROWS.min(SAMPLE_CELLS / self.schema.fields.len()) as f64 / file_rows as f64;
        let kept: Vec<usize> =
            (0..batch.len()).filter(|_| share >= 1.0 || random.random_bool(share)).collect();
        self.rows.append(&batch.select(&kept));
        self.accepted += batch.len();
        self.skipped.merge(batch.skipped());
    }

    /// Leaves out the inputs that only their values give away: constants, copies and row numbers.
    fn drop_useless_inputs(&mut self) {
        let (columns, count) = (self.rows.columns(), self.inputs().len());
        let mut seen = HashSet::new();
        let mut verdicts: Vec<Option<&'static str>> = Vec::new();
        for column in &columns[..count] {
            let keys: Vec<u64> = (0..self.rows.len()).map(|row| key(column, row)).collect();
            verdicts.push(match column {
                _ if keys.iter().all(|&key| key == keys[0]) => Some("constant"),
                Column::Numbers(numbers) if counts_rows(numbers, self.targets()) => {
                    Some("an identifier")
                }
                _ if !seen.insert((matches!(column, Column::Texts(_)), keys)) => {
                    Some("a copy of another input")
                }
                _ => None,
            });
        }
        if verdicts.iter().all(Option::is_some) {
            verdicts[0] = None;
        }
        verdicts.push(None);
        let mut kept = Vec::new();
        for ((field, column), verdict) in
            std::mem::take(&mut self.schema.fields).into_iter().zip(columns).zip(verdicts)
        {
            if let Some(why) = verdict {
                self.schema.format.columns.remove(&field.name);
                self.left_out.push((field.name, why));
            } else {
                self.schema.fields.push(field);
                kept.push(column.clone());
            }
        }
        self.rows = Rows::from_columns(kept);
    }
}

fn field(column: &SurveyedColumn) -> Field {
    let kind = if column.content == Content::Text { Kind::Text } else { Kind::Number };
    let missing = if column.missing > 0 { Missing::Allow } else { Missing::Refuse };
    Field::new(&column.name, kind, missing)
}

fn unsuitable(column: &SurveyedColumn, rows: u64) -> Option<&'static str> {
    let (distinct, values) = (column.distinct as u64, rows - column.missing);
    let is_unique = distinct >= values.min(100_000) * 9 / 10;
    match column.content {
        Content::Empty => Some("empty"),
        Content::Time => Some("times (--time makes a model over time)"),
        Content::Text if 2 * distinct > values || distinct > MOST_LEVELS => {
            Some("free text or an identifier")
        }
        Content::Number
            if column.whole_numbers && is_unique && is_named_like_an_id(&column.name) =>
        {
            Some("an identifier")
        }
        Content::Text | Content::Number => None,
    }
}

fn is_named_like_an_id(name: &str) -> bool {
    let lower = name.to_lowercase();
    let last_word = lower.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or("");
    name.ends_with("Id")
        || name.ends_with("ID")
        || ["id", "key", "serial", "row", "rownames", "rowid"].contains(&last_word)
        || ["index", "unnamed: 0"].contains(&lower.as_str())
}

/// Whole numbers that rise from row to row, along which the target neither drifts nor runs smoothly.
fn counts_rows(numbers: &[f64], targets: &[f64]) -> bool {
    let count = numbers.len() as f64;
    if count < 50.0
        || !numbers.is_sorted_by(|a, b| a < b)
        || numbers.iter().any(|x| x.fract() != 0.0)
    {
        return false;
    }
    let mean = targets.iter().sum::<f64>() / count;
    let variance = targets.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / count;
    let lagged: f64 = targets.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean)).sum();
    let drift: f64 =
        targets.iter().enumerate().map(|(i, y)| (y - mean) * (i as f64 / count - 0.5)).sum();
    // Each is within three and a half standard errors of zero.
    lagged.abs() <= 3.5 * variance * count.sqrt()
        && drift.abs() <= 3.5 * (variance * count / 12.0).sqrt()
}

fn key(column: &Column, row: usize) -> u64 {
    match column {
        Column::Numbers(numbers) => (numbers[row] + 0.0).to_bits(),
        Column::Texts(texts) => texts.codes[row].into(),
    }
}

/// The rows without those that are copies, which would pass for readings free of noise.
/// Where equal inputs mostly come with different targets, equal rows are chance and all stay.
pub(super) fn without_copies(rows: &Rows) -> Vec<usize> {
    let Some((target, inputs)) = rows.columns().split_last() else {
        return Vec::new();
    };
    let mut groups = HashMap::<Vec<u64>, (usize, HashSet<u64>)>::new();
    let mut firsts = Vec::new();
    for row in 0..rows.len() {
        let (count, targets) =
            groups.entry(inputs.iter().map(|column| key(column, row)).collect()).or_default();
        *count += 1;
        if targets.insert(key(target, row)) {
            firsts.push(row);
        }
    }
    let repeated = || groups.values().filter(|(count, _)| *count > 1);
    let copied = repeated().filter(|(_, targets)| targets.len() == 1).count();
    if 2 * copied > repeated().count() { firsts } else { (0..rows.len()).collect() }
}
