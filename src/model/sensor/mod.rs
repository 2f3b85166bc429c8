//! Sensor networks over endless time.
//!
//! A reading is its sensor's profile plus a departure. The *field*, a GP over space and time,
//! estimates departures anywhere at any time. The *forecaster*, a GP per horizon on lag features,
//! takes over for the next steps of a sensor that is reporting.

mod forecast;
mod learn;
mod model;
mod query;
mod spec;
mod state;

pub(crate) use forecast::{TrainingRow, summarise};
pub(crate) use model::SensorModel;
pub(crate) use query::Answer;
pub(crate) use spec::{
    Bounds, Calendar, Columns, Cycle, DAY, FEATURES, Feature, FieldSpec, ForecasterSpec,
    HorizonSpec, INPUTS, Input, LARGEST_READING, MOST_HORIZONS, MOST_STEPS_AHEAD, ProfileSpec,
    SENSOR, SensorSpec, SiteSpec, Spot, Statistics, TIME, VALUE, input_names, saturday_and_sunday,
};
pub(crate) use state::{Entry, Network, Profile, Recorded, SENSORS_PER_TASK, Standing};
