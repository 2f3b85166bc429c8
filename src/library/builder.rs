//! The choices that make a regressor.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Regressor, Term, input_name};
use crate::error::Result;
use crate::gp::Share;
use crate::model::plain::{CellsSpec, Coordinate};
use crate::model::{FORMAT_VERSION, KernelSpec, Method, Model, PlainSpec, Spec};

/// Made by [`Regressor::builder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder(PlainSpec);

fn listed(points: &DMatrix<f64>) -> Vec<Vec<Coordinate>> {
    points.row_iter().map(|row| row.iter().copied().map(Coordinate::Number).collect()).collect()
}

impl Builder {
    pub(super) fn new(
        terms: impl IntoIterator<Item = Term>,
        noise_variance: f64,
        support: &DMatrix<f64>,
    ) -> Self {
        Self(PlainSpec {
            refit: Default::default(),
            format_version: FORMAT_VERSION,
            target: "y".into(),
            inputs: (0..support.ncols()).map(input_name).collect(),
            format: Default::default(),
            method: Method::Pic,
            mean: 0.0,
            noise_variance,
            noise_factors: Default::default(),
            kernel: KernelSpec(terms.into_iter().map(|term| term.0).collect()),
            categories: Default::default(),
            fill: Default::default(),
            warps: Default::default(),
            cells: CellsSpec::default(),
            support: listed(support),
        })
    }

    /// The prior mean. The default is 0.
    pub fn mean(mut self, mean: f64) -> Self {
        self.0.mean = mean;
        self
    }

    /// A point belongs to the nearest row of `centers`, after each input is divided by its scale.
    /// Ties go to the first. The default is one cell.
    pub fn cells(mut self, centers: &DMatrix<f64>, scales: &[f64]) -> Self {
        self.0.cells.inputs.clone_from(&self.0.inputs);
        self.0.cells.scales = scales.to_vec();
        self.0.cells.centers = listed(centers);
        self
    }

    /// A cell's block is sealed at `rows` rows, and the next starts with its newest `context` rows.
    /// The defaults are 1024 and 256.
    pub fn blocks(mut self, rows: usize, context: usize) -> Self {
        self.0.cells.block_rows = rows;
        self.0.cells.context_rows = Some(context);
        self
    }

    /// A regressor that has learnt nothing yet.
    ///
    /// # Errors
    /// If a value is out of range or a list has the wrong length. The message names which.
    pub fn build(self) -> Result<Regressor> {
        let (dimension, noise_variance, method) =
            (self.0.inputs.len(), self.0.noise_variance, self.0.method);
        let model = Model::new(Arc::new(Spec::Plain(self.0.into())), Share::WHOLE)?;
        Ok(Regressor { model, dimension, noise_variance, method })
    }
}
