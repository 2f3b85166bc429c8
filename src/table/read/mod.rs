//! A table to typed rows: columns are bound to fields, their spelling is settled, and cells are read.

mod binding;
pub(super) mod body;
pub(super) mod counts;
mod evidence;
pub(super) mod file;
pub(super) mod output;
mod parts;
mod reader;
mod settle;
pub(super) mod survey;
mod values;
