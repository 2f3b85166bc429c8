//! From the state to forecasts, and to the size of their errors.

mod calibration;
mod features;
mod forecaster;
mod tails;

pub(crate) use forecaster::{Forecaster, TrainingRow, complete_forecasts, summarise};
pub(crate) use tails::{PRIOR_VARIANCE, Spread, Spreads, Stratum, Tails};
