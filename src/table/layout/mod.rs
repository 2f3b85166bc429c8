//! Records to a table: where its header is, and which rows and columns are data.

mod flags;
mod header;
pub(super) mod joins;
mod landmarks;
mod margins;
pub(super) mod plan;
mod slot_names;
mod slots;
pub(super) mod source;
mod splitter;
pub(super) mod table;
