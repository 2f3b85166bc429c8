//! A cell's open block, whose rows are factored only once a summary or a query needs them.

use std::sync::{Arc, OnceLock};

use crate::error::{Error, Result};
use crate::gp::{Block, Observations, Prior, cached};

#[derive(Default)]
pub(crate) struct Cell {
    /// The first rows.
    factored: Block,
    waiting: Vec<Arc<Observations>>,
    /// All rows.
    whole: OnceLock<Result<Block>>,
}

impl From<Block> for Cell {
    fn from(factored: Block) -> Self {
        Self { factored, ..Self::default() }
    }
}

impl Cell {
    /// With more rows that wait. What a query has factored is kept.
    pub(super) fn with(&self, rows: Observations) -> Self {
        let (factored, earlier) = match self.whole.get() {
            Some(Ok(whole)) => (whole, &[][..]),
            _ => (&self.factored, &self.waiting[..]),
        };
        let waiting = earlier.iter().cloned().chain([Arc::new(rows)]).collect();
        Self { factored: factored.clone(), waiting, whole: OnceLock::new() }
    }

    pub fn len(&self) -> usize {
        self.factored.len() + self.waiting.iter().map(|rows| rows.len()).sum::<usize>()
    }

    /// Of the factors.
    pub fn bytes(&self) -> usize {
        self.whole.get().and_then(|whole| whole.as_ref().ok()).unwrap_or(&self.factored).bytes()
    }

    pub fn rows(&self, dimension: usize) -> Observations {
        self.and_waiting(self.factored.rows(dimension))
    }

    fn and_waiting(&self, mut rows: Observations) -> Observations {
        self.waiting.iter().for_each(|more| rows.extend(more));
        rows
    }

    pub(super) fn block(&self, prior: &Prior) -> Result<&Block> {
        if self.waiting.is_empty() {
            return Ok(&self.factored);
        }
        let factor = || {
            let mut block = self.factored.clone();
            let rows = self.and_waiting(Observations::empty(prior.support().dimension()));
            // A summary has counted these rows, or never will, so their evidence is dropped.
            block.append(prior, &rows, |_, _| {}).map(|_| block)
        };
        cached(&self.whole, factor).as_ref().map_err(Error::clone)
    }
}
