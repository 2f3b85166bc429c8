//! What is kept of each sensor, and of the network.

mod clock;
mod echo;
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
mod recording;
mod regression;
mod reported;
mod review;
mod roster;
mod seat;
mod series;
mod topology;
mod track;
mod transfer;
mod unrest;

pub(crate) use episodes::{Episode, EpisodeKind};
#[cfg(test)]
pub(crate) use errors::Errors;
pub(crate) use errors::{BUCKETS, Band, SPANS, lasting_share, scramble, takes_turn};
pub(crate) use meter::{Meter, Total};
pub(crate) use network::{Network, SENSORS_PER_TASK};
pub(crate) use past::YEARS_KEPT;
pub(crate) use pending::{Advice, Cues, Forecast, HorizonState, LARGEST_INPUT, SIZES};
pub(crate) use precedent::Precedent;
pub(crate) use profile::{Baseline, Profile};
pub(crate) use reading::{Reading, Signal, Standing};
pub(crate) use recording::{Entry, Recorded};
pub(crate) use roster::{Card, is_silent};
pub(crate) use series::{Series, mean_of, or_zero, sum_and_count};
pub(crate) use topology::Link;
pub(crate) use track::{Arrival, Gauge, Parts, Track};
pub(crate) use transfer::{Loan, Wants};
