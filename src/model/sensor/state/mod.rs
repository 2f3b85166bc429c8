//! What is kept of each sensor, and of the network.

mod clock;
mod episodes;
mod errors;
mod extremes;
mod inputs;
mod meter;
mod network;
mod past;
mod pending;
mod precedent;
mod profile;
mod reading;
mod regression;
mod reported;
mod review;
mod series;
mod track;
mod unrest;

pub(crate) use episodes::{Episode, EpisodeKind, SILENT_STEPS};
#[cfg(test)]
pub(crate) use errors::Errors;
pub(crate) use errors::{BUCKETS, Band, SPANS, lasting_share, scramble, takes_turn};
pub(crate) use meter::{Meter, Total};
pub(crate) use network::{Entry, Link, Network, Recorded, SENSORS_PER_TASK};
pub(crate) use past::YEARS_KEPT;
pub(crate) use pending::{Advice, Cues, Forecast, HorizonState, LARGEST_INPUT, SIZES};
pub(crate) use precedent::Precedent;
pub(crate) use profile::{Baseline, Profile};
pub(crate) use reading::{Reading, Signal, Standing};
pub(crate) use series::{Series, mean_of, or_zero};
pub(crate) use track::{Arrival, Gauge, Track};
