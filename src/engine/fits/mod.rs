//! When a model is fitted again, and the search for a better model file. Rank 0 does both.

mod candidate;
mod ledger;
mod schedule;
mod shared;

pub(super) use candidate::Search;
pub(super) use ledger::{Due, Ledger};
pub(crate) use ledger::{Fit, Reason};
pub(crate) use shared::FitStatus;
pub(super) use shared::{Fits, Watch};
