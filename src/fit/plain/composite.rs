//! A model for rough tables: several terms over inputs whose warps and categories are learnt too.
//!
//! It has hundreds of parameters on very different scales, which a fixed sample would overfit and
//! L-BFGS would need thousands of steps for. So it takes Adam's steps, each on fresh patches, and
//! drops the terms and inputs that fade.

use std::f64::consts::PI;

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::draft::{Draft, LEAST_NOISE, MOST_VARIANCE, linear, stationary};
use super::inputs::{Input, mean_and_spread};
use super::patches::Neighbourhoods;
use super::simple::main_factor;
use crate::error::Result;
use crate::fit::likelihood::{self, Hyper};
use crate::fit::optimise::Adam;
use crate::fit::progress::Progress;
use crate::gp::{Factor, Points, Shape, Term};

/// Between phases, warps get more knots, faded parts go, and nearness is measured anew.
const PHASES: usize = 10;
const STEPS_PER_PHASE: usize = 40;
const PATCHES_PER_STEP: usize = 4;
const LEARNING_RATE: f64 = 0.12;
/// Adam's memory is short, as a phase is.
const DECAY: [f64; 2] = [0.8, 0.97];
/// The inputs that get a term of their own.
const MOST_ADDITIVE: usize = 24;
/// Of the noise variance. A part of the kernel with less effect is dropped.
const FADED: f64 = 1e-3;
/// Until this phase a part may look faded only because it has not been learnt yet.
const FIRST_PRUNING: usize = 3;
/// In standard deviations. A longer length scale has too little gradient to come back from.
const LONGEST_START: f64 = 12.0;

pub(super) fn fit(simple: &Draft, random: &mut ChaCha8Rng, progress: Progress) -> Result<Draft> {
    let mut draft = simple.clone();
    draft.hyper = start(simple, random);
    // A small table is seen often enough in fewer steps.
    let steps = STEPS_PER_PHASE.min(draft.len() / 100);
    for phase in 0..PHASES {
        for input in &mut draft.inputs {
            if let (Input::Numeric(input), true) = (input, phase + 2 < PHASES) {
                input.refine();
            }
        }
        let x = draft.all().x;
        if phase >= FIRST_PRUNING {
            prune(&mut draft.hyper, &x);
        }
        let neighbourhoods = Neighbourhoods::new(&draft.hyper.kernel, &x, random)?;
        let mut optimisers = vec![Adam::new(DECAY).with_gentle_start(); draft.inputs.len() + 1];
        for step in 0..steps {
            let done = (phase * steps + step) as f64 / (PHASES * steps) as f64;
            let rate = LEARNING_RATE * (0.5 + 0.5 * (PI * done * done).cos());
            let rows = neighbourhoods.draw(PATCHES_PER_STEP, random);
            descend(&mut draft, &rows, &mut optimisers, rate);
            progress.report("trying a kernel of several terms", done)?;
        }
    }
    let x = draft.all().x;
    prune(&mut draft.hyper, &x);
    Ok(draft)
}

/// Three terms over all inputs, from smooth to rough; a linear one; and one for each input alone.
fn start(simple: &Draft, random: &mut ChaCha8Rng) -> Hyper {
    let (shape, inputs, lengthscales) = main_factor(&simple.hyper);
    // The simple model may have overlooked an input, and an endless length scale has no gradient.
    let shortest = lengthscales.iter().copied().fold(f64::INFINITY, f64::min);
    let shrink = (shortest / 2.0).max(1.0);
    let mut varied = |scale: f64| {
        let vary = |length: &f64| {
            scale * (length / shrink).min(LONGEST_START) * random.random_range(-0.4..0.4f64).exp()
        };
        lengthscales.iter().map(vary).collect()
    };
    let shapes = match shape {
        Shape::SquaredExponential => {
            [Shape::SquaredExponential, Shape::SquaredExponential, Shape::Matern32]
        }
        Shape::Matern52 => [Shape::SquaredExponential, Shape::Matern52, Shape::Matern32],
        Shape::Matern32 | Shape::Matern12 => [Shape::Matern52, Shape::Matern32, Shape::Matern12],
    };
    let mut terms = vec![
        stationary(0.5, shapes[0], inputs.to_vec(), varied(1.0)),
        stationary(0.2, shapes[1], inputs.to_vec(), varied(1.0)),
        stationary(0.03, shapes[2], inputs.to_vec(), varied(1.0)),
        linear(0.2, inputs.to_vec()),
    ];
    let mut ranked: Vec<usize> =
        (0..inputs.len()).filter(|&k| simple.inputs[inputs[k]].can_bend()).collect();
    ranked.sort_by(|&a, &b| lengthscales[a].total_cmp(&lengthscales[b]));
    terms.extend(ranked.iter().take(MOST_ADDITIVE).map(|&k| match simple.inputs[inputs[k]] {
        Input::Numeric(_) => stationary(0.02, Shape::Matern32, vec![inputs[k]], vec![0.7]),
        Input::Category(_) => {
            let same = Factor::SameCategory { inputs: vec![inputs[k]], between: 0.0 };
            Term { variance: 0.01, factors: vec![same], local: false }
        }
    }));
    let mut hyper = simple.hyper.clone();
    hyper.kernel.terms = terms;
    hyper.noise_variance = hyper.noise_variance.max(1e-3);
    hyper.mean = 0.0;
    hyper
}

