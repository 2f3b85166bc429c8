//! Splits text whose columns are parted by spaces.
//!
//! A row with as many words as the header needs nothing more. In any other, a cell is empty or holds
//! a space, and the words' places under the header tell which.

use std::ops::Range;

use super::input::Input;
use crate::error::Result;
use crate::limits::Limits;
use crate::table::cell::{Fault, Record, Spelling, decode, past_limit};
use crate::table::time;

/// A line may be as long as this many cells.
const LINE_CELLS: usize = 64;

pub(crate) struct Aligned {
    /// The fewest spaces between two names of the header.
    gap: usize,
    columns: usize,
    cell_bytes: usize,
    line: u32,
    text: Vec<u8>,
    /// Those of the last record.
    words: Vec<Word>,
    /// `None` above the header, and empty if the rows have none.
    header: Option<Vec<Word>>,
    /// The last record stopped at the end of the input, with no line end.
    pub unterminated: bool,
}

#[derive(Clone, Default)]
struct Word {
    bytes: Range<usize>,
    /// In characters from the start of the line.
    place: Range<usize>,
}

impl Word {
    fn extend_to(&mut self, next: &Self) {
        (self.bytes.end, self.place.end) = (next.bytes.end, next.place.end);
    }
}

impl Aligned {
    pub fn new(gap: usize, limits: &Limits) -> Self {
        let (columns, cell_bytes) = (limits.columns, limits.cell_bytes);
        Self {
            gap,
            columns,
            cell_bytes,
            line: 0,
            text: Vec::new(),
            words: Vec::new(),
            header: None,
            unterminated: false,
        }
    }

    /// What follows are rows, under the last record if that is a header.
    pub fn start_rows(&mut self, under_header: bool) {
        self.header = Some(if under_header { self.words.clone() } else { Vec::new() });
    }

