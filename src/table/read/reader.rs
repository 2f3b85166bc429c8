//! Records to rows: each is accepted, skipped with a reason, or refuses its table.

use std::borrow::Cow;

use super::binding::Binding;
use super::output::{Builder, Output};
use super::values::Values;
use crate::error::{Error, Result};
use crate::table::cell::{Cell, Fault, Record, Spelling, past_limit, quoted};
use crate::table::layout::table::Table;
use crate::table::names::{as_it_looks, list};
use crate::table::rows::{Place, Rows};
use crate::table::schema::{Kind, Missing, OnError, Schema, Wide};
use crate::table::time::{Instants, LocalDay, Passes, Slot};

const NO_VALUE: &str = "a value is missing";

pub(super) struct Reader<'a> {
    table: Table<'a>,
    schema: Cow<'a, Schema>,
    pub values: Values,
    pub passes: Passes,
    binding: Binding,
    on_error: OnError,
    row_limit: usize,
    /// The cells that a record needs to reach the last column that is read.
    needed_cells: usize,
    is_wide: bool,
    /// By field: the current record's numbers and times.
    numbers: Vec<f64>,
    last_time: LastTime,
}

/// Long tables give one time to many rows running.
#[derive(Default)]
struct LastTime {
    field: usize,
    date: Vec<u8>,
    clock: Vec<u8>,
    instants: Option<Instants>,
    /// The day of `instants`, once a slot has asked for it.
    day: Option<LocalDay>,
}

impl<'a> Reader<'a> {
    pub fn new(
        table: Table<'a>,
        schema: Cow<'a, Schema>,
        on_error: OnError,
        row_limit: usize,
    ) -> Result<Self> {
        let mut binding = Binding::new(&schema);
        binding.extend(&schema, table.names());
        let mut needed_cells = 0;
        if table.source.has_header() {
            binding.check_header(&schema, table.names())?;
            needed_cells = binding.needed_columns(&schema);
        }
        Ok(Self {
            values: Values::new(&schema)?,
            passes: Passes::default(),
            is_wide: table.source.has_header() && binding.is_wide(&schema),
            numbers: vec![f64::NAN; schema.fields.len()],
            last_time: LastTime::default(),
            table,
            schema,
            binding,
            on_error,
            row_limit,
            needed_cells,
        })
    }

    /// Reads whole records until at least `rows` rows are accepted or skipped, or the table ends.
    pub fn read(&mut self, rows: usize) -> Result<Rows> {
        let mut output = Output::new(&self.schema);
        let mut record = Record::default();
        while output.rows < rows && self.table.next(&mut record)? {
            self.binding.extend(&self.schema, self.table.names());
            match record.fault.take().map_or_else(|| self.bind(&record), Err) {
                Err(fault) => self.reject(&mut output, record.place, &fault)?,
                Ok(None) => self.read_long(&record, &mut output)?,
                Ok(Some(wide)) => self.read_wide(&record, wide, &mut output)?,
            }
            if output.rows > self.row_limit {
                return Err(past_limit("the table", "rows", self.row_limit, "rows"));
            }
        }
        Ok(output.finish())
    }

    /// Finds the record's cells, and whether it is wide.
    fn bind(&mut self, record: &Record) -> Result<Option<Wide>, Fault> {
        let names = self.table.names();
        // Spreadsheets drop empty cells from the ends of wide rows, but not the line end after them.
        let cut_short =
            self.is_wide && record.len() < names.len() && self.table.source.is_unterminated();
        if record.len() < self.needed_cells || cut_short {
            let (cells, lacking) = (record.len(), quoted(&names[record.len()]));
            let detail = format!(
                "ends before column {lacking}, with {cells} of the header's {} cells",
                names.len()
            );
            return Err(Fault::of_row("too few cells", detail));
        }
        self.binding.bind(record, names)?;
        if !self.table.source.has_header()
            && self.binding.holds_nothing()
            && !self.schema.fields.is_empty()
        {
            let detail = format!("has none of the columns {}", list(self.schema.slots().iter()));
            return Err(Fault::of_row(NO_VALUE, detail));
        }
        Ok(self.schema.wide.filter(|_| self.binding.holds_wide(&self.schema)))
    }

