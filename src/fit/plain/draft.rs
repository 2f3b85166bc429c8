//! A model while it is being fitted, in standard units, and its translation into a model file.

use std::sync::Arc;

use super::inputs::{Input, mean_and_spread};
use crate::fit::likelihood::Hyper;
use crate::gp::{Factor, Kernel, Observations, Points, Shape, Term};
use crate::model::plain::{CellsSpec, Coordinate, Warp};
use crate::model::{FORMAT_VERSION, KernelSpec, Method, PlainSpec};
use crate::table::{Missing, Rows, Schema};

/// Of the target's variance. It keeps a table without noise well conditioned.
pub(super) const LEAST_NOISE: f64 = 1e-6;
/// The most variance that a term may have, likewise.
pub(super) const MOST_VARIANCE: f64 = 1e3;

#[derive(Clone)]
pub(super) struct Draft {
    pub inputs: Vec<Input>,
    /// Less their mean, and over their spread.
    pub targets: Arc<[f64]>,
    pub target_mean: f64,
    pub target_spread: f64,
    pub hyper: Hyper,
}

pub(super) fn stationary(
    variance: f64,
    shape: Shape,
    inputs: Vec<usize>,
    lengthscales: Vec<f64>,
) -> Term {
    Term {
        variance,
        factors: vec![Factor::Stationary { shape, inputs, lengthscales }],
        local: false,
    }
}

pub(super) fn linear(variance: f64, inputs: Vec<usize>) -> Term {
    let (centers, lengthscales) =
        (vec![0.0; inputs.len()], vec![(inputs.len() as f64).sqrt(); inputs.len()]);
    Term { variance, factors: vec![Factor::Linear { inputs, centers, lengthscales }], local: false }
}

impl Draft {
    /// The last column of `rows` is the target.
    pub fn new(rows: &Rows) -> Self {
        let count = rows.columns().len() - 1;
        let (mean, spread) = mean_and_spread(rows.numbers(count).iter().copied());
        let spread = if spread > 0.0 { spread } else { 1e-3 * mean.abs().max(1.0) };
        let targets: Arc<[f64]> = rows.numbers(count).iter().map(|y| (y - mean) / spread).collect();
        let inputs =
            rows.columns()[..count].iter().map(|column| Input::new(column, &targets)).collect();
        let term = stationary(
            1.0,
            Shape::Matern32,
            (0..count).collect(),
            vec![1.5 * (count as f64).sqrt(); count],
        );
        let hyper = Hyper { kernel: Kernel { terms: vec![term] }, noise_variance: 0.1, mean: 0.0 };
        Self { inputs, targets, target_mean: mean, target_spread: spread, hyper }
    }

    /// The same draft with other targets, again in standard units.
    pub fn with_warped_targets(&self, warp: &Warp) -> Self {
        let warped =
            self.targets.iter().map(|y| warp.apply(self.target_mean + self.target_spread * y));
        let (mean, spread) = mean_and_spread(warped.clone());
        let targets = warped.map(|y| (y - mean) / spread.max(f64::MIN_POSITIVE)).collect();
        Self { targets, ..self.clone() }
    }

    pub fn len(&self) -> usize {
        self.targets.len()
    }

    pub fn select(&self, rows: &[usize]) -> Observations {
        let values =
            rows.iter().flat_map(|&row| self.inputs.iter().map(move |input| input.encode(row)));
        let y = rows.iter().map(|&row| self.targets[row]).collect();
        Observations::new(Points::new(self.inputs.len(), values.collect()), y)
    }

    pub fn all(&self) -> Observations {
        self.select(&(0..self.len()).collect::<Vec<_>>())
    }

