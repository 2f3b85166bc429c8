//! One row as its source spelled it, before any cell has a type.

use std::borrow::Cow;

use super::rows::Place;
use super::time::Slot;
use crate::error::{Error, ErrorKind};

/// Reused from row to row, so that reading allocates nothing per cell.
#[derive(Default)]
pub(super) struct Record {
    pub bytes: Vec<u8>,
    spans: Vec<Span>,
    pub place: Place,
    pub fault: Option<Fault>,
    /// Set if the row is one reading of a day, and its time column gives only the day.
    pub slot: Option<Slot>,
}

#[derive(Clone, Copy)]
struct Span {
    column: usize,
    start: usize,
    end: usize,
    spelling: Spelling,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Spelling {
    Delimited,
    /// A JSON string, or a value in a query string that is not a plain number.
    String,
    /// A number whose decimal mark is a point, whatever its column's is.
    Number,
    /// A JSON array or object.
    Nested,
}

#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub column: usize,
    /// Without padding.
    pub bytes: &'a [u8],
    pub spelling: Spelling,
}

/// Why a row cannot be used.
pub(super) struct Fault {
    pub reason: &'static str,
    /// Follows the row's place in a message.
    pub detail: String,
    /// The row was never data, so it refuses nothing.
    pub harmless: bool,
}

impl Fault {
    pub fn of_row(reason: &'static str, detail: impl std::fmt::Display) -> Self {
        Self { reason, detail: format!(": {detail}"), harmless: false }
    }

    pub fn of_cell(reason: &'static str, column: &str, detail: impl std::fmt::Display) -> Self {
        let detail = format!(", column {}: {detail}", quoted(column));
        Self { reason, detail, harmless: false }
    }

    pub fn harmless(reason: &'static str) -> Self {
        Self { reason, detail: String::new(), harmless: true }
    }
}

impl Record {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
        (self.fault, self.slot) = (None, None);
    }

    /// Takes another's cells and place.
    pub fn copy_from(&mut self, other: &Self) {
        self.clear();
        self.bytes.extend(&other.bytes);
        self.spans.extend(&other.spans);
        self.place = other.place;
    }

    pub fn push(&mut self, column: usize, bytes: &[u8], spelling: Spelling) {
        let start = self.bytes.len();
        self.bytes.extend(bytes);
        self.close_cell(column, start, spelling);
    }

    /// Makes a cell of the bytes from `start` on.
    #[inline]
    pub fn close_cell(&mut self, column: usize, mut start: usize, spelling: Spelling) {
        let mut end = self.bytes.len();
        let is_solid = |byte: u8| byte.is_ascii_graphic();
        if start < end && !(is_solid(self.bytes[start]) && is_solid(self.bytes[end - 1])) {
            let (before, length) = padding(&self.bytes[start..]);
            start += before;
            end = start + length;
        }
        self.spans.push(Span { column, start, end, spelling });
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn cell(&self, index: usize) -> Cell<'_> {
        let Span { column, start, end, spelling } = self.spans[index];
        Cell { column, bytes: &self.bytes[start..end], spelling }
    }

    /// A column's cell. Only JSON has them out of order.
    #[inline]
    pub fn get(&self, column: usize) -> Option<Cell<'_>> {
        match self.spans.get(column) {
            Some(span) if span.column == column => Some(self.cell(column)),
            _ => self.cells().find(|cell| cell.column == column),
        }
    }

    pub fn cells(&self) -> impl DoubleEndedIterator<Item = Cell<'_>> + ExactSizeIterator {
        (0..self.len()).map(|index| self.cell(index))
    }

    /// The number of cells, not counting empty ones at the end.
    pub fn extent(&self) -> usize {
        self.cells().rposition(|cell| !cell.bytes.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn truncate(&mut self, cells: usize) {
        self.spans.truncate(cells);
    }
}

pub(super) fn is_blank(bytes: &[u8]) -> bool {
    bytes.is_empty() || padding(bytes).1 == 0
}

/// The bytes of padding before a cell's content, and the content's length.
fn padding(bytes: &[u8]) -> (usize, usize) {
    // 0x1A ends files from DOS programs, and U+FEFF starts each of several joined files.
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{1A}' | '\u{FEFF}');
    if let Ok(text) = str::from_utf8(bytes) {
        let rest = text.trim_start_matches(is_padding);
        return (text.len() - rest.len(), rest.trim_end_matches(is_padding).len());
    }
    // Windows-1252 is Latin-1 but for 0x80 to 0x9F, which hold no spaces.
    let is_content = |&byte: &u8| (0x80..0xA0).contains(&byte) || !is_padding(char::from(byte));
    let first = bytes.iter().position(is_content).unwrap_or(0);
    (first, bytes.iter().rposition(is_content).map_or(0, |last| last + 1 - first))
}

impl<'a> Cell<'a> {
    /// UTF-8, or else Windows-1252, whose accented letters almost never form valid UTF-8.
    pub fn text(&self) -> Cow<'a, str> {
        decode(self.bytes)
    }

    /// The cell as an identifier: without the guards that keep it from a spreadsheet's formulas.
    pub fn label(&self) -> Cow<'a, str> {
        decode(match (self.spelling, self.bytes) {
            (Spelling::Delimited, [b'=', b'"', inner @ .., b'"']) => {
                let (before, length) = padding(inner);
                &inner[before..before + length]
            }
            (Spelling::Delimited, [b'\'', rest @ ..]) if starts_formula(rest) => rest,
            // Data frames turn a column of whole ids into floats as soon as one is missing.
            (Spelling::Number, [whole @ .., b'.', b'0']) => whole,
            (_, bytes) => bytes,
        })
    }

    #[inline]
    pub fn is_missing_marker(&self) -> bool {
        const MARKERS: [&str; 12] = [
            "-", "--", "\u{2013}", "\u{2014}", "NA", "N/A", "#N/A", "<NA>", "NaN", "NaT", "null",
            "None",
        ];
        match self.bytes.last() {
            None => self.spelling != Spelling::Nested,
            Some(last) if last.is_ascii_digit() => false,
            Some(_) => {
                MARKERS.iter().any(|marker| self.bytes.eq_ignore_ascii_case(marker.as_bytes()))
            }
        }
    }

    /// The cell for a message.
    pub fn shown(&self) -> String {
        match self.spelling {
            Spelling::Nested => "an array or object".into(),
            _ => quoted(&self.text()),
        }
    }
}

pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let legacy = |_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0;
    str::from_utf8(bytes).map_or_else(legacy, Cow::Borrowed)
}

/// Whether a spreadsheet would run this text, once any guarding apostrophes are gone.
pub(super) fn starts_formula(bytes: &[u8]) -> bool {
    let first = bytes.iter().find(|&&byte| byte != b'\'');
    matches!(first, Some(b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r'))
}

/// A user's text for a message: in quotes, escaped, and cut short.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

pub(super) fn past_limit(
    place: impl std::fmt::Display,
    what: &str,
    limit: usize,
    key: &str,
) -> Error {
    let message = format!("{place}: more than {limit} {what} (limits.{key})");
    Error::new(ErrorKind::TooLarge, message)
}
