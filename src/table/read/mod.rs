//! A table to typed rows: columns are bound to fields, their spelling is settled, and cells are read.

mod binding;
pub(super) mod body;
mod evidence;
pub(super) mod file;
mod reader;
mod settle;
pub(super) mod survey;
mod values;