/// One step. `optimisers` has an entry per input, and a last one for the hyperparameters.
fn descend(draft: &mut Draft, rows: &[Vec<usize>], optimisers: &mut [Adam], rate: f64) {
    let patches: Vec<_> = rows.iter().map(|rows| draft.select(rows)).collect();
    let Ok(found) = likelihood::evaluate(&draft.hyper, &patches) else {
        // Only rounding makes a covariance indefinite, and more noise drowns it.
        draft.hyper.noise_variance *= 2.0;
        return;
    };
    let (dimension, table_rows) = (draft.inputs.len(), draft.len());
    for (k, (input, optimiser)) in draft.inputs.iter_mut().zip(&mut *optimisers).enumerate() {
        let by_row = rows
            .iter()
            .flatten()
            .copied()
            .zip(found.by_points[k..].iter().copied().step_by(dimension));
        let gradient = input.gradient(by_row, table_rows);
        input.step(&optimiser.steps(gradient.into_iter(), rate));
    }

    let hyper = &mut draft.hyper;
    let gradient = [&[found.by_log_noise, found.by_mean], &found.by_kernel[..]].concat();
    let steps = optimisers[dimension].steps(gradient.into_iter(), rate);
    hyper.noise_variance = (hyper.noise_variance * steps[0].exp()).max(LEAST_NOISE);
    hyper.mean += 0.2 * steps[1];
    let moved = |(parameter, step): (f64, &f64)| (parameter + step).clamp(-18.0, 12.0);
    let parameters: Vec<f64> =
        hyper.kernel.log_parameters().into_iter().zip(&steps[2..]).map(moved).collect();
    hyper.kernel = hyper.kernel.with_log_parameters(&parameters);
    hyper.kernel.terms.iter_mut().for_each(|term| term.variance = term.variance.min(MOST_VARIANCE));
}

/// Drops each input of a term that changes it by next to nothing, and each term left without one.
fn prune(hyper: &mut Hyper, x: &Points) {
    let spreads: Vec<f64> =
        (0..x.dimension()).map(|k| mean_and_spread(x.rows().map(|row| row[k])).1).collect();
    let least = FADED * hyper.noise_variance;
    let pruned = |term: &Term| {
        let keep = |inputs: &[usize],
                    lengthscales: &[f64],
                    effect: &dyn Fn(f64) -> f64|
         -> (Vec<usize>, Vec<f64>) {
            let matters = |&(input, length): &(usize, f64)| {
                term.variance * effect((spreads[input] / length).powi(2)) > least
            };
            inputs.iter().copied().zip(lengthscales.iter().copied()).filter(matters).unzip()
        };
        let factor = match &term.factors[0] {
            Factor::Stationary { shape, inputs, lengthscales } => {
                let (inputs, lengthscales) =
                    keep(inputs, lengthscales, &|square| 1.0 - shape.at(2.0 * square));
                (!inputs.is_empty()).then_some(Factor::Stationary {
                    shape: *shape,
                    inputs,
                    lengthscales,
                })
            }
            Factor::Linear { inputs, lengthscales, .. } => {
                let (inputs, lengthscales) = keep(inputs, lengthscales, &|square| square);
                let centers = vec![0.0; inputs.len()];
                (!inputs.is_empty()).then_some(Factor::Linear { inputs, centers, lengthscales })
            }
            other => (term.variance > least).then(|| other.clone()),
        };
        Some(Term { factors: vec![factor?], ..*term })
    };
    let terms: Vec<Term> = hyper.kernel.terms.iter().filter_map(pruned).collect();
    if !terms.is_empty() {
        hyper.kernel.terms = terms;
    }
}
