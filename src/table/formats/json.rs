//! Splits JSON into records: an array of objects, `{"rows": [...]}`, or an object per line.
//!
//! Rows are pulled one at a time from a stream, limits hold inside a value, and Python's bare `NaN`
//! is a missing value. serde_json offers none of the three, so it only resolves escapes here.

use std::collections::HashMap;

use super::input::Input;
use crate::error::{Error, ErrorKind, Result};
use crate::limits::Limits;
use crate::table::cell::{Fault, Record, Spelling, decode, past_limit, quoted};
use crate::table::number;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Start,
    /// Inside the array of rows, which `depth` brackets enclose, itself included.
    Array {
        first: bool,
        depth: usize,
    },
    /// Objects one after another.
    Sequence,
    /// An object per line, so that a broken line spoils only itself.
    Lines,
    End,
}

pub(crate) struct JsonRows {
    state: State,
    limits: Limits,
    line: u32,
    columns: HashMap<String, usize>,
    scratch: Vec<u8>,
}

impl JsonRows {
    pub fn new(by_line: bool, limits: &Limits) -> Self {
        let state = if by_line { State::Lines } else { State::Start };
        Self {
            state,
            limits: limits.clone(),
            line: 1,
            columns: HashMap::new(),
            scratch: Vec::new(),
        }
    }

    /// Reads the next row, adding its new keys to `names`. False at the end.
    pub fn next(
        &mut self,
        input: &mut Input,
        names: &mut Vec<String>,
        record: &mut Record,
    ) -> Result<bool> {
        loop {
            record.clear();
            record.place.line = 0;
            match (self.state, self.skip_space(input, true)?) {
                (State::Start | State::Sequence | State::Lines | State::End, None) => {
                    return Ok(false);
                }
                (State::End, Some(_)) => return Err(self.expected(input, "the end")),
                (State::Start, Some(b'[')) => {
                    input.consume(1);
                    self.state = State::Array { first: true, depth: 1 };
                }
                (State::Start | State::Sequence, Some(b'{')) => {
                    if self.read_object(input, names, record, 1)? {
                        self.state = State::Sequence;
                        return Ok(true);
                    }
                }
                (State::Start | State::Sequence, Some(_)) => {
                    return Err(self.expected(input, "rows as objects"));
                }
                (State::Array { depth, .. }, Some(b']')) => {
                    input.consume(1);
                    self.state = State::End;
                    if depth == 2 {
                        self.close_envelope(input, record)?;
                    }
                }
                (State::Array { first, depth }, _) => {
                    if !first {
                        self.take(input, b',', "`,` or `]`")?;
                    }
                    self.state = State::Array { first: false, depth };
                    if self.skip_space(input, true)? == Some(b'{') {
                        return self.read_object(input, names, record, depth + 1);
                    }
                    self.read_value(input, record, depth, "")?;
                    let detail = "a row is an object with a key per column";
                    record.fault = Some(Fault::of_row("not a JSON object", detail));
                    return Ok(true);
                }
                (State::Lines, Some(_)) => return self.read_line(input, names, record),
            }
        }
    }

    fn read_line(
        &mut self,
        input: &mut Input,
        names: &mut Vec<String>,
        record: &mut Record,
    ) -> Result<bool> {
        record.place.line = self.line;
        let outcome = self.read_object(input, names, record, 1).and_then(|_| {
            match self.skip_space(input, false)? {
                None | Some(b'\n' | b'\r') => Ok(()),
                Some(_) => Err(self.expected(input, "the end of the line")),
            }
        });
        if let Err(error) = outcome {
            if error.kind() != ErrorKind::Malformed || input.has_failed() {
                return Err(error);
            }
            while !matches!(input.peek()?, None | Some(b'\n' | b'\r')) {
                input.consume(1);
            }
            record.fault = Some(Fault::of_row("not a JSON object", error));
        }
        Ok(true)
    }

    /// False if the object turns out to be the envelope, whose array is then open.
    fn read_object(
        &mut self,
        input: &mut Input,
        names: &mut Vec<String>,
        record: &mut Record,
        depth: usize,
    ) -> Result<bool> {
        self.take(input, b'{', "`{`")?;
        let mut guess = 0;
        while self.read_key(input, record, record.len() == 0)? {
            if self.state == State::Start
                && self.scratch == b"rows"
                && self.next_byte(input)? == Some(b'[')
            {
                input.consume(1);
                self.state = State::Array { first: true, depth: 2 };
                self.columns.clear();
                names.clear();
                return Ok(false);
            }
            let column = self.column(names, guess);
            if names.len().max(record.len() + 1) > self.limits.columns {
                return Err(past_limit(record.place, "columns", self.limits.columns, "columns"));
            }
            let start = record.bytes.len();
            let spelling = self.read_value(input, record, depth, &names[column])?;
            record.close_cell(column, start, spelling);
            guess = column + 1;
        }
        Ok(true)
    }

    fn close_envelope(&mut self, input: &mut Input, record: &mut Record) -> Result<()> {
        while self.read_key(input, record, false)? {
            if self.scratch == b"rows" {
                return Err(Error::new(ErrorKind::Malformed, "the key \"rows\" is there twice"));
            }
            record.clear();
            self.read_value(input, record, 1, "")?;
        }
        Ok(())
    }

    /// Reads a key into `scratch`, and its colon. False at the object's end.
    fn read_key(&mut self, input: &mut Input, record: &Record, first: bool) -> Result<bool> {
        if self.next_byte(input)? == Some(b'}') {
            input.consume(1);
            return Ok(false);
        }
        if !first {
            self.take(input, b',', "`,` or `}`")?;
        }
        let mut key = std::mem::take(&mut self.scratch);
        key.clear();
        if !self.read_string(input, &mut key)? {
            return Err(past_limit(
                record.place,
                "bytes in a key",
                self.limits.cell_bytes,
                "cell_bytes",
            ));
        }
        self.scratch = key;
        self.take(input, b':', "`:`")?;
        Ok(true)
    }