    fn read_long(&mut self, record: &Record, output: &mut Output) -> Result<()> {
        let converted = self.convert(record, None);
        let lacks_value = |&field: &usize| match self.schema.fields[field].kind {
            _ if self.schema.fields[field].missing != Missing::SkipRow => false,
            Kind::Text => self.label(record, field).is_none(),
            _ if converted.is_ok() => self.numbers[field].is_nan(),
            // No target outranks a fault elsewhere: such a row was never going to be learnt.
            _ => self
                .binding
                .cell(record, field)
                .is_none_or(|cell| matches!(self.values.number(field, cell, ""), Ok(None))),
        };
        if let Some(field) = (0..self.schema.fields.len()).find(lacks_value) {
            output.skip_empty(record.place, &self.schema.fields[field].name);
        } else if let Err(mut fault) = converted {
            if let Some(name) =
                record.slot.and_then(|slot| self.table.source.names.get(slot.column))
            {
                fault.detail += &format!(" (slot {})", quoted(name));
            }
            self.reject(output, record.place, &fault)?;
        } else {
            self.accept(record, None, output);
        }
        Ok(())
    }

    fn read_wide(&mut self, record: &Record, wide: Wide, output: &mut Output) -> Result<()> {
        let shared = self.convert(record, Some(wide));
        let names = self.table.names();
        let is_text = |name: &str| self.schema.format.column(name).text;
        let before = output.rows;
        for cell in self.binding.readings(record, names) {
            let sensor = &names[cell.column];
            match (self.values.number(wide.value, cell, sensor), &shared) {
                (Ok(None) | Err(_), _) if is_text(sensor) => {}
                (Ok(None), _) if self.schema.fields[wide.value].missing != Missing::Allow => {
                    output.skip_empty(record.place, sensor);
                }
                (_, Err(fault)) => self.reject(output, record.place, fault)?,
                (Err(fault), _) => self.reject(output, record.place, &fault)?,
                (Ok(value), _) => {
                    self.numbers[wide.value] = value.unwrap_or(f64::NAN);
                    self.accept(record, Some((wide.sensor, sensor)), output);
                }
            }
        }
        if self.is_wide {
            for sensor in
                names[record.len()..].iter().filter(|name| !name.is_empty() && !is_text(name))
            {
                output.skip_empty(record.place, sensor);
            }
        }
        if output.rows == before {
            output.skip_empty(record.place, &self.schema.fields[wide.value].name);
        }
        Ok(())
    }

    /// Fills `numbers` and checks the texts, for all fields but those that `wide` fills.
    fn convert(&mut self, record: &Record, wide: Option<Wide>) -> Result<(), Fault> {
        for field in 0..self.numbers.len() {
            if wide.is_some_and(|wide| field == wide.sensor || field == wide.value) {
                continue;
            }
            let cell = self.binding.cell(record, field);
            let value = match (cell, &self.schema.fields[field].kind) {
                (None, _) => None,
                (Some(cell), Kind::Number) => {
                    self.values.number(field, cell, &self.schema.fields[field].name)?
                }
                (Some(cell), Kind::Time { .. }) if cell.is_missing_marker() => None,
                (Some(cell), Kind::Time { .. }) => Some(self.time(record, field, cell)?),
                (Some(cell), Kind::Text)
                    if cell.spelling == Spelling::Nested
                        && self.schema.fields[field].missing != Missing::Allow =>
                {
                    let name = &self.schema.fields[field].name;
                    return Err(Fault::of_cell(
                        "not text",
                        name,
                        "is an array or object, not text",
                    ));
                }
                (Some(_), Kind::Text) => self.label(record, field).map(|_| 0.0),
            };
            let field_spec = &self.schema.fields[field];
            if value.is_none() && field_spec.missing == Missing::Refuse {
                let shown = cell
                    .filter(|cell| !cell.bytes.is_empty())
                    .map(|cell| format!(" ({})", cell.shown()));
                let detail = format!("the value is missing{}", shown.unwrap_or_default());
                return Err(Fault::of_cell(NO_VALUE, &field_spec.name, detail));
            }
            self.numbers[field] = value.unwrap_or(f64::NAN);
        }
        Ok(())
    }

