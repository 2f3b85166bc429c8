//! Any medium as named columns and a stream of records.

use super::header::{SAMPLE_BYTES, find_layout};
use crate::error::{Error, ErrorKind, Result};
use crate::limits::Limits;
use crate::table::cell::{Fault, Record, Spelling, past_limit};
use crate::table::formats::delimited::Tokeniser;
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
    rows: usize,
    row_limit: usize,
}

enum Syntax<'a> {
    Delimited(Tokeniser),
    Json(Box<JsonRows>),
    Pairs(&'a [(String, String)]),
}

impl<'a> Source<'a> {
    /// Without `media`, the first bytes tell. `wanted` names help to find the header.
    pub fn open(
        input: Input<'a>,
        media: Option<Media>,
        wanted: &[&str],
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
        let (mut names, mut delimiter) = (Vec::new(), b',');
        let syntax = if media == Media::Csv {
            let layout = find_layout(sample, wanted);
            let mut tokeniser = Tokeniser::new(layout.delimiter, limits);
            let mut header = Record::default();
            for _ in 0..=layout.titles {
                tokeniser.next(&mut input, &mut header)?;
            }
            if header.bytes.contains(&0) {
                return Err(Error::new(ErrorKind::Malformed, "this is binary data, not a table"));
            }
            names
                .extend(header.cells().take(header.extent()).map(|cell| cell.label().into_owned()));
            if header.len() > 1 {
                delimiter = layout.delimiter;
            }
            Syntax::Delimited(tokeniser)
        } else {
            Syntax::Json(Box::new(JsonRows::new(media == Media::Ndjson, limits)))
        };
        Ok(Self { input, syntax, names, delimiter, rows: 0, row_limit: limits.rows })
    }

    /// The one row of a query string.
    pub fn of_pairs(pairs: &'a [(String, String)]) -> Self {
        Self {
            input: Input::of_bytes(&[]),
            syntax: Syntax::Pairs(pairs),
            names: pairs.iter().map(|(name, _)| name.trim().to_owned()).collect(),
            delimiter: b',',
            rows: 0,
            row_limit: 1,
        }
    }

    /// Whether `names` is complete from the start.
    pub fn has_header(&self) -> bool {
        match self.syntax {
            Syntax::Delimited(_) => !self.names.is_empty(),
            Syntax::Json(_) => false,
            Syntax::Pairs(_) => true,
        }
    }

    /// Whether there is not even a header, as a failed export leaves a file.
    pub fn is_blank(&self) -> bool {
        matches!(self.syntax, Syntax::Delimited(_)) && self.names.is_empty()
    }

    /// Whether the input stopped in the last record's line, as a file cut short does.
    pub fn is_unterminated(&self) -> bool {
        matches!(&self.syntax, Syntax::Delimited(tokeniser) if tokeniser.unterminated)
    }

    /// Reads the next row. False at the end.
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        record.place.row = u32::try_from(self.rows + 1).unwrap_or(u32::MAX);
        let found = match &mut self.syntax {
            Syntax::Delimited(tokeniser) => {
                let found = tokeniser.next(&mut self.input, record)?;
                if found {
                    record.fault = misshapen(record, &self.names);
                    record.truncate(self.names.len());
                }
                found
            }
            Syntax::Json(rows) => rows.next(&mut self.input, &mut self.names, record)?,
            Syntax::Pairs(pairs) => {
                record.clear();
                for (column, (_, value)) in pairs.iter().enumerate() {
                    let start = record.bytes.len();
                    record.bytes.extend(value.as_bytes());
                    // A trailing `.0` reads the same under both marks, and belongs to an id.
                    let plain = number::is_plain(value.as_bytes()) && !value.ends_with(".0");
                    record.close_cell(
                        column,
                        start,
                        if plain { Spelling::Number } else { Spelling::String },
                    );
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

fn misshapen(record: &Record, names: &[String]) -> Option<Fault> {
    let extent = record.extent();
    let is_name = |(index, name): (usize, &String)| record.cell(index).bytes == name.as_bytes();
    if extent == names.len() && extent > 1 && names.iter().enumerate().all(is_name) {
        Some(Fault::harmless("the header again"))
    } else if extent == 1 && record.len() < names.len() && record.bytes.starts_with(b"#") {
        Some(Fault::harmless("a comment"))
    } else if extent > names.len() {
        let detail = format!(
            "has {extent} cells and the header has {}; a cell that holds the delimiter needs quotes",
            names.len()
        );
        Some(Fault::of_row("too many cells", detail))
    } else {
        None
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
