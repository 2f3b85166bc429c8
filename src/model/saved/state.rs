//! A model's state in a form that does not depend on the number of ranks: sections that all ranks
//! have in common, and pieces that each belong to one.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{v1, v2};
use crate::error::{Error, ErrorKind, Result};
use crate::gp::{Observations, Pic, Points};

pub(crate) fn damaged(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Damaged, format_args!("the saved state cannot be read: {why}"))
}

pub(super) fn newer(what: impl std::fmt::Display) -> Error {
    let message = format_args!("the model's state has {what}, which needs a newer krigd");
    Error::new(ErrorKind::Unsupported, message)
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("saved types are plain data")
}

pub(super) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(damaged)
}

/// Sections by name.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Saved(pub(super) v2::Sections);

impl Saved {
    pub fn with(mut self, section: &str, value: &impl Serialize) -> Self {
        self.0.push((section.to_owned(), encode(value)));
        self
    }

    /// `None` if the state was saved before there was such a section.
    pub fn section<T: DeserializeOwned>(&self, section: &str) -> Result<Option<T>> {
        let found = self.0.iter().find(|(name, _)| name == section);
        found.map(|(_, bytes)| decode(bytes)).transpose()
    }

    pub fn core<T: DeserializeOwned>(&self) -> Result<T> {
        self.section(v2::CORE)?.ok_or_else(|| damaged("its core is missing"))
    }
}

/// A name, a number and a value, encoded one after the other.
pub(crate) struct Piece(pub(super) Vec<u8>);

impl Piece {
    pub fn new(name: &str, number: usize, value: &impl Serialize) -> Self {
        Self(encode(&(name, number, value)))
    }

    /// The open blocks' rows. Their factors are larger, and quick to rebuild.
    pub fn of_blocks(pic: &Pic) -> impl Iterator<Item = Self> {
        let dimension = pic.prior().support().dimension();
        pic.blocks().map(move |(cell, block)| {
            let Observations { x, y } = block.rows(dimension);
            Self::new(v2::BLOCK, cell, &v1::Block { dimension, x: x.values().to_vec(), y })
        })
    }

    pub fn name(&self) -> Result<(&str, usize)> {
        decode(&self.0)
    }

    pub fn value<T: DeserializeOwned>(&self) -> Result<T> {
        decode::<(&str, usize, T)>(&self.0).map(|(_, _, value)| value)
    }

    /// A cell's number and rows.
    pub fn block(&self) -> Result<(usize, Observations)> {
        let ((_, cell), v1::Block { dimension, x, y }) = (self.name()?, self.value()?);
        if dimension == 0 || y.len().checked_mul(dimension) != Some(x.len()) {
            return Err(damaged(format_args!("cell {cell} has uneven rows")));
        }
        Ok((cell, Observations::new(Points::new(dimension, x), y)))
    }
}
