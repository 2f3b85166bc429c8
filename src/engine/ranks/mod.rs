//! A model on all ranks at once, and what one rank asks of another.

mod caller;
mod hold;
mod leader;
mod loans;
mod messages;
mod rank;
mod saving;
mod shard;

pub(super) use caller::{Caller, decode_large};
pub(super) use leader::Leader;
pub(super) use messages::Request;
pub(crate) use messages::{Corrected, Correction, Creation, IfExists, Submission, Withdrawal};
pub(super) use rank::Rank;
pub(super) use shard::follow;
