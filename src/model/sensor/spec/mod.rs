//! The model file, and what follows from it alone: columns, calendar, the names of features.

mod atlas;
mod calendar;
mod check;
mod columns;
mod days;
mod division;
mod features;
mod field;
mod file;
mod grid;
mod slots;
mod summary;

pub(crate) use atlas::{Atlas, NEAREST, SAME_PLACE_KM, on_globe};
pub(crate) use calendar::{Calendar, LATEST_TIME, LONGEST_GAP, RECENT_READINGS};
pub(crate) use check::{
    LARGEST_READING, MOST_ERROR_CODES, MOST_HELD_STEPS, MOST_HORIZONS, MOST_INPUTS,
    MOST_STEPS_AHEAD, SHORTEST_LOCAL_STEP,
};
pub(crate) use columns::{ASKED_SENSOR, Columns, LATITUDE, LONGITUDE, SENSOR, TIME, VALUE};
pub(crate) use days::{Day, Days};
pub(crate) use division::Division;
pub(crate) use features::{FEATURES, Feature, INPUTS, LongFeature, OWN_INPUTS};
pub(crate) use field::{Input, Spot, input_names};
pub(crate) use file::{
    Bounds, Cycle, ErrorCodes, FieldSpec, ForecasterSpec, HolidaySpec, HorizonSpec, InputSpec,
    LongRangeSpec, ProfileSpec, Rhythm, SensorSpec, SiteSpec, Statistics, saturday_and_sunday,
};
pub(crate) use grid::{DAY, Grid, MONTH, Stepping, date_of};
pub(crate) use slots::{DEPTH, Slots};