    /// Reads the next line that holds anything. False at the end.
    pub fn next(&mut self, input: &mut Input, record: &mut Record) -> Result<bool> {
        while input.peek()?.is_some() {
            record.clear();
            self.text.clear();
            self.line = self.line.saturating_add(1);
            record.place.line = self.line;
            let limit = self.cell_bytes.saturating_mul(LINE_CELLS);
            self.unterminated = input
                .copy_until(&mut self.text, limit, |byte| matches!(byte, b'\n' | b'\r'))?
                .is_none();
            if self.text.len() > limit {
                return Err(past_limit(record.place, "bytes in a line", limit, "cell_bytes"));
            } else if !self.unterminated {
                input.end_line()?;
            }
            let marks = self.text.iter().take_while(|&&byte| byte == b'#').count();
            self.text[..marks].fill(b' ');
            plain_spaces(&mut self.text);
            let words = split(&self.text);
            record.fault =
                (marks > 0 && self.header.is_some()).then(|| Fault::harmless("a comment"));
            self.words = self.cells(&words).unwrap_or_else(|| {
                let detail = format!("its {} words do not line up with the header", words.len());
                record.fault.get_or_insert(Fault::of_row("cells out of line", detail));
                words
            });
            self.fill(record)?;
            if record.extent() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn fill(&self, record: &mut Record) -> Result<()> {
        if self.words.len() > self.columns {
            return Err(past_limit(record.place, "columns", self.columns, "columns"));
        }
        for (column, word) in self.words.iter().enumerate() {
            let bytes = match &self.text[word.bytes.clone()] {
                [b'"', inner @ .., b'"'] => inner,
                bytes => bytes,
            };
            if bytes.len() > self.cell_bytes {
                return Err(past_limit(
                    record.place,
                    "bytes in a cell",
                    self.cell_bytes,
                    "cell_bytes",
                ));
            }
            record.push(column, bytes, Spelling::Delimited);
        }
        Ok(())
    }

    fn cells(&self, words: &[Word]) -> Option<Vec<Word>> {
        let spaces = |a: &Word, b: &Word| b.place.start - a.place.end;
        let grouped = joined(words, |a, b| spaces(a, b) < self.gap);
        let Some(header) = self
            .header
            .as_ref()
            .filter(|header| !header.is_empty() && header.len() != grouped.len())
        else {
            return Some(grouped);
        };
        let is_time = |a: &Word, b: &Word| {
            spaces(a, b) == 1
                && time::parse_stamp(&decode(&self.text[a.bytes.start..b.bytes.end]))
                    .is_some_and(|stamp| stamp.clock.is_some())
        };
        let with_times = joined(words, is_time);
        // A cell with a space and an empty one leave the count of words right.
        if let Some(cells) =
            by_place(&with_times, header).filter(|_| self.gap > 1 && is_padded(words))
        {
            return Some(cells);
        }
        match header.len() {
            count if count == with_times.len() => Some(with_times),
            count if count == words.len() => Some(words.to_vec()),
            // Without padding, places mean nothing.
            _ if !is_padded(header) && !is_padded(words) => None,
            _ => by_place(&with_times, header),
        }
    }
}

/// Text from a web page has non-breaking spaces. Between digits they part thousands, and stay.
fn plain_spaces(line: &mut Vec<u8>) {
    let Some(text) = str::from_utf8(line).ok().filter(|text| text.contains('\u{A0}')) else {
        return;
    };
    let is_digit = |c: char| c.is_ascii_digit();
    let plain = |(at, c): (usize, char)| match c {
        '\u{A0}'
            if text[..at].ends_with(is_digit)
                && text[at + c.len_utf8()..].starts_with(is_digit) =>
        {
            c
        }
        '\u{A0}' => ' ',
        c => c,
    };
    *line = text.char_indices().map(plain).collect::<String>().into_bytes();
}

fn is_padded(words: &[Word]) -> bool {
    words.windows(2).any(|pair| pair[1].place.start - pair[0].place.end > 1)
}

/// Words, or texts in quotes.
fn split(text: &[u8]) -> Vec<Word> {
    let is_utf8 = str::from_utf8(text).is_ok();
    let (mut words, mut place) = (Vec::<Word>::new(), 0);
    let (mut in_word, mut in_quotes) = (false, false);
    for (index, &byte) in text.iter().enumerate() {
        let next = place + usize::from(!is_utf8 || byte & 0xC0 != 0x80);
        let here = Word { bytes: index..index + 1, place: place..next };
        in_quotes ^= byte == b'"' && (in_quotes || !in_word);
        let belongs = in_quotes || !matches!(byte, b' ' | b'\t');
        match words.last_mut() {
            Some(word) if belongs && in_word => word.extend_to(&here),
            _ if belongs => words.push(here),
            _ => {}
        }
        (in_word, place) = (belongs, next);
    }
    words
}

fn joined(words: &[Word], belong_together: impl Fn(&Word, &Word) -> bool) -> Vec<Word> {
    let mut cells: Vec<Word> = Vec::new();
    for word in words {
        match cells.last_mut() {
            Some(last) if belong_together(last, word) => last.extend_to(word),
            _ => cells.push(word.clone()),
        }
    }
    cells
}

/// Each word goes to the one name that it stands under, or else with the word just before it.
fn by_place(words: &[Word], header: &[Word]) -> Option<Vec<Word>> {
    let (mut cells, mut last) = (vec![Word::default(); header.len()], None::<usize>);
    for word in words {
        let first = header.partition_point(|name| name.place.end <= word.place.start);
        let end = header.partition_point(|name| name.place.start < word.place.end);
        let follows = last.filter(|&last| cells[last].place.end + 1 == word.place.start);
        // A number may stand flush right in a column whose name stands flush left.
        let is_flush_right =
            header.get(first).is_none_or(|next| next.place.start == word.place.end + 1);
        let before = first.checked_sub(1).filter(|&before| last < Some(before) && is_flush_right);
        let column = match end.saturating_sub(first) {
            0 if follows.is_none() => before,
            1 if last != Some(first) => Some(first),
            0 | 1 => None,
            _ => return None,
        };
        match column {
            Some(column) => (cells[column], last) = (word.clone(), Some(column)),
            None => cells[follows?].extend_to(word),
        }
    }
    Some(cells)
}
