//! A cell's open block: its rows `C`, with `L = chol(k(C,C) + s2 I - V'V)`, `A = L⁻¹ V'` and
//! `b = L⁻¹ (y - mu)`.
//!
//! Old rows never change, so the block is a list of shared panels of rows. A new version holds the
//! same panels and one more.

use std::sync::Arc;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef};

use super::linalg::{self, PerPoint, add_product, column, column_mut};
use super::summary::Evidence;
use super::{Observations, Points, Posterior, Prior};
use crate::error::Result;

/// Rows handled as one matrix: enough for full-speed products, few enough to stay in cache.
pub(super) const PANEL_ROWS: usize = 240;

struct Panel {
    rows: Observations,
    /// These rows of `L`, a column each, down to the panel's last row.
    factor: Mat<f64>,
    evidence: Arc<Evidence>,
}

impl Panel {
    /// How many rows of the block come before.
    fn start(&self) -> usize {
        self.factor.nrows() - self.rows.len()
    }

    /// The columns of `L` before the panel (transposed), and the triangle that is its own.
    fn parts(&self) -> (MatRef<'_, f64>, MatRef<'_, f64>) {
        let (earlier, own) = self.factor.as_ref().split_at_row(self.start());
        (earlier, own.transpose())
    }

    /// This panel's part of a matrix with a column per row of the block.
    fn columns<'a>(&self, matrix: &'a PerPoint) -> MatRef<'a, f64> {
        matrix.as_ref().subcols(self.start(), self.rows.len())
    }

    fn columns_mut<'a>(&self, matrix: &'a mut PerPoint) -> MatMut<'a, f64> {
        matrix.as_mut().subcols_mut(self.start(), self.rows.len())
    }

    /// Continues `solved = L⁻¹ k(C,x)` through this panel.
    fn solve(&self, prior: &Prior, x: &Points, solved: &mut PerPoint) {
        let (earlier_factor, own_factor) = self.parts();
        let (earlier, later) = solved.as_mut().split_at_col_mut(self.start());
        let mut own = later.subcols_mut(0, self.rows.len());
        prior.kernel.fill(own.rb_mut(), x, &self.rows.x);
        add_product(own.rb_mut(), -1.0, earlier.rb(), earlier_factor);
        linalg::solve_lower(own_factor, own.transpose_mut());
    }

    /// `w -= A v`
    fn subtract_support(&self, v: &PerPoint, w: &mut PerPoint) {
        add_product(self.columns_mut(w), -1.0, v.as_ref(), self.evidence.features.as_ref());
    }

    /// `phi -= A'w` and `mean += w'b`
    fn explain(&self, w: &PerPoint, phi: &mut PerPoint, mean: &mut [f64]) {
        let Evidence { features, values } = &*self.evidence;
        add_product(phi.as_mut(), -1.0, self.columns(w), features.transpose());
        add_product(column_mut(mean), 1.0, self.columns(w), column(values));
    }

    fn merge(panels: &[Arc<Self>]) -> Self {
        let (first, last) = (&panels[0], &panels[panels.len() - 1]);
        let mut rows = Observations::empty(first.rows.x.dimension());
        let mut factor = Mat::zeros(last.factor.nrows(), last.factor.nrows() - first.start());
        for panel in panels {
            let (height, width) = panel.factor.shape();
            linalg::copy(
                factor.as_mut().submatrix_mut(0, rows.len(), height, width),
                panel.factor.as_ref(),
            );
            rows.extend(&panel.rows);
        }
        let pieces: Vec<_> = panels.iter().map(|panel| &*panel.evidence).collect();
        let evidence = Arc::new(Evidence::concatenate(first.evidence.features.nrows(), &pieces));
        Self { rows, factor, evidence }
    }
}

/// Points as a block sees them, a row each.
pub(super) struct Projection {
    /// `v(x)`
    pub features: PerPoint,
    /// `w = L⁻¹ k(C,x) - A v`
    pub local: PerPoint,
    /// `phi = v - A'w`
    pub global: PerPoint,
    /// `mu + w'b`
    pub local_mean: Vec<f64>,
}

