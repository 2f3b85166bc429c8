//! Rows that were never data: units under the header, and totals and notes under the table.
//!
//! A row that merely fails to be read is never one of them. It must also stand where such rows stand
//! and look as they look, so that a bad row still stops the table.

use std::collections::VecDeque;

use super::header::is_number;
use super::landmarks::{Landmarks, is_time};
use super::source::Source;
use crate::error::Result;
use crate::table::cell::{Fault, Record};

const HEADER_AGAIN: &str = "the header again";
const CAPTION: &str = "units or labels under the header";
const FOOTER: &str = "a total or a note";

/// More rows than this without data are a fault, and not a margin.
const MOST_CAPTIONS: usize = 8;
const MOST_NOTES: usize = 200;
/// A table without times has a total only under this many rows.
const FEWEST_TOTALLED: usize = 5;

#[derive(Default)]
pub(super) struct Margins {
    /// `None` passes every row on as it is.
    marks: Option<Landmarks>,
    /// The cells that a row may have.
    width: usize,
    data_rows: usize,
    /// A row that was named like a total turned out to be data.
    total_is_a_name: bool,
    ahead: VecDeque<Record>,
}

impl Margins {
    pub fn new(marks: Option<Landmarks>, width: usize) -> Self {
        Self { marks, width, ..Self::default() }
    }

    /// The source's next row, with a harmless fault if it is a margin. False at the end.
    pub fn next(&mut self, source: &mut Source, record: &mut Record) -> Result<bool> {
        if self.ahead.is_empty() {
            if !self.read(source, record)? {
                return Ok(false);
            } else if self.is_data(record) {
                self.data_rows += 1;
                return Ok(true);
            }
            self.look_ahead(source, std::mem::take(record))?;
        }
        Ok(self.ahead.pop_front().map(|next| *record = next).is_some())
    }

    fn read(&self, source: &mut Source, record: &mut Record) -> Result<bool> {
        let found = source.next(record)?;
        if found && source.is_text() {
            record.fault = misshapen(record, source, self.width).or(record.fault.take());
            record.truncate(self.width);
        }
        Ok(found)
    }

    /// Reads to the end of a run of rows without data, and judges them by where the run lies.
    fn look_ahead(&mut self, source: &mut Source, first: Record) -> Result<()> {
        let (mut run, mut next) = (vec![first], Record::default());
        let mut goes_on = self.read(source, &mut next)?;
        while goes_on && !self.is_data(&next) && run.len() < MOST_NOTES {
            run.push(std::mem::take(&mut next));
            goes_on = self.read(source, &mut next)?;
        }
        let meets_data = goes_on && self.is_data(&next);
        if let Some(marks) = &self.marks {
            // Files that were joined have a footer and a header in the middle.
            let is_seam = run
                .iter()
                .any(|row| row.fault.as_ref().is_some_and(|fault| fault.reason == HEADER_AGAIN));
            let is_top =
                meets_data && (is_seam || (self.data_rows == 0 && run.len() <= MOST_CAPTIONS));
            let is_bottom = self.data_rows > 0 && (is_seam || !goes_on);
            let may_total = marks.time.is_some()
                || (is_bottom && self.data_rows >= FEWEST_TOTALLED && !self.total_is_a_name);
            let mut in_footer = false;
            for row in
                run.iter_mut().filter(|row| !row.fault.as_ref().is_some_and(|fault| fault.harmless))
            {
                let is_total = marks.is_total(row);
                self.total_is_a_name |= is_total && !may_total;
                let is_total = is_total && may_total;
                in_footer |=
                    is_bottom && (is_total || marks.is_note(row) || marks.is_bare_sum(row));
                if is_top && marks.is_caption(row) {
                    row.fault = Some(Fault::harmless(CAPTION));
                } else if in_footer || (is_total && self.data_rows > 0) {
                    row.fault = Some(Fault::harmless(FOOTER));
                }
            }
        }
        self.data_rows += usize::from(meets_data);
        self.ahead.extend(run.into_iter().chain(goes_on.then_some(next)));
        Ok(())
    }

    /// Whether a row is meant as data, though it may be bad.
    #[inline]
    fn is_data(&self, row: &Record) -> bool {
        let Some(marks) = &self.marks else {
            return true;
        };
        match marks.time {
            _ if row.fault.as_ref().is_some_and(|fault| fault.harmless) => false,
            Some(column) => row.get(column).is_some_and(|cell| {
                let looks_so = self.data_rows > 0
                    && cell.bytes.first().is_some_and(u8::is_ascii_digit)
                    && row.extent() > 1;
                looks_so || is_time(cell)
            }),
            None => row.cells().any(is_number) && !marks.is_total(row),
        }
    }
}

fn misshapen(record: &Record, source: &Source, width: usize) -> Option<Fault> {
    let (extent, names) = (record.extent(), &source.names);
    let is_name = |(index, name): (usize, &String)| record.cell(index).bytes == name.as_bytes();
    if extent == names.len() && extent > 1 && names.iter().enumerate().all(is_name) {
        Some(Fault::harmless(HEADER_AGAIN))
    } else if extent == 1 && record.len() < names.len() && record.bytes.starts_with(b"#") {
        Some(Fault::harmless("a comment"))
    } else if extent > width && record.fault.is_none() && !source.is_open_ended {
        let detail = format!(
            "has {extent} cells and the header has {}; a cell that holds the delimiter needs quotes",
            names.len()
        );
        Some(Fault::of_row("too many cells", detail))
    } else {
        None
    }
}
