//! A source's rows as a model reads them: a reading or a time to a row, under the model's names.

use super::margins::Margins;
use super::plan::Plan;
use super::source::Source;
use crate::error::Result;
use crate::limits::Limits;
use crate::table::cell::{Cell, Fault, Record, Spelling, past_limit};
use crate::table::format::Layout;
use crate::table::formats::input::{Input, too_large};
use crate::table::names::{as_it_looks, matches_pattern};
use crate::table::number;
use crate::table::schema::{Media, Missing, Schema};
use crate::table::time::Slot;

pub(crate) const UNWANTED: &str = "left out by --exclude or --where";

/// Each reading of a day's row repeats the row's other cells. That may come to this many bodies.
const MOST_UNFOLDED: usize = 8;
/// Beyond this many keys, planning anew for each would take quadratic time.
const FEW_KEYS: usize = 256;

pub(crate) struct Table<'a> {
    pub source: Source<'a>,
    /// `None` for a model file without a layout, which reads the source as it is.
    plan: Option<Plan>,
    /// What to plan by again when JSON brings a new key.
    growing: Option<(Schema, Option<String>)>,
    exclude: Vec<String>,
    margins: Margins,
    /// The source's last row, where rows are rebuilt.
    row: Record,
    /// Of a day's row: the cells that its readings share, and the slots still to give.
    shared: Record,
    slots_left: std::ops::Range<usize>,
    row_end: f64,
    /// Rows and bytes that days' rows have come to.
    unfolded: [usize; 2],
    limits: Limits,
}

impl<'a> Table<'a> {
    /// Without `media`, the first bytes tell. `file` is the file's name, where there is one.
    pub fn open(
        input: Input<'a>,
        media: Option<Media>,
        schema: &Schema,
        file: Option<&str>,
        limits: &Limits,
    ) -> Result<Self> {
        let source = Source::open(
            input,
            media,
            &schema.header_names(),
            schema.format.layout.as_ref(),
            limits,
        )?;
        Self::new(source, schema, file, limits)
    }

    pub fn new(
        source: Source<'a>,
        schema: &Schema,
        file: Option<&str>,
        limits: &Limits,
    ) -> Result<Self> {
        let layout = schema.format.layout.as_ref();
        let mut plan = layout.map(|layout| Plan::new(&source, schema, layout, file)).transpose()?;
        let (slots, names) =
            (plan.as_mut().and_then(|plan| plan.slots.as_mut()), source.names.len());
        let width = slots.map_or(names, |slots| slots.run_on(names));
        // A query that was passed over would put every later answer on the wrong line.
        let is_query = !schema.fields.is_empty()
            && schema.fields.iter().all(|field| field.missing != Missing::SkipRow);
        let marks = plan
            .as_mut()
            .filter(|_| source.is_text() && !is_query)
            .map(|plan| std::mem::take(&mut plan.marks));
        Ok(Self {
            growing: (layout.is_some() && !source.has_header())
                .then(|| (schema.clone(), file.map(str::to_owned))),
            exclude: layout.map(|layout| layout.exclude.clone()).unwrap_or_default(),
            margins: Margins::new(marks, width),
            source,
            plan,
            row: Record::default(),
            shared: Record::default(),
            slots_left: 0..0,
            row_end: 0.0,
            unfolded: [0; 2],
            limits: limits.clone(),
        })
    }

    /// JSON adds to these as rows bring new keys. A name may be empty or repeated.
    pub fn names(&self) -> &[String] {
        self.plan.as_ref().map_or(&self.source.names, |plan| &plan.names)
    }

    /// What was passed over in the header.
    pub fn warnings(&self) -> &[String] {
        self.plan.as_ref().map_or(&[], |plan| &plan.warnings)
    }

    /// The seconds of a slot, if a row holds a day.
    pub fn slot_step(&self) -> Option<f64> {
        Some(self.plan.as_ref()?.slots.as_ref()?.step)
    }

    /// The columns that all readings of a day's row share. In other tables, all.
    pub fn shared_columns(&self) -> usize {
        let kept =
            self.plan.as_ref().and_then(|plan| Some(plan.joins.len() + plan.kept.as_ref()?.len()));
        kept.unwrap_or(usize::MAX)
    }

    pub fn check_filters(&self, layout: &Layout) -> Result<()> {
        let plan = self.plan.as_ref().filter(|_| self.source.has_header());
        plan.map_or(Ok(()), |plan| plan.check_filters(layout, &self.source))
    }