impl Projection {
    /// `k(x,x) - V'V - W'W`, in the lower triangle: what neither support set nor block explains.
    pub fn residual_covariance(&self, prior: &Prior, x: &Points) -> Mat<f64> {
        let mut covariance = prior.kernel.matrix(x, x);
        linalg::add_gram(covariance.as_mut(), -1.0, self.features.as_ref());
        linalg::add_gram(covariance.as_mut(), -1.0, self.local.as_ref());
        covariance
    }
}

/// A cell's mean as `mu + k(x,C) block + k(x,S) support`.
pub(super) struct MeanWeights {
    rows: Points,
    block: Vec<f64>,
    support: Vec<f64>,
}

impl MeanWeights {
    pub fn mean(&self, prior: &Prior, x: &Points) -> Vec<f64> {
        let mut mean = vec![prior.mean; x.len()];
        let mut covariance = PerPoint::zeros(x.len(), self.rows.len());
        prior.kernel.fill(covariance.as_mut(), x, &self.rows);
        add_product(column_mut(&mut mean), 1.0, covariance.as_ref(), column(&self.block));
        add_product(
            column_mut(&mut mean),
            1.0,
            prior.support_covariance(x).as_ref(),
            column(&self.support),
        );
        mean
    }
}

#[derive(Clone, Default)]
pub(crate) struct Block {
    panels: Vec<Arc<Panel>>,
}

impl Block {
    pub const EMPTY: Self = Self { panels: Vec::new() };

    pub fn len(&self) -> usize {
        self.panels.last().map_or(0, |panel| panel.factor.nrows())
    }

    pub fn bytes(&self) -> usize {
        let entries = |m: &Mat<f64>| m.nrows() * m.ncols();
        self.panels.iter().map(|p| 8 * (entries(&p.factor) + entries(&p.evidence.features))).sum()
    }

    /// What a block of this many rows takes at most.
    pub fn bytes_when_full(rows: usize, support: usize) -> usize {
        let per_row =
            ((rows / 2).saturating_add(rows.min(PANEL_ROWS) / 2 + 1)).saturating_add(support);
        rows.saturating_mul(per_row).saturating_mul(8)
    }

    /// The rows as they were appended, from which the block can be built again.
    pub fn rows(&self, dimension: usize) -> Observations {
        let mut rows = Observations::empty(dimension);
        self.panels.iter().for_each(|panel| rows.extend(&panel.rows));
        rows
    }

    /// In one pass, so that each panel comes from memory once.
    pub(super) fn project(&self, prior: &Prior, x: &Points) -> Projection {
        let features = prior.features(x);
        let mut global = features.clone();
        let mut local_mean = vec![prior.mean; x.len()];
        let mut solved = PerPoint::zeros(x.len(), self.len());
        let mut local = PerPoint::zeros(x.len(), self.len());
        for panel in &self.panels {
            panel.solve(prior, x, &mut solved);
            linalg::copy(panel.columns_mut(&mut local), panel.columns(&solved));
            panel.subtract_support(&features, &mut local);
            panel.explain(&local, &mut global, &mut local_mean);
        }
        Projection { features, local, global, local_mean }
    }

    /// The same on two cores, one for `L` and one for `A`. A lone query waits on memory, and one
    /// core cannot draw all of its bandwidth.
    pub(super) fn project_on_two_cores(&self, prior: &Prior, x: &Points) -> Projection {
        let (mut local, (features, correction)) = rayon::join(
            || {
                let mut solved = PerPoint::zeros(x.len(), self.len());
                self.panels.iter().for_each(|panel| panel.solve(prior, x, &mut solved));
                solved
            },
            || {
                let features = prior.features(x);
                let mut correction = PerPoint::zeros(x.len(), self.len());
                self.panels
                    .iter()
                    .for_each(|panel| panel.subtract_support(&features, &mut correction));
                (features, correction)
            },
        );
        local.add(&correction);
        let explain = |panels: &[Arc<Panel>], mut global: PerPoint, mean: f64| {
            let mut mean = vec![mean; x.len()];
            // Backwards, as the cache still holds the last panels.
            panels.iter().rev().for_each(|panel| panel.explain(&local, &mut global, &mut mean));
            (global, mean)
        };
        let (older, newer) = self.panels.split_at(self.panels.len() / 2);
        let ((mut global, mut local_mean), (other_global, other_mean)) = rayon::join(
            || explain(older, features.clone(), prior.mean),
            || explain(newer, PerPoint::zeros(x.len(), prior.support().len()), 0.0),
        );
        global.add(&other_global);
        local_mean.iter_mut().zip(other_mean).for_each(|(mean, other)| *mean += other);
        Projection { features, local, global, local_mean }
    }

