//! A model of a plain table: PIC over cells of the input space.

mod cells;
mod encoding;
mod noise;
mod spec;

use std::sync::Arc;

use super::learning::{Batch, Learnt, Score};
use super::query::{Method, Options, Predictions};
use super::saved::{Piece, Saved, Source, damaged, v1, v2};
use super::status::Load;
use crate::error::{Error, ErrorKind, Result};
use crate::gp::{
    Arrivals, BlockSizes, Factor, Observations, Peers, Pic, Placement, Points, Prediction, Prior,
    Share, Summary, all_gather, normal_quantile,
};
use crate::table::Rows;
pub(crate) use cells::Cells;
pub(crate) use encoding::{Coordinate, Encoder, Warp};
pub(crate) use noise::{Curve, Noise, NoiseFactor};
pub(crate) use spec::{CellsSpec, Compiled, PlainSpec};

/// Rows of each cell that are scored before a batch is learnt.
const SCORED_PER_CELL: usize = 32;
/// Up to this many rows of a query take less arithmetic than their block takes to read.
const FEW_ROWS: usize = 16;
/// A target this many prior standard deviations from the mean would swamp all other readings.
const LARGEST_DEVIATION: f64 = 1e6;

#[derive(Clone)]
pub(crate) struct PlainModel {
    fixed: Arc<Fixed>,
    pic: Pic,
    baseline: RunningMean,
}

/// What all versions share.
struct Fixed {
    spec: Arc<PlainSpec>,
    encoder: Encoder,
    cells: Cells,
    noise: Noise,
    rank: usize,
}

/// The naive forecast that live scores are compared with.
#[derive(Clone, Copy)]
struct RunningMean {
    count: f64,
    mean: f64,
}

impl PlainModel {
    pub fn new(spec: Arc<PlainSpec>, share: Share) -> Result<Self> {
        let baseline = RunningMean { count: 0.0, mean: spec.mean };
        let (fixed, prior, sizes) = Fixed::new(spec, share)?;
        Ok(Self { fixed, pic: Pic::new(prior, sizes, share.ranks), baseline })
    }

    pub fn restore(spec: Arc<PlainSpec>, source: Source) -> Result<Self> {
        let share = source.peers.share();
        let (fixed, prior, sizes) = Fixed::new(spec, share)?;
        let v1::PlainCore { summary, count, mean } = source.shared.core()?;
        let loads: v2::Loads = source.shared.section(v2::LOADS)?.unwrap_or_default();
        if loads.iter().any(|&(cell, _)| cell >= fixed.cells.count()) {
            return Err(damaged("its cells are not those of the model file"));
        }
        let (mut placement, mut blocks) = (Placement::new(share.ranks), Vec::new());
        placement.add(loads);
        source.deal(
            |name, cell| placement.owner(cell).filter(|_| name == v2::BLOCK),
            |piece| piece.block().map(|block| blocks.push(block)),
        )?;
        let summary = Summary::unpack(prior.support().len(), &summary)?;
        let pic = Pic::restore(prior, sizes, placement, summary, blocks)?;
        pic.factor()?;
        Ok(Self { fixed, pic, baseline: RunningMean { count, mean } })
    }

    /// What all ranks have in common, for which all must call this.
    pub fn save(&self, peers: &dyn Peers) -> Result<Saved> {
        let (summary, RunningMean { count, mean }) = (self.pic.summary().pack(), self.baseline);
        let own: v2::Loads =
            self.pic.blocks().map(|(cell, block)| (cell, block.len() as u64)).collect();
        let core = Saved::default().with(v2::CORE, &v1::PlainCore { summary, count, mean });
        Ok(core.with(v2::LOADS, &all_gather(peers, own)?.concat()))
    }

    pub fn pieces(&self) -> impl Iterator<Item = Piece> {
        Piece::of_blocks(&self.pic)
    }

    pub fn load(&self) -> Load {
        Load::of(&self.pic)
    }

