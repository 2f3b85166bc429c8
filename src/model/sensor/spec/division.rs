//! Which rank keeps which sensor. It decides where the work is done, never what the answer is.

use super::field::NEW_SENSORS_PER_CELL;
use super::file::SensorSpec;
use crate::gp::Share;

/// Fewer sensors take less time to learn a step of than their ranks take to tell each other.
const LEAST_PER_RANK: usize = 32;
/// New sensors go to the ranks in turn, this many cells at a time.
const NEW_CELLS_PER_TURN: usize = 8;

pub(crate) struct Division {
    pub share: Share,
    /// By sensor of the model file.
    cells: Vec<usize>,
    /// By cell of the model file.
    owners: Vec<usize>,
}

impl Division {
    /// Each rank gets a run of cells, since `fit` numbers close cells alike.
    pub fn new(spec: &SensorSpec, share: Share) -> Self {
        let cells: Vec<_> = spec.sensors.iter().map(|site| site.cell).collect();
        let mut sizes = vec![0; spec.cells()];
        cells.iter().for_each(|&cell| sizes[cell] += 1);
        let (ranks, mut before) = ((cells.len() / LEAST_PER_RANK).clamp(1, share.ranks), 0);
        let owner = |size: usize| {
            let middle = before + size / 2;
            before += size;
            middle * ranks / cells.len()
        };
        Self { share, owners: sizes.into_iter().map(owner).collect(), cells }
    }

    pub fn cell(&self, sensor: usize) -> usize {
        let new = || self.owners.len() + (sensor - self.cells.len()) / NEW_SENSORS_PER_CELL;
        self.cells.get(sensor).copied().unwrap_or_else(new)
    }

    /// Of a network with this many sensors.
    pub fn cells(&self, sensors: usize) -> usize {
        self.owners.len() + (sensors - self.cells.len()).div_ceil(NEW_SENSORS_PER_CELL)
    }

    pub fn cell_owner(&self, cell: usize) -> usize {
        let new = || (cell - self.owners.len()) / NEW_CELLS_PER_TURN % self.share.ranks;
        self.owners.get(cell).copied().unwrap_or_else(new)
    }

    pub fn owner(&self, sensor: usize) -> usize {
        if self.share.ranks == 1 { 0 } else { self.cell_owner(self.cell(sensor)) }
    }

    pub fn owns(&self, sensor: usize) -> bool {
        self.owner(sensor) == self.share.rank
    }
}
