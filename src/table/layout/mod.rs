//! Records to a table: where its header is, and which rows and columns are data.

pub(super) mod header;
pub(super) mod source;
