//! From a query's rows to answers.

mod places;
mod prediction;
mod views;

pub(crate) use prediction::Answer;
