//! The few dense operations that the methods need, on faer.
//!
//! Large operations split into rayon tasks by their shape alone. So idle cores help with one large
//! block, busy ones keep to their own cells, and the number of threads never changes a result.

mod per_point;
mod thin;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::{matmul, triangular_solve};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use crate::error::{Error, ErrorKind, Result};
pub(crate) use per_point::PerPoint;
use thin::{THIN_POINTS, Task};

/// Multiply-adds below which an operation is not worth sharing between threads.
const WORK_PER_TASK: usize = 1 << 25;
/// The largest triangle that is solved or factored in one piece.
const TRIANGLE: usize = 256;

/// Half of `n`, on a boundary that keeps vectors aligned.
fn half(n: usize) -> usize {
    (n / 2).next_multiple_of(32)
}

/// `a b`
pub(crate) fn product(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
    let mut out = Mat::zeros(a.nrows(), b.ncols());
    add_product(out.as_mut(), 1.0, a, b);
    out
}

/// `out += scale a b`
pub(crate) fn add_product(
    out: MatMut<'_, f64>,
    scale: f64,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
) {
    let (rows, columns) = out.shape();
    if rows.min(columns).min(a.ncols()) == 0 {
        return;
    }
    if columns <= THIN_POINTS && columns < rows {
        return add_product(out.transpose_mut(), scale, b.transpose(), a.transpose());
    }
    let thin = rows <= THIN_POINTS && columns * a.ncols() >= 1024;
    if thin && a.col_stride() == 1 && b.row_stride() == 1 {
        Task::Dots { out, scale, a, b }.run();
    } else if thin && out.col_stride() == 1 && b.col_stride() == 1 {
        Task::Sums { out, scale, a, b }.run();
    } else if rows.max(columns) < 256 || rows * columns * a.ncols() <= WORK_PER_TASK {
        matmul::matmul(out, Accum::Add, a, b, scale, Par::Seq);
    } else if rows >= columns {
        let ((top, bottom), (a_top, a_bottom)) =
            (out.split_at_row_mut(half(rows)), a.split_at_row(half(rows)));
        rayon::join(
            || add_product(top, scale, a_top, b),
            || add_product(bottom, scale, a_bottom, b),
        );
    } else {
        let ((left, right), (b_left, b_right)) =
            (out.split_at_col_mut(half(columns)), b.split_at_col(half(columns)));
        rayon::join(
            || add_product(left, scale, a, b_left),
            || add_product(right, scale, a, b_right),
        );
    }
}

/// `out += scale a a'`, in the lower triangle. What lies above it is of no use afterwards.
pub(crate) fn add_gram(out: MatMut<'_, f64>, scale: f64, a: MatRef<'_, f64>) {
    let n = out.nrows();
    if n <= THIN_POINTS {
        return add_product(out, scale, a, a.transpose());
    }
    if n <= TRIANGLE || n * n * a.ncols() <= WORK_PER_TASK {
        let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
        return triangular::matmul(
            out,
            lower,
            Accum::Add,
            a,
            full,
            a.transpose(),
            full,
            scale,
            Par::Seq,
        );
    }
    let (first, _, corner, second) = out.split_at_mut(half(n), half(n));
    let (top, bottom) = a.split_at_row(half(n));
    rayon::join(
        || rayon::join(|| add_gram(first, scale, top), || add_gram(second, scale, bottom)),
        || add_product(corner, scale, bottom, top.transpose()),
    );
}

/// Replaces the lower triangle of `a` by `L` with `L L' = a`, and the rest by zeros.
pub(crate) fn cholesky(mut a: MatMut<'_, f64>) -> Result<()> {
    let n = a.nrows();
    if n > TRIANGLE {
        let (mut first, mut above, mut corner, mut second) = a.split_at_mut(half(n), half(n));
        above.fill(0.0);
        cholesky(first.rb_mut())?;
        solve_lower(first.rb(), corner.rb_mut().transpose_mut());
        add_gram(second.rb_mut(), -1.0, corner.rb());
        return cholesky(second);
    }
    let mut memory =
        MemBuffer::new(llt::cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut memory);
    let outcome =
        llt::cholesky_in_place(a.rb_mut(), Default::default(), Par::Seq, stack, Default::default());
    if outcome.is_err() || (0..n).any(|i| !a[(i, i)].is_finite()) {
        return Err(Error::new(
            ErrorKind::Numerical,
            "a covariance matrix is not positive definite",
        ));
    }
    (1..n).for_each(|j| a.rb_mut().col_mut(j).subrows_mut(0, j).fill(0.0));
    Ok(())
}

