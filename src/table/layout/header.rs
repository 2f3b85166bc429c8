//! Finds what parts the cells, and the header among any title lines, from the start of a table.

use std::cmp::Reverse;

use super::splitter::{Separator, Splitter};
use crate::limits::Limits;
use crate::table::cell::{Cell, Record};
use crate::table::format::Layout;
use crate::table::formats::input::Input;
use crate::table::names::{TIME_WORDS, same_name, unnumbered};
use crate::table::{number, time};

pub(super) const SAMPLE_BYTES: usize = 1 << 20;
const SAMPLE_RECORDS: usize = 200;
/// For a table whose first records are all description, as in archives of weather stations.
const LONG_SAMPLE_RECORDS: usize = 2000;
/// Each wins a tie with the comma and with those before it, which are likelier to be mere text.
const RARER_DELIMITERS: [u8; 3] = *b"|;\t";

pub(super) struct Start {
    pub separator: Separator,
    /// Records above the header, or above the first row if there is no header.
    pub titles: usize,
    pub has_header: bool,
    pub clues: SlotClues,
}

/// What tells of time slots besides the header. Empty unless they are looked for.
#[derive(Default)]
pub(super) struct SlotClues {
    /// The records above and below the header.
    pub neighbours: Vec<Vec<String>>,
    /// By column, whether a row of data has a number there.
    pub numbers: Vec<bool>,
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
    let mut start =
        Start { separator: comma, titles: 0, has_header: true, clues: SlotClues::default() };
    if wanted.len() > 1
        && first.first().is_some_and(|first| matches(first, wanted, layout) == wanted.len())
    {
        return start;
    }
    let mut best = Candidate::best(sample, SAMPLE_RECORDS, wanted, layout);
    if layout.is_some() && best.records.len() == SAMPLE_RECORDS && !best.is_mostly_values() {
        let longer = Candidate::best(sample, LONG_SAMPLE_RECORDS, wanted, layout);
        if longer.header >= SAMPLE_RECORDS && longer.is_mostly_values() {
            best = longer;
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
        let numbers = best.data_row().iter().flat_map(|row| row.cells().map(is_number)).collect();
        start.clues = SlotClues { neighbours: best.neighbours(wanted), numbers };
    }
    start
}

impl Candidate {
    /// The separator under which the first `count` records make most sense.
    fn best(sample: &[u8], count: usize, wanted: &[&str], layout: Option<&Layout>) -> Self {
        let candidate =
            |separator| Self::new(records(sample, separator, count), separator, wanted, layout);
        let mut best = candidate(Separator::Byte(b','));
        for delimiter in RARER_DELIMITERS.into_iter().filter(|byte| sample.contains(byte)) {
            let other = candidate(Separator::Byte(delimiter));
            best = if other.score >= best.score { other } else { best };
        }
        for gap in [2, 1] {
            if layout.is_some() && !best.is_convincing(wanted) {
                let spaced = candidate(Separator::Spaces(gap));
                if spaced.score.0 > best.score.0
                    || (spaced.score > best.score && spaced.is_mostly_values())
                {
                    best = spaced;
                }
            }
        }
        best
    }

    /// Single spaces may part names that are wanted, even where wider gaps give a regular table.
    fn is_convincing(&self, wanted: &[&str]) -> bool {
        let hides_a_name = |cell: Cell| {
            let text = cell.text();
            let is_wanted = |name: &str| wanted.iter().any(|other| same_name(other, name));
            !is_wanted(&text) && text.split(' ').any(is_wanted)
        };
        let header =
            self.records.get(self.header).filter(|_| self.separator == Separator::Spaces(2));
        // One decimal comma cuts a line of spaced values in two.
        let is_delimited = matches!(self.separator, Separator::Byte(_))
            && self.data_row().is_some_and(|row| row.len() > 2)
            && self.is_mostly_values();
        (self.score.0 > 0 || (wanted.is_empty() && is_delimited))
            && 2 * self.score.1 > self.records.len()
            && !header.is_some_and(|header| header.cells().any(hides_a_name))
    }

    fn new(
        records: Vec<Record>,
        separator: Separator,
        wanted: &[&str],
        layout: Option<&Layout>,
    ) -> Self {
        let filled = |record: &Record| record.cells().filter(|cell| !cell.bytes.is_empty()).count();
        let (usual_width, usual) = (usual(&records, Record::len), usual(&records, filled));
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
            // With no name to go by, these tell a header from lines that describe the file.
            let signs = (layout.is_some() && matched == 0 && !has_values).then(|| {
                let names_a_time = few().any(|cell| TIME_WORDS.is_in(&cell.text()));
                (record.extent() <= usual_width, names_a_time, !record.bytes.starts_with(b"#"))
            });
            (matched, is_full, !has_values, signs)
        };
        let best = records.iter().map(rank).enumerate().min_by_key(|&(_, rank)| Reverse(rank));
        let (header, matched) = best.map_or((0, 0), |(index, (matched, ..))| (index, matched));
        let width = records.get(header).map_or(0, Record::len);
        let is_regular = |record: &&Record| {
            let has_clock = || {
                separator == Separator::Spaces(1)
                    && record.cells().any(|cell| cell.bytes.contains(&b':'))
            };
            let has_spare_end = layout.is_some() && record.extent() == width;
            width > 1
                && (record.len() == width
                    || has_spare_end
                    || (record.len() == width + 1 && has_clock()))
        };
        Self {
            separator,
            score: (matched, records.iter().filter(is_regular).count()),
            records,
            header,
        }
    }

    /// The records above and below the header, but for one that has a date or an id in it.
    fn neighbours(&self, wanted: &[&str]) -> Vec<Vec<String>> {
        let is_data = |record: &Record| {
            let is_wanted = |name: Cell| wanted.iter().any(|other| same_name(other, &name.label()));
            let mut cells = record.cells().zip(self.records[self.header].cells());
            cells.any(|(cell, name)| is_time(cell) || (is_number(cell) && is_wanted(name)))
        };
        let texts = |record: &Record| {
            record.cells().take(record.extent()).map(|cell| cell.label().into_owned()).collect()
        };
        let beside = self.header.checked_sub(1).into_iter().chain([self.header + 1]);
        beside
            .filter_map(|index| self.records.get(index))
            .filter(|it| !is_data(it))
            .map(texts)
            .collect()
    }

    /// A record that is likely below any titles and above any notes.
    fn data_row(&self) -> Option<&Record> {
        self.records.get(self.records.len() * 3 / 4)
    }

    fn is_mostly_values(&self) -> bool {
        self.data_row().is_some_and(|record| {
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
