//! A model file for a plain table, with no choices left to the user.
//!
//! Likelihoods on patches propose models; trials of the served model on held-out rows choose
//! among them. Every stage is bounded by a count of its work, so a seed always gives the same file.

mod columns;
mod composite;
mod draft;
mod inputs;
mod noise;
mod patches;
mod simple;
mod validation;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::layout::{self, Plan};
use super::likelihood::Hyper;
use super::memory;
use super::methods::Scores;
use super::progress::Progress;
use super::recipe::{Choices, KernelChoice};
use crate::error::{Error, ErrorKind, Result};
use crate::gp::Points;
use crate::model::PlainSpec;
use crate::model::plain::CellsSpec;
use crate::table::Rows;
pub(crate) use columns::Table;
use draft::Draft;
use validation::{Layout, Validation};

/// Held-out rows below which their error is too noisy to choose a model by.
const TELLING_ROWS: usize = 100;
/// Rows below which a kernel of several terms is not tried.
const COMPOSITE_ROWS: usize = 1000;
/// Even a small table's model gets blocks of this many rows, as more may stream in.
const LEAST_BLOCK_ROWS: usize = 512;
/// A block of fewer rows would be sealed by nearly every batch.
const USELESS_BLOCK_ROWS: usize = 16;
/// A tenth of the rows is held out, within this range, but never more than a fifth.
const HELD_OUT_ROWS: [usize; 2] = [1000, 5000];
/// Support points, and rows of a cell, that rank the shapes as the full sizes would.
const QUICK_PLAN: [usize; 2] = [256, 500];
/// The least fall in log error that is worth a linear term.
const LINEAR_CHARGE: f64 = 0.002;

pub(crate) struct Fit {
    pub spec: PlainSpec,
    /// `None` for a table too small to spare rows.
    pub held_out: Option<HeldOut>,
    /// By input; the shares sum to 1, or are all 0 for a constant target.
    pub importance: Vec<f64>,
    /// Whether the table overfills a block.
    pub seals: bool,
}

pub(crate) struct HeldOut {
    pub rows: usize,
    pub learnt_rows: usize,
    pub scores: Scores,
    /// Of always answering with the mean.
    pub baseline_rmse: f64,
}

pub(crate) fn fit(table: &Table, choices: &Choices, progress: Progress) -> Result<Fit> {
    if table.rows.is_empty() {
        return Err(Error::invalid("no row has a value for the target"));
    }
    let random = &mut ChaCha8Rng::seed_from_u64(choices.seed);
    let mut order = columns::without_copies(&table.rows);
    order.shuffle(random);
    let (held_out, train) = order.split_at(
        (order.len() / 5).min((order.len() / 10).clamp(HELD_OUT_ROWS[0], HELD_OUT_ROWS[1])),
    );
    let fitting = Fitting {
        table,
        choices,
        train: table.rows.select(train),
        held_out: table.rows.select(held_out),
    };
    let plan = Plan::new(table.accepted, choices.support, choices.cells, choices.memory);
    // A sample of the table is validated with cells as full as the whole table's will be.
    let cells = (plan.cells * table.rows.len()).div_ceil(table.accepted);
    let validated = Plan { cells, ..plan };

    let mut draft = Draft::new(&fitting.train);
    let is_constant = table.targets().iter().all(|&y| y == table.targets()[0]);
    if !is_constant {
        progress.report("finding the inputs that matter", 0.0)?;
        simple::screen(&mut draft, random)?;
        draft.hyper = fitting.best_simple(&draft, random, progress.part(0.05, 0.25))?;
    }
    progress.report("testing on held-out rows", 0.25)?;
    let mut validation = fitting.validate(&draft, validated)?;
    if !is_constant && choices.kernel.is_none() && draft.len() >= COMPOSITE_ROWS {
        let progress = progress.part(0.35, 0.95);
        (draft, validation) =
            fitting.best_composite(draft, validation, validated, random, progress)?;
    }

    progress.report("placing the cells", 0.95)?;
    let is_small = order.len() <= patches::WHOLE_ROWS;
    if is_small && !is_constant {
        // A small table cannot spare its held-out rows from the last word.
        draft = Draft { hyper: draft.hyper, ..Draft::new(&table.rows.select(&order)) };
        draft.hyper = simple::polish(&draft.hyper, &[draft.all()])?.hyper;
    }
    let mut spec = draft.spec(&table.schema);
    if !is_small && !is_constant {
        calibrate(&mut spec, &mut validation);
        let x = validation.layout.model.encoder.encode(&fitting.held_out);
        noise::fit(&mut spec, &x, &mut validation.prediction, &validation.squared_errors);
    }
    let truth = fitting.held_out.numbers(table.inputs().len());
    let (mean, _) =
        inputs::mean_and_spread(fitting.train.numbers(table.inputs().len()).iter().copied());
    let held_out = (!truth.is_empty()).then(|| HeldOut {
        rows: truth.len(),
        learnt_rows: validation.learnt_rows,
        scores: Scores::new(truth, &validation.prediction),
        baseline_rmse: (truth.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / truth.len() as f64)
            .sqrt(),
    });
    let mut layout = validation.layout;
    if is_small || validated != plan || train.len() < plan.support.max(plan.cells) {
        layout = Layout::new(&spec, &table.rows, plan, choices.rule, choices.seed)?;
    }
    let seals = fitting.lay_out(&mut spec, &layout)?;
    Ok(Fit { spec, held_out, importance: validation.importance, seals })
}

