//! From the state to forecasts, and to the size of their errors.

mod blend;
mod calibration;
mod features;
mod forecaster;
mod input_view;
mod long_range;
mod long_view;
mod means;
mod recent;
mod tails;
mod target;

pub(crate) use forecaster::{
    Exercise, Forecaster, RoundEnd, TrainingRow, advised_forecasts, complete_forecasts, summarise,
};
pub(crate) use input_view::INPUT_FEATURES;
pub(crate) use long_range::{Lesson, LongRange};
pub(crate) use long_view::{LongBelief, LongView};
pub(crate) use tails::{PRIOR_VARIANCE, Spread, Spreads, Stratum, Tails};