    /// Appends rows and returns their evidence, a piece per [`PANEL_ROWS`].
    /// `inspect` sees the first of them as queries to
    /// the block as it was, which scores them at almost no cost.
    pub(super) fn append(
        &mut self,
        prior: &Prior,
        rows: &Observations,
        mut inspect: impl FnMut(&Projection, &Points),
    ) -> Result<Vec<Arc<Evidence>>> {
        let mut added = Vec::new();
        for start in (0..rows.len()).step_by(PANEL_ROWS) {
            let rows = rows.slice(start..rows.len().min(start + PANEL_ROWS));
            let projection = self.project(prior, &rows.x);
            if start == 0 {
                inspect(&projection, &rows.x);
            }
            let panel = self.next_panel(prior, rows, &projection)?;
            added.push(panel.evidence.clone());
            self.push(panel);
        }
        Ok(added)
    }

    /// `Ln = chol(k + s2 I - v'v - W'W)`, `An = Ln⁻¹ phi'` and `bn = Ln⁻¹ (y - mu - W'b)`.
    fn next_panel(
        &self,
        prior: &Prior,
        rows: Observations,
        projection: &Projection,
    ) -> Result<Panel> {
        let mut triangle = projection.residual_covariance(prior, &rows.x);
        for i in 0..rows.len() {
            triangle[(i, i)] += prior.noise_variance;
        }
        linalg::cholesky(triangle.as_mut())?;

        let mut factor = Mat::zeros(self.len() + rows.len(), rows.len());
        let (earlier, mut own) = factor.as_mut().split_at_row_mut(self.len());
        linalg::copy(earlier, projection.local.as_ref().transpose());
        linalg::copy(own.rb_mut(), triangle.transpose());

        let mut features = linalg::transposed(projection.global.as_ref());
        linalg::solve_lower(own.rb().transpose(), features.as_mut().transpose_mut());
        let mut values: Vec<f64> =
            rows.y.iter().zip(&projection.local_mean).map(|(y, m)| y - m).collect();
        linalg::solve_lower(own.rb().transpose(), column_mut(&mut values));
        Ok(Panel { rows, factor, evidence: Arc::new(Evidence { features, values }) })
    }

    /// Small panels merge like the digits of a counter, so a row is copied a few times at most.
    fn push(&mut self, panel: Panel) {
        let mut rows = panel.rows.len();
        let mut first = self.panels.len();
        self.panels.push(Arc::new(panel));
        while let Some(before) = first.checked_sub(1).map(|i| self.panels[i].rows.len())
            && before <= 2 * rows
            && before + rows <= PANEL_ROWS
            && before < PANEL_ROWS / 4
        {
            rows += before;
            first -= 1;
        }
        if first + 1 < self.panels.len() {
            let merged = Panel::merge(&self.panels[first..]);
            self.panels.truncate(first);
            self.panels.push(Arc::new(merged));
        }
    }

    /// With `r = b - A G⁻¹g`, the weights are `L'⁻¹ r` and `Ls'⁻¹ (G⁻¹g - A'r)`.
    pub(super) fn mean_weights(&self, prior: &Prior, posterior: &Posterior) -> MeanWeights {
        let mut support = posterior.weights.clone();
        let mut block = Vec::with_capacity(self.len());
        for panel in &self.panels {
            let Evidence { features, values } = &*panel.evidence;
            let mut residual = values.clone();
            add_product(
                column_mut(&mut residual),
                -1.0,
                features.transpose(),
                column(&posterior.weights),
            );
            add_product(column_mut(&mut support), -1.0, features.as_ref(), column(&residual));
            block.extend(residual);
        }
        for panel in self.panels.iter().rev() {
            let (earlier_factor, own_factor) = panel.parts();
            let (earlier, own) = block[..panel.factor.nrows()].split_at_mut(panel.start());
            linalg::solve_lower_transposed(own_factor, column_mut(own));
            add_product(column_mut(earlier), -1.0, earlier_factor, column(own));
        }
        linalg::solve_lower_transposed(prior.support_factor(), column_mut(&mut support));
        let rows = self.rows(prior.support().dimension()).x;
        MeanWeights { rows, block, support }
    }
}
