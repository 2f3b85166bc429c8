//! The model file, and what follows from it alone: columns, calendar, the names of features.

mod atlas;
mod calendar;
mod check;
mod columns;
mod features;
mod field;
mod file;
mod summary;

pub(crate) use atlas::{Atlas, NEAREST, SAME_PLACE_KM, on_globe};
pub(crate) use calendar::{Calendar, DAY, LATEST_TIME, LONGEST_GAP, RECENT_READINGS};
pub(crate) use check::{LARGEST_READING, MOST_HORIZONS, MOST_STEPS_AHEAD};
pub(crate) use columns::{ASKED_SENSOR, Columns, LATITUDE, LONGITUDE, SENSOR, TIME, VALUE};
pub(crate) use features::{FEATURES, Feature, INPUTS, OWN_INPUTS};
pub(crate) use field::{Input, NEW_SENSORS_PER_CELL, Spot, input_names};
pub(crate) use file::{
    Bounds, Cycle, FieldSpec, ForecasterSpec, HorizonSpec, ProfileSpec, SensorSpec, SiteSpec,
    Statistics, saturday_and_sunday,
};
