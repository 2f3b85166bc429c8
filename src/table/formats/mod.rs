//! Bytes to records: compression, encodings, and the syntax of each kind of file.

pub(super) mod aligned;
mod blob;
pub(super) mod charset;
pub(super) mod data;
pub(super) mod delimited;
mod grid;
pub(super) mod input;
pub(super) mod json;
mod parquet;
pub(super) mod part;
pub(super) mod unpack;
mod workbook;
