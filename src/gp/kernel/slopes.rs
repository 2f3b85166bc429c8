//! The Matérn 3/2 kernel with its slope, for a search that needs both and few digits of either.

use faer::{Mat, MatRef};
use pulp::Simd;

use super::matrix::{Strip, UNROLL, exp_of_negative, strip};
use crate::gp::linalg::product;

/// `(1 + r) exp(-r)` and `exp(-r)`, for the distances `r` between the rows of `a` and of `b`.
/// They come from `|a|² + |b|² - 2a·b`, which is one product but loses digits where `r` is small.
pub(crate) fn matern32_and_decay(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> [Mat<f64>; 2] {
    let mut kernel = product(extended(a, -2.0, 0).as_ref(), extended(b, 1.0, 1).transpose());
    let mut decay = Mat::zeros(a.nrows(), b.nrows());
    pulp::Arch::new().dispatch(FromSquares { kernel: &mut kernel, decay: &mut decay });
    [kernel, decay]
}

/// Each row times `factor`, then its squared length and a 1, in the order that `square_at` gives.
pub(super) fn extended(rows: MatRef<'_, f64>, factor: f64, square_at: usize) -> Mat<f64> {
    Mat::from_fn(rows.nrows(), rows.ncols() + 2, |i, j| match j.checked_sub(rows.ncols()) {
        None => factor * rows[(i, j)],
        Some(extra) if extra == square_at => rows.row(i).iter().map(|x| x * x).sum(),
        Some(_) => 1.0,
    })
}

/// `(1 + r) exp(-r)` and `exp(-r)`, from `r²`.
#[inline(always)]
pub(super) fn matern32_of_squares<S: Simd>(simd: S, squares: Strip<S>) -> [Strip<S>; 2] {
    let (zero, cutoff) = (simd.splat_f64s(0.0), simd.splat_f64s(100.0));
    let r = strip!(|u| simd.min_f64s(simd.sqrt_f64s(simd.max_f64s(squares[u], zero)), cutoff));
    let falling = exp_of_negative(simd, r);
    [strip!(|u| simd.mul_add_e_f64s(r[u], falling[u], falling[u])), falling]
}

/// `kernel` starts with the squared distances.
struct FromSquares<'a> {
    kernel: &'a mut Mat<f64>,
    decay: &'a mut Mat<f64>,
}

impl pulp::WithSimd for FromSquares<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let height = UNROLL * S::F64_LANES;
        let zero = simd.splat_f64s(0.0);
        for j in 0..self.kernel.ncols() {
            let decays = self.decay.col_as_slice_mut(j).chunks_mut(height);
            for (kernel, decay) in self.kernel.col_as_slice_mut(j).chunks_mut(height).zip(decays) {
                let mut squares: Strip<S> = [zero; UNROLL];
                copy(bytemuck::cast_slice_mut(&mut squares), kernel, height);
                let [values, falling] = matern32_of_squares(simd, squares);
                copy(kernel, bytemuck::cast_slice(&values), height);
                copy(decay, bytemuck::cast_slice(&falling), height);
            }
        }
    }
}

/// As much as both have. A whole strip's length is known when compiling, which saves a call.
#[inline(always)]
pub(super) fn copy(to: &mut [f64], from: &[f64], whole: usize) {
    match to.len().min(from.len()) {
        count if count == whole => to[..whole].copy_from_slice(&from[..whole]),
        count => to[..count].copy_from_slice(&from[..count]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gp::Shape;

    #[test]
    fn both_equal_their_formulas() {
        let points =
            |count: usize| Mat::from_fn(count, 3, |i, j| ((i * 7 + j * 3) % 11) as f64 / 3.0);
        let (a, b) = (points(37), points(5));
        let [kernel, decay] = matern32_and_decay(a.as_ref(), b.as_ref());
        for (i, j) in (0..37).flat_map(|i| (0..5).map(move |j| (i, j))) {
            let squared: f64 = (0..3).map(|k| (a[(i, k)] - b[(j, k)]).powi(2)).sum();
            assert!((kernel[(i, j)] - Shape::Matern32.at(squared / 3.0)).abs() < 1e-6);
            assert!((decay[(i, j)] - Shape::Matern12.at(squared)).abs() < 1e-6);
        }
    }
}
