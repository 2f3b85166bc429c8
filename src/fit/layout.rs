//! Where a model's support points and cells lie, and how many of each it has.

use rand_chacha::ChaCha8Rng;

use super::{clustering, sample, support};
use crate::error::Result;
use crate::gp::icf::Factorisation;
use crate::gp::{Alone, Block, Factor, Kernel, Peers, Points};
use crate::model::plain::Cells;

const SUPPORT: usize = 1024;
const CELL_ROWS: usize = 2000;
/// Support points, and rows of a cell, below which sealing blocks costs less accuracy.
const LEAST_SIZE: usize = 256;
/// A block's rows over the average cell's: uneven cells, and some room to grow.
const HEADROOM: f64 = 1.35;
/// Candidates per support point. More would only find the table's outliers.
const CANDIDATES: usize = 8;
/// Rows and pivots of a rough factorisation, which only has to tell smooth terms from sharp ones.
const PROBE: [usize; 2] = [512, 64];

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub(crate) enum SupportRule {
    /// The rows of largest variance given those taken before
    #[default]
    Greedy,
    /// The centres of clusters, which follow the density of the rows
    #[value(alias = "kmeans")]
    KMeans,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Plan {
    pub support: usize,
    pub cells: usize,
}

impl Plan {
    /// Chooses the sizes that are not given, so that `rows` fit in `memory` bytes without sealing
    /// if they can.
    pub fn new(rows: usize, support: Option<usize>, cells: Option<usize>, memory: usize) -> Self {
        let plan = |size: usize, cell_rows: usize| Self {
            support: support.unwrap_or(size).min(rows),
            cells: cells.unwrap_or((rows + cell_rows / 2) / cell_rows).clamp(1, rows.max(1)),
        };
        let largest = if rows < 2 * CELL_ROWS { SUPPORT / 2 } else { SUPPORT };
        let (mut size, mut cell_rows) = (largest, CELL_ROWS);
        while cell_rows >= LEAST_SIZE {
            let plan = plan(size, cell_rows);
            if plan.bytes((HEADROOM * rows as f64) as usize / plan.cells) <= memory {
                return plan;
            }
            (size, cell_rows) = ((size * 3 / 4).max(LEAST_SIZE), cell_rows * 3 / 4);
        }
        // Blocks will be sealed, and then the summary is the only memory of older rows.
        let support = plan(largest, CELL_ROWS).support;
        let room = memory / Block::bytes_when_full(CELL_ROWS / 2, support);
        Self { support, cells: cells.unwrap_or(room).clamp(1, rows.max(1)) }
    }

    pub fn bytes(self, block_rows: usize) -> usize {
        Block::bytes_when_full(block_rows, self.support).saturating_mul(self.cells)
    }

    /// The most rows, up to `wanted`, that every block can hold within `memory`.
    pub fn block_rows(self, wanted: usize, memory: usize) -> usize {
        let (mut fits, mut too_many) = (0, wanted + 1);
        while too_many - fits > 1 {
            let rows = fits.midpoint(too_many);
            if self.bytes(rows) <= memory { fits = rows } else { too_many = rows }
        }
        fits
    }
}

/// The units in which rows count as near: those of the terms that a support set cannot carry.
#[derive(Clone, Debug)]
pub(crate) struct Metric {
    pub inputs: Vec<usize>,
    pub scales: Vec<f64>,
}

impl Metric {
    /// Each term's length scales count by the variance that a few pivots leave of it.
    pub fn new(kernel: &Kernel, x: &Points, random: &mut ChaCha8Rng) -> Result<Self> {
        let probe = x.select(&sample::rows(x.len(), PROBE[0], random));
        let (mut sharpness, mut total) = (vec![0.0; x.dimension()], 0.0);
        for term in &kernel.terms {
            for factor in &term.factors {
                if let Factor::Stationary { inputs, lengthscales, .. } = factor {
                    let alone = Kernel { terms: vec![term.clone()] };
                    let left = Factorisation::new(&alone, &probe, PROBE[1], &Alone)?.residuals;
                    let weight = left.iter().sum::<f64>().max(0.0) + 1e-6 * term.variance;
                    total += weight;
                    for (&input, length) in inputs.iter().zip(lengthscales) {
                        sharpness[input] += weight / (length * length);
                    }
                }
            }
        }
        let inputs: Vec<usize> =
            (0..x.dimension()).filter(|&input| sharpness[input] > 0.0).collect();
        if !inputs.is_empty() {
            let scales = inputs.iter().map(|&input| (total / sharpness[input]).sqrt()).collect();
            return Ok(Self { inputs, scales });
        }
        let range = |input: usize| {
            let gaps = probe.rows().map(|row| (row[input] - probe.row(0)[input]).abs());
            Some(gaps.fold(0.0, f64::max)).filter(|&range| range > 0.0).unwrap_or(1.0)
        };
        Ok(Self {
            inputs: (0..x.dimension()).collect(),
            scales: (0..x.dimension()).map(range).collect(),
        })
    }

    pub fn project(&self, x: &Points) -> Points {
        let scaled = x
            .rows()
            .flat_map(|row| self.inputs.iter().zip(&self.scales).map(|(&i, scale)| row[i] / scale));
        Points::new(self.inputs.len(), scaled.collect())
    }

    /// Balanced cells' centres, with a column per input of the metric.
    pub fn centers(
        &self,
        x: &Points,
        count: usize,
        random: &mut ChaCha8Rng,
        peers: &dyn Peers,
    ) -> Result<Points> {
        let centers = clustering::balanced_centers(&self.project(x), count, random, peers)?;
        let values = centers.values().iter().zip(self.scales.iter().cycle());
        Ok(Points::new(self.inputs.len(), values.map(|(value, scale)| value * scale).collect()))
    }

    pub fn cells(&self, centers: Points) -> Cells {
        Cells::new(self.inputs.clone(), self.scales.clone(), centers)
    }
}

impl SupportRule {
    /// Up to `size` points for the rows `x`.
    pub fn choose(
        self,
        kernel: &Kernel,
        metric: &Metric,
        x: &Points,
        size: usize,
        random: &mut ChaCha8Rng,
        peers: &dyn Peers,
    ) -> Result<Points> {
        let candidates = x.select(&sample::rows(x.len(), size.saturating_mul(CANDIDATES), random));
        if self == Self::Greedy {
            return Ok(candidates.select(&support::greedy(kernel, &candidates, size, peers)?));
        }
        // A centre takes its categories, and inputs outside the metric, from the row nearest to it.
        let centers = clustering::k_means(&metric.project(x), size, random, peers)?;
        let templates = clustering::nearest(&centers, &metric.project(&candidates));
        let is_category = |input: &usize| {
            let mut factors = kernel.terms.iter().flat_map(|term| &term.factors);
            factors.any(|factor| matches!(factor, Factor::SameCategory { inputs, .. } if inputs.contains(input)))
        };
        let point = |(center, template): (&[f64], usize)| {
            let mut point = candidates.row(template).to_vec();
            for (k, &input) in
                metric.inputs.iter().enumerate().filter(|(_, input)| !is_category(input))
            {
                point[input] = center[k] * metric.scales[k];
            }
            point
        };
        Ok(Points::from_rows(x.dimension(), centers.rows().zip(templates).map(point)))
    }
}

/// The rows of the fullest cell.
pub(crate) fn fullest(cells: &[usize]) -> usize {
    let groups = crate::gp::group_by(cells);
    groups.iter().map(|(_, members)| members.len()).max().unwrap_or(0)
}
