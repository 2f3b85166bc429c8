//! Working matrices with a row per point.

use faer::{Mat, MatMut, MatRef};

use super::THIN_POINTS;

/// A matrix with a row per point, laid out so that vectors run along its longer side.
#[derive(Clone)]
pub(crate) struct PerPoint {
    storage: Mat<f64>,
    by_rows: bool,
}

impl PerPoint {
    pub fn zeros(points: usize, columns: usize) -> Self {
        let by_rows = points <= THIN_POINTS;
        let storage =
            if by_rows { Mat::zeros(columns, points) } else { Mat::zeros(points, columns) };
        Self { storage, by_rows }
    }

    pub fn as_ref(&self) -> MatRef<'_, f64> {
        if self.by_rows { self.storage.transpose() } else { self.storage.as_ref() }
    }

    pub fn as_mut(&mut self) -> MatMut<'_, f64> {
        let storage = self.storage.as_mut();
        if self.by_rows { storage.transpose_mut() } else { storage }
    }

    /// Adds a matrix of the same shape.
    pub fn add(&mut self, other: &Self) {
        assert_eq!(self.as_ref().shape(), other.as_ref().shape());
        for j in 0..self.storage.ncols() {
            let pairs =
                self.storage.col_as_slice_mut(j).iter_mut().zip(other.storage.col_as_slice(j));
            pairs.for_each(|(sum, value)| *sum += value);
        }
    }

    /// Replaces each row `r` by `L⁻¹ r`.
    pub fn whiten(&mut self, lower: MatRef<'_, f64>) {
        super::solve_lower(lower, self.as_mut().transpose_mut());
    }
}
