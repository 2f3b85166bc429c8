//! Queries, which read published versions, and exports, which read the log.

mod dispatch;
mod export;
mod query;
mod waiting;

pub(crate) use export::Export;
pub(super) use export::{Exports, newest_rows};
pub(super) use query::Queries;