    /// The model file, as yet without support set and cells. A warp keeps its input's range, so
    /// that length scales stay near the data's own units.
    pub fn spec(&self, schema: &Schema) -> PlainSpec {
        let (target, fields) = schema.fields.split_last().expect("a schema ends in its target");
        let names: Vec<String> = fields.iter().map(|field| field.name.clone()).collect();
        let (kernel, noise_variance) = self.in_data_units();
        let mut spec = PlainSpec {
            refit: Default::default(),
            format_version: FORMAT_VERSION,
            target: target.name.clone(),
            format: schema.format.clone(),
            method: Method::Pic,
            mean: self.target_mean + self.target_spread * self.hyper.mean,
            noise_variance,
            noise_factors: Default::default(),
            kernel: KernelSpec::describe(&kernel, &names),
            inputs: names,
            categories: Default::default(),
            fill: Default::default(),
            warps: Default::default(),
            cells: CellsSpec::default(),
            support: Vec::new(),
        };
        for (field, input) in fields.iter().zip(&self.inputs) {
            let name = || field.name.clone();
            let fill = match input {
                Input::Numeric(input) => {
                    let (from, low) = (input.knots.clone(), input.knots[0]);
                    let to = input
                        .heights
                        .iter()
                        .map(|height| low + height * (from[from.len() - 1] - low))
                        .collect();
                    let is_used = spec
                        .kernel
                        .0
                        .iter()
                        .flat_map(|term| &term.factors)
                        .any(|f| f.inputs.contains(&field.name));
                    if from.len() > 2 && is_used {
                        spec.warps.insert(name(), Warp { from, to });
                    }
                    Coordinate::Number(input.median)
                }
                Input::Category(input) => {
                    let listed =
                        (0..input.numbers.len()).filter(|&level| input.counts[level] > 0.0);
                    let entry =
                        |level: usize| (input.texts.values[level].clone(), input.numbers[level]);
                    spec.categories.insert(name(), listed.map(entry).collect());
                    Coordinate::Text(String::new())
                }
            };
            if field.missing == Missing::Allow {
                spec.fill.insert(name(), fill);
            }
        }
        spec
    }

    /// The kernel, and the noise variance.
    fn in_data_units(&self) -> (Kernel, f64) {
        // What the encoded numbers 0 and 1 stand for: an origin and a unit.
        let units = |input: usize| match &self.inputs[input] {
            Input::Numeric(input) => {
                let range = input.knots[input.knots.len() - 1] - input.knots[0];
                (input.knots[0] + input.center * range, input.spread * range)
            }
            Input::Category(_) => (0.0, 1.0),
        };
        let (mut kernel, scale) = (self.hyper.kernel.clone(), self.target_spread.powi(2));
        let signal = kernel.diagonal(&self.all().x).into_iter().fold(0.0, f64::max);
        for term in &mut kernel.terms {
            term.variance *= scale;
            for factor in &mut term.factors {
                if let Factor::Linear { inputs, centers, .. } = factor {
                    *centers = inputs.iter().map(|&input| units(input).0).collect();
                }
                if let Factor::Linear { inputs, lengthscales, .. }
                | Factor::Stationary { inputs, lengthscales, .. } = factor
                {
                    lengthscales
                        .iter_mut()
                        .zip(&*inputs)
                        .for_each(|(length, &input)| *length *= units(input).1);
                }
            }
        }
        (kernel, scale * self.hyper.noise_variance.max(1e-10 * signal))
    }
}

/// How the model file spells an encoded number of an input.
pub(super) fn spell(spec: &PlainSpec, input: usize, encoded: f64) -> Coordinate {
    let name = &spec.inputs[input];
    let level = spec
        .categories
        .get(name)
        .and_then(|levels| levels.iter().find(|(_, number)| **number == encoded));
    if let Some((text, _)) = level {
        return Coordinate::Text(text.clone());
    }
    let Some(Warp { from, to }) = spec.warps.get(name) else {
        return Coordinate::Number(encoded);
    };
    let piece = to.partition_point(|&height| height <= encoded).clamp(1, to.len() - 1);
    let (width, rise) = (from[piece] - from[piece - 1], to[piece] - to[piece - 1]);
    let value =
        from[piece - 1] + if rise > 0.0 { width * (encoded - to[piece - 1]) / rise } else { 0.0 };
    // The round trip through the warp leaves noise in the last digits.
    let digits = (7.0 - width.log10()).max(0.0) as usize;
    Coordinate::Number(format!("{value:.digits$}").parse().unwrap_or(value))
}
