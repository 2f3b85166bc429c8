//! Bytes to typed, named rows: the one reader behind every command and route.
//!
//! ```text
//! formats (bytes to records) -> layout (records to a table) -> read (cells to values) -> Rows
//! ```
//!
//! `time` and the files beside this one are what those three stages share.

mod cell;
mod format;
mod formats;
mod layout;
mod names;
mod number;
mod read;
mod rows;
mod schema;
mod skips;
#[cfg(test)]
mod tests;
mod time;
mod write;

pub(crate) use format::{Format, Hints};
pub(crate) use formats::charset::to_utf8;
pub(crate) use formats::data::Data;
pub(crate) use number::DecimalMark;
pub(crate) use read::body::{columns_of, read, read_pairs, read_received};
pub(crate) use read::file::{FileRows, read_all, read_file};
pub(crate) use read::survey::{Content, Survey, SurveyedColumn, survey};
pub(crate) use rows::{Column, Rows, Texts};
pub(crate) use schema::{Field, Kind, Media, Missing, OnError, Schema, Wide};
pub(crate) use skips::{Skip, Skips};
pub(crate) use time::DateOrder;
pub(crate) use write::{format_time, safe_cell, to_csv};
