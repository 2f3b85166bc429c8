//! Products and solves for a few points against a large matrix.
//!
//! These are bound by memory: the large matrix is read once, in order, with its next lines fetched
//! ahead. A general matrix product reads it at less than half that rate.

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use pulp::Simd;

/// Up to this many points, these routines beat the general ones.
pub(super) const THIN_POINTS: usize = 20;
/// Lines of the large matrix that are read side by side.
const LINES: usize = 4;

type Lines<'a> = [&'a [f64]; LINES];

pub(super) enum Task<'a> {
    /// `out += scale a b`, for contiguous rows of `a` and columns of `b`.
    Dots { out: MatMut<'a, f64>, scale: f64, a: MatRef<'a, f64>, b: MatRef<'a, f64> },
    /// `out += scale a b`, for contiguous rows of `out` and of `b`.
    Sums { out: MatMut<'a, f64>, scale: f64, a: MatRef<'a, f64>, b: MatRef<'a, f64> },
    /// Each row `r` of `x` becomes `L⁻¹ r`, for contiguous rows of both.
    Solve { lower: MatRef<'a, f64>, x: MatMut<'a, f64> },
}

impl Task<'_> {
    pub fn run(self) {
        pulp::Arch::new().dispatch(self);
    }
}

/// Runs `$body` for groups of `$N` points from `$first` on, with as many to a group as the
/// registers hold.
macro_rules! for_groups {
    ($S:ty, $points:expr, |$first:ident, $N:ident| $body:expr) => {{
        let most = if <$S>::REGISTER_COUNT >= 32 { 5 } else { 2 };
        let mut $first = 0;
        while $first < $points {
            let left: usize = $points - $first;
            let size = left.div_ceil(left.div_ceil(most));
            match size {
                1 => {
                    const $N: usize = 1;
                    $body
                }
                2 => {
                    const $N: usize = 2;
                    $body
                }
                3 => {
                    const $N: usize = 3;
                    $body
                }
                4 => {
                    const $N: usize = 4;
                    $body
                }
                _ => {
                    const $N: usize = 5;
                    $body
                }
            }
            $first += size;
        }
    }};
}

impl pulp::WithSimd for Task<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match self {
            Self::Dots { mut out, scale, a, b } => {
                let points = rows(a);
                for start in (0..b.ncols()).step_by(LINES) {
                    let (lines, ahead) = lines(b.transpose(), start);
                    for_groups!(S, points.len(), |first, N| {
                        let sums = dots::<S, N>(simd, &points[first..], lines, a.ncols(), ahead);
                        for (i, sums) in sums.iter().enumerate() {
                            for (j, sum) in (start..b.ncols()).zip(sums) {
                                out[(first + i, j)] += scale * sum;
                            }
                        }
                    });
                }
            }
            Self::Sums { out, scale, a, b } => {
                let mut points = rows_mut(out);
                for start in (0..b.nrows()).step_by(LINES) {
                    let (lines, ahead) = lines(b, start);
                    for_groups!(S, points.len(), |first, N| {
                        let mut weights = [[0.0; LINES]; N];
                        for (i, weights) in weights.iter_mut().enumerate() {
                            for (j, weight) in (start..b.nrows()).zip(weights) {
                                *weight = scale * a[(first + i, j)];
                            }
                        }
                        add_lines(simd, &mut points[first..], weights, lines, ahead);
                    });
                }
            }
            Self::Solve { lower, mut x } => {
                let mut points = rows_mut(x.rb_mut());
                for start in (0..lower.nrows()).step_by(LINES) {
                    let (lines, ahead) = lines(lower, start);
                    for_groups!(S, points.len(), |first, N| {
                        let sums = dots::<S, N>(simd, &points[first..], lines, start, ahead);
                        for (point, sums) in points[first..].iter_mut().zip(sums) {
                            for (j, (line, mut sum)) in
                                (start..lower.nrows()).zip(lines.iter().zip(sums))
                            {
                                for k in start..j {
                                    sum += line[k] * point[k];
                                }
                                point[j] = (point[j] - sum) / line[j];
                            }
                        }
                    });
                }
            }
        }
    }
}

