//! A model file for a plain table, with no choices left to the user.
//!
//! Likelihoods on patches propose models; rehearsals of the served model on held-out rows choose
//! among them. Every stage is bounded by a count of its work, so a seed always gives the same file.

mod columns;
mod draft;
mod inputs;
mod noise;
mod patches;
mod rehearsal;
mod rich;
mod simple;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::layout::{self, Plan, SupportRule};
use super::likelihood::Hyper;
use super::memory;
use super::methods::Scores;
use super::progress::Progress;
use crate::error::{Error, ErrorKind, Result};
use crate::gp::Points;
use crate::model::PlainSpec;
use crate::model::plain::CellsSpec;
use crate::table::Rows;
pub(crate) use columns::Table;
use draft::Draft;
use rehearsal::{Layout, Rehearsal};
pub(crate) use simple::KernelChoice;

/// Held-out rows below which their error is too noisy to choose a model by.
const TELLING_ROWS: usize = 100;
/// Rows below which the model for rough tables is not tried.
const RICH_ROWS: usize = 1000;
/// Even a small table's model gets blocks of this many rows, as more may stream in.
const LEAST_BLOCK_ROWS: usize = 512;

pub(crate) struct Choices {
    pub kernel: Option<KernelChoice>,
    pub support: Option<usize>,
    pub cells: Option<usize>,
    pub rule: SupportRule,
    /// Bytes that the model's blocks may take.
    pub memory: usize,
    pub seed: u64,
}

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
    let (held_out, train) =
        order.split_at((order.len() / 5).min((order.len() / 10).clamp(1000, 5000)));
    let fitting = Fitting {
        table,
        choices,
        train: table.rows.select(train),
        held_out: table.rows.select(held_out),
    };
    let plan = Plan::new(table.accepted, choices.support, choices.cells, choices.memory);
    // A sample of the table is rehearsed with cells as full as the whole table's will be.
    let cells = (plan.cells * table.rows.len()).div_ceil(table.accepted);
    let rehearsed = Plan { cells, ..plan };

    let mut draft = Draft::new(&fitting.train);
    let is_constant = table.targets().iter().all(|&y| y == table.targets()[0]);
    if !is_constant {
        progress.report("finding the inputs that matter", 0.0)?;
        simple::screen(&mut draft, random)?;
        draft.hyper = fitting.best_simple(&draft, random, progress.part(0.05, 0.25))?;
    }
    progress.report("testing on held-out rows", 0.25)?;
    let mut rehearsal = fitting.rehearse(&draft, rehearsed)?;
    if !is_constant && choices.kernel.is_none() && draft.len() >= RICH_ROWS {
        let progress = progress.part(0.35, 0.95);
        (draft, rehearsal) = fitting.best_rich(draft, rehearsal, rehearsed, random, progress)?;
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
        calibrate(&mut spec, &mut rehearsal);
        let x = rehearsal.layout.model.encoder.encode(&fitting.held_out);
        noise::fit(&mut spec, &x, &mut rehearsal.prediction, &rehearsal.squared_errors);
    }
    let truth = fitting.held_out.numbers(table.inputs().len());
    let (mean, _) =
        inputs::mean_and_spread(fitting.train.numbers(table.inputs().len()).iter().copied());
    let held_out = (!truth.is_empty()).then(|| HeldOut {
        rows: truth.len(),
        learnt_rows: rehearsal.learnt_rows,
        scores: Scores::new(truth, &rehearsal.prediction),
        baseline_rmse: (truth.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / truth.len() as f64)
            .sqrt(),
    });
    let mut layout = rehearsal.layout;
    if is_small || rehearsed != plan || train.len() < plan.support.max(plan.cells) {
        layout = Layout::new(&spec, &table.rows, plan, choices.rule, choices.seed)?;
    }
    let seals = fitting.lay_out(&mut spec, &layout)?;
    Ok(Fit { spec, held_out, importance: rehearsal.importance, seals })
}

struct Fitting<'a> {
    table: &'a Table,
    choices: &'a Choices,
    train: Rows,
    held_out: Rows,
}

impl Fitting<'_> {
    fn rehearse(&self, draft: &Draft, plan: Plan) -> Result<Rehearsal> {
        let spec = draft.spec(&self.table.schema);
        let layout = Layout::new(&spec, &self.train, plan, self.choices.rule, self.choices.seed)?;
        Rehearsal::new(&spec, layout, &self.train, &self.held_out, self.choices.memory)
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
        let quick = Plan { support: 256, cells: draft.len().div_ceil(500) };
        let attempt = |from: &Hyper, choice: KernelChoice| -> Result<(f64, Hyper)> {
            let fitted = simple::fit(from, choice, &patches)?;
            // Either way the score is a log error, with a charge for the linear term.
            let score = if self.held_out.len() >= TELLING_ROWS {
                let candidate = Draft { hyper: fitted.hyper.clone(), ..draft.clone() };
                0.5 * self.rehearse(&candidate, quick)?.squared_errors.iter().sum::<f64>().ln()
            } else {
                fitted.loss
            };
            Ok((
                score + f64::from(choice.linear) * (2.0 / draft.len() as f64).max(0.002),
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

    /// A richer model if one beats the simple one, which otherwise stays.
    fn best_rich(
        &self,
        mut draft: Draft,
        mut rehearsal: Rehearsal,
        plan: Plan,
        random: &mut ChaCha8Rng,
        progress: Progress,
    ) -> Result<(Draft, Rehearsal)> {
        // Where the noise grows with the target, the largest rows rule the likelihood. So a kernel
        // is also learnt on evened targets, to be used on the real ones.
        let x = rehearsal.layout.model.encoder.encode(&self.held_out);
        let evened = noise::evening_warp(&x, &rehearsal.prediction.mean, &rehearsal.squared_errors)
            .map(|warp| draft.with_warped_targets(&warp));
        let starts: Vec<Draft> = std::iter::once(draft.clone()).chain(evened).collect();
        for (i, start) in starts.iter().enumerate() {
            let [from, to] = [i, i + 1].map(|done| done as f64 / starts.len() as f64);
            let progress = progress.part(from, to);
            let fitted = rich::fit(start, random, progress.part(0.0, 0.8))?;
            let rich = Draft { targets: draft.targets.clone(), ..fitted };
            progress.report("testing on held-out rows", 0.8)?;
            match self.rehearse(&rich, plan) {
                Ok(challenger) if challenger.beats(&rehearsal) => {
                    (draft, rehearsal) = (rich, challenger)
                }
                Err(error) if error.kind() != ErrorKind::Numerical => return Err(error),
                _ => {}
            }
        }
        Ok((draft, rehearsal))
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
        if block_rows < 16 {
            let (needed, Plan { support, cells }) = (memory::describe(plan.bytes(16)), plan);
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
fn calibrate(spec: &mut PlainSpec, rehearsal: &mut Rehearsal) {
    let variances = &mut rehearsal.prediction.variance;
    let ratios = rehearsal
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
