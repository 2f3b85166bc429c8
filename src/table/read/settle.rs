//! A table's format, from the evidence of all its columns.

use super::binding::Binding;
use super::evidence::{Evidence, Habits};
use crate::error::{Error, Result};
use crate::table::cell::{Cell, Record, quoted};
use crate::table::format::{ColumnFormat, Format};
use crate::table::layout::table::Table;
use crate::table::schema::{Kind, Schema};

/// In fewer rows, a wide table's column without a number may be a sensor with bad cells.
const ROWS_TO_TELL_TEXT: u32 = 10;

pub(super) struct Decided {
    pub format: Format,
    /// Guesses that the user should hear of.
    pub doubts: Vec<Error>,
}

impl Decided {
    /// Notes that a wide table's column holds remarks.
    pub fn mark_as_text(&mut self, name: &str) {
        let column = self.format.columns.entry(name.to_owned()).or_default();
        if !std::mem::replace(&mut column.text, true) {
            let doubt = format!("column {} holds no number, so it is not a sensor", quoted(name));
            self.doubts.push(Error::invalid(doubt));
        }
    }
}

/// The schema's format, completed from `evidence`, which is by slot.
pub(super) fn decide(schema: &Schema, evidence: &[Evidence], table: Habits) -> Result<Decided> {
    let (mut format, mut doubts) = (schema.format.clone(), Vec::new());
    for (slot, (name, evidence)) in schema.slots().into_iter().zip(evidence).enumerate() {
        let mut column = format.column(name);
        match schema.fields.get(slot).map(|field| &field.kind) {
            Some(Kind::Text) => {}
            Some(Kind::Number) => {
                doubts.extend(evidence.doubt(name, column, table));
                column = evidence.decide_mark(name, column, table)?;
            }
            Some(Kind::Time { .. }) => {
                column.date_order = evidence.decide_order(name, column.date_order)?;
                column.numeric_time = column.numeric_time.or(evidence.decide_numeric());
            }
            None => column.numeric_time = column.numeric_time.or(evidence.decide_clock()),
        }
        if column == ColumnFormat::default() {
            format.columns.remove(name);
        } else {
            format.columns.insert(name.to_owned(), column);
        }
    }
    Ok(Decided { format, doubts })
}

/// Reads a whole table for the decisions that its schema's columns need.
pub(super) fn settle(table: &mut Table, schema: &Schema) -> Result<Decided> {
    let mut evidence = vec![Evidence::default(); schema.slots().len()];
    let (mut binding, mut record) = (Binding::new(schema), Record::default());
    binding.extend(schema, table.names());
    if table.source.has_header() {
        binding.check_header(schema, table.names())?;
    }
    let is_data =
        |cell: &Cell| !schema.format.missing.iter().any(|marker| marker.as_bytes() == cell.bytes);
    // By column of a wide table: `None` while it is empty, then whether it has held a number.
    let (mut has_number, mut rows) = (Vec::<Option<bool>>::new(), 0);
    while table.next(&mut record)? {
        rows = record.place.row;
        has_number.resize(table.names().len(), None);
        binding.extend(schema, table.names());
        if record.fault.is_some() || binding.bind(&record, table.names()).is_err() {
            continue;
        }
        for (slot, evidence) in evidence.iter_mut().enumerate() {
            let Some(cell) = binding.cell(&record, slot).filter(is_data) else {
                continue;
            };
            match schema.fields.get(slot).map(|field| &field.kind) {
                Some(Kind::Text) => {}
                Some(Kind::Number) => _ = evidence.see_number(record.place, cell),
                Some(Kind::Time { .. }) => _ = evidence.see_time(record.place, cell),
                None => evidence.see_clock(cell),
            }
        }
        if let Some(wide) = schema.wide.filter(|_| binding.holds_wide(schema)) {
            for cell in binding.readings(&record, table.names()).filter(is_data) {
                if !cell.is_missing_marker() {
                    *has_number[cell.column].get_or_insert(false) |=
                        evidence[wide.value].see_number(record.place, cell);
                }
            }
        }
    }
    let mut decided =
        decide(schema, &evidence, Habits::of(table.source.delimiter, evidence.iter()))?;
    // A table with no number at all has bad cells, not remarks.
    if rows >= ROWS_TO_TELL_TEXT && has_number.contains(&Some(true)) {
        for (name, _) in table.names().iter().zip(has_number).filter(|(_, has)| *has == Some(false))
        {
            decided.mark_as_text(name);
        }
    }
    Ok(decided)
}
