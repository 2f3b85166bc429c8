//! The shapes in which messages come.

use std::borrow::Cow;
use std::io::Read;

use flate2::bufread::MultiGzDecoder;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::error::{Context, Error, Result};
use crate::sources::columns::Row;
use crate::table::Media;

/// A message's part of a batch.
#[derive(Debug, PartialEq)]
pub(in crate::sources) enum Piece {
    /// NDJSON, which joins any other.
    Lines(Vec<u8>),
    /// One row of CSV, which joins those with the same header.
    CsvRow {
        header: Vec<u8>,
        row: Vec<u8>,
    },
    /// The message itself is a batch, for the table reader to make sense of.
    Whole(Media),
    Repeat,
    Bad(Error),
}

pub(super) fn too_large(largest: usize) -> Error {
    Error::invalid(format_args!("it has more than {largest} bytes (limits.body_bytes)"))
}

pub(super) fn inflate(bytes: &[u8], largest: usize) -> Result<Cow<'_, [u8]>> {
    if !bytes.starts_with(&[0x1f, 0x8b]) {
        return Ok(bytes.into());
    }
    let mut inflated = Vec::new();
    let mut decoder = MultiGzDecoder::new(bytes).take((largest as u64).saturating_add(1));
    decoder.read_to_end(&mut inflated).context("the gzip data is damaged")?;
    if inflated.len() > largest { Err(too_large(largest)) } else { Ok(inflated.into()) }
}

fn looks_like_json(bytes: &[u8]) -> bool {
    matches!(bytes.trim_ascii_start().first(), Some(b'{' | b'['))
}

/// A message that needs no mapping. The usual shapes are made fit to join others.
pub(super) fn as_it_is(bytes: &[u8]) -> Piece {
    if looks_like_json(bytes) {
        return object_lines(bytes).map_or(Piece::Whole(Media::Json), Piece::Lines);
    }
    // An open quote would run on into the next message, and other encodings would spoil it.
    let text = str::from_utf8(bytes).ok().filter(|text| !text.contains(['"', '\0']));
    match text.and_then(|text| text.trim_end_matches(['\r', '\n']).split_once('\n')) {
        Some((header, row)) if !row.contains('\n') => {
            let line = |text: &str| format!("{}\n", text.trim_end_matches('\r')).into_bytes();
            Piece::CsvRow { header: line(header), row: line(row) }
        }
        _ => Piece::Whole(Media::Csv),
    }
}

/// Objects, in arrays or one after another, with their numbers spelt as they came.
fn object_lines(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut lines = Vec::with_capacity(bytes.len() + 1);
    for value in serde_json::Deserializer::from_slice(bytes).into_iter::<&RawValue>() {
        let value = value.ok()?;
        let is_array = value.get().starts_with('[');
        let items = if is_array { serde_json::from_str(value.get()).ok()? } else { vec![value] };
        for item in items.into_iter().map(RawValue::get) {
            // `{"rows": [...]}` is an envelope.
            if !item.starts_with('{') || (!is_array && item.contains("\"rows\"")) {
                return None;
            }
            let unbroken = |byte| if matches!(byte, b'\n' | b'\r') { b' ' } else { byte };
            lines.extend(item.bytes().map(unbroken).chain([b'\n']));
        }
    }
    Some(lines)
}

/// JSON values one after another, or a CSV table as one array of objects.
pub(super) fn documents(bytes: &[u8]) -> Result<Vec<Value>> {
    if looks_like_json(bytes) || !bytes.trim_ascii().contains(&b'\n') {
        let values = serde_json::Deserializer::from_slice(bytes).into_iter();
        return values.collect::<Result<_, _>>().map_err(Error::invalid).context("it is not JSON");
    }
    let bytes = bytes.trim_ascii_start();
    let header = bytes.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let count = |mark: &u8| header.iter().filter(|&byte| byte == mark).count();
    let delimiter = [b'|', b'\t', b';', b','].into_iter().max_by_key(count).unwrap_or(b',');
    let mut reader = csv::ReaderBuilder::new();
    let mut reader = reader.delimiter(delimiter).flexible(true).from_reader(bytes);
    let not_csv = |error| Error::invalid(error).context("it is not CSV in UTF-8");
    let names = reader.headers().map_err(not_csv)?.clone();
    let object = |record: csv::StringRecord| -> Row {
        names.iter().zip(&record).map(|(name, cell)| (name.trim().into(), cell.into())).collect()
    };
    let rows = reader.records().map(|record| record.map(object).map_err(not_csv));
    Ok(vec![rows.collect::<Result<Vec<_>>>()?.into()])
}
