//! Everything that changes a model. It runs on rank 0, but for the queue's count of bytes.

mod commit;
mod correction;
mod fitter;
mod queue;
mod rebuild;
mod snapshots;
mod writer;
mod writers;

pub(super) use queue::QueueBytes;
pub(super) use writers::Writers;
pub(crate) use writers::{check_file, check_name};
