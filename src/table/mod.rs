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
mod sorted;
#[cfg(test)]
mod tests;
mod time;
mod write;

pub(crate) use format::{Format, Hints, Joined, Layout};
pub(crate) use formats::charset::{charset_of, to_utf8};
pub(crate) use formats::data::Data;
pub(crate) use layout::joins::pattern_of_names;
pub(crate) use layout::plan::FLAG;
pub(crate) use layout::table::UNWANTED;
pub(crate) use names::{
    TIME_WORDS, Vocabulary, is_flag_word, looks_like_values, matches_pattern, words,
};
pub(crate) use number::DecimalMark;
pub(crate) use read::body::{columns_of, read, read_pairs, read_received, read_with_others};
pub(crate) use read::counts::{Content, SurveyedColumn};
pub(crate) use read::file::{FileRows, read_all};
pub(crate) use read::output::NO_TARGET;
pub(crate) use read::survey::{Survey, survey};
pub(crate) use rows::{Column, Rows, Texts};
pub(crate) use schema::{Field, Kind, Media, Missing, OnError, Schema, Wide};
pub(crate) use skips::{Skip, Skips};
pub(crate) use sorted::Sorter;
pub(crate) use time::{DateOrder, parse_digits};
pub(crate) use write::{format_time, safe_cell, to_csv};
