//! Splits delimited text into records.
//!
//! The csv crate cannot stop inside a record at a limit, reads ` "a,b"` as two cells, and takes an
//! unclosed quote to swallow the rest of a file without a word. Hence this tokeniser.

use super::input::Input;
use crate::error::{Error, ErrorKind, Result};
use crate::limits::Limits;
use crate::table::cell::{Record, Spelling, is_blank, past_limit};

pub(crate) struct Tokeniser {
    delimiter: u8,
    columns: usize,
    cell_bytes: usize,
    line: u32,
    /// The last record stopped at the end of the input, with no line end.
    pub unterminated: bool,
}

impl Tokeniser {
    pub fn new(delimiter: u8, limits: &Limits) -> Self {
        let (columns, cell_bytes) = (limits.columns, limits.cell_bytes);
        Self { delimiter, columns, cell_bytes, line: 1, unterminated: false }
    }

    /// Reads the next record that holds anything. False at the end.
    pub fn next(&mut self, input: &mut Input, record: &mut Record) -> Result<bool> {
        while input.peek()?.is_some() {
            record.clear();
            record.place.line = self.line;
            self.read_record(input, record)?;
            if record.extent() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn read_record(&mut self, input: &mut Input, record: &mut Record) -> Result<()> {
        let delimiter = self.delimiter;
        let ends_cell = |byte| byte == delimiter || byte == b'\n' || byte == b'\r';
        loop {
            let (start, column) = (record.bytes.len(), record.len());
            if column == self.columns {
                return Err(past_limit(
                    format!("line {}", self.line),
                    "columns",
                    column,
                    "columns",
                ));
            }
            let limit = start.saturating_add(self.cell_bytes);
            let bytes = &mut record.bytes;
            let mut next =
                input.copy_until(bytes, limit, |byte| ends_cell(byte) || byte == b'"')?;
            if next == Some(b'"') {
                let opened = self.line;
                if is_blank(&bytes[start..]) {
                    bytes.truncate(start);
                    self.read_quoted(input, bytes, limit)?;
                }
                let closed = bytes.len();
                next = input.copy_until(bytes, limit, ends_cell)?;
                if self.line > opened && !is_blank(&bytes[closed..]) && closed <= limit {
                    return Err(unclosed(opened));
                }
            }
            if bytes.len() > limit {
                let place = format!("{}, column {}", record.place, column + 1);
                return Err(past_limit(place, "bytes in a cell", self.cell_bytes, "cell_bytes"));
            }
            record.close_cell(column, start, Spelling::Delimited);
            if next == Some(delimiter) {
                input.consume(1);
                continue;
            }
            self.unterminated = next.is_none();
            if next.is_some() {
                input.end_line()?;
                self.line = self.line.saturating_add(1);
            }
            return Ok(());
        }
    }

    fn read_quoted(&mut self, input: &mut Input, bytes: &mut Vec<u8>, limit: usize) -> Result<()> {
        let opened = self.line;
        input.consume(1);
        loop {
            match input.copy_until(bytes, limit, |byte| matches!(byte, b'"' | b'\n' | b'\r'))? {
                None if bytes.len() > limit => return Ok(()),
                None => return Err(unclosed(opened)),
                Some(b'"') => {
                    input.consume(1);
                    if input.peek()? != Some(b'"') {
                        return Ok(());
                    }
                    input.consume(1);
                    bytes.push(b'"');
                }
                Some(_) => {
                    input.end_line()?;
                    self.line = self.line.saturating_add(1);
                    bytes.push(b'\n');
                }
            }
        }
    }
}

fn unclosed(line: u32) -> Error {
    let message = format!("line {line}: a quote opens a cell and is not closed at the cell's end");
    Error::new(ErrorKind::Malformed, message)
}
