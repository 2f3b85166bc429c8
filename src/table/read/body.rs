//! Reads tables that are in memory: request bodies and query strings.

use std::borrow::Cow;

use super::file::FileRows;
use super::reader::Reader;
use super::settle::settle;
use crate::error::{ErrorKind, Result};
use crate::limits::Limits;
use crate::table::cell::{Record, past_limit};
use crate::table::formats::input::Input;
use crate::table::formats::part::Part;
use crate::table::layout::source::Source;
use crate::table::layout::table::Table;
use crate::table::number::DecimalMark;
use crate::table::rows::{Rows, Texts};
use crate::table::schema::{Media, OnError, Schema};
use crate::table::write::cell_texts;

pub(crate) fn read(
    bytes: &[u8],
    media: Media,
    schema: &Schema,
    on_error: OnError,
    limits: &Limits,
) -> Result<Rows> {
    read_body(bytes, media, schema, on_error, limits, None)
}

/// [`read`] for a feed. `received`, in seconds since 1970, places local times in a repeated hour.
pub(crate) fn read_received(
    bytes: &[u8],
    media: Media,
    schema: &Schema,
    on_error: OnError,
    limits: &Limits,
    received: f64,
) -> Result<Rows> {
    read_body(bytes, media, schema, on_error, limits, Some(received))
}

/// A workbook, a Parquet file or an archive is known by its first bytes, whatever `media` says.
fn read_body(
    bytes: &[u8],
    media: Media,
    schema: &Schema,
    on_error: OnError,
    limits: &Limits,
    received: Option<f64>,
) -> Result<Rows> {
    let Some(parts) = Part::of_body(bytes, schema.format.sheet(), limits)? else {
        let open = || Table::open(Input::of_bytes(bytes), Some(media), schema, None, limits);
        return read_source(&open, schema, on_error, limits.rows, received);
    };
    FileRows::of_parts(parts, schema, on_error, false)?.gather(|rows, _| {
        match rows.len() + rows.skipped().total() as usize > limits.rows {
            true => Err(past_limit("the table", "rows", limits.rows, "rows")),
            false => Ok(()),
        }
    })
}

/// One row from the pairs of a query string.
pub(crate) fn read_pairs(pairs: &[(String, String)], schema: &Schema) -> Result<Rows> {
    let open = || Table::new(Source::of_pairs(pairs), schema, None, &Limits::NONE);
    read_source(&open, schema, OnError::Refuse, usize::MAX, None)
}

fn read_source<'a>(
    open: &dyn Fn() -> Result<Table<'a>>,
    schema: &'a Schema,
    on_error: OnError,
    row_limit: usize,
    received: Option<f64>,
) -> Result<Rows> {
    let reader = |source, schema, on_error| -> Result<Reader> {
        let mut reader = Reader::new(source, schema, on_error, row_limit)?;
        reader.passes.received = received;
        Ok(reader)
    };
    // Most tables need no decision, so first try one pass that stops at anything unusual.
    let mut source = open()?;
    let mut columns = schema.format.columns.values();
    if source.source.delimiter == b','
        && columns.all(|column| column.decimal_mark != Some(DecimalMark::Comma))
    {
        let mut hopeful = reader(source, Cow::Borrowed(schema), OnError::Refuse)?;
        hopeful.values.plain_numbers_only();
        match hopeful.read(usize::MAX) {
            Err(error) if error.kind() == ErrorKind::Invalid => source = open()?,
            outcome => return outcome,
        }
    }
    let format = settle(&mut source, schema)?.format;
    let settled = Schema { format, ..schema.clone() };
    reader(open()?, Cow::Owned(settled), on_error)?.read(usize::MAX)
}

/// The usable rows of a body, and their schema: the given fields, then the body's other columns as
/// they came. A wide table becomes a long one.
pub(crate) fn read_with_others(
    bytes: &[u8],
    media: Media,
    schema: &Schema,
    received: f64,
) -> Result<(Schema, Rows)> {
    Ok(if let Some(parts) = Part::of_body(bytes, schema.format.sheet(), &Limits::NONE)? {
        let file = FileRows::of_parts(parts, schema, OnError::Skip, true)?;
        (file.schema().clone(), file.gather(|_, _| Ok(()))?)
    } else {
        let mut table =
            Table::open(Input::of_bytes(bytes), Some(media), schema, None, &Limits::NONE)?;
        let mut record = Record::default();
        while !table.source.has_header() && table.next(&mut record)? {}
        let schema = schema.keeping(table.names(), table.source.has_header());
        let rows = read_received(bytes, media, &schema, OnError::Skip, &Limits::NONE, received)?;
        (schema, rows)
    })
}

/// The same as named columns of clean text, which any model reads alike.
pub(crate) fn columns_of(
    bytes: &[u8],
    media: Media,
    schema: &Schema,
    received: f64,
) -> Result<(Vec<String>, Vec<Texts>)> {
    let (schema, rows) = read_with_others(bytes, media, schema, received)?;
    let columns = cell_texts(&rows, &schema)?;
    Ok((schema.fields.into_iter().map(|field| field.name).collect(), columns))
}
