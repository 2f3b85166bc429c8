//! From one version to the next: append a batch to its cells' blocks, then merge its summary.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Cell, Cells, Pic};
use crate::error::Result;
use crate::gp::block::PANEL_ROWS;
use crate::gp::prediction::LocalPart;
use crate::gp::summary::Evidence;
use crate::gp::{Detail, Observations, Peers, Placement, Prediction, Summary, group_by};

/// Bytes of evidence held at once, however large the batch.
const EVIDENCE_BYTES: usize = 256 << 20;

/// A whole batch, as every rank sees it.
#[derive(Clone, Copy)]
pub(crate) struct Arrivals<'a> {
    pub rows: &'a Observations,
    /// The cell of each row.
    pub cells: &'a [usize],
    /// Rows that only inform their block, and that this cell does not count. Empty if there are none.
    pub context_only: &'a [bool],
}

/// This rank's part of a batch, before the ranks have summed their summaries.
pub(crate) struct Appended {
    placement: Placement,
    cells: Cells,
    pub summary: Summary,
    /// Some rows, by position in the batch, as the version before it predicted them.
    pub previews: Vec<(Vec<usize>, Prediction)>,
}

/// The rows of a batch that go into one block. Segments do not depend on each other.
struct Segment<'a> {
    cell: usize,
    /// Positions in the batch.
    rows: &'a [usize],
    /// The rows that start a new block, or `None` to go on with the open one.
    context: Option<Observations>,
    /// Whether the block is still open after the batch.
    stays_open: bool,
}

struct SegmentOutcome {
    cell: Option<Cell>,
    evidence: Vec<Arc<Evidence>>,
    preview: Option<LocalPart>,
}

impl Pic {
    /// The version after a batch whose row `i` lies in `cells[i]`. Every rank passes the whole batch.
    pub fn learn(&self, rows: &Observations, cells: &[usize], peers: &dyn Peers) -> Result<Self> {
        let arrivals = Arrivals { rows, cells, context_only: &[] };
        let mut appended = self.append(arrivals, peers.share().rank, 0)?;
        appended.sum(peers, &mut [])?;
        self.merge(appended, 1.0)
    }

    /// Appends the rows of `rank`'s cells, and previews up to `preview` rows of each.
    pub fn append(&self, arrivals: Arrivals, rank: usize, preview: usize) -> Result<Appended> {
        let Arrivals { rows, cells, .. } = arrivals;
        let mut groups = group_by(cells);
        let mut placement = self.placement.clone();
        placement.add(groups.iter().map(|(cell, members)| (*cell, members.len() as u64)));
        groups.retain(|(cell, _)| placement.owner(*cell) == Some(rank));
        // The longest first, so that no core is left alone with a large block at the end.
        groups.sort_by_key(|(_, members)| std::cmp::Reverse(members.len()));

        let support = self.prior.support().len();
        let mut appended = Appended {
            placement,
            cells: self.cells.clone(),
            summary: Summary::zeros(support),
            previews: Vec::new(),
        };
        let mut segments = groups
            .iter()
            .flat_map(|(cell, members)| self.segments(rows, *cell, members))
            .peekable();
        while segments.peek().is_some() {
            let mut bytes = 0;
            let wave: Vec<_> = std::iter::from_fn(|| {
                let segment = segments.next_if(|_| bytes < EVIDENCE_BYTES)?;
                bytes += 8 * (support + 1) * segment.rows.len();
                Some(segment)
            })
            .collect();
            self.learn_wave(arrivals, &wave, preview, &mut appended)?;
        }
        Ok(appended)
    }

    fn learn_wave(
        &self,
        arrivals: Arrivals,
        wave: &[Segment],
        preview: usize,
        appended: &mut Appended,
    ) -> Result<()> {
        let learn = |segment| self.learn_segment(arrivals, segment, preview);
        // chol(G) is needed only to complete the previews, so it runs beside the blocks.
        let (posterior, outcomes) = rayon::join(
            || (preview > 0).then(|| self.posterior()).transpose(),
            || wave.par_iter().with_max_len(1).map(learn).collect::<Result<Vec<_>>>(),
        );
        let posterior = posterior?;
        let (mut evidence, mut previews) = (Vec::new(), Vec::new());
        for (segment, outcome) in wave.iter().zip(outcomes?) {
            if let Some(cell) = outcome.cell {
                *appended.cells.entry(segment.cell) = Some(Arc::new(cell));
            }
            evidence.extend(outcome.evidence);
            previews.extend(outcome.preview.map(|part| (segment.rows, part)));
        }
        let complete = |(rows, part): (&[usize], LocalPart)| {
            let prediction = part.complete(posterior?);
            Some((rows[..prediction.mean.len()].to_vec(), prediction))
        };
        rayon::join(
            || appended.summary.add_evidence(&evidence.iter().map(Arc::as_ref).collect::<Vec<_>>()),
            || appended.previews.par_extend(previews.into_par_iter().filter_map(complete)),
        );
        Ok(())
    }