/// The Cholesky factor of `a + jitter I`, with the jitter raised only while that fails.
pub(crate) fn cholesky_with_jitter(a: MatRef<'_, f64>, mut jitter: f64) -> Result<Mat<f64>> {
    let largest = (0..a.nrows()).map(|i| a[(i, i)]).fold(0.0, f64::max);
    loop {
        let mut factor = a.to_owned();
        (0..a.nrows()).for_each(|i| factor[(i, i)] += jitter);
        match cholesky(factor.as_mut()) {
            Ok(()) => return Ok(factor),
            Err(_) if jitter < 1e-4 * largest && largest.is_finite() => {
                jitter = (100.0 * jitter).max(1e-14 * largest).max(f64::MIN_POSITIVE);
            }
            Err(error) => return Err(error),
        }
    }
}

/// `x = L⁻¹ x`. It is fastest where the rows of `x` are contiguous.
pub(crate) fn solve_lower(lower: MatRef<'_, f64>, x: MatMut<'_, f64>) {
    let (n, columns) = x.shape();
    if columns <= THIN_POINTS && x.row_stride() == 1 && lower.col_stride() == 1 {
        Task::Solve { lower, x: x.transpose_mut() }.run();
    } else if columns >= 256 && n * n * columns > 2 * WORK_PER_TASK {
        let (left, right) = x.split_at_col_mut(half(columns));
        rayon::join(|| solve_lower(lower, left), || solve_lower(lower, right));
    } else if n > TRIANGLE {
        let (first, _, corner, second) = lower.split_at(half(n), half(n));
        let (mut top, mut bottom) = x.split_at_row_mut(half(n));
        solve_lower(first, top.rb_mut());
        add_product(bottom.rb_mut(), -1.0, corner, top.rb());
        solve_lower(second, bottom);
    } else {
        triangular_solve::solve_lower_triangular_in_place(lower, x, Par::Seq);
    }
}

/// `x = L'⁻¹ x`
pub(crate) fn solve_lower_transposed(lower: MatRef<'_, f64>, x: MatMut<'_, f64>) {
    solve_lower(lower.transpose().reverse_rows_and_cols(), x.reverse_rows_mut());
}

/// A slice as a matrix of one column.
pub(crate) fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

pub(crate) fn column_mut(values: &mut [f64]) -> MatMut<'_, f64> {
    let rows = values.len();
    MatMut::from_column_major_slice_mut(values, rows, 1)
}

/// `sums[i] += scale |row i of a|²`
pub(crate) fn add_squared_row_norms(sums: &mut [f64], scale: f64, a: MatRef<'_, f64>) {
    assert_eq!(sums.len(), a.nrows());
    if let Some(a) = a.try_as_col_major().filter(|a| a.nrows() > 1) {
        for column in a.col_iter() {
            for (sum, value) in sums.iter_mut().zip(column.as_slice()) {
                *sum += scale * value * value;
            }
        }
    } else {
        for (sum, row) in sums.iter_mut().zip(a.row_iter()) {
            *sum += scale * row.iter().map(|value| value * value).sum::<f64>();
        }
    }
}

/// `out = a`, in tiles that stay in cache when the two are laid out differently.
pub(crate) fn copy(mut out: MatMut<'_, f64>, a: MatRef<'_, f64>) {
    const TILE: usize = 8;
    assert_eq!(out.shape(), a.shape());
    if out.row_stride() == a.row_stride() || out.col_stride() == a.col_stride() {
        return out.copy_from(a);
    }
    for start in (0..a.ncols()).step_by(TILE) {
        let width = TILE.min(a.ncols() - start);
        out.rb_mut().subcols_mut(start, width).copy_from(a.subcols(start, width));
    }
}

/// `a'` in storage of its own.
pub(crate) fn transposed(a: MatRef<'_, f64>) -> Mat<f64> {
    let mut out = Mat::zeros(a.ncols(), a.nrows());
    copy(out.as_mut(), a.transpose());
    out
}
