//! The classic model by L-BFGS: one profile with a length scale per input, and perhaps a linear term.

use rand_chacha::ChaCha8Rng;

use super::draft::{Draft, LEAST_NOISE, MOST_VARIANCE, linear, stationary};
use super::patches::{Neighbourhoods, WHOLE_ROWS};
use crate::error::Result;
use crate::fit::likelihood::Hyper;
use crate::fit::optimise::{Fitted, Search, maximise};
use crate::fit::recipe::KernelChoice;
use crate::fit::sample;
use crate::gp::{Factor, Observations, Shape};

/// The inputs that go on from the first look at a wide table.
const MOST_INPUTS: usize = 64;
/// Rows of that look, and of each of its patches: enough to rank inputs in about a second.
const SCREENED_ROWS: [usize; 2] = [4096, 256];
/// Patches on which shapes are compared. Their cost is cubic in size and linear in number.
const PATCHES: usize = 12;
/// Evaluations of the likelihood to screen, to fit on patches, and to fit a small table whole.
const EVALUATIONS: [usize; 3] = [30, 25, 80];

fn search(evaluations: usize, rows: usize) -> Search {
    // A handful of rows can be explained by almost anything, so they may not lead far.
    let reach = (rows as f64).ln().clamp(1.5, 7.0);
    Search { evaluations, reach, least_noise: LEAST_NOISE, ..Search::default() }
}

/// A first look on random patches, to learn which inputs matter.
pub(super) fn screen(draft: &mut Draft, random: &mut ChaCha8Rng) -> Result<()> {
    let rows = sample::rows(draft.len(), SCREENED_ROWS[0], random);
    let size = if rows.len() <= WHOLE_ROWS { WHOLE_ROWS } else { SCREENED_ROWS[1] };
    let patches: Vec<_> = rows.chunks(size).map(|rows| draft.select(rows)).collect();
    draft.hyper = maximise(&draft.hyper, &patches, &search(EVALUATIONS[0], draft.len()))?.hyper;
    let term = &mut draft.hyper.kernel.terms[0];
    let lengthscales = term.factors[0].lengthscales();
    let mut inputs: Vec<usize> = (0..lengthscales.len()).collect();
    inputs.sort_by(|&a, &b| lengthscales[a].total_cmp(&lengthscales[b]));
    inputs.truncate(MOST_INPUTS);
    inputs.sort_unstable();
    let lengthscales = inputs.iter().map(|&input| lengthscales[input]).collect();
    *term = stationary(term.variance.min(MOST_VARIANCE), Shape::Matern32, inputs, lengthscales);
    Ok(())
}

pub(super) fn patches(draft: &Draft, random: &mut ChaCha8Rng) -> Result<Vec<Observations>> {
    let all = draft.all();
    let drawn = Neighbourhoods::new(&draft.hyper.kernel, &all.x, random)?.draw(PATCHES, random);
    Ok(drawn.iter().map(|rows| all.select(rows)).collect())
}

/// The first term's shape, inputs and length scales.
pub(super) fn main_factor(hyper: &Hyper) -> (Shape, &[usize], &[f64]) {
    match &hyper.kernel.terms[0].factors[..] {
        [Factor::Stationary { shape, inputs, lengthscales }] => (*shape, inputs, lengthscales),
        _ => unreachable!("a draft's first term is one stationary factor"),
    }
}

/// Fits one choice of kernel, starting from another.
pub(super) fn fit(from: &Hyper, choice: KernelChoice, patches: &[Observations]) -> Result<Fitted> {
    let (shape, inputs, lengthscales) = main_factor(from);
    // For the same data, a rougher profile takes longer length scales.
    let stretch = |shape: Shape| match shape {
        Shape::SquaredExponential => 0.4,
        Shape::Matern52 => 0.65,
        Shape::Matern32 => 1.0,
        Shape::Matern12 => 4.0,
    };
    let lengthscales =
        lengthscales.iter().map(|length| length * stretch(choice.shape) / stretch(shape)).collect();
    let variance =
        from.kernel.terms[0].variance.min(if shape == choice.shape { MOST_VARIANCE } else { 3.0 });
    let mut start = from.clone();
    if stretch(choice.shape) < stretch(shape) {
        // What the rougher profile followed is noise to this one.
        start.noise_variance = start.noise_variance.max(0.01);
    }
    start.kernel.terms = vec![stationary(variance, choice.shape, inputs.to_vec(), lengthscales)];
    start.kernel.terms.extend(choice.linear.then(|| linear(0.3, inputs.to_vec())));
    polish(&start, patches)
}

pub(super) fn polish(start: &Hyper, patches: &[Observations]) -> Result<Fitted> {
    let rows = patches.iter().map(Observations::len).sum();
    let evaluations = if rows <= WHOLE_ROWS { EVALUATIONS[2] } else { EVALUATIONS[1] };
    maximise(start, patches, &search(evaluations, rows))
}