    /// Reads the next row. False at the end.
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        while !self.next_slot(record)? {
            if !self.margins.next(&mut self.source, record)? {
                return Ok(false);
            }
            self.plan_for_new_keys()?;
            let Some(plan) = self.plan.as_ref().filter(|_| record.fault.is_none()) else {
                break;
            };
            let fails = |(column, values): &(usize, Vec<String>)| {
                record.get(*column).is_some_and(|cell| !is_among(cell, values))
            };
            let mut is_unwanted = plan.filters.iter().any(fails);
            if !plan.is_plain() {
                std::mem::swap(record, &mut self.row);
                rebuild(plan, &self.row, self.source.has_header(), record);
            }
            if let Some(id) = plan.sensor.and_then(|column| record.get(column)) {
                let id = id.label();
                is_unwanted |=
                    self.exclude.iter().any(|pattern| matches_pattern(pattern, &as_it_looks(&id)));
            }
            match &plan.slots {
                _ if is_unwanted => record.fault = Some(Fault::harmless(UNWANTED)),
                Some(_)
                    if self.row.len() < self.source.names.len()
                        && self.source.is_unterminated() =>
                {
                    record.fault = Some(Fault::of_row(
                        "too few cells",
                        "the file ends before the day's last slot",
                    ));
                }
                Some(slots) => {
                    self.row_end = slots.end_of(&self.row);
                    self.slots_left = 0..slots.slots.len();
                    std::mem::swap(record, &mut self.shared);
                    continue;
                }
                None => {}
            }
            break;
        }
        Ok(true)
    }

    fn plan_for_new_keys(&mut self) -> Result<()> {
        if let (Some((schema, file)), Some(plan)) = (&self.growing, &mut self.plan)
            && let Some(layout) = &schema.format.layout
            && let names = self.source.names.len()
            && plan.names.len() < plan.joins.len() + names
        {
            if names <= FEW_KEYS || names >= 2 * plan.planned {
                *plan = Plan::new(&self.source, schema, layout, file.as_deref())?;
            } else {
                plan.extend(&self.source.names, layout);
            }
        }
        Ok(())
    }

    /// The next reading of a day's row, if it has one more.
    fn next_slot(&mut self, record: &mut Record) -> Result<bool> {
        let Some((plan, slots)) =
            self.plan.as_ref().and_then(|plan| Some((plan, plan.slots.as_ref()?)))
        else {
            return Ok(false);
        };
        let filled = |column| self.row.get(column).filter(|cell| !cell.is_missing_marker());
        let is_due = |&index: &usize| {
            !slots.slots[index].is_extra() || filled(slots.slots[index].column).is_some()
        };
        let Some(index) = self.slots_left.find(is_due) else {
            return Ok(false);
        };
        let slot = Slot { row_end: self.row_end, ..slots.slots[index] };
        record.copy_from(&self.shared);
        record.slot = Some(slot);
        for column in slots.flags.get(index).into_iter().chain([&slot.column]) {
            record.push(
                record.len(),
                self.row.get(*column).map_or(&[], |cell| cell.bytes),
                Spelling::Delimited,
            );
        }
        if !plan.good_flags.is_empty() && !is_among(record.cell(record.len() - 2), &plan.good_flags)
        {
            record.fault = Some(Fault::harmless(UNWANTED));
        }
        let [rows, bytes] = &mut self.unfolded;
        (*rows, *bytes) = (*rows + 1, *bytes + record.bytes.len() + record.len());
        if *rows > self.limits.rows {
            return Err(past_limit("the table", "rows", self.limits.rows, "rows"));
        } else if self.limits.rows < usize::MAX && *bytes / MOST_UNFOLDED > self.limits.body_bytes {
            return Err(too_large(self.limits.body_bytes));
        }
        Ok(true)
    }
}

/// Under a header every column has a cell. A JSON row has only those that it gives.
fn rebuild(plan: &Plan, row: &Record, has_header: bool, record: &mut Record) {
    record.clear();
    record.place = row.place;
    let mut replaced = Vec::new();
    for (column, join) in plan.joins.iter().enumerate() {
        let start = record.bytes.len();
        if join.write(row, &mut record.bytes) || has_header {
            record.close_cell(column, start, Spelling::String);
            replaced.extend(join.namesake.filter(|_| !has_header));
        }
    }
    if let Some(kept) = &plan.kept {
        for &column in kept {
            record.push(
                record.len(),
                row.get(column).map_or(&[], |cell| cell.bytes),
                Spelling::Delimited,
            );
        }
        return;
    }
    for cell in row.cells().filter(|cell| !replaced.contains(&cell.column)) {
        let flag = plan.wide_flags.get(&cell.column).and_then(|&flag| row.get(flag));
        let is_good = flag.is_none_or(|flag| is_among(flag, &plan.good_flags));
        record.push(
            plan.joins.len() + cell.column,
            if is_good { cell.bytes } else { &[] },
            cell.spelling,
        );
    }
}

/// As text in any case, or as a number.
fn is_among(cell: Cell, values: &[String]) -> bool {
    let (text, number) = (cell.label(), number::plain(cell.bytes));
    values.iter().any(|value| {
        text.eq_ignore_ascii_case(value)
            || (number.is_some() && number == number::plain(value.as_bytes()))
    })
}
