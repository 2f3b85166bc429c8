//! The data directory: for each model a synced log of raw batches, and snapshots of its state.
//!
//! ```text
//! krigd-format              the version of everything below
//! krigd-lock                held by the daemon
//! model-<random>/
//!     log.sqlite            the model file, batches, idempotency keys, and the head that counts them
//!     acknowledged          how far the log had got; shows up a log that has lost its end
//!     snapshot-<version>-…  the two newest snapshots
//! ```
//!
//! Every change becomes real in one step, either a SQLite commit or the renaming of a folder. Files
//! that a crash leaves before that step are listed nowhere, and the next start removes them.

mod acknowledged;
mod backup;
mod batches;
mod database;
mod directory;
mod files;
mod format;
mod head;
mod keys;
mod layout;
mod model;
mod packing;
mod recovery;
mod retention;
mod snapshot;
#[cfg(test)]
mod tests;

pub(crate) use backup::{OnDamage, copy_directory};
pub(crate) use batches::{Logged, RawBatch, Record, Unlearnt};
pub(crate) use directory::DataDir;
pub(crate) use keys::{Key, Receipt};
pub(crate) use model::{Bookmark, Cursor, Entry, ModelStore, Revision, now};
pub(crate) use retention::Retention;
pub(crate) use snapshot::{Position, Snapshot};
