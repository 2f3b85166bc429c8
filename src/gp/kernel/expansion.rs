//! Weighted sums of Matérn 3/2 kernels on fixed centres: a sparse GP's mean, without its matrix.

use faer::{Mat, MatRef};
use pulp::Simd;

use super::matrix::{Strip, UNROLL, strip};
use super::slopes::{copy, extended, matern32_of_squares};
use crate::gp::linalg::product;

/// Points whose distances from all centres stay in a core's own cache.
const POINTS_PER_PRODUCT: usize = 64;

pub(crate) struct Centres(Mat<f64>);

impl Centres {
    /// A row each.
    pub fn new(centres: MatRef<'_, f64>) -> Self {
        Self(extended(centres, -2.0, 0) * faer::Scale(3.0))
    }

    /// For each row of `points` and each list of weights, `Σ weight k(point, centre)` at a length
    /// scale of 1. The kernel is flat at 0, so squared distances from a product lose it no digits.
    pub fn sums(&self, points: MatRef<'_, f64>, weights: [&[f64]; 2]) -> Vec<[f64; 2]> {
        let mut sums = Vec::with_capacity(points.nrows());
        for start in (0..points.nrows()).step_by(POINTS_PER_PRODUCT) {
            let points = points.subrows(start, POINTS_PER_PRODUCT.min(points.nrows() - start));
            let squares = product(self.0.as_ref(), extended(points, 1.0, 1).transpose());
            pulp::Arch::new().dispatch(Sums { squares: &squares, weights, sums: &mut sums });
        }
        sums
    }
}

struct Sums<'a> {
    /// A column per point.
    squares: &'a Mat<f64>,
    weights: [&'a [f64]; 2],
    sums: &'a mut Vec<[f64; 2]>,
}

impl pulp::WithSimd for Sums<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (height, zero) = (UNROLL * S::F64_LANES, simd.splat_f64s(0.0));
        for j in 0..self.squares.ncols() {
            let mut sums = [zero; 2];
            for (n, entries) in self.squares.col_as_slice(j).chunks(height).enumerate() {
                let mut squares: Strip<S> = [zero; UNROLL];
                copy(bytemuck::cast_slice_mut(&mut squares), entries, height);
                let [values, _] = matern32_of_squares(simd, squares);
                for (sum, all) in sums.iter_mut().zip(self.weights) {
                    let mut weights: Strip<S> = [zero; UNROLL];
                    copy(bytemuck::cast_slice_mut(&mut weights), &all[n * height..], height);
                    for term in strip!(|u| simd.mul_f64s(values[u], weights[u])) {
                        *sum = simd.add_f64s(*sum, term);
                    }
                }
            }
            self.sums.push([simd.reduce_sum_f64s(sums[0]), simd.reduce_sum_f64s(sums[1])]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gp::Shape;

    #[test]
    fn sums_equal_their_formula_also_on_a_centre() {
        let points = Mat::from_fn(70, 3, |i, j| ((i * 7 + j * 3) % 11) as f64 / 3.0);
        let weights = [0.3, 1.1].map(|x: f64| (0..37).map(|i| (x * i as f64).sin()).collect());
        let weights = weights.each_ref().map(Vec::as_slice);
        let sums = Centres::new(points.subrows(0, 37)).sums(points.as_ref(), weights);
        for (i, list) in (0..70).flat_map(|i| [(i, 0), (i, 1)]) {
            let squared = |j| (0..3).map(|k| (points[(i, k)] - points[(j, k)]).powi(2)).sum();
            let term = |j: usize| weights[list][j] * Shape::Matern32.at(squared(j));
            assert!((sums[i][list] - (0..37).map(term).sum::<f64>()).abs() < 1e-12);
        }
    }
}
