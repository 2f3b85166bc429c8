//! The reader against values worked out by hand, and against the rows that a table was written from.

mod bounds;
mod containers;
mod days;
mod files;
mod layouts;
mod numbers;
mod properties;
mod shapes;
mod times;

use std::io::Write;

use super::*;
use crate::error::Result;
use crate::limits::Limits;

/// Inputs `a` and `b`, and the target `y`.
fn plain() -> Schema {
    let number = |name, missing| Field::new(name, Kind::Number, missing);
    let fields = vec![
        number("a", Missing::Refuse),
        number("b", Missing::Refuse),
        number("y", Missing::SkipRow),
    ];
    Schema { fields, ..Schema::default() }
}

/// `time`, `sensor` and the target `speed`, long or wide.
fn sensors() -> Schema {
    let fields = vec![
        Field::new("time", Kind::Time { clock: None }, Missing::Refuse),
        Field::new("sensor", Kind::Text, Missing::Refuse),
        Field::new("speed", Kind::Number, Missing::SkipRow),
    ];
    Schema { fields, format: Format::default(), wide: Some(Wide { sensor: 1, value: 2 }) }
}

fn with_format(schema: Schema, format: &str) -> Schema {
    Schema { format: serde_json::from_str(format).unwrap(), ..schema }
}

/// [`sensors`] in Berlin, with these keys of a layout.
fn laid_out(layout: &str) -> Schema {
    with_format(sensors(), &format!(r#"{{"timezone": "Europe/Berlin", "layout": {{{layout}}}}}"#))
}

fn strict(body: impl AsRef<[u8]>, media: Media, schema: &Schema) -> Result<Rows> {
    read(body.as_ref(), media, schema, OnError::Refuse, &Limits::default())
}

#[track_caller]
fn csv(body: impl AsRef<[u8]>, schema: &Schema) -> Rows {
    strict(body, Media::Csv, schema).unwrap()
}

#[track_caller]
fn assert_refused(outcome: Result<Rows>, words: &[&str]) {
    let message = outcome.unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}

fn reasons(rows: &Rows) -> Vec<(&str, u64)> {
    rows.skipped().reasons().iter().map(|skip| (&*skip.reason, skip.count)).collect()
}

fn ids(rows: &Rows) -> Vec<&str> {
    rows.texts(1).iter().collect()
}

fn utc(text: &str) -> f64 {
    text.parse::<jiff::Timestamp>().unwrap().as_millisecond() as f64 / 1e3
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn file_of(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    file
}
