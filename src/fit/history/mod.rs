//! From readings in any order to a table on a regular grid of times, in bounded memory.

mod codes;
mod collector;
mod grid;
mod reading;
mod running;
mod spacing;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use collector::{Collector, LeftOut, Shaping};
pub(crate) use table::History;