#[inline(always)]
fn row(matrix: MatRef<'_, f64>, i: usize) -> &[f64] {
    matrix.row(i).try_as_row_major().expect("contiguous rows").as_slice()
}

fn rows(matrix: MatRef<'_, f64>) -> Vec<&[f64]> {
    (0..matrix.nrows()).map(|i| row(matrix, i)).collect()
}

fn rows_mut(matrix: MatMut<'_, f64>) -> Vec<&mut [f64]> {
    let rows =
        matrix.row_iter_mut().map(|row| row.try_as_row_major_mut().expect("contiguous rows"));
    rows.map(|row| row.as_slice_mut()).collect()
}

/// The rows from `start` on, with the last repeated past the end, and the distance to the next ones.
#[inline(always)]
fn lines(matrix: MatRef<'_, f64>, start: usize) -> (Lines<'_>, isize) {
    let lines = std::array::from_fn(|j| row(matrix, (start + j).min(matrix.nrows() - 1)));
    (lines, LINES as isize * matrix.row_stride())
}

/// Asks for the memory `ahead` numbers past `here`. Any address will do: nothing is read.
#[inline(always)]
fn prefetch<T>(here: &T, ahead: isize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        let address = std::ptr::from_ref(here).cast::<f64>().wrapping_offset(ahead);
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (here, ahead);
}

/// The dot products of the first `N` points with each line, over `length` numbers.
#[inline(always)]
fn dots<S: Simd, const N: usize>(
    simd: S,
    points: &[impl AsRef<[f64]>],
    lines: Lines,
    length: usize,
    ahead: isize,
) -> [[f64; LINES]; N] {
    let whole = length / S::F64_LANES;
    let points: [_; N] = std::array::from_fn(|i| S::as_simd_f64s(&points[i].as_ref()[..length]));
    let lines: [_; LINES] = std::array::from_fn(|j| S::as_simd_f64s(&lines[j][..length]));
    assert!(points.iter().chain(&lines).all(|(vectors, _)| vectors.len() == whole));
    let mut sums = [[simd.splat_f64s(0.0); LINES]; N];
    for k in 0..whole {
        for j in 0..LINES {
            prefetch(&lines[j].0[k], ahead);
            for i in 0..N {
                sums[i][j] = simd.mul_add_e_f64s(points[i].0[k], lines[j].0[k], sums[i][j]);
            }
        }
    }
    let mut totals = [[0.0; LINES]; N];
    for i in 0..N {
        let point = simd.partial_load_f64s(points[i].1);
        for j in 0..LINES {
            let line = simd.partial_load_f64s(lines[j].1);
            totals[i][j] = simd.reduce_sum_f64s(simd.mul_add_e_f64s(point, line, sums[i][j]));
        }
    }
    totals
}

/// Adds the weighted lines to each of the first `N` points.
#[inline(always)]
fn add_lines<S: Simd, const N: usize>(
    simd: S,
    points: &mut [&mut [f64]],
    weights: [[f64; LINES]; N],
    lines: Lines,
    ahead: isize,
) {
    let length = lines[0].len();
    let whole = length / S::F64_LANES;
    let mut points = points.iter_mut();
    let points: [_; N] = std::array::from_fn(|_| {
        S::as_mut_simd_f64s(&mut points.next().expect("N points")[..length])
    });
    let lines: [_; LINES] = std::array::from_fn(|j| S::as_simd_f64s(&lines[j][..length]));
    for k in 0..whole {
        let mut values = [lines[0].0[k]; LINES];
        for j in 0..LINES {
            prefetch(&lines[j].0[k], ahead);
            values[j] = lines[j].0[k];
        }
        for i in 0..N {
            let mut sum = points[i].0[k];
            for j in 0..LINES {
                sum = simd.mul_add_e_f64s(simd.splat_f64s(weights[i][j]), values[j], sum);
            }
            points[i].0[k] = sum;
        }
    }
    for ((_, tail), weights) in points.into_iter().zip(weights) {
        for (k, value) in tail.iter_mut().enumerate() {
            *value += (0..LINES).map(|j| weights[j] * lines[j].1[k]).sum::<f64>();
        }
    }
}
