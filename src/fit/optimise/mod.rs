//! The two optimisers: L-BFGS for a fixed sample, and Adam for a fresh one at each step.

mod adam;
mod lbfgs;

pub(crate) use adam::Adam;
pub(crate) use lbfgs::{Fitted, Search, maximise};