struct Fitting<'a> {
    table: &'a Table,
    choices: &'a Choices,
    train: Rows,
    held_out: Rows,
}

impl Fitting<'_> {
    fn validate(&self, draft: &Draft, plan: Plan) -> Result<Validation> {
        let spec = draft.spec(&self.table.schema);
        let layout = Layout::new(&spec, &self.train, plan, self.choices.rule, self.choices.seed)?;
        Validation::new(&spec, layout, &self.train, &self.held_out, self.choices.memory)
    }

    /// The best profile, and then with a linear term if that does better.
    fn best_simple(
        &self,
        draft: &Draft,
        random: &mut ChaCha8Rng,
        progress: Progress,
    ) -> Result<Hyper> {
        let patches = simple::patches(draft, random)?;
        if let Some(choice) = self.choices.kernel {
            let first = simple::fit(&draft.hyper, choice, &patches)?;
            return Ok(simple::polish(&first.hyper, &simple::patches(draft, random)?)?.hyper);
        }
        let quick = Plan { support: QUICK_PLAN[0], cells: draft.len().div_ceil(QUICK_PLAN[1]) };
        let attempt = |from: &Hyper, choice: KernelChoice| -> Result<(f64, Hyper)> {
            let fitted = simple::fit(from, choice, &patches)?;
            // Either way the score is a log error, with a charge for the linear term.
            let score = if self.held_out.len() >= TELLING_ROWS {
                let candidate = Draft { hyper: fitted.hyper.clone(), ..draft.clone() };
                0.5 * self.validate(&candidate, quick)?.squared_errors.iter().sum::<f64>().ln()
            } else {
                fitted.loss
            };
            Ok((
                score + f64::from(choice.linear) * (2.0 / draft.len() as f64).max(LINEAR_CHARGE),
                fitted.hyper,
            ))
        };
        let mut attempts = Vec::new();
        let best = |attempts: &[(f64, Hyper)]| {
            let best = attempts.iter().min_by(|a, b| a.0.total_cmp(&b.0));
            best.map_or(&draft.hyper, |best| &best.1).clone()
        };
        for choice in KernelChoice::each_shape() {
            attempts.push(attempt(&draft.hyper, choice)?);
            progress.report("comparing kernels", attempts.len() as f64 / 5.0)?;
        }
        let leader = best(&attempts);
        attempts.push(attempt(
            &leader,
            KernelChoice { shape: simple::main_factor(&leader).0, linear: true },
        )?);
        Ok(best(&attempts))
    }

    /// A kernel of several terms, if one beats the simple one, which otherwise stays.
    fn best_composite(
        &self,
        mut draft: Draft,
        mut validation: Validation,
        plan: Plan,
        random: &mut ChaCha8Rng,
        progress: Progress,
    ) -> Result<(Draft, Validation)> {
        // Where the noise grows with the target, the largest rows rule the likelihood. So a kernel
        // is also learnt on evened targets, to be used on the real ones.
        let x = validation.layout.model.encoder.encode(&self.held_out);
        let evened =
            noise::evening_warp(&x, &validation.prediction.mean, &validation.squared_errors)
                .map(|warp| draft.with_warped_targets(&warp));
        let starts: Vec<Draft> = std::iter::once(draft.clone()).chain(evened).collect();
        for (i, start) in starts.iter().enumerate() {
            let [from, to] = [i, i + 1].map(|done| done as f64 / starts.len() as f64);
            let progress = progress.part(from, to);
            let fitted = composite::fit(start, random, progress.part(0.0, 0.8))?;
            let composite = Draft { targets: draft.targets.clone(), ..fitted };
            progress.report("testing on held-out rows", 0.8)?;
            match self.validate(&composite, plan) {
                Ok(challenger) if challenger.beats(&validation) => {
                    (draft, validation) = (composite, challenger)
                }
                Err(error) if error.kind() != ErrorKind::Numerical => return Err(error),
                _ => {}
            }
        }
        Ok((draft, validation))
    }

    /// Writes the support set and cells to the model file, and says whether blocks will be sealed.
    fn lay_out(&self, spec: &mut PlainSpec, layout: &Layout) -> Result<bool> {
        let Self { table, choices, .. } = self;
        let mut fullest =
            layout::fullest(&layout.cells().assign(&layout.model.encoder.encode(&table.rows)))
                as f64;
        if table.accepted > table.rows.len() {
            fullest =
                (fullest + 4.0 * fullest.sqrt()) * table.accepted as f64 / table.rows.len() as f64;
        }
        let plan = Plan { support: layout.support.len(), cells: layout.centers.len() };
        let block_rows =
            plan.block_rows(((1.1 * fullest) as usize).max(LEAST_BLOCK_ROWS), choices.memory);
        if block_rows < USELESS_BLOCK_ROWS {
            let (needed, Plan { support, cells }) =
                (memory::describe(plan.bytes(USELESS_BLOCK_ROWS)), plan);
            return Err(Error::usage(format_args!(
                "{cells} cells with {support} support points need a --memory of at least {needed}"
            )));
        }
        let spell = |points: &Points, inputs: &[usize]| {
            let point = |row: &[f64]| {
                inputs.iter().zip(row).map(|(&input, &x)| draft::spell(spec, input, x)).collect()
            };
            points.rows().map(point).collect()
        };
        let support = spell(&layout.support, &(0..spec.inputs.len()).collect::<Vec<_>>());
        spec.cells = CellsSpec {
            inputs: layout.metric.inputs.iter().map(|&input| spec.inputs[input].clone()).collect(),
            scales: layout.metric.scales.clone(),
            block_rows,
            context_rows: None,
            centers: spell(&layout.centers, &layout.metric.inputs),
        };
        spec.support = support;
        Ok((block_rows as f64) < fullest)
    }
}

/// Scales all variances alike so that they match the held-out errors. No mean changes.
fn calibrate(spec: &mut PlainSpec, validation: &mut Validation) {
    let variances = &mut validation.prediction.variance;
    let ratios = validation
        .squared_errors
        .iter()
        .zip(&*variances)
        .map(|(square, variance)| square / variance);
    let (ratio, spread) = inputs::mean_and_spread(ratios);
    // As much of the mismatch as is not chance.
    let (mismatch, chance) =
        (ratio.max(1e-3).ln(), spread / ratio.max(1e-3) / (variances.len() as f64).sqrt());
    let scale = (mismatch.signum() * (mismatch.abs() - chance).clamp(0.0, 2.0)).exp();
    variances.iter_mut().for_each(|variance| *variance *= scale);
    spec.kernel.0.iter_mut().for_each(|term| term.variance *= scale);
    spec.noise_variance *= scale;
}
