//! The protocols in which Telegraf and Prometheus send readings. Both drop a whole batch that is
//! refused, so whatever cannot be used is left out and counted.

mod line_protocol;
mod remote_write;

use jiff::Timestamp;
use serde_json::Value;

use super::columns::{Columns, Row, write_row};
use super::source::digest;
use crate::error::{Error, ErrorKind, Result};
use crate::model::BatchKind;
use crate::store::Key;
use crate::table::Skips;
pub(crate) use line_protocol::{nanoseconds_in, read_lines};
pub(crate) use remote_write::{read_series, unpacked_bytes};

/// The sender's names for what the model needs, where they are not the model's own.
#[derive(Default)]
pub(crate) struct Names {
    /// Only lines of this measurement count.
    pub measurement: Option<String>,
    /// The field or the metric.
    pub value: Option<String>,
    /// The tag or the label.
    pub sensor: Option<String>,
}

/// A request as a batch.
pub(crate) struct Pushed {
    pub ndjson: Vec<u8>,
    /// From the rows and their times, so that a sender's retry is not learnt again.
    pub key: Key,
    pub skipped: Skips,
}

/// Puts points under a model's column names.
pub(crate) struct Collector {
    columns: Columns,
    names: Names,
    largest: usize,
    ndjson: Vec<u8>,
    skipped: Skips,
}

impl Collector {
    /// Labels are written again for each sample, so the rows are bounded apart from the request.
    pub fn new(columns: Columns, names: Names, largest: usize) -> Result<Self> {
        if names.sensor.is_some() && columns.sensor.is_none() {
            return Err(Error::invalid("the model has no single sensor column to fill"));
        }
        Ok(Self { columns, names, largest, ndjson: Vec::new(), skipped: Skips::default() })
    }

    fn value_name(&self) -> &str {
        self.names.value.as_ref().or(self.columns.value.as_ref()).map_or("", String::as_str)
    }

    /// Of tags, labels and fields, those that the model reads.
    fn known(&self, pairs: impl IntoIterator<Item = (String, Value)>) -> Row {
        let column = |name: String| match (&self.names.sensor, &self.columns.sensor) {
            (Some(theirs), Some(ours)) if *theirs == name => Some(ours.clone()),
            (Some(_), Some(ours)) if *ours == name => None,
            _ => self.columns.all.contains(&name).then_some(name),
        };
        pairs.into_iter().filter_map(|(name, value)| Some((column(name)?, value))).collect()
    }

    fn add(&mut self, mut row: Row, value: Value, time: Timestamp) -> Result<()> {
        // A model without times ignores the column, which still tells two readings apart.
        let time_name = self.columns.time.as_deref().unwrap_or("_time");
        row.insert(time_name.to_owned(), time.to_string().into());
        row.insert(self.columns.value.clone().unwrap_or_default(), value);
        write_row(&mut self.ndjson, &row);
        if self.ndjson.len() > self.largest {
            let message =
                format!("as rows, it has over {} bytes (limits.body_bytes)", self.largest);
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Ok(())
    }

    fn finish(self) -> Pushed {
        let key = Key::new(&digest(&self.ndjson), BatchKind::Readings, &[]);
        Pushed { ndjson: self.ndjson, key, skipped: self.skipped }
    }
}
