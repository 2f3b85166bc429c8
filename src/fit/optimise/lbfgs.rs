//! Maximum likelihood by L-BFGS, bounded by a count of evaluations and never by the clock.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;

use crate::error::Result;
use crate::fit::likelihood::{Hyper, evaluate};
use crate::gp::Observations;

/// How far one unit of the search moves a log-parameter. The loss curves far less along the
/// kernel's parameters than along the noise, and L-BFGS starts best on a round problem.
const KERNEL_UNIT: f64 = 3.0;
/// The longest first step, in such units.
const FIRST_STEP: f64 = 0.3;

pub(crate) struct Search {
    /// The most evaluations of the likelihood.
    pub evaluations: usize,
    pub learn_mean: bool,
    /// Each log-parameter stays within this of its start.
    pub reach: f64,
    /// The noise variance stays above this, if it starts above it.
    pub least_noise: f64,
    /// `(term, factor)` of each factor whose length scales move together.
    pub tied_lengthscales: Vec<(usize, usize)>,
}

impl Default for Search {
    fn default() -> Self {
        Self {
            evaluations: 40,
            learn_mean: true,
            reach: 9.0,
            least_noise: 0.0,
            tied_lengthscales: Vec::new(),
        }
    }
}

pub(crate) struct Fitted {
    pub hyper: Hyper,
    /// The negative log likelihood per row.
    pub loss: f64,
}

/// Learns every variance and length scale, the noise and perhaps the mean. It fails only if the
/// likelihood cannot be evaluated at `start`.
pub(crate) fn maximise(start: &Hyper, patches: &[Observations], search: &Search) -> Result<Fitted> {
    let space = Space::new(start, search);
    let origin = vec![0.0; space.parameters.len() + 2];
    let first = space.visit(&origin, patches)?;
    // The first step is as long as the gradient, which at a poor start would be far too long.
    let steepness = first.gradient.iter().map(|slope| slope * slope).sum::<f64>().sqrt();
    let scale = (FIRST_STEP / steepness).min(1.0);
    let best = Fitted { hyper: start.clone(), loss: first.loss };
    let trail = RefCell::new(Trail { last: first, best, evaluations: 1 });
    let solver = LBFGS::new(MoreThuenteLineSearch::new(), 20).with_tolerance_cost(1e-6 * scale);
    if let Ok(solver) = solver {
        let problem = Problem { space: &space, patches, trail: &trail, scale };
        // However the solver ends, out of evaluations or stuck, the best point seen stands.
        let _ = Executor::new(problem, solver).configure(|state| state.param(origin)).run();
    }
    Ok(trail.into_inner().best)
}

/// Maps a position (the kernel's parameters, then noise and mean) to hyperparameters.
struct Space<'a> {
    start: &'a Hyper,
    search: &'a Search,
    parameters: Vec<f64>,
    /// The entry of a position that moves each of the kernel's parameters.
    leaders: Vec<usize>,
}

#[derive(Clone)]
struct Visit {
    position: Vec<f64>,
    hyper: Hyper,
    loss: f64,
    gradient: Vec<f64>,
}

/// A move of about `step` that never passes `reach`, and its derivative.
fn bounded(step: f64, reach: f64) -> (f64, f64) {
    let fraction = (step / reach).tanh();
    (reach * fraction, 1.0 - fraction * fraction)
}

impl<'a> Space<'a> {
    fn new(start: &'a Hyper, search: &'a Search) -> Self {
        let mut leaders = Vec::new();
        for (t, term) in start.kernel.terms.iter().enumerate() {
            leaders.push(leaders.len());
            for (f, factor) in term.factors.iter().enumerate() {
                let (first, tied) = (leaders.len(), search.tied_lengthscales.contains(&(t, f)));
                leaders.extend(
                    (0..factor.lengthscales().len()).map(|k| if tied { first } else { first + k }),
                );
            }
        }
        Self { start, search, parameters: start.kernel.log_parameters(), leaders }
    }

    fn visit(&self, position: &[f64], patches: &[Observations]) -> Result<Visit> {
        let Self { start, search, .. } = self;
        let (noise, mean) = (position.len() - 2, position.len() - 1);
        let moves: Vec<_> = self
            .leaders
            .iter()
            .map(|&leader| bounded(KERNEL_UNIT * position[leader], search.reach))
            .collect();
        let parameters: Vec<f64> =
            self.parameters.iter().zip(&moves).map(|(from, (step, _))| from + step).collect();
        let room_below =
            (start.noise_variance / search.least_noise).ln().clamp(1e-3, search.reach.max(1e-3));
        let noise_move =
            bounded(position[noise], if position[noise] < 0.0 { room_below } else { search.reach });
        let variance =
            start.noise_variance + start.kernel.terms.iter().map(|term| term.variance).sum::<f64>();
        let mean_unit = if search.learn_mean { KERNEL_UNIT * variance.sqrt() } else { 0.0 };
        let hyper = Hyper {
            kernel: start.kernel.with_log_parameters(&parameters),
            noise_variance: start.noise_variance * noise_move.0.exp(),
            mean: start.mean + mean_unit * position[mean],
        };

        let found = evaluate(&hyper, patches)?;
        let mut gradient = vec![0.0; position.len()];
        for ((&leader, (_, slope)), derivative) in
            self.leaders.iter().zip(moves).zip(found.by_kernel)
        {
            gradient[leader] += KERNEL_UNIT * slope * derivative;
        }
        gradient[noise] = noise_move.1 * found.by_log_noise;
        gradient[mean] = mean_unit * found.by_mean;
        Ok(Visit { position: position.to_vec(), hyper, loss: found.loss, gradient })
    }
}

struct Trail {
    /// The solver asks for cost and gradient apart, and one evaluation gives both.
    last: Visit,
    best: Fitted,
    evaluations: usize,
}

struct Problem<'a> {
    space: &'a Space<'a>,
    patches: &'a [Observations],
    trail: &'a RefCell<Trail>,
    /// The solver sees the loss times this.
    scale: f64,
}

impl Problem<'_> {
    fn at(&self, position: &[f64]) -> Result<Visit, argmin::core::Error> {
        let mut trail = self.trail.borrow_mut();
        if trail.last.position != position {
            if trail.evaluations >= self.space.search.evaluations {
                return Err(argmin::core::Error::msg("out of evaluations"));
            }
            trail.evaluations += 1;
            // Where the factorisation fails, a high plateau turns the line search back.
            trail.last = self.space.visit(position, self.patches).unwrap_or_else(|_| Visit {
                position: position.to_vec(),
                hyper: trail.best.hyper.clone(),
                loss: trail.best.loss + 100.0,
                gradient: vec![0.0; position.len()],
            });
            if trail.last.loss < trail.best.loss {
                trail.best = Fitted { hyper: trail.last.hyper.clone(), loss: trail.last.loss };
            }
        }
        Ok(trail.last.clone())
    }
}

impl CostFunction for Problem<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, position: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        Ok(self.scale * self.at(position)?.loss)
    }
}

impl Gradient for Problem<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, position: &Vec<f64>) -> Result<Vec<f64>, argmin::core::Error> {
        Ok(self.at(position)?.gradient.iter().map(|slope| self.scale * slope).collect())
    }
}
