//! The flat columns of a Parquet file.

mod footer;
mod pages;
mod thrift;

use std::io::{BufReader, Read, Write};

use bytes::Bytes;
use jiff::Timestamp;
use jiff::tz::Offset;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};
use parquet::file::serialized_reader::ReadOptionsBuilder;
use parquet::schema::types::ColumnDescriptor;

use super::blob::Blob;
use super::grid::{Grid, Value};
use super::input::{damaged, too_large};
use crate::error::{Error, Result};
use crate::limits::Limits;
use crate::table::cell::past_limit;

/// Cells that are decoded before they are written.
const BATCH_CELLS: usize = 1 << 14;
const NANOSECONDS_PER_DAY: i128 = 86_400_000_000_000;

fn broken(error: impl std::fmt::Display) -> Error {
    damaged("Parquet file", error)
}

/// As CSV with a header. Columns of lists are left out. `limits.body_bytes` bounds the pages.
pub(super) fn write(blob: &Blob, limits: &Limits, is_own: bool, out: &mut dyn Write) -> Result<()> {
    let options =
        ReadOptionsBuilder::new().with_parquet_schema(footer::schema(blob, limits.body_bytes)?);
    let file =
        SerializedFileReader::new_with_options(blob.clone(), options.build()).map_err(broken)?;
    let schema = file.metadata().file_metadata().schema_descr();
    let flat: Vec<_> = schema
        .columns()
        .iter()
        .enumerate()
        .filter(|(_, column)| column.max_rep_level() == 0)
        .collect();
    let groups = file.metadata().row_groups();
    let rows =
        groups.iter().fold(0_usize, |rows, group| rows.saturating_add(group.num_rows() as usize));
    if flat.is_empty() {
        return Err(Error::invalid("the Parquet file has no column of single values"));
    } else if flat.len() > limits.columns {
        return Err(past_limit("the table", "columns", limits.columns, "columns"));
    } else if rows > limits.rows {
        return Err(past_limit("the table", "rows", limits.rows, "rows"));
    } else if rows.saturating_mul(flat.len()) > limits.body_bytes {
        return Err(too_large(limits.body_bytes));
    }
    let chunks = groups.iter().flat_map(|group| flat.iter().map(|(index, _)| group.column(*index)));
    pages::check(blob, chunks, limits.body_bytes, is_own)?;

    let mut grid = Grid::new(out);
    for (place, (_, column)) in flat.iter().enumerate() {
        grid.put(0, place, Value::Text(column.path().string().as_bytes()))?;
    }
    grid.end_row(flat.len())?;
    let (mut line, batch_rows) = (1, BATCH_CELLS.div_ceil(flat.len()));
    for (index, group) in groups.iter().enumerate() {
        let reader = file.get_row_group(index).map_err(broken)?;
        let readers = flat.iter().map(|(index, _)| reader.get_column_reader(*index));
        let mut readers = readers.collect::<Result<Vec<_>, _>>().map_err(broken)?;
        let mut left = group.num_rows() as usize;
        while left > 0 {
            let rows = left.min(batch_rows);
            let columns = readers
                .iter_mut()
                .zip(&flat)
                .map(|(reader, (_, column))| read(reader, column, rows));
            let columns = columns.collect::<Result<Vec<_>>>()?;
            for row in 0..rows {
                for (place, cells) in columns.iter().enumerate() {
                    if let Some(cell) = &cells[row] {
                        grid.put(line, place, meaning(cell, flat[place].1))?;
                    }
                }
                grid.end_row(flat.len())?;
                line += 1;
            }
            left -= rows;
        }
    }
    Ok(())
}

/// A value as it is stored.
enum Stored {
    Whole(i64),
    Number(f64),
    Nanoseconds(i64),
    Bytes(parquet::data_type::ByteArray),
}

