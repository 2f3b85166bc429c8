//! A first look at a whole file: what its columns hold and how they are written.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};

use super::binding::Binding;
use super::evidence::{Evidence, Habits};
use super::file::Opened;
use super::settle::decide;
use super::values::Values;
use crate::error::{Context, Error, Result};
use crate::table::cell::{Cell, Record};
use crate::table::format::Hints;
use crate::table::names::{no_column, same_name};
use crate::table::rows::Place;
use crate::table::schema::{Field, Schema, Wide};

/// Distinct values are counted up to this many, shared among the columns.
const DISTINCT_VALUES: usize = 4 << 20;

pub(crate) struct Survey {
    /// Data rows of the file. A line of a wide table is one.
    pub rows: u64,
    /// The columns that have a name, each name once.
    pub columns: Vec<SurveyedColumn>,
    path: PathBuf,
    hints: Hints,
    names: Vec<String>,
    /// By entry of `names`.
    evidence: Vec<Evidence>,
    habits: Habits,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SurveyedColumn {
    pub name: String,
    pub content: Content,
    /// Exact for all but very large files, where it is a lower bound.
    pub distinct: usize,
    pub missing: u64,
    pub numbers: u64,
    /// No number has a fraction.
    pub whole_numbers: bool,
    /// The first cell that is neither missing nor a number.
    pub first_text: Option<(Place, String)>,
}

/// What nearly all of a column's values are. Epoch times count as numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Content {
    Number,
    Text,
    Time,
    #[default]
    Empty,
}

#[derive(Default)]
struct Counts {
    evidence: Evidence,
    hashes: HashSet<u64>,
    values: u64,
    numbers: u64,
    times: u64,
    fractions: bool,
    first_text: Option<(Place, String)>,
}

impl Counts {
    fn see(&mut self, place: Place, cell: Cell, most_distinct: usize) {
        self.values += 1;
        if self.hashes.len() < most_distinct {
            let mut hasher = DefaultHasher::new();
            hasher.write(cell.bytes);
            self.hashes.insert(hasher.finish());
        }
        if self.evidence.see_number(place, cell) {
            self.numbers += 1;
            if !self.fractions {
                let mark = cell.bytes.iter().rposition(|byte| matches!(byte, b'.' | b','));
                let decimals = mark.map_or(&[][..], |mark| &cell.bytes[mark + 1..]);
                self.fractions =
                    decimals.iter().any(|&digit| digit != b'0') || cell.bytes[1..].contains(&b'-');
            }
        } else {
            self.first_text.get_or_insert_with(|| (place, cell.text().into_owned()));
        }
        self.times += u64::from(self.evidence.see_time(place, cell));
        self.evidence.see_clock(cell);
    }

    fn column(&self, name: &str, rows: u64) -> SurveyedColumn {
        // A few bad cells are to be reported as such, and not to make text of their column.
        let nearly_all =
            |count: u64| self.values - count <= (self.values / 20).max(u64::from(count >= 4));
        let content = match () {
            () if self.values == 0 => Content::Empty,
            () if nearly_all(self.numbers) => Content::Number,
            () if nearly_all(self.times) => Content::Time,
            () => Content::Text,
        };
        SurveyedColumn {
            name: name.to_owned(),
            content,
            distinct: self.hashes.len(),
            missing: rows.saturating_sub(self.values),
            numbers: self.numbers,
            whole_numbers: !self.fractions,
            first_text: self.first_text.clone(),
        }
    }
}

pub(crate) fn survey(path: &Path, hints: &Hints) -> Result<Survey> {
    let base = Schema::default().with_hints(hints);
    base.format.time_zone().map_err(Error::usage)?;
    look(path, hints, &Values::new(&base)?).context(path.display())
}

fn look(path: &Path, hints: &Hints, values: &Values) -> Result<Survey> {
    let expected: Vec<&str> = hints.expected.iter().map(String::as_str).collect();
    let mut source = Opened::new(path)?.source(&expected)?;
    let (mut counts, mut record, mut rows) = (Vec::<Counts>::new(), Record::default(), 0);
    while source.next(&mut record)? {
        rows += 1;
        counts.resize_with(source.names.len(), Counts::default);
        let most_distinct = (DISTINCT_VALUES / counts.len().max(1)).clamp(64, 1 << 20);
        for cell in
            record.cells().filter(|&cell| record.fault.is_none() && !values.is_missing(cell))
        {
            counts[cell.column].see(record.place, cell, most_distinct);
        }
    }
    if source.names.is_empty() {
        return Err(Error::invalid("the file has no rows"));
    }
    counts.resize_with(source.names.len(), Counts::default);
    let mut seen = HashSet::new();
    let named =
        source.names.iter().zip(&counts).filter(|(name, _)| !name.is_empty() && seen.insert(*name));
    let columns = named.map(|(name, counts)| counts.column(name, rows)).collect();
    let numeric = counts.iter().filter(|counts| 2 * counts.numbers > counts.values);
    Ok(Survey {
        rows,
        columns,
        path: path.to_owned(),
        hints: hints.clone(),
        habits: Habits::of(source.delimiter, numeric.map(|counts| &counts.evidence)),
        evidence: counts.into_iter().map(|counts| counts.evidence).collect(),
        names: source.names,
    })
}

impl Survey {
    /// The column of this name, in any case and with or without accents.
    pub fn column(&self, name: &str) -> Result<&SurveyedColumn> {
        let exact = self.columns.iter().find(|column| column.name == name);
        let found =
            exact.or_else(|| self.columns.iter().find(|column| same_name(&column.name, name)));
        found.ok_or_else(|| no_column(&[name], &self.names).context(self.path.display()))
    }

    /// The schema that reads these fields from the file, with the format for a model file to keep.
    /// Fails if one of their columns is absent or ambiguous.
    pub fn schema(&self, fields: Vec<Field>, wide: Option<Wide>) -> Result<Schema> {
        self.schema_with_warnings(fields, wide, &|_| {})
    }

    /// The same, and `warn` is told of each guess.
    pub fn schema_with_warnings(
        &self,
        fields: Vec<Field>,
        wide: Option<Wide>,
        warn: &dyn Fn(&str),
    ) -> Result<Schema> {
        let mut schema = Schema { fields, wide, ..Schema::default() }.with_hints(&self.hints);
        let mut binding = Binding::new(&schema);
        binding.extend(&schema, &self.names);
        binding.check_header(&schema, &self.names).context(self.path.display())?;
        let of_slot =
            |slot| binding.columns(slot).next().map(|column| self.evidence[column].clone());
        let mut evidence: Vec<_> =
            (0..schema.slots().len()).map(|slot| of_slot(slot).unwrap_or_default()).collect();
        if let Some(wide) = wide.filter(|_| binding.is_wide(&schema)) {
            for column in (0..self.names.len()).filter(|&column| !binding.is_bound(column)) {
                evidence[wide.value].merge_numbers(&self.evidence[column]);
            }
        }
        let mut decided = decide(&schema, &evidence, self.habits).context(self.path.display())?;
        if binding.is_wide(&schema) {
            let slots = schema.slots();
            let is_remarks = |column: &&SurveyedColumn| {
                column.numbers == 0
                    && column.content != Content::Empty
                    && !slots.iter().any(|slot| same_name(slot, &column.name))
            };
            self.columns
                .iter()
                .filter(is_remarks)
                .for_each(|column| decided.mark_as_text(&column.name));
        }
        decided.doubts.iter().for_each(|doubt| warn(&format!("{}: {doubt}", self.path.display())));
        schema.format = decided.format;
        Ok(schema)
    }
}