    pub fn learn(&self, batch: &Batch, peers: &dyn Peers) -> Result<(Self, Learnt)> {
        let mut learnt = Learnt { skipped: batch.rows.skipped().clone(), ..Learnt::default() };
        let rows = self.usable_rows(batch, &mut learnt)?;
        if rows.is_empty() {
            return Ok((self.clone(), learnt));
        }
        let cells = self.fixed.cells.assign(&rows.x);
        let arrivals = Arrivals { rows: &rows, cells: &cells, context_only: &[] };
        let preview = if batch.score { SCORED_PER_CELL } else { 0 };
        let mut appended = self.pic.append(arrivals, self.fixed.rank, preview)?;
        let mut sums = self.score(&rows, &appended.previews).pack();
        appended.sum(peers, &mut sums)?;

        learnt.scores.extend(Some(Score::unpack(0, sums)).filter(|score| score.count > 0.0));
        let mut baseline = self.baseline;
        for y in &rows.y {
            baseline.count += 1.0;
            baseline.mean += (y - baseline.mean) / baseline.count;
        }
        let pic = self.pic.merge(appended, 1.0)?;
        Ok((Self { fixed: self.fixed.clone(), pic, baseline }, learnt))
    }

    /// Leaves out, or refuses, the rows whose size would ruin the summary.
    fn usable_rows(&self, batch: &Batch, learnt: &mut Learnt) -> Result<Observations> {
        let (spec, prior) = (&self.fixed.spec, self.pic.prior());
        let x = self.fixed.encoder.encode(batch.rows);
        let y = if x.is_empty() { &[] } else { batch.rows.numbers(spec.inputs.len()) };
        let mut usable = Vec::with_capacity(y.len());
        for (row, (point, &value)) in x.rows().zip(y).enumerate() {
            let signal = prior.kernel.variance_at(point);
            let bound = LARGEST_DEVIATION * (signal + prior.noise_variance).sqrt();
            let (column, value) = if let Some(input) = self.oversized_input(point, signal) {
                (&spec.inputs[input], point[input])
            } else if (value - prior.mean).abs() <= bound.max(1e3 * prior.mean.abs()) {
                usable.push(row);
                continue;
            } else {
                (&spec.target, value)
            };
            let why = || format!("{value:e} is far beyond the scale of the model");
            batch.reject(&mut learnt.skipped, row, column, "value out of range", why)?;
            learnt.unlearnt.push(row as u32);
        }
        learnt.accepted = usable.len() as u64;
        Ok(Observations::new(x.select(&usable), usable.iter().map(|&row| y[row]).collect()))
    }

