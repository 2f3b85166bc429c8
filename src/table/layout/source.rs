//! Any medium as named columns and a stream of records.

use super::header::{SAMPLE_BYTES, SlotClues, find_start};
use super::slots::Slots;
use super::splitter::{Separator, Splitter};
use crate::error::{Error, ErrorKind, Result};
use crate::limits::Limits;
use crate::table::cell::{Record, Spelling, past_limit};
use crate::table::format::Layout;
use crate::table::formats::input::Input;
use crate::table::formats::json::JsonRows;
use crate::table::number;
use crate::table::schema::Media;

pub(crate) struct Source<'a> {
    input: Input<'a>,
    syntax: Syntax<'a>,
    /// JSON adds to these as rows bring new keys. A name may be empty or repeated.
    pub names: Vec<String>,
    /// What parts the cells, as far as it tells of the decimal mark: a comma where nothing does.
    pub delimiter: u8,
    /// The names were given, and the rows may have more cells.
    pub is_open_ended: bool,
    clues: SlotClues,
    rows: usize,
    row_limit: usize,
}

enum Syntax<'a> {
    Text(Splitter),
    Json(Box<JsonRows>),
    Pairs(&'a [(String, String)]),
}

impl<'a> Source<'a> {
    /// Without `media`, the first bytes tell. `wanted` names help to find the header.
    pub fn open(
        input: Input<'a>,
        media: Option<Media>,
        wanted: &[&str],
        layout: Option<&Layout>,
        limits: &Limits,
    ) -> Result<Self> {
        let mut input = input.decoded(limits.body_bytes)?;
        let sample = input.look_ahead(SAMPLE_BYTES)?;
        let media = match media {
            Some(Media::Ndjson)
                if guess_media(sample) == Media::Json && sample.starts_with(b"[") =>
            {
                Media::Json
            }
            _ => media.unwrap_or_else(|| guess_media(sample)),
        };
        let start = (media == Media::Csv).then(|| find_start(sample, wanted, layout));
        let json = || Syntax::Json(Box::new(JsonRows::new(media == Media::Ndjson, limits)));
        let Some(start) = start else {
            return Ok(Self {
                input,
                syntax: json(),
                row_limit: limits.rows,
                ..Self::of_pairs(&[])
            });
        };
        let (mut splitter, mut header) =
            (Splitter::new(start.separator, limits), Record::default());
        for _ in 0..start.titles + usize::from(start.has_header) {
            splitter.next(&mut input, &mut header)?;
        }
        if header.bytes.contains(&0) {
            return Err(Error::new(ErrorKind::Malformed, "this is binary data, not a table"));
        } else if let Splitter::Aligned(aligned) = &mut splitter {
            aligned.start_rows(start.has_header);
        }
        let names = match layout.filter(|_| !start.has_header) {
            Some(layout) => layout.columns.clone(),
            None => {
                header.cells().take(header.extent()).map(|cell| cell.label().into_owned()).collect()
            }
        };
        let delimiter = match start.separator {
            _ if start.has_header && header.len() <= 1 => b',',
            Separator::Byte(delimiter) => delimiter,
            Separator::Spaces(_) => b'\t',
        };
        Ok(Self {
            input,
            syntax: Syntax::Text(splitter),
            names,
            delimiter,
            is_open_ended: !start.has_header,
            clues: start.clues,
            rows: 0,
            row_limit: limits.rows,
        })
    }

    /// The one row of a query string.
    pub fn of_pairs(pairs: &'a [(String, String)]) -> Self {
        Self {
            input: Input::of_bytes(&[]),
            syntax: Syntax::Pairs(pairs),
            names: pairs.iter().map(|(name, _)| name.trim().to_owned()).collect(),
            delimiter: b',',
            is_open_ended: false,
            clues: SlotClues::default(),
            rows: 0,
            row_limit: 1,
        }
    }

    /// Whether `names` is complete from the start.
    pub fn has_header(&self) -> bool {
        match self.syntax {
            Syntax::Text(_) => !self.names.is_empty(),
            Syntax::Json(_) => false,
            Syntax::Pairs(_) => true,
        }
    }

    /// The time slots that the header names, or else a row next to it.
    pub(super) fn slots(&self, target: &str) -> Option<Slots> {
        let mut rows = std::iter::once(&self.names).chain(&self.clues.neighbours);
        rows.find_map(|names| Slots::find(names, target, &self.clues.numbers))
    }

    pub fn is_text(&self) -> bool {
        matches!(self.syntax, Syntax::Text(_))
    }

    /// Whether there is not even a header, as a failed export leaves a file.
    pub fn is_blank(&self) -> bool {
        self.is_text() && self.names.is_empty()
    }

    /// Whether the input stopped in the last record's line, as a file cut short does.
    pub fn is_unterminated(&self) -> bool {
        match &self.syntax {
            Syntax::Text(Splitter::Delimited(tokeniser)) => tokeniser.unterminated,
            Syntax::Text(Splitter::Aligned(aligned)) => aligned.unterminated,
            _ => false,
        }
    }

    /// Reads the next row. False at the end.
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        record.place.row = u32::try_from(self.rows + 1).unwrap_or(u32::MAX);
        let found = match &mut self.syntax {
            Syntax::Text(splitter) => splitter.next(&mut self.input, record)?,
            Syntax::Json(rows) => rows.next(&mut self.input, &mut self.names, record)?,
            Syntax::Pairs(pairs) => {
                record.clear();
                for (column, (_, value)) in pairs.iter().enumerate() {
                    // A trailing `.0` reads the same under both marks, and belongs to an id.
                    let plain = number::is_plain(value.as_bytes()) && !value.ends_with(".0");
                    let spelling = if plain { Spelling::Number } else { Spelling::String };
                    record.push(column, value.as_bytes(), spelling);
                }
                self.rows == 0
            }
        };
        self.rows += usize::from(found);
        if self.rows > self.row_limit {
            return Err(past_limit("the table", "rows", self.row_limit, "rows"));
        }
        Ok(found)
    }
}

fn guess_media(sample: &[u8]) -> Media {
    let mut solid = sample.iter().filter(|byte| !byte.is_ascii_whitespace());
    match (solid.next(), solid.next()) {
        (Some(b'['), Some(b'{' | b'[' | b']')) => Media::Json,
        (Some(b'{'), Some(b'"' | b'}')) => {
            let mut lines = sample.trim_ascii().split(|byte| matches!(byte, b'\n' | b'\r'));
            let first_is_whole = lines.next().is_some_and(|line| line.trim_ascii().ends_with(b"}"));
            let second = lines.find(|line| !line.trim_ascii().is_empty());
            let by_line =
                first_is_whole && second.is_some_and(|line| line.trim_ascii().starts_with(b"{"));
            if by_line { Media::Ndjson } else { Media::Json }
        }
        _ => Media::Csv,
    }
}