    /// The column of the key in `scratch`. Rows mostly repeat their keys in order, hence `guess`.
    fn column(&mut self, names: &mut Vec<String>, guess: usize) -> usize {
        if names.get(guess).is_some_and(|name| name.as_bytes() == self.scratch) {
            return guess;
        }
        let key = decode(&self.scratch);
        self.columns.get(key.trim()).copied().unwrap_or_else(|| {
            self.columns.insert(key.trim().to_owned(), names.len());
            names.push(key.trim().to_owned());
            names.len() - 1
        })
    }

    fn read_value(
        &mut self,
        input: &mut Input,
        record: &mut Record,
        depth: usize,
        name: &str,
    ) -> Result<Spelling> {
        let (start, place, cell_bytes) = (record.bytes.len(), record.place, self.limits.cell_bytes);
        let place = || format!("{place}, column {}", quoted(name));
        let too_long = || past_limit(place(), "bytes in a cell", cell_bytes, "cell_bytes");
        let bytes = &mut record.bytes;
        let mut closers = Vec::new();
        loop {
            bytes.truncate(start);
            let spelling = match self.next_byte(input)? {
                Some(b'"') if self.read_string(input, bytes)? => Spelling::String,
                Some(b'"') => return Err(too_long()),
                Some(opener @ (b'[' | b'{')) => {
                    if depth + closers.len() >= self.limits.nesting {
                        return Err(past_limit(
                            place(),
                            "levels of nesting",
                            self.limits.nesting,
                            "nesting",
                        ));
                    }
                    closers.push(if opener == b'[' { b']' } else { b'}' });
                    input.consume(1);
                    continue;
                }
                Some(b',' | b':') if !closers.is_empty() => {
                    input.consume(1);
                    continue;
                }
                Some(closer) if closers.last() == Some(&closer) => {
                    closers.pop();
                    input.consume(1);
                    Spelling::Nested
                }
                _ => {
                    let limit = start.saturating_add(cell_bytes);
                    let in_word = |byte: u8| {
                        byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'+')
                    };
                    input.copy_until(bytes, limit, |byte| !in_word(byte))?;
                    match &bytes[start..] {
                        _ if bytes.len() > limit => return Err(too_long()),
                        b"null" | b"NaN" => {
                            bytes.truncate(start);
                            Spelling::String
                        }
                        b"true" | b"false" | b"Infinity" | b"-Infinity" => Spelling::String,
                        word if number::is_plain(word) => Spelling::Number,
                        [] => return Err(self.expected(input, "a value")),
                        word => {
                            return Err(
                                self.invalid(format!("{} is not a value", quoted(&decode(word))))
                            );
                        }
                    }
                }
            };
            if closers.is_empty() {
                return Ok(spelling);
            }
        }
    }

    /// Appends a string's content to `out`. False if it is longer than a cell may be.
    fn read_string(&mut self, input: &mut Input, out: &mut Vec<u8>) -> Result<bool> {
        self.take(input, b'"', "a key in double quotes")?;
        let start = out.len();
        // An escape takes at most six bytes for each byte that it stands for.
        let limit = start.saturating_add(self.limits.cell_bytes.saturating_mul(6));
        let mut escaped = false;
        loop {
            match input
                .copy_until(out, limit, |byte| matches!(byte, b'"' | b'\\' | b'\n' | b'\r'))?
            {
                Some(b'"') => break input.consume(1),
                Some(b'\\') => {
                    escaped = true;
                    out.push(b'\\');
                    input.consume(1);
                    if let Some(byte @ (b'"' | b'\\')) = input.peek()? {
                        out.push(byte);
                        input.consume(1);
                    }
                }
                None if out.len() > limit => return Ok(false),
                _ => return Err(self.expected(input, "a closing quote")),
            }
        }
        if escaped {
            let literal = format!("\"{}\"", decode(&out[start..]));
            let text: String = serde_json::from_str(&literal)
                .map_err(|_| self.invalid("a string has a bad escape"))?;
            out.truncate(start);
            out.extend(text.as_bytes());
        }
        Ok(out.len() - start <= self.limits.cell_bytes)
    }

    #[inline]
    fn skip_space(&mut self, input: &mut Input, across_lines: bool) -> Result<Option<u8>> {
        loop {
            match input.peek()? {
                Some(b' ' | b'\t') => input.consume(1),
                Some(b'\n' | b'\r') if across_lines => {
                    input.end_line()?;
                    self.line = self.line.saturating_add(1);
                }
                next => return Ok(next),
            }
        }
    }

    fn next_byte(&mut self, input: &mut Input) -> Result<Option<u8>> {
        self.skip_space(input, self.state != State::Lines)
    }

    fn take(&mut self, input: &mut Input, byte: u8, what: &str) -> Result<()> {
        if self.next_byte(input)? != Some(byte) {
            return Err(self.expected(input, what));
        }
        input.consume(1);
        Ok(())
    }

    fn expected(&self, input: &mut Input, what: &str) -> Error {
        match input.look_ahead(20) {
            Err(error) => error,
            Ok([]) => self.invalid(format!("expected {what}, but the text ends")),
            Ok(rest) => self.invalid(format!("expected {what} at {}", quoted(&decode(rest)))),
        }
    }

    fn invalid(&self, what: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::Malformed, format_args!("invalid JSON on line {}: {what}", self.line))
    }
}