    /// A text field's value. `NA` is a gap in an optional category, but a fine id for a series.
    fn label<'r>(&self, record: &'r Record, field: usize) -> Option<Cow<'r, str>> {
        let cell = self.binding.cell(record, field)?;
        let is_missing = self.schema.fields[field].missing == Missing::Allow
            && cell.is_missing_marker()
            && !self.schema.has_times();
        let mut label = cell.label();
        if self.schema.format.layout.is_some()
            && let Cow::Owned(plain) = as_it_looks(&label)
        {
            label = plain.into();
        }
        Some(label).filter(|label| !is_missing && !label.is_empty())
    }

    fn time(&mut self, record: &Record, field: usize, cell: Cell) -> Result<f64, Fault> {
        let (fields, binding) = (&self.schema.fields, &self.binding);
        let slot = self.schema.clock_slot(field);
        let clock = slot.and_then(|slot| binding.cell(record, slot));
        let clock_bytes = clock.map_or(&[][..], |cell| cell.bytes);
        let last = &mut self.last_time;
        let instants = match last.instants {
            Some(instants)
                if last.field == field && last.date == cell.bytes && last.clock == clock_bytes =>
            {
                instants
            }
            _ => {
                let clock = slot.zip(fields[field].clock()).map(|(slot, name)| (slot, name, clock));
                let instants = self.values.time(field, cell, &fields[field].name, clock)?;
                cell.bytes.clone_into(&mut last.date);
                clock_bytes.clone_into(&mut last.clock);
                (last.field, last.instants, last.day) = (field, Some(instants), None);
                instants
            }
        };
        if let Some(slot) = record.slot {
            return self.slot_time(record, slot, instants.earlier);
        }
        // A query's answer must not depend on the rows before it.
        if fields.iter().all(|field| field.missing != Missing::SkipRow) {
            return Ok(instants.earlier);
        }
        let series = || {
            let is_id = |&other: &usize| {
                fields[other].kind == Kind::Text && fields[other].missing != Missing::Allow
            };
            let ids =
                (0..fields.len()).filter(is_id).filter_map(|other| binding.cell(record, other));
            ids.flat_map(|id| id.bytes.iter().copied().chain([0]))
                .chain(field.to_le_bytes())
                .collect()
        };
        Ok(self.passes.choose(instants, series))
    }

    fn slot_time(&mut self, record: &Record, slot: Slot, date: f64) -> Result<f64, Fault> {
        const NO_SUCH_TIME: &str = "a time that its day does not have";
        let zone = &self.values.zone;
        let day = self.last_time.day.map_or_else(|| LocalDay::of(date, zone), Ok);
        let day =
            *self.last_time.day.insert(day.map_err(|problem| {
                Fault::of_row("not a time", format_args!("the day {problem}"))
            })?);
        day.instant(slot, zone).ok_or_else(|| {
            // Exports fill the slots that the clocks skip, and the spare ones, with zeros.
            let value = record.cell(record.len() - 1).bytes;
            if !slot.is_extra() || !value.iter().any(|byte| matches!(byte, b'1'..=b'9')) {
                return Fault::harmless(NO_SUCH_TIME);
            }
            let detail = "has a reading in a 25th hour, but the clocks do not go back on that \
                          day; check --timezone";
            Fault::of_row(NO_SUCH_TIME, detail)
        })
    }

    fn accept(&self, record: &Record, sensor: Option<(usize, &str)>, output: &mut Output) {
        for (field, column) in output.columns.iter_mut().enumerate() {
            match (column, sensor) {
                (Builder::Numbers(numbers), _) => numbers.push(self.numbers[field]),
                (Builder::Texts(texts), Some((sensor, name))) if sensor == field => {
                    texts.push(name)
                }
                (Builder::Texts(texts), _) => {
                    texts.push(&self.label(record, field).unwrap_or_default())
                }
            }
        }
        output.places.push(record.place);
        output.rows += 1;
    }

    fn reject(&self, output: &mut Output, place: Place, fault: &Fault) -> Result<()> {
        let message = || format!("{place}{}", fault.detail);
        if self.on_error == OnError::Refuse && !fault.harmless {
            return Err(Error::invalid(message()));
        }
        output.skipped.add(fault.reason, message);
        output.rows += 1;
        Ok(())
    }
}
