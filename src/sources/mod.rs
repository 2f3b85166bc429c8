//! Readings from where they already flow: brokers and URLs that the daemon reads, and the
//! protocols in which Telegraf and Prometheus `push`.
//!
//! ```text
//! Source (mqtt, kafka, poll) -> gather -> mapping -> engine: batch and bookmark -> acknowledge
//! ```
//!
//! Everything reaches the engine as an ordinary batch under the model's own column names, so the
//! log can be replayed without the config that filled it.

mod columns;
mod credentials;
mod delivery;
mod gather;
#[cfg(feature = "kafka")]
mod kafka;
mod kinds;
mod mapping;
mod mqtt;
mod poll;
pub(crate) mod push;
mod report;
mod running;
mod settings;
mod source;

pub(crate) use columns::Columns;
pub(crate) use kinds::plan;
pub(crate) use running::{Listed, Running};
pub(crate) use settings::Settings;
