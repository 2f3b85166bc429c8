//! What a row of units, a total and a note look like.

use super::header::is_number;
use crate::table::cell::{Cell, Record};
use crate::table::format::Layout;
use crate::table::names::{Vocabulary, position, words};
use crate::table::schema::{Kind, Schema};
use crate::table::time;

const TOTALS: Vocabulary = Vocabulary(
    "total totals subtotal sum summe gesamt gesamtsumme insgesamt \
     totaal totale somme suma 合計 합계",
);
const STATISTICS: Vocabulary = Vocabulary(
    "average avg mean median min minimum max maximum count \
     mittel mittelwert durchschnitt moyenne media promedio gemiddelde",
);
/// What a row of units says in the time's column.
const TIME_UNITS: [&str; 8] = ["utc", "yyyy", "yy", "yr", "ts", "unit", "units", "einheit"];

/// The columns, as the source numbers them, by which a row of data is known.
#[derive(Default)]
pub(super) struct Landmarks {
    pub time: Option<usize>,
    /// Empty if every column may hold a reading.
    pub numbers: Vec<usize>,
    pub texts: Vec<usize>,
    /// The row under the header may number the slots.
    pub has_slots: bool,
}

pub(super) fn is_time(cell: Cell) -> bool {
    time::bare_number(&cell.text()).is_some() || time::parse_stamp(&cell.text()).is_some()
}

fn digits(cell: Cell) -> usize {
    cell.bytes.iter().filter(|byte| byte.is_ascii_digit()).count()
}

impl Landmarks {
    pub fn new(schema: &Schema, layout: &Layout, own: &[String]) -> Self {
        let mut marks = Self::default();
        for field in &schema.fields {
            let parts = layout
                .parts_of(&field.name)
                .and_then(|parts| parts.iter().map(|part| position(own, part)).collect());
            let columns: Vec<usize> =
                parts.unwrap_or_else(|| position(own, &field.name).into_iter().collect());
            match field.kind {
                Kind::Number => marks.numbers.extend(columns),
                Kind::Text => marks.texts.extend(columns),
                Kind::Time { .. } => marks.time = columns.first().copied(),
            }
        }
        marks
    }

    fn time<'a>(&self, row: &'a Record) -> Option<Cell<'a>> {
        row.get(self.time?).filter(|cell| !cell.bytes.is_empty())
    }

    fn has_reading(&self, row: &Record) -> bool {
        match self.time {
            Some(_) if !self.numbers.is_empty() => {
                self.numbers.iter().filter_map(|&column| row.get(column)).any(is_number)
            }
            _ => row.cells().any(is_number),
        }
    }

    pub fn is_caption(&self, row: &Record) -> bool {
        let Some(time) = self.time(row) else {
            return (self.has_slots && self.is_bare_sum(row))
                || (!self.has_reading(row) && (self.time.is_some() || self.is_all_words(row)));
        };
        let is_unit = words(&time.text()).iter().any(|word| TIME_UNITS.contains(&&**word));
        // A wide table's second header may give each sensor's number.
        let labels_numbers = self.numbers.is_empty() && digits(time) == 0;
        is_unit || labels_numbers || (digits(time) < 4 && !self.has_reading(row))
    }

    /// Whether the wanted columns of numbers have no gap that would make this a row with gaps.
    fn is_all_words(&self, row: &Record) -> bool {
        self.numbers
            .iter()
            .any(|&column| row.get(column).is_none_or(|cell| !cell.is_missing_marker()))
    }

    pub fn is_total(&self, row: &Record) -> bool {
        let names_one = |cell: Cell| {
            let words = words(&cell.text());
            let is_total =
                |word: &String| TOTALS.has(word) || (self.time.is_some() && STATISTICS.has(word));
            words.len() <= 4 && words.iter().any(is_total)
        };
        let first = row.cells().find(|cell| !cell.bytes.is_empty());
        let is_word = |cell: &Cell| {
            cell.bytes.first().is_some_and(|byte| !byte.is_ascii_digit() && *byte != b'-')
        };
        // Where the time's cell is filled, it is the label: a sensor may well be called "Total".
        let label = self.time(row).or(first).filter(is_word);
        label.is_some_and(|cell| (self.time.is_some() || may_be_total(cell)) && names_one(cell))
    }

    pub fn is_note(&self, row: &Record) -> bool {
        let is_prose = |cell: Cell| {
            words(&cell.text())
                .iter()
                .any(|word| word.chars().filter(|c| c.is_alphabetic()).count() >= 4)
        };
        match self.time(row) {
            _ if self.has_reading(row) => false,
            Some(time) => digits(time) < 4 || is_prose(time),
            None => {
                self.time.is_some()
                    || row.extent() < self.numbers.len() + self.texts.len()
                    || row.cells().filter(|cell| !cell.bytes.is_empty()).count() == 1
                        && row.len() > 1
            }
        }
    }

    /// Numbers with neither a time nor an id, as a spreadsheet's sums are.
    pub fn is_bare_sum(&self, row: &Record) -> bool {
        let is_blank = |&column: &usize| row.get(column).is_none_or(|cell| cell.bytes.is_empty());
        let has_others = !self.texts.is_empty() || self.numbers.is_empty();
        has_others && self.time.is_some() && self.time.iter().chain(&self.texts).all(is_blank)
    }
}

/// A quick test, since it is asked of every row of a table without times.
fn may_be_total(cell: Cell) -> bool {
    let text = cell.bytes.strip_suffix(b":").unwrap_or(cell.bytes);
    text.eq_ignore_ascii_case(b"grand total")
        || TOTALS.words().any(|word| text.eq_ignore_ascii_case(word.as_bytes()))
}
