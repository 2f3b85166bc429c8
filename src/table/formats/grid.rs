//! Typed cells as CSV, so that workbooks and Parquet take the same way through the reader as text.

use std::io::Write;

use jiff::civil::{DateTime, Time};

use super::input::read_error;
use crate::error::Result;
use crate::table::number::write_number;

/// Empty cells or rows that are written at once: a sheet may have billions.
const RUN: usize = 1024;

pub(super) struct Grid<'a> {
    out: &'a mut dyn Write,
    /// The row and the column that the text has reached.
    row: usize,
    column: usize,
    scratch: String,
}

pub(super) enum Value<'a> {
    Text(&'a [u8]),
    Number(f64),
    Whole(i128),
    Uuid(u128),
    /// On the wall clock.
    Local(DateTime),
    Instant(jiff::Timestamp),
    /// Milliseconds since midnight.
    Clock(i64),
}

impl<'a> Grid<'a> {
    pub fn new(out: &'a mut dyn Write) -> Self {
        Self { out, row: 0, column: 0, scratch: String::new() }
    }

    /// Cells come in reading order. Empty ones may be left out.
    pub fn put(&mut self, row: usize, column: usize, value: Value) -> Result<()> {
        self.go_to(row, column)?;
        let out = &mut *self.out;
        match value {
            Value::Text(text) => text.split(|&byte| byte == b'"').try_for_each(|piece| {
                // Each piece in quotes of its own doubles the quotes between them.
                [b"\"", piece, b"\""].iter().try_for_each(|bytes| out.write_all(bytes))
            }),
            Value::Number(number) => {
                self.scratch.clear();
                write_number(&mut self.scratch, number);
                out.write_all(self.scratch.as_bytes())
            }
            Value::Whole(number) => write!(out, "{number}"),
            Value::Uuid(id) => {
                let hex = format!("{id:032x}");
                write!(
                    out,
                    "{}",
                    [0..8, 8..12, 12..16, 16..20, 20..32].map(|at| &hex[at]).join("-")
                )
            }
            Value::Local(time) if time.time() == Time::MIN => write!(out, "{}", time.date()),
            Value::Local(time) => write!(out, "{time}"),
            Value::Instant(time) => write!(out, "{time}"),
            Value::Clock(milliseconds) => {
                let (minutes, seconds) =
                    (milliseconds / 60_000, (milliseconds % 60_000) as f64 / 1e3);
                let zero = if seconds < 10.0 { "0" } else { "" };
                write!(out, "{:02}:{:02}:{zero}{seconds}", minutes / 60, minutes % 60)
            }
        }
        .map_err(read_error)
    }

    /// Ends the row, with `width` cells if it has any.
    pub fn end_row(&mut self, width: usize) -> Result<()> {
        self.go_to(self.row, width.saturating_sub(1))?;
        self.go_to(self.row + 1, 0)
    }

    fn go_to(&mut self, row: usize, column: usize) -> Result<()> {
        if self.row < row {
            self.repeat(&[b'\n'; RUN], row - self.row)?;
            (self.row, self.column) = (row, 0);
        }
        self.repeat(&[b','; RUN], column.saturating_sub(self.column))?;
        self.column = self.column.max(column);
        Ok(())
    }

    fn repeat(&mut self, run: &[u8; RUN], count: usize) -> Result<()> {
        let mut lengths = (0..count).step_by(RUN).map(|done| RUN.min(count - done));
        lengths.try_for_each(|length| self.out.write_all(&run[..length])).map_err(read_error)
    }
}