    /// The input that makes a linear factor so large that rounding would drown the noise.
    fn oversized_input(&self, point: &[f64], signal: f64) -> Option<usize> {
        let prior = self.pic.prior();
        if signal / Prior::LARGEST_SIGNAL_TO_NOISE <= prior.noise_variance {
            return None;
        }
        let mut sizes = Vec::new();
        for factor in prior.kernel.terms.iter().flat_map(|term| &term.factors) {
            if let Factor::Linear { inputs, centers, lengthscales } = factor {
                let size = |(k, &i): (usize, &usize)| {
                    (i, ((point[i] - centers[k]) / lengthscales[k]).abs())
                };
                sizes.extend(inputs.iter().enumerate().map(size));
            }
        }
        sizes.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|(input, _)| input)
    }

    fn score(
        &self,
        Observations { x, y, .. }: &Observations,
        previews: &[(Vec<usize>, Prediction)],
    ) -> Score {
        let (mut score, z) = (Score::default(), normal_quantile(0.95));
        for (rows, preview) in previews {
            for ((&row, &mean), variance) in rows.iter().zip(&preview.mean).zip(&preview.variance) {
                let variance = variance + self.fixed.noise.at(x.row(row), mean);
                let covered = (y[row] - mean).abs() <= z * variance.sqrt();
                score.add(y[row], mean, variance, covered, self.baseline.mean);
            }
        }
        score
    }

    /// The cell of each point under PIC; `None` under PITC, which needs no block.
    fn query_cells(&self, x: &Points, options: &Options) -> Option<Vec<usize>> {
        (options.method.unwrap_or(self.fixed.spec.method) == Method::Pic)
            .then(|| self.fixed.cells.assign(x))
    }

    pub fn owners(&self, rows: &Rows, options: &Options) -> Result<Vec<usize>> {
        let x = self.fixed.encoder.encode(rows);
        for (row, point) in x.rows().enumerate() {
            if let Some(input) =
                self.oversized_input(point, self.pic.prior().kernel.variance_at(point))
            {
                let (place, name, value) =
                    (rows.place(row), &self.fixed.spec.inputs[input], point[input]);
                return Err(Error::invalid(format_args!(
                    "{place}, column {name:?}: {value:e} is far beyond the scale of the model"
                )));
            }
        }
        let (placement, own) = (self.pic.placement(), self.fixed.rank);
        Ok(match (placement.ranks() > 1).then(|| self.query_cells(&x, options)).flatten() {
            Some(cells) => {
                cells.into_iter().map(|cell| placement.owner(cell).unwrap_or(own)).collect()
            }
            None => vec![own; rows.len()],
        })
    }

    pub fn large_block(&self, rows: &Rows, options: &Options) -> Option<usize> {
        if !options.variance || rows.len() > FEW_ROWS {
            return None;
        }
        let cells = self.query_cells(&self.fixed.encoder.encode(rows), options)?;
        let &first = cells.first()?;
        (cells.iter().all(|&cell| cell == first) && self.pic.has_large_block(first))
            .then_some(first)
    }

    pub fn answer(&self, rows: &Rows, options: &Options) -> Result<Prediction> {
        let (x, detail) = (self.fixed.encoder.encode(rows), options.detail());
        let prediction = match options.is_lone.then(|| self.large_block(rows, options)).flatten() {
            Some(cell) => self.pic.predict_on_two_cores(&x, cell, detail)?,
            None => self.pic.predict(&x, self.query_cells(&x, options).as_deref(), detail)?,
        };
        Ok(if options.noise { self.fixed.noise.add_to(prediction, &x) } else { prediction })
    }

    pub fn combine(
        &self,
        parts: Vec<(Vec<usize>, Prediction)>,
        options: &Options,
    ) -> Result<Predictions> {
        let prediction = Prediction::combine(parts);
        if prediction.mean.iter().chain(&prediction.variance).any(|value| !value.is_finite()) {
            return Err(Error::new(ErrorKind::Numerical, "a prediction overflowed"));
        }
        let covariance = options.covariance.then(|| prediction.covariance());
        let Prediction { mean, variance, .. } = prediction;
        let z = if variance.is_empty() { 0.0 } else { normal_quantile(options.level) };
        let edge = |z: f64| -> Vec<f64> {
            mean.iter().zip(&variance).map(|(m, v)| m + z * v.sqrt()).collect()
        };
        let (lower, upper) = (edge(-z), edge(z));
        let interval = |z: f64| edge(-z).into_iter().zip(edge(z)).map(Into::into).collect();
        let intervals = options.levels.iter().map(normal_quantile).map(interval).collect();
        Ok(Predictions { mean, variance, lower, upper, intervals, covariance })
    }
}

impl Fixed {
    fn new(spec: Arc<PlainSpec>, share: Share) -> Result<(Arc<Self>, Arc<Prior>, BlockSizes)> {
        let Compiled { encoder, kernel, support, cells, noise, sizes } = spec.compile()?;
        let prior = Prior::new(kernel, spec.mean, spec.noise_variance, &support)?;
        Ok((
            Arc::new(Self { spec, encoder, cells, noise, rank: share.rank }),
            Arc::new(prior),
            sizes,
        ))
    }
}
