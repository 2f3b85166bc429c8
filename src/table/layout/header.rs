//! Finds what parts the cells, and the header among any title lines, from the start of a table.

use std::cmp::Reverse;

use crate::error::Result;
use crate::limits::Limits;
use crate::table::cell::{Cell, Record};
use crate::table::format::Layout;
use crate::table::formats::aligned::Aligned;
use crate::table::formats::delimited::Tokeniser;
use crate::table::formats::input::Input;
use crate::table::names::{same_name, unnumbered};
use crate::table::{number, time};

pub(super) const SAMPLE_BYTES: usize = 1 << 20;
const SAMPLE_RECORDS: usize = 200;
/// In order of preference: a comma is the likeliest to be there for another reason.
const DELIMITERS: [u8; 4] = *b"\t;|,";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Byte(u8),
    /// At least this many.
    Spaces(usize),
}

pub(super) enum Splitter {
    Delimited(Tokeniser),
    Aligned(Aligned),
}

impl Splitter {
    pub fn new(separator: Separator, limits: &Limits) -> Self {
        match separator {
            Separator::Byte(delimiter) => Self::Delimited(Tokeniser::new(delimiter, limits)),
            Separator::Spaces(gap) => Self::Aligned(Aligned::new(gap, limits)),
        }
    }

    #[inline]
    pub fn next(&mut self, input: &mut Input, record: &mut Record) -> Result<bool> {
        match self {
            Self::Delimited(tokeniser) => tokeniser.next(input, record),
            Self::Aligned(aligned) => aligned.next(input, record),
        }
    }
}

pub(super) struct Start {
    pub separator: Separator,
    /// Records above the header, or above the first row if there is no header.
    pub titles: usize,
    pub has_header: bool,
    /// The records above and below the header, if slots are looked for.
    pub neighbours: Vec<Vec<String>>,
}

struct Candidate {
    separator: Separator,
    records: Vec<Record>,
    header: usize,
    /// The wanted names that the header holds, and the records that are as wide as it.
    score: (usize, usize),
}

/// The header is the record that holds most of the `wanted` names; failing that, the first that
/// is as full as the data.
pub(super) fn find_start(sample: &[u8], wanted: &[&str], layout: Option<&Layout>) -> Start {
    let comma = Separator::Byte(b',');
    let first = records(sample, comma, 1);
    let mut start = Start { separator: comma, titles: 0, has_header: true, neighbours: Vec::new() };
    if wanted.len() > 1
        && first.first().is_some_and(|first| matches(first, wanted, layout) == wanted.len())
    {
        return start;
    }
    let candidate = |separator| Candidate::new(sample, separator, wanted, layout);
    let delimiters = DELIMITERS.into_iter().filter(|d| *d == b',' || sample.contains(d));
    let delimited = delimiters.map(|delimiter| candidate(Separator::Byte(delimiter)));
    let Some(mut best) = delimited.min_by_key(|it| Reverse(it.score)) else {
        return start;
    };
    if layout.is_some() && (best.score.0 == 0 || 2 * best.score.1 <= best.records.len()) {
        for spaced in [2, 1].map(|gap| candidate(Separator::Spaces(gap))) {
            if spaced.score.0 > best.score.0
                || (spaced.score > best.score && spaced.is_mostly_values())
            {
                best = spaced;
            }
        }
    }
    let header = best.records.get(best.header);
    start.titles = best.header;
    // A table of one column has no delimiter, so its commas belong to its numbers.
    let is_single = header.is_some_and(|header| header.len() == 1)
        && matches!(best.separator, Separator::Byte(_));
    start.separator = if is_single { Separator::Byte(b';') } else { best.separator };
    if layout.is_some_and(|layout| !layout.columns.is_empty())
        && (best.score.0 == 0 || header.is_some_and(|header| header.cells().any(is_time)))
    {
        let usual = usual(&best.records, Record::len);
        let is_row = |record: &Record| {
            2 * record.len() > usual && record.cells().any(|cell| is_time(cell) || is_number(cell))
        };
        (start.has_header, start.titles) =
            (false, best.records.iter().position(is_row).unwrap_or(0));
    } else if layout.is_some_and(|layout| layout.slots) {
        let beside = best.header.checked_sub(1).into_iter().chain([best.header + 1]);
        let texts =
            |record: &Record| record.cells().map(|cell| cell.label().into_owned()).collect();
        start.neighbours = beside.filter_map(|index| best.records.get(index)).map(texts).collect();
    }
    start
}

