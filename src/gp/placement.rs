//! Which rank holds which cell. It decides where the work is done, never what the answer is.

use std::cmp::Reverse;

use crate::paged::Paged;

/// The same on every rank, since each derives it from the same batches.
#[derive(Clone)]
pub(crate) struct Placement {
    /// A cell has no owner until its first rows come, when its load can be judged.
    owners: Paged<Option<usize>, 256>,
    /// Rows given to each rank so far.
    loads: Vec<u64>,
}

impl Placement {
    pub fn new(ranks: usize) -> Self {
        Self { owners: Paged::default(), loads: vec![0; ranks] }
    }

    pub fn ranks(&self) -> usize {
        self.loads.len()
    }

    pub fn owner(&self, cell: usize) -> Option<usize> {
        self.owners.get(cell).copied().flatten()
    }

    /// Counts `(cell, rows)`. New cells go, largest first, to the rank with the least load.
    pub fn add(&mut self, arrivals: impl IntoIterator<Item = (usize, u64)>) {
        let mut arrivals: Vec<_> = arrivals.into_iter().collect();
        arrivals.sort_by_key(|&(cell, rows)| (self.owner(cell).is_none(), Reverse(rows), cell));
        for (cell, rows) in arrivals {
            let lightest =
                || (0..self.loads.len()).min_by_key(|&rank| self.loads[rank]).unwrap_or(0);
            let rank =
                self.owner(cell).unwrap_or_else(|| *self.owners.entry(cell).insert(lightest()));
            self.loads[rank] = self.loads[rank].saturating_add(rows.max(1));
        }
    }
}
