//! What one column of a survey holds.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hasher};

use super::evidence::Evidence;
use crate::table::cell::Cell;
use crate::table::rows::Place;
use crate::table::time;

/// Values of a column that are kept as examples, and the cells that show its times of day.
const EXAMPLES: usize = 12;
const CLOCK_CELLS: u64 = 2000;

#[derive(Clone, Debug, Default)]
pub(crate) struct SurveyedColumn {
    pub name: String,
    pub content: Content,
    /// Exact for all but very large files, where it is a lower bound.
    pub distinct: usize,
    pub missing: u64,
    pub numbers: u64,
    /// No number has a fraction.
    pub whole_numbers: bool,
    /// The first cell that is neither missing nor a number.
    pub first_text: Option<(Place, String)>,
    /// Its first few distinct values.
    pub examples: Vec<String>,
    /// Read as times, its first values are not all at one time of day.
    pub has_clocks: bool,
}

/// What nearly all of a column's values are. Epoch times count as numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Content {
    Number,
    Text,
    Time,
    #[default]
    Empty,
}

#[derive(Default)]
pub(super) struct Counts {
    pub evidence: Evidence,
    hashes: HashSet<u64>,
    pub values: u64,
    pub numbers: u64,
    times: u64,
    fractions: bool,
    first_text: Option<(Place, String)>,
    examples: Vec<String>,
    first_clock: Option<f64>,
    has_clocks: bool,
    /// It comes once for each reading of a day's row.
    pub is_per_slot: bool,
}

impl Counts {
    pub fn see(&mut self, place: Place, cell: Cell, most_distinct: usize) {
        self.values += 1;
        if self.hashes.len() < most_distinct {
            let mut hasher = DefaultHasher::new();
            hasher.write(cell.bytes);
            if self.hashes.insert(hasher.finish()) && self.examples.len() < EXAMPLES {
                self.examples.push(cell.label().chars().take(200).collect());
            }
        }
        if self.values <= CLOCK_CELLS
            && let Some(clock) = time::time_of_day(&cell.text())
        {
            self.has_clocks |= *self.first_clock.get_or_insert(clock) != clock;
        }
        if self.evidence.see_number(place, cell) {
            self.numbers += 1;
            if !self.fractions {
                let mark = cell.bytes.iter().rposition(|byte| matches!(byte, b'.' | b','));
                let decimals = mark.map_or(&[][..], |mark| &cell.bytes[mark + 1..]);
                self.fractions =
                    decimals.iter().any(|&digit| digit != b'0') || cell.bytes[1..].contains(&b'-');
            }
        } else {
            self.first_text.get_or_insert_with(|| (place, cell.text().into_owned()));
        }
        self.times += u64::from(self.evidence.see_time(place, cell));
        self.evidence.see_clock(cell);
    }

    pub fn column(&self, name: &str, rows: u64) -> SurveyedColumn {
        // A few bad cells are to be reported as such, and not to make text of their column.
        let nearly_all =
            |count: u64| self.values - count <= (self.values / 20).max(u64::from(count >= 4));
        let content = match () {
            () if self.values == 0 => Content::Empty,
            () if nearly_all(self.numbers) => Content::Number,
            () if nearly_all(self.times) => Content::Time,
            () => Content::Text,
        };
        SurveyedColumn {
            name: name.to_owned(),
            content,
            distinct: self.hashes.len(),
            missing: rows.saturating_sub(self.values),
            numbers: self.numbers,
            whole_numbers: !self.fractions,
            first_text: self.first_text.clone(),
            examples: self.examples.clone(),
            has_clocks: self.has_clocks,
        }
    }
}
