//! The names under which a model reads a batch, and rows written under them.

use serde_json::{Map, Value};

use crate::error::Result;
use crate::model::{BatchKind, Spec};
use crate::table::Kind;

pub(super) type Row = Map<String, Value>;

pub(crate) struct Columns {
    pub(super) all: Vec<String>,
    pub(super) time: Option<String>,
    pub(super) sensor: Option<String>,
    /// The target, or the only input.
    pub(super) value: Option<String>,
}

impl Columns {
    pub fn of(spec: &Spec, kind: BatchKind) -> Result<Self> {
        let fields = spec.batch_schema(kind)?.fields;
        let only = |is_wanted: fn(&Kind) -> bool| {
            let mut found = fields.iter().filter(|field| is_wanted(&field.kind));
            found.next().filter(|_| found.next().is_none()).map(|field| field.name.clone())
        };
        Ok(Self {
            all: fields.iter().map(|field| field.name.clone()).collect(),
            time: only(|kind| matches!(kind, Kind::Time { .. })),
            sensor: only(|kind| *kind == Kind::Text),
            value: match kind {
                BatchKind::Readings => Some(spec.target().to_owned()),
                BatchKind::Inputs => only(|kind| *kind == Kind::Number),
            },
        })
    }

    #[cfg(test)]
    pub(super) fn of_roads() -> Self {
        let [time, sensor, value] = ["time", "sensor", "speed"].map(|name| Some(name.into()));
        let all = ["time", "sensor", "speed", "rain"].map(String::from).into();
        Self { all, time, sensor, value }
    }
}

/// Adds a line of NDJSON.
pub(super) fn write_row(lines: &mut Vec<u8>, row: &Row) {
    serde_json::to_writer(&mut *lines, row).expect("a row has only text keys");
    lines.push(b'\n');
}

/// The start of something that could not be read, fit for a log's line.
pub(super) fn sample(bytes: &[u8]) -> String {
    const SAMPLE_BYTES: usize = 120;
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(SAMPLE_BYTES)]);
    text.replace(char::is_control, " ") + if bytes.len() > SAMPLE_BYTES { "…" } else { "" }
}
