//! Measuring models on held-out data.

pub(crate) mod backtest;
pub(crate) mod study;
pub(crate) mod trial;
