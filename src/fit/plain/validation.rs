//! A draft tried as it would be served: as a model file, with support set and cells, on held-out rows.

use std::sync::Arc;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::inputs::mean_and_spread;
use crate::error::Result;
use crate::fit::layout::{self, Metric, Plan, SupportRule};
use crate::fit::methods::{Method, Setup, observations};
use crate::gp::{Alone, BlockSizes, Detail, Pic, Points, Prediction, Prior};
use crate::model::PlainSpec;
use crate::model::plain::{Cells, Compiled};
use crate::table::Rows;

/// Floating-point operations that one validation may take.
const MOST_WORK: f64 = 4e11;
/// The least share of the squared error that a larger model must save.
const WORTHWHILE_GAIN: f64 = 0.004;
/// Rows enough to rank the inputs by.
const PROBE_ROWS: usize = 200;

/// A support set and cells for a model file, over its encoded inputs.
pub(super) struct Layout {
    pub model: Compiled,
    pub support: Points,
    pub metric: Metric,
    pub centers: Points,
}

impl Layout {
    pub fn new(
        spec: &PlainSpec,
        rows: &Rows,
        plan: Plan,
        rule: SupportRule,
        seed: u64,
    ) -> Result<Self> {
        let (model, random) = (spec.compile()?, &mut ChaCha8Rng::seed_from_u64(seed));
        let x = model.encoder.encode(rows);
        let metric = Metric::new(&model.kernel, &x, random)?;
        let support = rule.choose(&model.kernel, &metric, &x, plan.support, random, &Alone)?;
        let centers = metric.centers(&x, plan.cells, random, &Alone)?;
        Ok(Self { model, support, metric, centers })
    }

    pub fn cells(&self) -> Cells {
        self.metric.cells(self.centers.clone())
    }
}

pub(super) struct Validation {
    pub layout: Layout,
    pub learnt_rows: usize,
    pub prediction: Prediction,
    pub squared_errors: Vec<f64>,
    /// Each input's share of the change that shuffling it makes to the predictions.
    pub importance: Vec<f64>,
}

impl Validation {
    /// `train` is in random order. It learns as much of it as [`MOST_WORK`] allows.
    pub fn new(
        spec: &PlainSpec,
        layout: Layout,
        train: &Rows,
        held_out: &Rows,
        memory: usize,
    ) -> Result<Self> {
        let (cells, test) = (layout.cells(), observations(&layout.model, held_out));
        let plan = Plan { support: layout.support.len(), cells: cells.count() };
        let mut rows = observations(&layout.model, train);
        let work = |rows: usize| {
            let (support, block) = (plan.support as f64, (rows / plan.cells) as f64);
            rows as f64 * (2.0 * support * (support + block) + block * block / 3.0)
        };
        while work(rows.len()) > MOST_WORK {
            rows = rows.slice(0..rows.len() * 9 / 10);
        }
        let block_rows = plan.block_rows(layout::fullest(&cells.assign(&rows.x)), memory).max(1);
        let sizes = BlockSizes { rows: block_rows, context: block_rows / 4 };
        let prior = Prior::new(
            layout.model.kernel.clone(),
            spec.mean,
            spec.noise_variance,
            &layout.support,
        )?;
        let setup = Setup {
            prior: Arc::new(prior),
            cells: &cells,
            noise: &layout.model.noise,
            sizes,
            rank: 0,
        };
        let model = setup.learn(&rows, &Alone)?;
        let prediction = setup.answer(&model, Method::Pic, &test.x, &Alone)?;
        let squared_errors =
            prediction.mean.iter().zip(&test.y).map(|(mean, y)| (mean - y).powi(2)).collect();
        let probes = if test.len() >= PROBE_ROWS / 2 { &test.x } else { &rows.x };
        let importance =
            importance(&model, &cells, &probes.slice(0..probes.len().min(PROBE_ROWS)))?;
        Ok(Self { layout, learnt_rows: rows.len(), prediction, squared_errors, importance })
    }

    /// Whether its errors are smaller by more than chance, and by enough to be worth a larger model.
    pub fn beats(&self, other: &Self) -> bool {
        let gains = other
            .squared_errors
            .iter()
            .zip(&self.squared_errors)
            .map(|(theirs, ours)| theirs - ours);
        let (gain, spread) = mean_and_spread(gains);
        let count = self.squared_errors.len() as f64;
        gain > spread / count.sqrt()
            && gain > WORTHWHILE_GAIN * other.squared_errors.iter().sum::<f64>() / count
    }
}

fn importance(model: &Pic, cells: &Cells, x: &Points) -> Result<Vec<f64>> {
    let means =
        |x: &Points| model.predict(x, Some(&cells.assign(x)), Detail::Mean).map(|found| found.mean);
    let (before, dimension) = (means(x)?, x.dimension());
    let mut changes = vec![0.0; dimension];
    let factors = || model.prior().kernel.terms.iter().flat_map(|term| &term.factors);
    for input in
        (0..dimension).filter(|input| factors().any(|factor| factor.inputs().contains(input)))
    {
        let mut values = x.values().to_vec();
        (0..x.len())
            .for_each(|row| values[row * dimension + input] = x.row((row + 1) % x.len())[input]);
        let after = means(&Points::new(dimension, values))?;
        changes[input] =
            after.iter().zip(&before).map(|(after, before)| (after - before).powi(2)).sum();
    }
    let total = changes.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    Ok(changes.iter().map(|change| change / total).collect())
}
