//! Finds the delimiter, and the header among any title lines, from the start of a table.

use std::cmp::Reverse;

use crate::limits::Limits;
use crate::table::cell::{Cell, Record};
use crate::table::formats::delimited::Tokeniser;
use crate::table::formats::input::Input;
use crate::table::names::same_name;
use crate::table::number::{self, DecimalMark};
use crate::table::time;

pub(crate) const SAMPLE_BYTES: usize = 1 << 20;
const SAMPLE_RECORDS: usize = 200;
/// In order of preference: a comma is the likeliest to be there for another reason.
const DELIMITERS: [u8; 4] = *b"\t;|,";

pub(crate) struct Layout {
    pub delimiter: u8,
    /// Records above the header.
    pub titles: usize,
}

/// The header is the record that holds most of the `wanted` names; failing that, the first that
/// is as full as the data.
pub(crate) fn find_layout(sample: &[u8], wanted: &[&str]) -> Layout {
    let first = records(sample, b',', 1);
    if wanted.len() > 1 && first.first().is_some_and(|first| matches(first, wanted) == wanted.len())
    {
        return Layout { delimiter: b',', titles: 0 };
    }
    let candidates =
        DELIMITERS.into_iter().filter(|d| *d == b',' || sample.contains(d)).map(|delimiter| {
            let records = records(sample, delimiter, SAMPLE_RECORDS);
            let (matched, titles) = find_header(&records, wanted);
            let width = records.get(titles).map_or(0, Record::len);
            let regular =
                records.iter().filter(|record| width > 1 && record.len() == width).count();
            // A table of one column has no delimiter, so its commas belong to its numbers.
            let delimiter = if width == 1 { b';' } else { delimiter };
            (Reverse((matched, regular)), Layout { delimiter, titles })
        });
    let best = candidates.min_by_key(|(score, _)| *score);
    best.map_or(Layout { delimiter: b',', titles: 0 }, |(_, layout)| layout)
}

fn records(sample: &[u8], delimiter: u8, count: usize) -> Vec<Record> {
    let mut input = Input::of_bytes(sample);
    let mut tokeniser = Tokeniser::new(delimiter, &Limits::NONE);
    let next = || {
        let mut record = Record::default();
        tokeniser.next(&mut input, &mut record).ok()?.then_some(record)
    };
    std::iter::from_fn(next).take(count).collect()
}

fn matches(record: &Record, wanted: &[&str]) -> usize {
    let holds = |(index, name): &(usize, &&str)| {
        let in_order = *index < record.len() && record.cell(*index).bytes == name.as_bytes();
        in_order || record.cells().any(|cell| same_name(&cell.label(), name))
    };
    wanted.iter().enumerate().filter(holds).count()
}

/// How many wanted names the header holds, and its index.
fn find_header(records: &[Record], wanted: &[&str]) -> (usize, usize) {
    let filled = |record: &Record| record.cells().filter(|cell| !cell.bytes.is_empty()).count();
    let mut data: Vec<usize> = records[records.len() / 2..].iter().map(filled).collect();
    data.sort_unstable();
    let usual = data.get(data.len().saturating_sub(1) / 2).copied().unwrap_or(0);
    let is_time = |cell: Cell| time::parse_stamp(&cell.text()).is_some();
    let is_number = |cell: Cell| {
        let text = cell.text();
        [DecimalMark::Point, DecimalMark::Comma]
            .iter()
            .any(|&mark| number::parse(&text, mark).is_some())
    };
    let rank = |record: &Record| {
        let matched = matches(record, wanted);
        let few = || record.cells().take(8);
        // The header of a wide table may be all numbers but for its first cell.
        let has_values = few().any(is_time) || (matched == 0 && few().any(is_number));
        (matched, filled(record) >= usual, !has_values)
    };
    let best = records.iter().map(rank).enumerate().min_by_key(|&(_, rank)| Reverse(rank));
    best.map_or((0, 0), |(index, (matched, ..))| (matched, index))
}
