//! Kernels as sums of products of factors. The formulas here, for one pair of points, are the
//! definition; `matrix` computes the same on vectors.

mod expansion;
pub(super) mod matrix;
mod slopes;

use std::f64::consts::PI;

pub(crate) use self::expansion::Centres;
pub(crate) use self::slopes::matern32_and_decay;
use super::Points;

/// A profile over the scaled distance `r = |(a - b) / lengthscales|`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// `exp(-r²/2)`
    SquaredExponential,
    /// `exp(-r)`
    Matern12,
    /// `(1 + √3 r) exp(-√3 r)`
    Matern32,
    /// `(1 + √5 r + 5r²/3) exp(-√5 r)`
    Matern52,
}

impl Shape {
    pub fn at(self, squared_distance: f64) -> f64 {
        let scaled = |factor: f64| (factor * squared_distance).sqrt().min(1e3);
        match self {
            Self::SquaredExponential => (-0.5 * squared_distance).exp(),
            Self::Matern12 => (-scaled(1.0)).exp(),
            Self::Matern32 => (1.0 + scaled(3.0)) * (-scaled(3.0)).exp(),
            Self::Matern52 => {
                let r = scaled(5.0);
                (1.0 + r + r * r / 3.0) * (-r).exp()
            }
        }
    }
}

/// `inputs` are column indexes; each other list has an entry per input.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Factor {
    Stationary {
        shape: Shape,
        inputs: Vec<usize>,
        lengthscales: Vec<f64>,
    },
    /// `exp(-2 Σ sin²(π (a - b) / period) / lengthscale²)`
    Periodic {
        inputs: Vec<usize>,
        periods: Vec<f64>,
        lengthscales: Vec<f64>,
    },
    /// `Σ (a - center)(b - center) / lengthscale²`
    Linear {
        inputs: Vec<usize>,
        centers: Vec<f64>,
        lengthscales: Vec<f64>,
    },
    /// 1 where all inputs are equal, else `between`, which lies in [0, 1].
    SameCategory {
        inputs: Vec<usize>,
        between: f64,
    },
}

impl Factor {
    pub fn value(&self, a: &[f64], b: &[f64]) -> f64 {
        let over = |inputs: &[usize], part: &dyn Fn(usize, f64, f64) -> f64| -> f64 {
            inputs.iter().enumerate().map(|(k, &i)| part(k, a[i], b[i])).sum()
        };
        match self {
            Self::Stationary { shape, inputs, lengthscales } => {
                shape.at(over(inputs, &|k, a, b| ((a - b) / lengthscales[k]).powi(2)))
            }
            Self::Periodic { inputs, periods, lengthscales } => {
                let sine = |k: usize, gap: f64| (PI * (gap % periods[k]) / periods[k]).sin();
                (-2.0 * over(inputs, &|k, a, b| (sine(k, a - b) / lengthscales[k]).powi(2))).exp()
            }
            Self::Linear { inputs, centers, lengthscales } => over(inputs, &|k, a, b| {
                (a - centers[k]) / lengthscales[k] * ((b - centers[k]) / lengthscales[k])
            }),
            Self::SameCategory { inputs, between } => {
                if inputs.iter().all(|&i| a[i] == b[i]) {
                    1.0
                } else {
                    *between
                }
            }
        }
    }
}

/// `variance` times the product of the factors; a constant if there are none.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Term {
    pub variance: f64,
    pub factors: Vec<Factor>,
    /// Left out of the support set's covariances, so that it lives only inside blocks.
    pub local: bool,
}

impl Term {
    /// Whether its variance is the same everywhere.
    pub fn is_stationary(&self) -> bool {
        !self.factors.iter().any(|factor| matches!(factor, Factor::Linear { .. }))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Kernel {
    pub terms: Vec<Term>,
}

impl Kernel {
    #[cfg(test)]
    pub fn value(&self, a: &[f64], b: &[f64]) -> f64 {
        let product = |term: &Term| term.factors.iter().map(|f| f.value(a, b)).product::<f64>();
        self.terms.iter().map(|term| term.variance * product(term)).sum()
    }

    /// `k(x, x)`. Only linear factors differ from 1 there.
    pub fn variance_at(&self, x: &[f64]) -> f64 {
        let product = |term: &Term| {
            let linear = term.factors.iter().filter(|f| matches!(f, Factor::Linear { .. }));
            linear.map(|factor| factor.value(x, x)).product::<f64>()
        };
        self.terms.iter().map(|term| term.variance * product(term)).sum()
    }

    pub fn diagonal(&self, x: &Points) -> Vec<f64> {
        x.rows().map(|row| self.variance_at(row)).collect()
    }

    /// The terms that are not local.
    pub fn global(&self) -> Self {
        let terms = self.terms.iter().filter(|term| !term.local).cloned().collect();
        Self { terms }
    }
}
