//! A model's state as it reaches disk, with a module per format. Live types are never written.

mod convert;
mod state;
mod stream;
pub(super) mod v1;
pub(super) mod v2;

pub(super) use convert::{Stored, stored};
pub(super) use state::{Piece, Saved, damaged};
pub(super) use stream::{Source, write};
