//! Incomplete Cholesky factorisation `K ≈ F'F` with the rows spread over the ranks, and the
//! paper's pICF regression on it.

use std::cmp::Ordering;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::linalg::{self, add_product, column, column_mut};
use super::{Kernel, Observations, Peers, Points, Prediction, Prior, all_gather};
use crate::error::Result;

/// Rows of largest variance among which one round looks for pivots.
const CONTENDERS: usize = 256;
/// Of the largest prior variance. A pivot below this would divide rounding errors by each other.
const NEGLIGIBLE: f64 = 1e-11;
/// Queries whose summaries travel in one message.
const QUERIES_PER_MESSAGE: usize = 512;

pub(crate) struct Factorisation {
    /// The rows taken, each the one of largest variance given those before; ties go to the first.
    pub pivots: Vec<usize>,
    /// The variance that the pivots leave in each of this rank's rows.
    pub residuals: Vec<f64>,
    /// The columns of `F` for this rank's rows, with room for as many pivots as were asked for.
    columns: Mat<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Contender {
    row: usize,
    variance: f64,
}

impl Contender {
    /// `Less` if this row would be taken first.
    fn order(&self, other: &Self) -> Ordering {
        other.variance.total_cmp(&self.variance).then(self.row.cmp(&other.row))
    }
}

fn leaders(mut all: Vec<Contender>, count: usize) -> Vec<Contender> {
    if all.len() > count {
        all.select_nth_unstable_by(count, Contender::order);
        all.truncate(count);
    }
    all.sort_by(Contender::order);
    all
}

impl Factorisation {
    /// Every rank passes all of `x`. It stops short of `pivot_count` pivots once nothing is left to explain.
    ///
    /// Variances only fall, so the best of the leading rows is the best of all for as long as it
    /// beats the first row outside them. One round therefore takes many pivots of the exact greedy
    /// order, for two messages and one matrix product.
    pub fn new(kernel: &Kernel, x: &Points, pivot_count: usize, peers: &dyn Peers) -> Result<Self> {
        let (own, pivot_count) = (peers.share().part_of(x.len()), pivot_count.min(x.len()));
        let own_points = x.slice(own.clone());
        let (residuals, columns) =
            (kernel.diagonal(&own_points), Mat::zeros(pivot_count, own.len()));
        let mut this = Self { pivots: Vec::new(), residuals, columns };
        let mut floor = None;
        while this.pivots.len() < pivot_count {
            let mine = own
                .clone()
                .zip(&this.residuals)
                .map(|(row, &variance)| Contender { row, variance });
            let gathered = all_gather(peers, leaders(mine.collect(), CONTENDERS + 1))?;
            let mut contenders = leaders(gathered.concat(), CONTENDERS + 1);
            let floor = *floor.get_or_insert(NEGLIGIBLE * contenders[0].variance);
            let outsider = (contenders.len() > CONTENDERS).then(|| contenders.remove(CONTENDERS));
            contenders.sort_by_key(|contender| contender.row);

            let done = this.pivots.len();
            let mut shared = Vec::new();
            for contender in contenders.iter().filter(|contender| own.contains(&contender.row)) {
                let entries = this.columns.col_as_slice(contender.row - own.start);
                shared.extend_from_slice(&entries[..done]);
            }
            let shared = all_gather(peers, shared)?.concat();
            let known = MatRef::from_column_major_slice(&shared, done, contenders.len());
            let admits = |best: &Contender| {
                best.variance > floor
                    && outsider.is_none_or(|outsider| best.order(&outsider).is_lt())
            };
            let round = Round::play(kernel, x, contenders, known, pivot_count - done, admits);
            if round.pivots.is_empty() {
                break;
            }
            this.extend(kernel, x, &own_points, own.start, &round);
        }
        Ok(this)
    }

