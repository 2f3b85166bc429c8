//! Sensor networks over endless time.
//!
//! A reading is its sensor's profile plus a departure. The *field*, a GP over space and time,
//! estimates departures anywhere at any time. The *forecaster*, a GP per horizon on lag features,
//! takes over for the next steps of a sensor that is reporting. The *long range*, a linear GP per
//! horizon on weeks of history, the calendar and inputs known ahead, goes on from there.

mod forecast;
mod inherit;
mod learn;
mod model;
mod query;
mod saving;
mod schedule;
mod spec;
mod state;

pub(crate) use forecast::{INPUT_FEATURES, LongRange, TrainingRow, summarise};
pub(crate) use inherit::Disowned;
pub(crate) use model::SensorModel;
pub(crate) use query::{Answer, Segment, Trip};
pub(crate) use spec::{
    ASKED_SENSOR, Bounds, Calendar, Columns, Cycle, DAY, ErrorCodes, FEATURES, Feature, FieldSpec,
    ForecasterSpec, Grid, HolidaySpec, HorizonSpec, INPUTS, Input, InputSpec, LARGEST_READING,
    LongFeature, LongRangeSpec, MONTH, MOST_ERROR_CODES, MOST_HELD_STEPS, MOST_HORIZONS,
    MOST_INPUTS, MOST_STEPS_AHEAD, ProfileSpec, Rhythm, SENSOR, SHORTEST_LOCAL_STEP, SensorSpec,
    SiteSpec, Slots, Spot, Statistics, Stepping, TIME, VALUE, date_of, input_names,
    saturday_and_sunday,
};
pub(crate) use state::{
    Arrival, Entry, EpisodeKind, Loan, Network, Parts, Profile, Recorded, SENSORS_PER_TASK,
    Standing, Total, Wants,
};
