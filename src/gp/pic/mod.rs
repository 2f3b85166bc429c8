//! Online PIC and PITC: the open blocks of this rank's cells, and the global summary of all.

mod cell;
mod learning;

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::block::{MeanWeights, PANEL_ROWS};
use super::prediction::LocalPart;
use super::{
    Block, Detail, Observations, Placement, Points, Posterior, Prediction, Prior, Summary, cached,
    group_by,
};
use crate::error::{Error, ErrorKind, Result};
use crate::paged::Paged;
use cell::Cell;
pub(crate) use learning::Arrivals;

type Cells = Paged<Option<Arc<Cell>>, 64>;

/// A block of this size does not stay in a core's own cache.
const LARGE_BLOCK_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct BlockSizes {
    /// A block with this many rows is sealed when the next one comes.
    pub rows: usize,
    /// The newest rows of a sealed block, which start its successor. Fewer than `rows`.
    pub context: usize,
}

/// One version of a model. Clones and later versions share their blocks.
#[derive(Clone)]
pub(crate) struct Pic {
    prior: Arc<Prior>,
    sizes: BlockSizes,
    placement: Placement,
    /// Empty for the cells of other ranks.
    cells: Cells,
    summary: Arc<Summary>,
    derived: Arc<Derived>,
}

/// What follows from one version, computed when first needed.
#[derive(Default)]
struct Derived {
    posterior: OnceLock<Result<Posterior>>,
    /// By cell; the last entry serves PITC and cells without a block.
    mean_weights: OnceLock<Vec<OnceLock<Box<MeanWeights>>>>,
}

impl Pic {
    pub fn new(prior: Arc<Prior>, sizes: BlockSizes, ranks: usize) -> Self {
        assert!(sizes.context < sizes.rows);
        let summary = Summary::zeros(prior.support().len());
        Self::assemble(prior, sizes, Placement::new(ranks), Cells::default(), summary)
    }

    fn assemble(
        prior: Arc<Prior>,
        sizes: BlockSizes,
        placement: Placement,
        cells: Cells,
        summary: Summary,
    ) -> Self {
        Self { prior, sizes, placement, cells, summary: Arc::new(summary), derived: Arc::default() }
    }

    /// Takes back the rows of this rank's blocks, which `summary` already counts.
    pub fn restore(
        prior: Arc<Prior>,
        sizes: BlockSizes,
        placement: Placement,
        summary: Summary,
        blocks: Vec<(usize, Observations)>,
    ) -> Result<Self> {
        let mut cells = Cells::default();
        for (cell, rows) in blocks {
            if !rows.is_well_formed(prior.support().dimension()) || rows.len() > sizes.rows {
                return Err(Error::new(
                    ErrorKind::Damaged,
                    format_args!("cell {cell} does not fit the model"),
                ));
            }
            *cells.entry(cell) = Some(Arc::new(Cell::default().with(rows)));
        }
        Ok(Self::assemble(prior, sizes, placement, cells, summary))
    }

    /// Factors all blocks now, so that no query has to.
    pub fn factor(&self) -> Result<()> {
        (0..self.cells.len()).into_par_iter().try_for_each(|cell| self.block(cell).map(drop))
    }

    pub fn prior(&self) -> &Arc<Prior> {
        &self.prior
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// This rank's open blocks, by cell.
    pub fn blocks(&self) -> impl Iterator<Item = (usize, &Cell)> {
        (0..self.cells.len()).filter_map(|cell| Some((cell, self.cell(cell)?)))
    }

    pub fn posterior(&self) -> Result<&Posterior> {
        let posterior = cached(&self.derived.posterior, || Posterior::new(&self.summary));
        posterior.as_ref().map_err(Error::clone)
    }

    fn cell(&self, cell: usize) -> Option<&Cell> {
        self.cells.get(cell)?.as_deref()
    }

    fn block(&self, cell: usize) -> Result<&Block> {
        static EMPTY: Block = Block::EMPTY;
        self.cell(cell).map_or(Ok(&EMPTY), |cell| cell.block(&self.prior))
    }

    /// PIC, with query `i` in the block of `cells[i]`, which must not be another rank's.
    /// Without cells it is PITC, which any rank can answer.
    pub fn predict(
        &self,
        x: &Points,
        cells: Option<&[usize]>,
        detail: Detail,
    ) -> Result<Prediction> {
        let posterior = self.posterior()?;
        let groups = cells.map_or_else(|| vec![(usize::MAX, (0..x.len()).collect())], group_by);
        let mut tasks: Vec<(usize, &[usize])> = Vec::new();
        for (cell, members) in groups.iter().filter(|(_, members)| !members.is_empty()) {
            let pieces =
                if detail == Detail::Covariance { 1 } else { members.len().div_ceil(PANEL_ROWS) };
            tasks
                .extend(members.chunks(members.len().div_ceil(pieces)).map(|chunk| (*cell, chunk)));
        }

        let answer = |&(cell, members): &(usize, &[usize])| {
            let (block, x) = (self.block(cell)?, x.select(members));
            let prediction = if detail == Detail::Mean {
                let slots = || (0..=self.cells.len()).map(|_| OnceLock::new()).collect();
                let slot =
                    &self.derived.mean_weights.get_or_init(slots)[cell.min(self.cells.len())];
                let mean = cached(slot, || block.mean_weights(&self.prior, posterior).into())
                    .mean(&self.prior, &x);
                Prediction { mean, ..Prediction::default() }
            } else {
                let projection = block.project(&self.prior, &x);
                LocalPart::new(&self.prior, &projection, &x, x.len(), detail).complete(posterior)
            };
            Ok((members.to_vec(), prediction))
        };
        Ok(Prediction::combine(
            tasks.par_iter().with_max_len(1).map(answer).collect::<Result<_>>()?,
        ))
    }

    pub fn has_large_block(&self, cell: usize) -> bool {
        self.cell(cell).is_some_and(|block| block.bytes() > LARGE_BLOCK_BYTES)
    }

    /// PIC with variances for a few points of a cell that has a large block.
    pub fn predict_on_two_cores(
        &self,
        x: &Points,
        cell: usize,
        detail: Detail,
    ) -> Result<Prediction> {
        let projection = self.block(cell)?.project_on_two_cores(&self.prior, x);
        Ok(LocalPart::new(&self.prior, &projection, x, x.len(), detail).complete(self.posterior()?))
    }
}
