//! From a query's rows to answers.

mod anomalies;
mod borrowing;
mod estimate;
mod joint;
mod persistence;
mod places;
mod prediction;
mod questions;
mod reply;
mod roads;
mod running;
mod sums;
mod travel;
mod views;

pub(crate) use estimate::Answer;
pub(crate) use roads::Segment;
pub(crate) use travel::Trip;
