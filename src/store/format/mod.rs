//! The types that reach disk: one module per format, which is never edited once it is released.
//!
//! Format 2 is a superset of format 1, so one reader serves both and an upgrade rewrites no record.
//! The types here name no live type. The store's other files convert to and from them.

pub(super) mod v1;
pub(super) mod v2;

use serde::Serialize;

/// The format that this release writes.
pub(super) const CURRENT: u32 = 2;

pub(super) fn to_json(record: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(record).expect("records have only text keys")
}
