//! Sensor models, through the built binary: fitted by `krigd fit` and served over HTTP.

mod accuracy;
mod anomalies;
mod answers;
mod arrivals;
mod clocks;
mod faults;
mod lone;
mod questions;
mod road;
mod series;
mod state;
mod streams;
mod sums;
mod year;