impl Candidate {
    fn new(sample: &[u8], separator: Separator, wanted: &[&str], layout: Option<&Layout>) -> Self {
        let records = records(sample, separator, SAMPLE_RECORDS);
        let filled = |record: &Record| record.cells().filter(|cell| !cell.bytes.is_empty()).count();
        let usual = usual(&records, filled);
        let rank = |record: &Record| {
            let matched = matches(record, wanted, layout);
            let few = || record.cells().take(8);
            // The header of a wide table may be all numbers but for its first cell.
            let has_values = few().any(is_time) || (matched == 0 && few().any(is_number));
            let is_full = match separator {
                Separator::Byte(_) => filled(record) >= usual,
                // A title has any number of words, and a time may be two.
                Separator::Spaces(_) => (usual.saturating_sub(1)..=usual).contains(&filled(record)),
            };
            (matched, is_full, !has_values)
        };
        let best = records.iter().map(rank).enumerate().min_by_key(|&(_, rank)| Reverse(rank));
        let (header, matched) = best.map_or((0, 0), |(index, (matched, ..))| (index, matched));
        let width = records.get(header).map_or(0, Record::len);
        let is_regular = |record: &&Record| {
            let has_clock = || {
                separator == Separator::Spaces(1)
                    && record.cells().any(|cell| cell.bytes.contains(&b':'))
            };
            width > 1 && (record.len() == width || (record.len() == width + 1 && has_clock()))
        };
        Self {
            separator,
            score: (matched, records.iter().filter(is_regular).count()),
            records,
            header,
        }
    }

    fn is_mostly_values(&self) -> bool {
        self.records.get(self.records.len() * 3 / 4).is_some_and(|record| {
            let is_value = |cell: &Cell| {
                is_time(*cell)
                    || is_number(*cell)
                    || time::parse_clock(&cell.text(), None).is_some()
            };
            record.cells().any(is_number)
                && 2 * record.cells().filter(is_value).count() >= record.len()
        })
    }
}

/// The median over the records that are surely data.
fn usual(records: &[Record], size: impl Fn(&Record) -> usize) -> usize {
    let mut sizes: Vec<usize> = records[records.len() / 2..].iter().map(size).collect();
    sizes.sort_unstable();
    sizes.get(sizes.len().saturating_sub(1) / 2).copied().unwrap_or(0)
}

fn is_time(cell: Cell) -> bool {
    time::parse_stamp(&cell.text()).is_some()
}

pub(super) fn is_number(cell: Cell) -> bool {
    number::is_plain(cell.bytes) || number::is_written(&cell.text())
}

fn records(sample: &[u8], separator: Separator, count: usize) -> Vec<Record> {
    let mut input = Input::of_bytes(sample);
    let mut splitter = Splitter::new(separator, &Limits::NONE);
    let next = || {
        let mut record = Record::default();
        splitter.next(&mut input, &mut record).ok()?.then_some(record)
    };
    std::iter::from_fn(next).take(count).collect()
}

fn matches(record: &Record, wanted: &[&str], layout: Option<&Layout>) -> usize {
    let has = |name: &str| record.cells().any(|cell| same_name(&cell.label(), name));
    let holds = |(index, name): &(usize, &&str)| {
        let in_order = *index < record.len() && record.cell(*index).bytes == name.as_bytes();
        in_order || has(name) || (layout.is_some() && unnumbered(name).is_some_and(has))
    };
    wanted.iter().enumerate().filter(holds).count()
}
