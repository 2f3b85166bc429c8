//! Reads files, folders and archives as one table, a batch at a time.

use std::borrow::Cow;
use std::path::Path;

use super::parts::Parts;
use super::reader::Reader;
use super::settle::{Decided, settle};
use crate::error::{Context, ErrorKind, Result};
use crate::table::format::Format;
use crate::table::formats::data::Data;
use crate::table::formats::part::Part;
use crate::table::rows::{Place, Rows};
use crate::table::schema::{OnError, Schema};

const BATCH_ROWS: usize = 1 << 16;

/// The rows of one file after another. Errors name the file.
pub(crate) struct FileRows {
    parts: Parts,
    /// By part: each file has its own way to write numbers and dates.
    formats: Vec<Format>,
    schema: Schema,
    on_error: OnError,
    /// The part that is being read. `None` after an error or the last part.
    reader: Option<(usize, Reader<'static>)>,
    batch_rows: usize,
    /// What was guessed or passed over.
    pub warnings: Vec<String>,
}

impl FileRows {
    /// Reads the data once for the decisions that its columns need. `keep_others` adds a text field
    /// for each column that the schema does not name.
    pub fn open(
        data: &Data,
        schema: &Schema,
        on_error: OnError,
        keep_others: bool,
    ) -> Result<Self> {
        Self::of_parts(data.parts(schema.format.sheet())?, schema, on_error, keep_others)
    }

    pub(super) fn of_parts(
        parts: Vec<Part>,
        wanted: &Schema,
        on_error: OnError,
        keep_others: bool,
    ) -> Result<Self> {
        let mut parts = Parts::choose(parts, wanted, &[]);
        let (mut warnings, mut schema) = (std::mem::take(&mut parts.warnings), wanted.clone());
        let mut decide = |index: usize, wanted: &Schema| -> Result<Format> {
            let (mut table, name) = (parts.open(index)?, &parts.list[index].name);
            let Decided { format, doubts } = settle(&mut table, wanted).context(name)?;
            let doubts =
                doubts.iter().map(ToString::to_string).chain(table.warnings().iter().cloned());
            for doubt in doubts {
                if !warnings.iter().any(|known| known.ends_with(&doubt)) {
                    warnings.push(format!("{name}: {doubt}"));
                }
            }
            if keep_others {
                schema = schema.keeping(table.names(), table.source.has_header());
            }
            Ok(format)
        };
        let alone: Vec<_> = (0..parts.list.len()).map(|index| decide(index, wanted)).collect();
        // A month whose dates are all ambiguous is written as the other months are.
        let mut pooled = wanted.clone();
        for (name, column) in alone.iter().flatten().flat_map(|format| &format.columns) {
            pooled.format.columns.entry(name.clone()).or_insert(*column);
        }
        let formats = alone.into_iter().enumerate().map(|(index, format)| match format {
            Err(error) if error.kind() == ErrorKind::Invalid && pooled != *wanted => {
                decide(index, &pooled)
            }
            format => format,
        });
        let formats = formats.collect::<Result<Vec<_>>>()?;
        schema.format = formats[0].clone();
        Self { parts, formats, schema, on_error, reader: None, batch_rows: BATCH_ROWS, warnings }
            .rewind()
    }

    fn start(&mut self, part: usize) -> Result<()> {
        if let Some(format) = self.formats.get(part) {
            let schema = Cow::Owned(Schema { format: format.clone(), ..self.schema.clone() });
            let Part { name, limits, .. } = &self.parts.list[part];
            let reader = Reader::new(self.parts.open(part)?, schema, self.on_error, limits.rows);
            self.reader = Some((part, reader.context(name)?));
        }
        Ok(())
    }

    /// About this many rows to a batch; a line of a wide table is never split.
    pub fn in_batches_of(self, rows: usize) -> Self {
        Self { batch_rows: rows.max(1), ..self }
    }

    /// Starts again from the first row, with the same decisions.
    pub fn rewind(mut self) -> Result<Self> {
        self.start(0).map(|()| self)
    }

    /// The schema of the batches, with the first file's decisions.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The tables that are read, by [`Place::file`].
    pub fn names(&self) -> Vec<String> {
        self.parts.list.iter().map(|part| part.name.clone()).collect()
    }

    pub fn share_read(&self) -> f64 {
        self.parts.share_read()
    }

    /// Joins the batches, calling `report` with the rows so far and the share read after each.
    pub fn gather(mut self, report: impl Fn(&Rows, f64) -> Result<()>) -> Result<Rows> {
        let mut all =
            self.reader.as_mut().map_or(Ok(Rows::default()), |(_, reader)| reader.read(0))?;
        while let Some(rows) = self.next() {
            all.append(&rows?);
            report(&all, self.share_read())?;
        }
        Ok(all)
    }

    fn read(&mut self) -> Result<Option<Rows>> {
        while let Some((part, mut reader)) = self.reader.take() {
            let name = &self.parts.list[part].name;
            let mut rows = reader.read(self.batch_rows).context(name)?;
            if rows.is_empty() && rows.skipped().total() == 0 {
                self.start(part + 1)?;
                continue;
            } else if self.formats.len() > 1 {
                rows.places
                    .iter_mut()
                    .for_each(|place| *place = Place { file: part as u32, ..*place });
                rows.skipped.name_file(name);
            }
            self.reader = Some((part, reader));
            return Ok(Some(rows));
        }
        Ok(None)
    }
}

impl Iterator for FileRows {
    type Item = Result<Rows>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

pub(crate) fn read_all(path: &Path, schema: &Schema, on_error: OnError) -> Result<Rows> {
    FileRows::open(&Data::new(&[path]), schema, on_error, false)?.gather(|_, _| Ok(()))
}
