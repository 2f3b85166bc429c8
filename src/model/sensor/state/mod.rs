//! What is kept of each sensor, and of the network.

mod network;
mod pending;
mod profile;
mod reading;
mod regression;
mod reported;
mod track;

pub(crate) use network::{Entry, Link, Network, Recorded, SENSORS_PER_TASK};
pub(crate) use pending::{Cues, Forecast, HorizonState, LARGEST_INPUT, SIZES};
pub(crate) use profile::{Baseline, Profile};
pub(crate) use reading::{Reading, Signal, Standing};
pub(crate) use track::{Arrival, Track};
