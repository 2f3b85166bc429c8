//! What a caller wants from a table.

use serde::{Deserialize, Serialize};

use super::format::{Format, Hints};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Schema {
    pub fields: Vec<Field>,
    pub format: Format,
    /// If set, a table that names neither of these two fields has a column per sensor.
    pub wide: Option<Wide>,
}

impl Schema {
    /// This schema for a file that the user says is written differently.
    pub fn with_hints(mut self, hints: &Hints) -> Self {
        let format = &mut self.format;
        format.timezone = hints.timezone.clone().or(format.timezone.take());
        if let Some(given) = &hints.layout {
            let layout = format.layout.get_or_insert_with(|| given.clone());
            layout.sheet = given.sheet.clone().or(layout.sheet.take());
            if !given.columns.is_empty() {
                layout.columns.clone_from(&given.columns);
            }
        }
        for marker in &hints.missing {
            if !format.missing.contains(marker) {
                format.missing.push(marker.clone());
            }
        }
        for field in &self.fields {
            let mut column = format.column(&field.name);
            match field.kind {
                Kind::Number if hints.decimal_mark.is_some() => {
                    column.decimal_mark = hints.decimal_mark;
                    column.thousands = true;
                }
                Kind::Time { .. } if hints.date_order.is_some() => {
                    column.date_order = hints.date_order;
                }
                _ => continue,
            }
            format.columns.insert(field.name.clone(), column);
        }
        self
    }

    pub(super) fn has_times(&self) -> bool {
        self.fields.iter().any(|field| matches!(field.kind, Kind::Time { .. }))
    }

    /// The columns to look for: one per field, then the time-of-day columns.
    pub(super) fn slots(&self) -> Vec<&str> {
        let clocks = self.fields.iter().filter_map(Field::clock);
        self.fields.iter().map(|field| &*field.name).chain(clocks).collect()
    }

    /// The slots, and the columns that some of them may be made of.
    pub(super) fn header_names(&self) -> Vec<&str> {
        let (slots, layout) = (self.slots(), self.format.layout.as_ref());
        let parts = slots.iter().filter_map(|slot| layout?.parts_of(slot)).flatten();
        slots.iter().copied().chain(parts.map(String::as_str)).collect()
    }

    /// Where a field's time-of-day column is among the [`slots`](Self::slots).
    pub(super) fn clock_slot(&self, field: usize) -> Option<usize> {
        self.fields[field].clock()?;
        Some(self.fields.len() + self.fields[..field].iter().filter_map(Field::clock).count())
    }
}

/// Indexes of the fields that take a wide table's column names and its cells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Wide {
    pub sensor: usize,
    pub value: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Field {
    pub name: String,
    pub kind: Kind,
    pub missing: Missing,
}

impl Field {
    pub fn new(name: impl Into<String>, kind: Kind, missing: Missing) -> Self {
        let name = name.into();
        Self { name, kind, missing }
    }

    pub(super) fn clock(&self) -> Option<&str> {
        match &self.kind {
            Kind::Time { clock } => clock.as_deref(),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    Number,
    Text,
    /// Read as seconds since 1970, UTC. `clock` names a second column with the time of day.
    Time {
        clock: Option<String>,
    },
}

/// What becomes of a row that has no value for a field.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Missing {
    /// It is a bad row.
    Refuse,
    /// It is skipped and counted, whatever [`OnError`] says.
    SkipRow,
    /// It holds NaN or the empty text. The whole column may be absent.
    Allow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Media {
    Csv,
    Json,
    Ndjson,
}

/// What a bad row does to its table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum OnError {
    /// Stop at the first bad row
    #[default]
    Refuse,
    /// Leave bad rows out, and count them by reason
    Skip,
}