    /// Cuts a cell's new rows where its blocks fill up.
    fn segments<'a>(
        &self,
        rows: &Observations,
        cell: usize,
        members: &'a [usize],
    ) -> Vec<Segment<'a>> {
        let open = self.cell(cell);
        let held = open.map_or(0, Cell::len);
        let room = (self.sizes.rows - held).min(members.len());
        let mut segments = Vec::new();
        let mut add = |span: Range<usize>, context| {
            let stays_open = span.end == members.len();
            segments.push(Segment { cell, rows: &members[span], context, stays_open });
        };
        if room > 0 {
            add(0..room, None);
        }
        let step = self.sizes.rows - self.sizes.context;
        for start in (room..members.len()).step_by(step) {
            let from_batch = start.min(self.sizes.context);
            let mut context = Observations::empty(rows.x.dimension());
            if let Some(open) = open.filter(|_| from_batch < self.sizes.context) {
                context = open
                    .rows(rows.x.dimension())
                    .slice(held - (self.sizes.context - from_batch)..held);
            }
            context.extend(&rows.select(&members[start - from_batch..start]));
            add(start..members.len().min(start + step), Some(context));
        }
        segments
    }

    fn learn_segment(
        &self,
        arrivals: Arrivals,
        segment: &Segment,
        preview_rows: usize,
    ) -> Result<SegmentOutcome> {
        let (empty, rows) = (Cell::default(), arrivals.rows.select(segment.rows));
        let begun = segment.context.clone().map(|context| empty.with(context));
        let open = begun.as_ref().or(self.cell(segment.cell)).unwrap_or(&empty);
        if segment.rows.iter().all(|&row| arrivals.context_only.get(row) == Some(&true)) {
            let cell = segment.stays_open.then(|| open.with(rows));
            return Ok(SegmentOutcome { cell, evidence: Vec::new(), preview: None });
        }
        let mut block = open.block(&self.prior)?.clone();
        let mut preview = None;
        let mut evidence = block.append(&self.prior, &rows, |projection, x| {
            let count = preview_rows.min(x.len());
            if count > 0 && segment.context.is_none() {
                preview = Some(LocalPart::new(&self.prior, projection, x, count, Detail::Variance));
            }
        })?;
        if !arrivals.context_only.is_empty() {
            for (piece, rows) in evidence.iter_mut().zip(segment.rows.chunks(PANEL_ROWS)) {
                let counted = (0..rows.len()).filter(|&i| !arrivals.context_only[rows[i]]);
                *piece = Arc::new(piece.select(&counted.collect::<Vec<_>>()));
            }
        }
        Ok(SegmentOutcome { cell: segment.stays_open.then(|| block.into()), evidence, preview })
    }

    /// The next version: the old summary counts `retained` times (1 forgets nothing), plus the batch's.
    pub fn merge(&self, appended: Appended, retained: f64) -> Result<Self> {
        let Appended { placement, cells, mut summary, .. } = appended;
        summary.add_scaled(retained, &self.summary);
        summary.check()?;
        Ok(Self::assemble(self.prior.clone(), self.sizes, placement, cells, summary))
    }
}

impl Appended {
    /// Sums the local summaries over the ranks, and `extra` with them in the same message.
    pub fn sum(&mut self, peers: &dyn Peers, extra: &mut [f64]) -> Result<()> {
        if peers.share().ranks == 1 {
            return Ok(());
        }
        let mut packed = self.summary.pack();
        let length = packed.len();
        packed.extend_from_slice(extra);
        peers.sum(&mut packed)?;
        extra.copy_from_slice(&packed[length..]);
        self.summary.overwrite(&packed[..length]);
        Ok(())
    }
}
