//! A model's state as it reaches disk, with a module per format. Live types are never written.

mod convert;
mod state;
pub(super) mod v1;
pub(super) mod v2;

pub(super) use convert::{AsDisk, Stored, stored};
pub(super) use state::damaged;
pub(crate) use state::{Portion, Saved};
