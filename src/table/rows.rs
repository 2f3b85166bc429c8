//! Typed columns, in the order of the schema that they were read with.

use std::collections::HashMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::skips::Skips;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rows {
    pub(super) columns: Vec<Column>,
    pub(super) places: Vec<Place>,
    pub(super) skipped: Skips,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Column {
    Numbers(Vec<f64>),
    Texts(Texts),
}

/// Row `i` holds `values[codes[i]]`. Values are distinct, in order of first use.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Texts {
    pub codes: Vec<u32>,
    pub values: Vec<String>,
}

/// Where a row stood in its table. Shown as `row 2 (line 3)`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Place {
    /// Counts data rows from 1.
    pub row: u32,
    /// The line that an editor shows, or 0 where lines mean nothing.
    pub line: u32,
    /// Counts the files of a command from 0.
    pub file: u32,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.line == 0 || self.line == self.row {
            write!(f, "row {}", self.row)
        } else {
            write!(f, "row {} (line {})", self.row, self.line)
        }
    }
}

impl Texts {
    pub fn get(&self, row: usize) -> &str {
        &self.values[self.codes[row] as usize]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.codes.len()).map(|row| self.get(row))
    }

    fn append(&mut self, other: &Self) {
        let known: HashMap<&str, u32> = self.values.iter().map(String::as_str).zip(0..).collect();
        let found: Vec<_> = other.values.iter().map(|v| known.get(&**v).copied()).collect();
        let recode = |(value, code): (&String, Option<u32>)| {
            code.unwrap_or_else(|| {
                self.values.push(value.clone());
                self.values.len() as u32 - 1
            })
        };
        let recoded: Vec<u32> = other.values.iter().zip(found).map(recode).collect();
        self.codes.extend(other.codes.iter().map(|&code| recoded[code as usize]));
    }
}

impl<S: AsRef<str>> FromIterator<S> for Texts {
    fn from_iter<I: IntoIterator<Item = S>>(texts: I) -> Self {
        let mut interner = Interner::default();
        for text in texts {
            interner.push(text.as_ref());
        }
        interner.texts
    }
}

/// Builds [`Texts`], allocating only for a value that is new.
#[derive(Default)]
pub(super) struct Interner {
    pub texts: Texts,
    known: HashMap<String, u32>,
}

impl Interner {
    pub fn push(&mut self, text: &str) {
        let code = self.known.get(text).copied().unwrap_or_else(|| {
            let code = self.texts.values.len() as u32;
            self.texts.values.push(text.to_owned());
            self.known.insert(text.to_owned(), code);
            code
        });
        self.texts.codes.push(code);
    }
}

impl Column {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Texts(texts) => texts.codes.len(),
        }
    }
}

impl Rows {
    /// Rows numbered from 1. The columns must be equally long.
    pub fn from_columns(columns: Vec<Column>) -> Self {
        let len = columns.first().map_or(0, Column::len);
        assert!(columns.iter().all(|column| column.len() == len));
        let places = (1..=len as u32).map(|row| Place { row, ..Place::default() }).collect();
        Self { columns, places, skipped: Skips::default() }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// A number or time field. Times are seconds since 1970, UTC.
    pub fn numbers(&self, field: usize) -> &[f64] {
        match &self.columns[field] {
            Column::Numbers(numbers) => numbers,
            Column::Texts(_) => panic!("field {field} holds text"),
        }
    }

    pub fn texts(&self, field: usize) -> &Texts {
        match &self.columns[field] {
            Column::Texts(texts) => texts,
            Column::Numbers(_) => panic!("field {field} holds numbers"),
        }
    }

    /// For messages: `format!("{}, column {name:?}: ...", rows.place(i))`.
    pub fn place(&self, row: usize) -> Place {
        self.places[row]
    }

    pub fn row_number(&self, row: usize) -> u64 {
        self.places[row].row.into()
    }

    /// The rows that the reader left out.
    pub fn skipped(&self) -> &Skips {
        &self.skipped
    }

    /// Takes the last field away. It must be a number.
    pub fn pop_numbers(&mut self) -> Vec<f64> {
        let numbers = self.numbers(self.columns.len() - 1).to_vec();
        self.columns.pop();
        numbers
    }

    /// These rows in this order, with their places and without the skips.
    pub fn select(&self, rows: &[usize]) -> Self {
        let select = |column: &Column| match column {
            Column::Numbers(numbers) => Column::Numbers(rows.iter().map(|&i| numbers[i]).collect()),
            Column::Texts(texts) => Column::Texts(rows.iter().map(|&i| texts.get(i)).collect()),
        };
        Self {
            columns: self.columns.iter().map(select).collect(),
            places: rows.iter().map(|&i| self.places[i]).collect(),
            skipped: Skips::default(),
        }
    }

    /// Adds rows of the same schema. `Rows::default()` takes any.
    pub fn append(&mut self, other: &Self) {
        if self.columns.is_empty() {
            self.columns.clone_from(&other.columns);
        } else {
            for pair in self.columns.iter_mut().zip(&other.columns) {
                match pair {
                    (Column::Numbers(ours), Column::Numbers(theirs)) => ours.extend(theirs),
                    (Column::Texts(ours), Column::Texts(theirs)) => ours.append(theirs),
                    _ => panic!("rows of different schemas"),
                }
            }
        }
        self.places.extend(&other.places);
        self.skipped.merge(&other.skipped);
    }
}
