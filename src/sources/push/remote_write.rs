//! Prometheus remote write 1.0: a protobuf message in one block of Snappy.
//!
//! ```text
//! WriteRequest { 1: TimeSeries... }
//! TimeSeries { 1: Label { 1: name, 2: value }..., 2: Sample { 1: double, 2: milliseconds }... }
//! ```

use jiff::Timestamp;
use serde_json::{Number, Value};

use super::{Collector, Pushed};
use crate::error::{Error, ErrorKind, Result};
use crate::sources::columns::sample;

fn not_snappy(error: snap::Error) -> Error {
    Error::new(ErrorKind::Malformed, error).context("the body is not a block of Snappy")
}

fn not_protobuf() -> Error {
    Error::new(ErrorKind::Malformed, "the body is not a WriteRequest of remote write 1.0")
}

/// What the body says that it holds, to be checked before it is read.
pub(crate) fn unpacked_bytes(body: &[u8]) -> Result<usize> {
    snap::raw::decompress_len(body).map_err(not_snappy)
}

pub(crate) fn read_series(body: &[u8], mut rows: Collector) -> Result<Pushed> {
    if !body.is_empty() {
        let request = snap::raw::Decoder::new().decompress_vec(body).map_err(not_snappy)?;
        for series in messages(&request, 1) {
            add_series(series?, &mut rows)?;
        }
    }
    Ok(rows.finish())
}

fn add_series(series: &[u8], rows: &mut Collector) -> Result<()> {
    let (mut metric, mut labels) = (String::new(), Vec::new());
    for label in messages(series, 1) {
        let label = label?;
        let text = |number| -> Result<String> {
            let bytes = messages(label, number).last().transpose()?.unwrap_or_default();
            String::from_utf8(bytes.to_vec()).map_err(|_| not_protobuf())
        };
        match (text(1)?, text(2)?) {
            (name, value) if name == "__name__" => metric = value,
            (name, value) => labels.push((name, Value::from(value))),
        }
    }
    let row = (metric == rows.value_name()).then(|| rows.known(labels));
    for point in messages(series, 2) {
        // Protobuf leaves out a field that is zero.
        let (mut value, mut milliseconds) = (0.0, 0);
        for field in Fields(point?) {
            match field? {
                (1, Field::Fixed(bits)) => value = f64::from_bits(bits),
                (2, Field::Varint(number)) => milliseconds = number.cast_signed(),
                _ => {}
            }
        }
        let reason =
            match (&row, Number::from_f64(value), Timestamp::from_millisecond(milliseconds)) {
                (Some(row), Some(value), Ok(time)) => {
                    rows.add(row.clone(), value.into(), time)?;
                    continue;
                }
                (None, ..) => "another metric",
                (_, None, _) => "a stale marker, or not finite",
                (.., Err(_)) => "not a time",
            };
        rows.skipped.add(reason, || sample(metric.as_bytes()));
    }
    Ok(())
}

/// The strings or inner messages under one field number.
fn messages(message: &[u8], wanted: u64) -> impl Iterator<Item = Result<&[u8]>> {
    Fields(message).filter_map(move |field| match field {
        Ok((number, Field::Bytes(bytes))) if number == wanted => Some(Ok(bytes)),
        Ok(_) => None,
        Err(error) => Some(Err(error)),
    })
}

enum Field<'a> {
    Varint(u64),
    Fixed(u64),
    Bytes(&'a [u8]),
}

/// A message's fields with their numbers. It ends after an error.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn varint(&mut self) -> Option<u64> {
        let length = 1 + self.0.iter().take(10).position(|byte| byte & 0x80 == 0)?;
        let digits = self.0.split_off(..length)?.iter().rev();
        Some(digits.fold(0, |number, byte| number << 7 | u64::from(byte & 0x7F)))
    }

    fn fixed(&mut self, length: usize) -> Option<u64> {
        let bytes = self.0.split_off(..length)?.iter().rev();
        Some(bytes.fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn field(&mut self) -> Option<(u64, Field<'a>)> {
        let tag = self.varint()?;
        let field = match tag & 7 {
            0 => Field::Varint(self.varint()?),
            1 => Field::Fixed(self.fixed(8)?),
            2 => {
                let length = usize::try_from(self.varint()?).ok()?;
                Field::Bytes(self.0.split_off(..length)?)
            }
            5 => Field::Varint(self.fixed(4)?),
            _ => return None,
        };
        Some((tag >> 3, field))
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Result<(u64, Field<'a>)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.first()?;
        Some(self.field().ok_or_else(|| {
            self.0 = &[];
            not_protobuf()
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::super::Names;
    use super::*;
    use crate::sources::Columns;

    fn field(number: u8, bytes: &[u8]) -> Vec<u8> {
        [&[number << 3 | 2, bytes.len() as u8], bytes].concat()
    }

    fn series(metric: &str, samples: &[&[u8]]) -> Vec<u8> {
        let label = |name: &str, value: &str| {
            field(1, &[field(1, name.as_bytes()), field(2, value.as_bytes())].concat())
        };
        let labels = [label("__name__", metric), label("job", "j"), label("sensor", "A")];
        let samples = samples.iter().map(|sample| field(2, sample));
        field(1, &labels.into_iter().chain(samples).flatten().collect::<Vec<_>>())
    }

    fn read(request: &[u8]) -> Result<Pushed> {
        let body = snap::raw::Encoder::new().compress_vec(request).unwrap();
        read_series(&body, Collector::new(Columns::of_roads(), Names::default(), 1000)?)
    }

    #[test]
    fn zeros_are_readings_and_stale_markers_and_other_metrics_are_not() {
        let at_one_second = [0x10, 0xE8, 0x07];
        let stale = [&[0x09][..], &0x7FF0_0000_0000_0002_u64.to_le_bytes()].concat();
        let request = [series("speed", &[&at_one_second, &stale]), series("up", &[&[]])].concat();
        let pushed = read(&request).unwrap();
        let row = "{\"sensor\":\"A\",\"time\":\"1970-01-01T00:00:01Z\",\"speed\":0.0}\n";
        assert_eq!((&pushed.ndjson[..], pushed.skipped.total()), (row.as_bytes(), 2));
    }

    #[test]
    fn a_request_that_is_cut_anywhere_is_refused() {
        let request = series("speed", &[&[0x10, 0xE8, 0x07]]);
        for end in 1..request.len() {
            assert_eq!(read(&request[..end]).err().unwrap().kind(), ErrorKind::Malformed);
        }
    }
}
