//! A first look at a whole file: what its columns hold and how they are written.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::binding::Binding;
use super::counts::{Content, Counts, SurveyedColumn};
use super::evidence::{Evidence, Habits};
use super::parts::Parts;
use super::settle::decide;
use super::values::Values;
use crate::error::{Context, Error, Result};
use crate::table::cell::Record;
use crate::table::format::Hints;
use crate::table::formats::data::Data;
use crate::table::names::{no_column, position, same_name};
use crate::table::schema::{Field, Schema, Wide};

/// Distinct values are counted up to this many, shared among the columns.
const DISTINCT_VALUES: usize = 4 << 20;
/// Rows between reports of progress.
const REPORT_ROWS: u64 = 1 << 14;

pub(crate) struct Survey {
    /// Data rows of the file. A line of a wide table is one.
    pub rows: u64,
    /// The columns that have a name, each name once.
    pub columns: Vec<SurveyedColumn>,
    /// The tables that were read.
    pub files: Vec<String>,
    /// Seconds, if a row holds a day in slots.
    pub slot_step: Option<f64>,
    source: String,
    hints: Hints,
    names: Vec<String>,
    /// By entry of `names`.
    evidence: Vec<Evidence>,
    habits: Habits,
}

/// [`Survey::of`] for one small file.
pub(crate) fn survey(path: &Path, hints: &Hints) -> Result<Survey> {
    Survey::of(&Data::new(&[path]), hints, Schema::default(), u64::MAX, &|_| Ok(()))
}

/// The columns of all files so far.
#[derive(Default)]
struct Columns {
    names: Vec<String>,
    counts: Vec<Counts>,
    /// By name and by how often its file has had that name.
    places: HashMap<(String, usize), usize>,
}

impl Columns {
    /// Adds to `places`, which is by a file's column, those of its `names` that are new.
    fn extend(
        &mut self,
        places: &mut Vec<usize>,
        seen: &mut HashMap<String, usize>,
        names: &[String],
    ) {
        for name in &names[places.len()..] {
            let times = *seen.entry(name.clone()).and_modify(|times| *times += 1).or_default();
            places.push(*self.places.entry((name.clone(), times)).or_insert_with(|| {
                self.names.push(name.clone());
                self.counts.push(Counts::default());
                self.names.len() - 1
            }));
        }
    }
}

impl Survey {
    /// Reads up to `most_rows` rows, laid out for the fields of `wanted`. `report` is told the share read.
    pub fn of(
        data: &Data,
        hints: &Hints,
        wanted: Schema,
        most_rows: u64,
        report: &dyn Fn(f64) -> Result<()>,
    ) -> Result<Self> {
        let wanted = wanted.with_hints(hints);
        wanted.format.time_zone().map_err(Error::usage)?;
        let values = Values::new(&wanted)?;
        let parts = Parts::choose(data.parts(wanted.format.sheet())?, &wanted, &hints.expected);
        let (mut all, mut record) = (Columns::default(), Record::default());
        let (mut rows, mut readings, mut first) = (0, 0, None);
        for (index, part) in parts.list.iter().enumerate() {
            let (mut table, mut places, mut seen) =
                (parts.open(index)?, Vec::new(), HashMap::new());
            if let Some(layout) = &wanted.format.layout {
                table.check_filters(layout).context(&part.name)?;
            }
            all.extend(&mut places, &mut seen, table.names());
            first.get_or_insert((table.source.delimiter, table.slot_step()));
            let (shared, mut last_row) = (table.shared_columns(), 0);
            while rows < most_rows && table.next(&mut record).context(&part.name)? {
                if wanted.format.layout.is_some()
                    && record.fault.as_ref().is_some_and(|fault| fault.harmless)
                {
                    continue;
                } else if readings % REPORT_ROWS == 0 {
                    report(parts.share_read())?;
                }
                let is_new = std::mem::replace(&mut last_row, record.place.row) != record.place.row;
                (rows, readings) = (rows + u64::from(is_new), readings + 1);
                all.extend(&mut places, &mut seen, table.names());
                let most_distinct = (DISTINCT_VALUES / all.names.len().max(1)).clamp(64, 1 << 20);
                let cells = record.cells().skip(if is_new { 0 } else { shared });
                for cell in cells.filter(|&cell| record.fault.is_none() && !values.is_missing(cell))
                {
                    let counts = &mut all.counts[places[cell.column]];
                    counts.is_per_slot = cell.column >= shared;
                    counts.see(record.place, cell, most_distinct);
                }
            }
            if rows >= most_rows {
                break;
            }
        }
        let Columns { names, counts, .. } = all;
        if names.is_empty() {
            return Err(Error::invalid("the file has no rows").context(data));
        }
        let mut seen = HashSet::new();
        let named =
            names.iter().zip(&counts).filter(|(name, _)| !name.is_empty() && seen.insert(*name));
        let columns = named
            .map(|(name, counts)| {
                counts.column(name, if counts.is_per_slot { readings } else { rows })
            })
            .collect();
        let numeric = counts.iter().filter(|counts| 2 * counts.numbers > counts.values);
        let (delimiter, slot_step) = first.unwrap_or((b',', None));
        Ok(Self {
            rows,
            columns,
            files: parts
                .list
                .iter()
                .map(|part| part.file_name().unwrap_or_default().to_owned())
                .collect(),
            slot_step,
            source: data.to_string(),
            hints: hints.clone(),
            habits: Habits::of(delimiter, numeric.map(|counts| &counts.evidence)),
            evidence: counts.into_iter().map(|counts| counts.evidence).collect(),
            names,
        })
    }

    /// The names that a list on the command line means: one that holds commas was cut up with it.
    pub fn rejoin(&self, pieces: &[String]) -> Vec<String> {
        let (mut names, mut rest) = (Vec::new(), pieces);
        while !rest.is_empty() {
            let is_name =
                |&count: &usize| position(&self.names, &rest[..count].join(",")).is_some();
            let (name, after) = rest.split_at((2..=rest.len()).rev().find(is_name).unwrap_or(1));
            names.push(name.join(","));
            rest = after;
        }
        names
    }

    /// The column of this name, in any case and with or without accents.
    pub fn column(&self, name: &str) -> Result<&SurveyedColumn> {
        let exact = self.columns.iter().find(|column| column.name == name);
        let found =
            exact.or_else(|| self.columns.iter().find(|column| same_name(&column.name, name)));
        found.ok_or_else(|| no_column(&[name], &self.names).context(&self.source))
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
        binding.check_header(&schema, &self.names).context(&self.source)?;
        let of_slot =
            |slot| binding.columns(slot).next().map(|column| self.evidence[column].clone());
        let mut evidence: Vec<_> =
            (0..schema.slots().len()).map(|slot| of_slot(slot).unwrap_or_default()).collect();
        if let Some(wide) = wide.filter(|_| binding.is_wide(&schema)) {
            for column in (0..self.names.len()).filter(|&column| !binding.is_bound(column)) {
                evidence[wide.value].merge_numbers(&self.evidence[column]);
            }
        }
        let mut decided = decide(&schema, &evidence, self.habits).context(&self.source)?;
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
        decided.doubts.iter().for_each(|doubt| warn(&format!("{}: {doubt}", self.source)));
        schema.format = decided.format;
        Ok(schema)
    }
}
