//! The running models: one writer each, and immutable versions for readers. It knows no HTTP.
//!
//! Rank 0 holds the data directory and orders all changes. A batch is learnt on every rank, then
//! logged, then published on every rank, and only then acknowledged. Any rank takes any call.
//!
//! Each part uses only those before it: `catalog` (the published versions), `ranks` (a model on all
//! ranks), `read` (queries and exports), `fits` (when and how a model is fitted again), `write` (batches and models), and the [`Engine`] itself.

mod catalog;
mod fits;
mod handle;
mod lifecycle;
mod ranks;
mod read;
mod settings;
#[cfg(test)]
mod tests;
mod threads;
mod write;

pub(crate) use catalog::Published;
pub(crate) use fits::{Fit, FitStatus, Reason};
pub(crate) use handle::Engine;
pub(crate) use ranks::{Correction, Creation, IfExists, Submission, Withdrawal};
pub(crate) use read::Export;
pub(crate) use settings::{Settings, Setup};
pub(crate) use write::{check_file, check_name};
