//! Bytes to records: compression, encodings, and the syntax of each kind of file.

pub(super) mod charset;
pub(super) mod data;
pub(super) mod delimited;
pub(super) mod input;
pub(super) mod json;
