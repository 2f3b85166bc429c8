//! The rows that a reader has accepted and skipped so far.

use crate::table::cell::quoted;
use crate::table::rows::{Column, Interner, Place, Rows};
use crate::table::schema::{Field, Kind, Schema};
use crate::table::skips::Skips;

pub(crate) const NO_TARGET: &str = "no target value";

pub(super) enum Builder {
    Numbers(Vec<f64>),
    Texts(Interner),
}

pub(super) struct Output {
    pub columns: Vec<Builder>,
    pub places: Vec<Place>,
    pub skipped: Skips,
    /// Accepted and skipped.
    pub rows: usize,
}

impl Output {
    pub fn new(schema: &Schema) -> Self {
        let builder = |field: &Field| match field.kind {
            Kind::Text => Builder::Texts(Interner::default()),
            _ => Builder::Numbers(Vec::new()),
        };
        let columns = schema.fields.iter().map(builder).collect();
        Self { columns, places: Vec::new(), skipped: Skips::default(), rows: 0 }
    }

    pub fn finish(self) -> Rows {
        let finish = |builder| match builder {
            Builder::Numbers(numbers) => Column::Numbers(numbers),
            Builder::Texts(interner) => Column::Texts(interner.texts),
        };
        let Self { columns, places, skipped, .. } = self;
        Rows { columns: columns.into_iter().map(finish).collect(), places, skipped }
    }

    pub fn skip_empty(&mut self, place: Place, column: &str) {
        self.skipped.add(NO_TARGET, || format!("{place}, column {}", quoted(column)));
        self.rows += 1;
    }
}
