//! Which tables of a folder, an archive or a workbook are the data.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Context, Error, Result};
use crate::table::cell::Record;
use crate::table::formats::part::Part;
use crate::table::layout::source::Source;
use crate::table::layout::table::Table;
use crate::table::names::{list, position};
use crate::table::schema::{Kind, Missing, Schema};

/// A sheet that is this many times smaller than another is more likely a legend than the data.
const LEGEND_SHARE: u64 = 10;

pub(super) struct Parts {
    pub list: Vec<Part>,
    /// What the header is found by: these fields, and the `expected` names.
    wanted: Schema,
    expected: Vec<String>,
    /// Bytes read in this pass.
    done: Arc<AtomicU64>,
    pub warnings: Vec<String>,
}

impl Parts {
    /// Keeps what the user named, and of what was found, the tables that have the time or the target.
    /// Of a workbook's sheets it keeps the one that has most of the columns.
    pub fn choose(mut all: Vec<Part>, wanted: &Schema, expected: &[String]) -> Self {
        let mut parts = Self {
            list: Vec::new(),
            wanted: wanted.clone(),
            expected: expected.to_vec(),
            done: Arc::default(),
            warnings: Vec::new(),
        };
        if all.len() > 1 {
            let fits: Vec<usize> =
                all.iter().map(|part| if part.was_found { parts.fit(part) } else { 1 }).collect();
            let mut order: Vec<usize> = (0..all.len()).collect();
            let largest = all.iter().map(|part| part.size).max().unwrap_or(0);
            order.sort_by_key(|&index| {
                Reverse((fits[index], all[index].size >= largest / LEGEND_SHARE))
            });
            let mut books = HashSet::new();
            let is_data = |&index: &usize| {
                let part = &all[index];
                (fits[index] > 0 || !part.was_found)
                    && part.choice_in.as_ref().is_none_or(|book| books.insert(book))
            };
            let mut kept: HashSet<usize> = order.into_iter().filter(is_data).collect();
            if kept.is_empty() {
                // Reading the largest will say what it lacks.
                kept.extend((0..all.len()).max_by_key(|&index| all[index].size));
            }
            let (data, others): (Vec<_>, Vec<_>) =
                all.into_iter().enumerate().partition(|(index, _)| kept.contains(index));
            for (has_columns, why) in [
                (false, "for lack of the columns"),
                (
                    true,
                    "as only one sheet of a workbook is read; --sheet NAME chooses, and --sheet '*' reads all",
                ),
            ] {
                let names: Vec<_> = others
                    .iter()
                    .filter(|(index, _)| (fits[*index] > 0) == has_columns)
                    .map(|(_, part)| part.short_name())
                    .collect();
                parts.warnings.extend(
                    (!names.is_empty())
                        .then(|| format!("{}: passed over, {why}", list(names.iter()))),
                );
            }
            all = data.into_iter().map(|(_, part)| part).collect();
        }
        Self { list: all, ..parts }
    }

    /// How many of the wanted columns a table has, or 0 without the time and the target.
    fn fit(&self, part: &Part) -> usize {
        // Whether its name gives a sensor matters only once it is known to be data.
        let mut wanted = self.wanted.clone();
        wanted.format.layout.iter_mut().for_each(|layout| layout.sensor_in_name = None);
        let Ok(mut table) = self.table_of(part, &wanted) else {
            // It may be data that is damaged, which must not go unnoticed.
            return usize::from(
                part.size > 0
                    && self
                        .source_of(part)
                        .map_or_else(|_| part.choice_in.is_none(), |source| !source.is_blank()),
            );
        };
        if !table.source.has_header() {
            let _ = table.next(&mut Record::default());
        }
        let has = |name: &str| position(table.names(), name).is_some();
        let fields = || self.wanted.fields.iter();
        let mut keys = fields()
            .filter(|field| {
                field.missing == Missing::SkipRow || matches!(field.kind, Kind::Time { .. })
            })
            .peekable();
        if keys.peek().is_some() && !keys.any(|field| has(&field.name)) {
            return 0;
        }
        wanted
            .slots()
            .into_iter()
            .chain(self.expected.iter().map(String::as_str))
            .filter(|name| has(name))
            .count()
    }

    fn source_of(&self, part: &Part) -> Result<Source<'static>> {
        let mut names = self.wanted.header_names();
        names.extend(self.expected.iter().map(String::as_str));
        Source::open(
            part.open(&self.done)?,
            None,
            &names,
            self.wanted.format.layout.as_ref(),
            &part.limits,
        )
    }

    fn table_of(&self, part: &Part, wanted: &Schema) -> Result<Table<'static>> {
        let source = self.source_of(part)?;
        if source.is_blank() {
            return Err(Error::invalid("the file is empty"));
        }
        Table::new(source, wanted, part.file_name(), &part.limits)
    }

    /// The first starts a new pass. Errors name the file.
    pub fn open(&self, index: usize) -> Result<Table<'static>> {
        if index == 0 {
            self.done.store(0, Ordering::Relaxed);
        }
        self.table_of(&self.list[index], &self.wanted).context(&self.list[index].name)
    }

    pub fn share_read(&self) -> f64 {
        let size: u64 = self.list.iter().map(|part| part.size).sum();
        (self.done.load(Ordering::Relaxed) as f64 / size.max(1) as f64).min(1.0)
    }
}