fn read(
    reader: &mut ColumnReader,
    column: &ColumnDescriptor,
    rows: usize,
) -> Result<Vec<Option<Stored>>> {
    fn cells<T: DataType>(
        reader: &mut ColumnReaderImpl<T>,
        (rows, present): (usize, i16),
        store: fn(T::T) -> Stored,
    ) -> Result<Vec<Option<Stored>>> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        let (read, ..) =
            reader.read_records(rows, Some(&mut levels), None, &mut values).map_err(broken)?;
        if read != rows {
            return Err(broken("a column has too few values"));
        }
        levels.resize(rows, present);
        let mut values = values.into_iter().map(store);
        Ok(levels
            .iter()
            .map(|&level| if level == present { values.next() } else { None })
            .collect())
    }
    let wanted = (rows, column.max_def_level());
    match reader {
        ColumnReader::BoolColumnReader(it) => {
            cells(it, wanted, |x| Stored::Bytes(if x { "true" } else { "false" }.into()))
        }
        ColumnReader::Int32ColumnReader(it) => cells(it, wanted, |x| Stored::Whole(x.into())),
        ColumnReader::Int64ColumnReader(it) => cells(it, wanted, Stored::Whole),
        ColumnReader::Int96ColumnReader(it) => {
            cells(it, wanted, |x| Stored::Nanoseconds(x.to_nanos()))
        }
        // By way of its shortest digits, so that 0.1 does not become 0.10000000149.
        ColumnReader::FloatColumnReader(it) => {
            cells(it, wanted, |x| Stored::Number(x.to_string().parse().unwrap_or(f64::NAN)))
        }
        ColumnReader::DoubleColumnReader(it) => cells(it, wanted, Stored::Number),
        ColumnReader::ByteArrayColumnReader(it) => cells(it, wanted, Stored::Bytes),
        ColumnReader::FixedLenByteArrayColumnReader(it) => {
            cells(it, wanted, |x| Stored::Bytes(x.into()))
        }
    }
}

/// What a stored value is, by its column's logical type or the older converted type.
fn meaning<'a>(cell: &'a Stored, column: &ColumnDescriptor) -> Value<'a> {
    let decimal = |digits: i128| {
        Value::Number(
            format!("{digits}e{}", -i64::from(column.type_scale())).parse().unwrap_or(f64::NAN),
        )
    };
    let nanoseconds = |count: i64, unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => i128::from(count) * 1_000_000,
        TimeUnit::MICROS => i128::from(count) * 1000,
        TimeUnit::NANOS => i128::from(count),
    };
    let time = |nanoseconds: i128, is_utc: bool| match Timestamp::from_nanosecond(nanoseconds) {
        Ok(time) if is_utc => Value::Instant(time),
        Ok(time) => Value::Local(Offset::UTC.to_datetime(time)),
        Err(_) => Value::Text(b"a time out of range"),
    };
    match (cell, column.logical_type_ref(), column.converted_type()) {
        (Stored::Number(number), ..) => Value::Number(*number),
        (Stored::Nanoseconds(count), ..) => time((*count).into(), true),
        (Stored::Whole(count), Some(LogicalType::Timestamp(kind)), _) => {
            time(nanoseconds(*count, &kind.unit), kind.is_adjusted_to_u_t_c)
        }
        (Stored::Whole(count), Some(LogicalType::Time(kind)), _) => {
            Value::Clock((nanoseconds(*count, &kind.unit) / 1_000_000) as i64)
        }
        (&Stored::Whole(whole), _, converted) => match converted {
            ConvertedType::DATE => time(i128::from(whole) * NANOSECONDS_PER_DAY, false),
            ConvertedType::TIMESTAMP_MILLIS => time(nanoseconds(whole, &TimeUnit::MILLIS), true),
            ConvertedType::TIMESTAMP_MICROS => time(nanoseconds(whole, &TimeUnit::MICROS), true),
            ConvertedType::TIME_MILLIS => Value::Clock(whole),
            ConvertedType::TIME_MICROS => Value::Clock(whole / 1000),
            ConvertedType::DECIMAL => decimal(whole.into()),
            ConvertedType::UINT_32 => Value::Whole((whole as u32).into()),
            ConvertedType::UINT_64 => Value::Whole((whole as u64).into()),
            _ => Value::Whole(whole.into()),
        },
        (Stored::Bytes(bytes), _, ConvertedType::DECIMAL) if bytes.len() <= 16 => {
            let sign = -i128::from(bytes.data().first().is_some_and(|&byte| byte >= 0x80));
            decimal(bytes.data().iter().fold(sign, |digits, &byte| digits << 8 | i128::from(byte)))
        }
        (Stored::Bytes(bytes), Some(LogicalType::Uuid), _) => match bytes.data().try_into() {
            Ok(bytes) => Value::Uuid(u128::from_be_bytes(bytes)),
            Err(_) => Value::Text(b""),
        },
        (Stored::Bytes(_), Some(LogicalType::Float16), _)
        | (Stored::Bytes(_), _, ConvertedType::DECIMAL) => {
            Value::Text(b"a number of a type that is not read")
        }
        (Stored::Bytes(bytes), ..) => Value::Text(bytes.data()),
    }
}

impl Length for Blob {
    fn len(&self) -> u64 {
        self.size()
    }
}

impl ChunkReader for Blob {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        Ok(BufReader::new(self.slice(start..u64::MAX)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        let mut bytes = Vec::new();
        self.slice(start..start.saturating_add(length as u64)).read_to_end(&mut bytes)?;
        if bytes.len() < length {
            return Err(parquet::errors::ParquetError::EOF("the file is cut short".into()));
        }
        Ok(bytes.into())
    }
}
