//! A model's state in a form that does not depend on the number of ranks.

use std::sync::Arc;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{v1, v2};
use crate::error::{Error, ErrorKind, Result};
use crate::gp::{BlockSizes, Observations, Pic, Placement, Points, Prior, Summary};

/// The first byte of a state.
const FORMAT: u8 = 2;

/// One rank's state or, with the cells of all ranks, the whole model's.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Saved {
    /// Sections by name, which are the same on every rank.
    pub shared: Vec<(String, Vec<u8>)>,
    pub cells: Vec<v1::Cell>,
}

/// What one rank needs to restore its part.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Portion {
    pub shared: Vec<(String, Vec<u8>)>,
    cells: Vec<v1::Cell>,
    /// Of every rank's cells, in ascending order of cell.
    loads: Vec<(usize, u64)>,
}

pub(crate) fn damaged(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Damaged, format_args!("the saved state cannot be read: {why}"))
}

fn encode(value: &impl Serialize, start: Vec<u8>) -> Vec<u8> {
    postcard::to_extend(value, start).expect("saved types are plain data")
}

fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(damaged)
}

impl Saved {
    /// The open blocks' rows. Their factors are larger, and quick to rebuild.
    pub fn of_blocks(pic: &Pic) -> Self {
        let dimension = pic.prior().support().dimension();
        let cells = pic.blocks().map(|(cell, block)| {
            let Observations { x, y } = block.rows(dimension);
            let rows = v1::Block { dimension, x: x.values().to_vec(), y };
            v1::Cell { cell, load: block.len() as u64, bytes: encode(&rows, Vec::new()) }
        });
        Self { shared: Vec::new(), cells: cells.collect() }
    }

    pub fn with(mut self, section: &str, value: &impl Serialize) -> Self {
        self.shared.push((section.to_owned(), encode(value, Vec::new())));
        self
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let sections = self.shared.iter().map(|(name, bytes)| (&name[..], &bytes[..])).collect();
        encode(&v2::State { sections, cells: (&self.cells).into() }, vec![FORMAT])
    }

    /// Reads any released format.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let newer = |what: String| {
            let message = format_args!("the model's state has {what}, which needs a newer krigd");
            Error::new(ErrorKind::Unsupported, message)
        };
        match bytes.split_first() {
            Some((1, state)) => {
                let v1::State { core, cells } = decode(state)?;
                Ok(Self { shared: vec![(v2::CORE.to_owned(), core)], cells })
            }
            Some((2, state)) => {
                let v2::State { sections, cells } = decode(state)?;
                let own = |(name, bytes): (&str, &[u8])| match v2::SECTIONS.contains(&name) {
                    true => Ok((name.to_owned(), bytes.to_vec())),
                    false => Err(newer(format!("the section {name:?}"))),
                };
                let shared = sections.into_iter().map(own).collect::<Result<_>>()?;
                Ok(Self { shared, cells: cells.into_owned() })
            }
            Some((format @ 3.., _)) => Err(newer(format!("format {format}"))),
            _ => Err(damaged("it is empty")),
        }
    }

    /// Deals a whole model's cells out to ranks, balanced by load.
    pub fn deal(mut self, ranks: usize) -> Vec<Portion> {
        self.cells.sort_by_key(|cell| cell.cell);
        let loads: Vec<_> = self.cells.iter().map(|cell| (cell.cell, cell.load)).collect();
        // By position, as the numbers are not checked yet. The order is the same, and so the result.
        let mut placement = Placement::new(ranks);
        placement.add(loads.iter().map(|&(_, load)| load).enumerate());
        let mut portions = vec![Portion { shared: self.shared, cells: Vec::new(), loads }; ranks];
        for (position, cell) in self.cells.into_iter().enumerate() {
            portions[placement.owner(position).unwrap_or(0)].cells.push(cell);
        }
        portions
    }
}

impl Portion {
    /// `None` if the state was saved before there was such a section.
    pub fn section<T: DeserializeOwned>(&self, section: &str) -> Result<Option<T>> {
        let found = self.shared.iter().find(|(name, _)| name == section);
        found.map(|(_, bytes)| decode(bytes)).transpose()
    }

    pub fn core<T: DeserializeOwned>(&self) -> Result<T> {
        self.section(v2::CORE)?.ok_or_else(|| damaged("its core is missing"))
    }

    /// Rebuilds this rank's blocks. The model has `cells` cells on `ranks` ranks.
    pub fn pic(
        &self,
        prior: Arc<Prior>,
        sizes: BlockSizes,
        summary: &[f64],
        [ranks, cells]: [usize; 2],
    ) -> Result<Pic> {
        let summary = Summary::unpack(prior.support().len(), summary)?;
        let rows = |cell: &v1::Cell| {
            let v1::Block { dimension, x, y } = decode(&cell.bytes)?;
            if dimension == 0 || y.len().checked_mul(dimension) != Some(x.len()) {
                return Err(damaged(format_args!("cell {} has uneven rows", cell.cell)));
            }
            Ok((cell.cell, Observations::new(Points::new(dimension, x), y)))
        };
        let blocks = self.cells.iter().map(rows).collect::<Result<_>>()?;
        Pic::restore(prior, sizes, self.placement(ranks, cells)?, summary, blocks)
    }

    /// Where [`Saved::deal`] put the cells of a model that has `cells` of them.
    fn placement(&self, ranks: usize, cells: usize) -> Result<Placement> {
        let ascending = self.loads.is_sorted_by(|a, b| a.0 < b.0);
        let mut named =
            self.loads.iter().map(|&(cell, _)| cell).chain(self.cells.iter().map(|c| c.cell));
        if !ascending || named.any(|cell| cell >= cells) {
            return Err(damaged("its cells are not those of the model file"));
        }
        let mut placement = Placement::new(ranks);
        placement.add(self.loads.iter().copied());
        Ok(placement)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reread(saved: Saved) -> Result<Portion> {
        Ok(Saved::from_bytes(&saved.to_bytes())?.deal(1).remove(0))
    }

    #[test]
    fn format_1_is_the_core_section() {
        // A core of one byte, and no cells.
        let portion = Saved::from_bytes(&[1, 1, 42, 0]).unwrap().deal(1).remove(0);
        assert_eq!(portion.core::<u8>().unwrap(), 42);
        assert_eq!(portion.section::<u8>("other").unwrap(), None);
        let portion = reread(Saved::default().with(v2::CORE, &42_u8)).unwrap();
        assert_eq!(portion.core::<u8>().unwrap(), 42);
    }

    #[test]
    fn a_newer_format_or_section_is_refused_and_not_taken_for_damage() {
        let section = reread(Saved::default().with("from the future", &1_u8));
        assert_eq!(section.unwrap_err().kind(), ErrorKind::Unsupported);
        assert_eq!(Saved::from_bytes(&[3, 0, 0]).unwrap_err().kind(), ErrorKind::Unsupported);
        assert_eq!(Saved::from_bytes(&[2, 9]).unwrap_err().kind(), ErrorKind::Damaged);
    }
}
