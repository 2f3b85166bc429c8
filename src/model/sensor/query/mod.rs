//! From a query's rows to answers.

mod estimate;
mod places;
mod prediction;
mod questions;
mod reply;
mod totals;
mod views;

pub(crate) use estimate::Answer;
