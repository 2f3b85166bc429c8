//! Which of a table's columns fills which of a schema's slots.

use std::collections::HashMap;

use crate::error::Result;
use crate::table::cell::{Cell, Fault, Record, quoted};
use crate::table::names::{no_column, position, same_name};
use crate::table::schema::{Field, Kind, Missing, Schema};

/// How many columns a copy keeps besides the schema's.
const KEPT_COLUMNS: usize = 1000;

#[derive(Clone, Copy)]
struct Role {
    slot: usize,
    /// An exact name outranks a similar one.
    exact: bool,
}

pub(super) struct Binding {
    /// By column.
    roles: Vec<Option<Role>>,
    /// By slot: the first slot of the same name, which holds the cell for both.
    holders: Vec<usize>,
    /// By slot: the current record's cell.
    cells: Vec<Option<(usize, bool)>>,
}

impl Binding {
    pub fn new(schema: &Schema) -> Self {
        let slots = schema.slots();
        let holder =
            |(slot, name)| slots[..slot].iter().position(|other| other == name).unwrap_or(slot);
        let holders = slots.iter().enumerate().map(holder).collect();
        Self { roles: Vec::new(), holders, cells: vec![None; slots.len()] }
    }

    /// Gives a role to the columns that have none yet.
    #[inline]
    pub fn extend(&mut self, schema: &Schema, names: &[String]) {
        if names.len() > self.roles.len() {
            let slots = schema.slots();
            let role = |name: &String| {
                let exact = slots.iter().position(|slot| slot == name);
                let slot = exact.or_else(|| slots.iter().position(|slot| same_name(slot, name)))?;
                Some(Role { slot, exact: exact.is_some() })
            };
            let known = self.roles.len();
            self.roles.extend(names[known..].iter().map(role));
        }
    }

    /// The columns that could fill a slot.
    pub fn columns(&self, slot: usize) -> impl Iterator<Item = usize> {
        let holder = self.holders[slot];
        let fills = move |role: &Option<Role>, exact| {
            role.is_some_and(|role| role.slot == holder && role.exact == exact)
        };
        let exact = self.roles.iter().any(|role| fills(role, true));
        (0..self.roles.len()).filter(move |&column| fills(&self.roles[column], exact))
    }

    /// The number of columns up to the last that a row must reach.
    pub fn needed_columns(&self, schema: &Schema) -> usize {
        let is_needed = |role: Role| {
            schema.fields.get(role.slot).is_none_or(|field| field.missing != Missing::Allow)
        };
        self.roles.iter().rposition(|role| role.is_some_and(is_needed)).map_or(0, |last| last + 1)
    }

    pub fn is_bound(&self, column: usize) -> bool {
        self.roles[column].is_some()
    }

    /// Whether the header has a column per sensor.
    pub fn is_wide(&self, schema: &Schema) -> bool {
        let absent = |slot| self.columns(slot).next().is_none();
        schema.wide.is_some_and(|wide| absent(wide.sensor) && absent(wide.value))
    }

    /// Whether the current record has a cell per sensor. A JSON row shows that for itself.
    pub fn holds_wide(&self, schema: &Schema) -> bool {
        let absent = |slot: usize| self.cells[self.holders[slot]].is_none();
        schema.wide.is_some_and(|wide| absent(wide.sensor) && absent(wide.value))
    }

    /// Refuses a header that lacks a column.
    pub fn check_header(&self, schema: &Schema, names: &[String]) -> Result<()> {
        let wide = schema.wide.filter(|_| self.is_wide(schema));
        let lacking = schema.fields.iter().enumerate().filter(|(slot, field)| {
            let by_shape = wide.is_some_and(|wide| [wide.sensor, wide.value].contains(slot));
            field.missing != Missing::Allow
                && !by_shape
                && !self.roles.iter().flatten().any(|role| role.slot == self.holders[*slot])
        });
        let mut lacking: Vec<&str> = lacking.map(|(_, field)| &*field.name).collect();
        if lacking.is_empty() {
            return Ok(());
        }
        let layout = schema.format.layout.as_ref();
        let parts: Vec<&String> =
            lacking.iter().filter_map(|name| layout?.parts_of(name)).flatten().collect();
        if !parts.is_empty() {
            lacking.retain(|name| layout.and_then(|layout| layout.parts_of(name)).is_none());
            lacking.extend(
                parts
                    .into_iter()
                    .map(String::as_str)
                    .filter(|part| position(names, part).is_none()),
            );
        }
        Err(no_column(&lacking, names))
    }

    /// Finds each slot's cell. Two columns of one name may both be there if they agree.
    #[inline]
    pub fn bind(&mut self, record: &Record, names: &[String]) -> Result<(), Fault> {
        self.cells.fill(None);
        for (index, cell) in record.cells().enumerate() {
            let Some(Role { slot, exact }) = self.roles[cell.column] else {
                continue;
            };
            match self.cells[slot] {
                Some((other, rival))
                    if rival == exact && record.cell(other).bytes != cell.bytes =>
                {
                    let detail = format!(
                        "is there twice, as {} and {}; choose {} or {}",
                        record.cell(other).shown(),
                        cell.shown(),
                        quoted(&format!("{}#1", names[cell.column])),
                        quoted(&format!("{}#2", names[cell.column])),
                    );
                    return Err(Fault::of_cell(
                        "two columns of one name",
                        &names[cell.column],
                        detail,
                    ));
                }
                Some((_, true)) => {}
                _ => self.cells[slot] = Some((index, exact)),
            }
        }
        Ok(())
    }

    #[inline]
    pub fn cell<'a>(&self, record: &'a Record, slot: usize) -> Option<Cell<'a>> {
        self.cells[self.holders[slot]].map(|(index, _)| record.cell(index))
    }

    /// The cells of a wide record that are readings.
    pub fn readings<'a>(
        &self,
        record: &'a Record,
        names: &[String],
    ) -> impl Iterator<Item = Cell<'a>> {
        record.cells().filter(|cell| !self.is_bound(cell.column) && !names[cell.column].is_empty())
    }

    pub fn holds_nothing(&self) -> bool {
        self.cells.iter().all(Option::is_none)
    }
}

impl Schema {
    /// This schema with a text field for each other column, so that a copy of the table keeps them.
    pub(super) fn keeping(&self, names: &[String], has_header: bool) -> Self {
        let mut binding = Binding::new(self);
        binding.extend(self, names);
        let mut schema = self.clone();
        // In a wide table the other columns are sensors. JSON may even mix the two shapes.
        if self.wide.is_none() || (has_header && !binding.is_wide(self)) {
            let mut counts = HashMap::<&str, usize>::new();
            names.iter().for_each(|name| *counts.entry(name).or_default() += 1);
            let is_other = |(column, name): &(usize, &String)| {
                !binding.is_bound(*column) && !name.is_empty() && counts[name.as_str()] == 1
            };
            let others = names.iter().enumerate().filter(is_other).take(KEPT_COLUMNS);
            schema
                .fields
                .extend(others.map(|(_, name)| Field::new(name, Kind::Text, Missing::Allow)));
        }
        schema
    }
}
