//! Values back to text that every reader takes one way, and that no spreadsheet runs.

use std::borrow::Cow;
use std::fmt::Write;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::cell::starts_formula;
use super::number::{self, DecimalMark};
use super::rows::{Column, Interner, Rows, Texts};
use super::schema::{Field, Kind, Schema};
use crate::error::{Error, Result};

/// RFC 3339 with the zone's offset, to the microsecond.
pub(crate) fn format_time(seconds: f64, zone: &TimeZone) -> String {
    let mut text = String::new();
    write_time(&mut text, seconds, zone);
    text
}

fn write_time(out: &mut String, seconds: f64, zone: &TimeZone) {
    let limit = if seconds < 0.0 { Timestamp::MIN } else { Timestamp::MAX };
    let instant = Timestamp::from_microsecond((seconds * 1e6).round() as i64).unwrap_or(limit);
    let offset = zone.to_offset(instant);
    // RFC 3339 has no seconds in an offset, as zones had before standard time.
    let _ = if offset.is_zero() || offset.seconds() % 60 != 0 {
        write!(out, "{instant}")
    } else {
        write!(out, "{}", instant.display_with_offset(offset))
    };
}

/// A text cell with an apostrophe before what a spreadsheet would run. The reader takes it off again.
pub(crate) fn safe_cell(text: &str) -> Cow<'_, str> {
    let is_number =
        || number::is_plain(text.as_bytes()) || number::parse(text, DecimalMark::Comma).is_some();
    if starts_formula(text.as_bytes()) && !is_number() {
        Cow::Owned(format!("'{text}"))
    } else {
        Cow::Borrowed(text)
    }
}

fn cell_text<'a>(
    column: &'a Column,
    kind: &Kind,
    row: usize,
    zone: &TimeZone,
    scratch: &'a mut String,
) -> &'a str {
    scratch.clear();
    match column {
        Column::Texts(texts) => return texts.get(row),
        Column::Numbers(numbers) if numbers[row].is_nan() => {}
        Column::Numbers(numbers) if *kind == Kind::Number => {
            number::write_number(scratch, numbers[row])
        }
        Column::Numbers(times) => write_time(scratch, times[row], zone),
    }
    scratch
}

pub(super) fn cell_texts(rows: &Rows, schema: &Schema) -> Result<Vec<Texts>> {
    let (zone, mut scratch) = (schema.format.time_zone()?, String::new());
    let texts = |(column, field): (&Column, &Field)| {
        let mut texts = Interner::default();
        (0..rows.len())
            .for_each(|row| texts.push(cell_text(column, &field.kind, row, &zone, &mut scratch)));
        texts.texts
    };
    Ok(rows.columns().iter().zip(&schema.fields).map(texts).collect())
}

/// CSV with a header, which reads back to the same rows under any format.
pub(crate) fn to_csv(rows: &Rows, schema: &Schema) -> Result<Vec<u8>> {
    let (zone, mut scratch) = (schema.format.time_zone()?, String::new());
    let mut writer = csv::Writer::from_writer(Vec::new());
    let mut write = || -> csv::Result<()> {
        writer
            .write_record(schema.fields.iter().map(|field| safe_cell(&field.name).into_owned()))?;
        for row in 0..rows.len() {
            for (column, field) in rows.columns().iter().zip(&schema.fields) {
                let text = cell_text(column, &field.kind, row, &zone, &mut scratch);
                let text = if field.kind == Kind::Text { safe_cell(text) } else { text.into() };
                writer.write_field(&*text)?;
            }
            writer.write_record(None::<&[u8]>)?;
        }
        Ok(())
    };
    write().map_err(Error::internal)?;
    writer.into_inner().map_err(Error::internal)
}