    /// The new rows of `F` are `Lp⁻¹ (k(P, x) - Fp' F)`.
    fn extend(
        &mut self,
        kernel: &Kernel,
        x: &Points,
        own_points: &Points,
        start: usize,
        round: &Round,
    ) {
        let (done, count) = (self.pivots.len(), round.pivots.len());
        let mut new = kernel.matrix(own_points, &x.select(&round.pivots));
        let (earlier, later) = self.columns.as_mut().split_at_row_mut(done);
        add_product(new.as_mut(), -1.0, earlier.rb().transpose(), round.earlier.as_ref());
        linalg::solve_lower(round.triangle.as_ref(), new.as_mut().transpose_mut());
        linalg::add_squared_row_norms(&mut self.residuals, -1.0, new.as_ref());
        linalg::copy(later.subrows_mut(0, count), new.transpose());
        for own in round.pivots.iter().filter_map(|pivot| pivot.checked_sub(start)) {
            if let Some(residual) = self.residuals.get_mut(own) {
                *residual = 0.0;
            }
        }
        self.pivots.extend(&round.pivots);
    }
}

/// The pivots that one set of contenders yields. Every rank works out the same.
struct Round {
    pivots: Vec<usize>,
    /// `Fp`: their columns of the factor so far.
    earlier: Mat<f64>,
    /// `Lp`: the Cholesky factor of what that leaves of their covariance.
    triangle: Mat<f64>,
}

impl Round {
    fn play(
        kernel: &Kernel,
        x: &Points,
        mut contenders: Vec<Contender>,
        known: MatRef<'_, f64>,
        wanted: usize,
        admits: impl Fn(&Contender) -> bool,
    ) -> Self {
        let rows: Vec<usize> = contenders.iter().map(|contender| contender.row).collect();
        let points = x.select(&rows);
        let mut factor = Mat::zeros(rows.len(), wanted.min(rows.len()));
        let mut taken: Vec<usize> = Vec::new();
        while taken.len() < factor.ncols() {
            let best = (0..rows.len()).min_by(|&a, &b| contenders[a].order(&contenders[b]));
            let Some(best) = best.filter(|&best| admits(&contenders[best])) else {
                break;
            };
            let (before, after) = factor.as_mut().split_at_col_mut(taken.len());
            let mut new = after.subcols_mut(0, 1);
            kernel.fill(new.rb_mut(), &points, &points.slice(best..best + 1));
            add_product(new.rb_mut(), -1.0, known.transpose(), known.subcols(best, 1));
            add_product(new.rb_mut(), -1.0, before.rb(), before.rb().subrows(best, 1).transpose());
            let root = contenders[best].variance.sqrt();
            for (i, contender) in contenders.iter_mut().enumerate() {
                new[(i, 0)] /= root;
                contender.variance -= new[(i, 0)] * new[(i, 0)];
            }
            new[(best, 0)] = root;
            contenders[best].variance = 0.0;
            taken.push(best);
        }
        Self {
            pivots: taken.iter().map(|&i| rows[i]).collect(),
            earlier: Mat::from_fn(known.nrows(), taken.len(), |k, p| known[(k, taken[p])]),
            triangle: Mat::from_fn(taken.len(), taken.len(), |p, k| factor[(taken[p], k)]),
        }
    }
}

/// The memory that [`predict`] needs, over all ranks.
pub(crate) fn bytes(rows: usize, pivot_count: usize) -> usize {
    let pivot_count = pivot_count.min(rows);
    (rows + pivot_count).saturating_mul(pivot_count + QUERIES_PER_MESSAGE).saturating_mul(8)
}

/// pICF: the exact formulas with `F'F` in place of the rows' covariance. Every rank passes all rows
/// and gets every answer. As the queries' covariances stay exact, a variance can be negative.
///
/// With `Φ = s2 I + F F'`, the inverse of `F'F + s2 I` is `(I - F' Φ⁻¹ F) / s2`.
pub(crate) fn predict(
    prior: &Prior,
    rows: &Observations,
    queries: &Points,
    pivot_count: usize,
    peers: &dyn Peers,
) -> Result<Prediction> {
    let factorisation = Factorisation::new(&prior.kernel, &rows.x, pivot_count, peers)?;
    let pivot_count = factorisation.pivots.len();
    let factor = factorisation.columns.as_ref().subrows(0, pivot_count);
    let own = rows.slice(peers.share().part_of(rows.len()));
    let mut weights: Vec<f64> = own.y.iter().map(|y| y - prior.mean).collect();

    let mut summary = vec![0.0; pivot_count * (pivot_count + 1)];
    let (gram, projection) = summary.split_at_mut(pivot_count * pivot_count);
    linalg::add_gram(
        faer::MatMut::from_column_major_slice_mut(gram, pivot_count, pivot_count),
        1.0,
        factor,
    );
    add_product(column_mut(projection), 1.0, factor, column(&weights));
    peers.sum(&mut summary)?;
    let (gram, projection) = summary.split_at_mut(pivot_count * pivot_count);
    let gram = MatRef::from_column_major_slice(gram, pivot_count, pivot_count);
    let lower = linalg::cholesky_with_jitter(gram, prior.noise_variance)?;
    linalg::solve_lower(lower.as_ref(), column_mut(projection));
    linalg::solve_lower_transposed(lower.as_ref(), column_mut(projection));
    add_product(column_mut(&mut weights), -1.0, factor.transpose(), column(projection));

    let mut prediction = Prediction::default();
    for start in (0..queries.len()).step_by(QUERIES_PER_MESSAGE) {
        let queries = queries.slice(start..queries.len().min(start + QUERIES_PER_MESSAGE));
        let (count, cross) = (queries.len(), prior.kernel.matrix(&queries, &own.x));
        let mut message = vec![0.0; count * (pivot_count + 2)];
        let (shifts, rest) = message.split_at_mut(count);
        let (explained, projected) = rest.split_at_mut(count);
        add_product(column_mut(shifts), 1.0, cross.as_ref(), column(&weights));
        linalg::add_squared_row_norms(explained, 1.0, cross.as_ref());
        let projected = faer::MatMut::from_column_major_slice_mut(projected, count, pivot_count);
        add_product(projected, 1.0, cross.as_ref(), factor.transpose());
        peers.sum(&mut message)?;

        let (shifts, rest) = message.split_at_mut(count);
        let (explained, projected) = rest.split_at_mut(count);
        let mut projected =
            faer::MatMut::from_column_major_slice_mut(projected, count, pivot_count);
        linalg::solve_lower(lower.as_ref(), projected.rb_mut().transpose_mut());
        linalg::add_squared_row_norms(explained, -1.0, projected.rb());
        for (i, query) in queries.rows().enumerate() {
            prediction.mean.push(prior.mean + shifts[i] / prior.noise_variance);
            prediction
                .variance
                .push(prior.kernel.variance_at(query) - explained[i] / prior.noise_variance);
        }
    }
    Ok(prediction)
}
