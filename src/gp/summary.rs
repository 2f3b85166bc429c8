//! Summaries of data over the support set, and the posterior that the global one implies.

use faer::{Mat, MatRef};

use super::linalg::{self, column, column_mut};
use crate::error::{Context, Error, ErrorKind, Result};

/// Rows of `A` and `b`: readings, whitened so that each is independent evidence of unit noise.
pub(crate) struct Evidence {
    /// `A'`, a column per reading.
    pub features: Mat<f64>,
    pub values: Vec<f64>,
}

impl Evidence {
    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        let mut features = Mat::zeros(self.features.nrows(), rows.len());
        for (to, &from) in rows.iter().enumerate() {
            features.col_as_slice_mut(to).copy_from_slice(self.features.col_as_slice(from));
        }
        Self { features, values: rows.iter().map(|&i| self.values[i]).collect() }
    }

    pub fn concatenate(support: usize, pieces: &[&Self]) -> Self {
        let values: Vec<f64> = pieces.iter().flat_map(|piece| &piece.values).copied().collect();
        let mut features = Mat::zeros(support, values.len());
        let mut start = 0;
        for piece in pieces {
            linalg::copy(
                features.as_mut().subcols_mut(start, piece.len()),
                piece.features.as_ref(),
            );
            start += piece.len();
        }
        Self { features, values }
    }
}

/// `Σ A'A` and `Σ A'b`. A batch's local summary and the global one differ only in what they sum.
#[derive(Clone)]
pub(crate) struct Summary {
    /// `G - I`, in the lower triangle.
    gram: Mat<f64>,
    /// `g`
    projection: Vec<f64>,
}

impl Summary {
    pub fn zeros(support: usize) -> Self {
        Self { gram: Mat::zeros(support, support), projection: vec![0.0; support] }
    }

    pub fn support(&self) -> usize {
        self.projection.len()
    }

    /// As if every row of `A` had been multiplied by `factor`.
    pub fn scale_features(&mut self, factor: f64) {
        self.gram *= faer::Scale(factor * factor);
        self.projection.iter_mut().for_each(|value| *value *= factor);
    }

    /// Adds rows `A` (a row per reading) and `b`.
    pub fn add_rows(&mut self, features: MatRef<'_, f64>, values: &[f64]) {
        linalg::add_gram(self.gram.as_mut(), 1.0, features.transpose());
        linalg::add_product(
            column_mut(&mut self.projection),
            1.0,
            features.transpose(),
            column(values),
        );
    }

    /// Adds many pieces: small ones stacked into one product, large amounts on several cores.
    pub(super) fn add_evidence(&mut self, pieces: &[&Evidence]) {
        const ROWS_PER_TASK: usize = 4096;
        const ROWS_PER_PRODUCT: usize = 256;
        // A larger matrix has enough parallel work inside one product, and is costly to duplicate.
        const LARGEST_DUPLICATED: usize = 1024;

        let support = self.support();
        let rows = |pieces: &[&Evidence]| pieces.iter().map(|piece| piece.len()).sum::<usize>();
        if pieces.len() > 1 && rows(pieces) > ROWS_PER_TASK && support <= LARGEST_DUPLICATED {
            let (first, second) = pieces.split_at(pieces.len() / 2);
            let mut other = Self::zeros(support);
            rayon::join(|| self.add_evidence(first), || other.add_evidence(second));
            return self.add_scaled(1.0, &other);
        }
        let mut rest = pieces;
        while !rest.is_empty() {
            let fitting = (2..=rest.len()).take_while(|&n| rows(&rest[..n]) <= ROWS_PER_PRODUCT);
            let (stack, later) = rest.split_at(fitting.last().unwrap_or(1));
            if let [piece] = stack {
                self.add_rows(piece.features.transpose(), &piece.values);
            } else {
                let stack = Evidence::concatenate(support, stack);
                self.add_rows(stack.features.transpose(), &stack.values);
            }
            rest = later;
        }
    }

    /// The lower triangle by columns, then `g`.
    fn parts(&self) -> impl Iterator<Item = &[f64]> {
        let columns = (0..self.support()).map(|j| &self.gram.col_as_slice(j)[j..]);
        columns.chain([&self.projection[..]])
    }

    fn for_each_part(&mut self, mut change: impl FnMut(&mut [f64])) {
        (0..self.support()).for_each(|j| change(&mut self.gram.col_as_slice_mut(j)[j..]));
        change(&mut self.projection);
    }

    /// `self += scale other`. A scale below 1 forgets part of `other`.
    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        assert_eq!(self.support(), other.support());
        let mut others = other.parts();
        self.for_each_part(|part| {
            let other = others.next().unwrap_or_default();
            part.iter_mut().zip(other).for_each(|(sum, value)| *sum += scale * value);
        });
    }

    /// Over other features: each is one of the old ones, or new and so without evidence.
    pub fn select(&self, old: &[Option<usize>]) -> Self {
        let entry = |i: usize, j: usize| {
            old[i].zip(old[j]).map_or(0.0, |(i, j)| self.gram[(i.max(j), i.min(j))])
        };
        let projection = old.iter().map(|i| i.map_or(0.0, |i| self.projection[i])).collect();
        Self { gram: Mat::from_fn(old.len(), old.len(), entry), projection }
    }

    /// `|A w|²`, where `w` is zero but for `weights` from the feature `first` on.
    pub fn squared_effect(&self, first: usize, weights: &[f64]) -> f64 {
        let features = || (first..).zip(weights);
        let row = |(i, a): (usize, &f64)| {
            features().map(|(j, b)| a * b * self.gram[(i.max(j), i.min(j))]).sum::<f64>()
        };
        features().map(row).sum()
    }

    /// Fails unless the summary is finite. `G`'s diagonal bounds the rest of it.
    pub fn check(&self) -> Result<()> {
        let sound = |value: f64| value.abs() < 1e150;
        if (0..self.support()).all(|i| sound(self.gram[(i, i)]) && sound(self.projection[i])) {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Numerical, "the rows would overflow the model's summary"))
    }

    pub fn packed_len(support: usize) -> usize {
        support * (support + 3) / 2
    }

    /// The form that is sent and stored: the lower triangle by columns, then `g`.
    pub fn pack(&self) -> Vec<f64> {
        self.parts().collect::<Vec<_>>().concat()
    }

    pub fn unpack(support: usize, packed: &[f64]) -> Result<Self> {
        if packed.len() != Self::packed_len(support) || packed.iter().any(|x| !x.is_finite()) {
            return Err(Error::new(ErrorKind::Damaged, "a summary does not fit its support set"));
        }
        let mut summary = Self::zeros(support);
        summary.overwrite(packed);
        Ok(summary)
    }

    pub(super) fn overwrite(&mut self, mut packed: &[f64]) {
        self.for_each_part(|part| {
            let (values, rest) = packed.split_at(part.len());
            part.copy_from_slice(values);
            packed = rest;
        });
    }
}

/// The belief about the support set's whitened values: mean `G⁻¹ g`, covariance `G⁻¹`.
pub(crate) struct Posterior {
    factor_transposed: Mat<f64>,
    /// `G⁻¹ g`
    pub weights: Vec<f64>,
}

impl Posterior {
    pub fn new(summary: &Summary) -> Result<Self> {
        // The identity in G takes the place of jitter.
        let factor = linalg::cholesky_with_jitter(summary.gram.as_ref(), 1.0)
            .context("the global summary")?;
        let mut weights = summary.projection.clone();
        linalg::solve_lower(factor.as_ref(), column_mut(&mut weights));
        linalg::solve_lower_transposed(factor.as_ref(), column_mut(&mut weights));
        Ok(Self { factor_transposed: linalg::transposed(factor.as_ref()), weights })
    }

    /// `chol(G)`
    pub fn factor(&self) -> MatRef<'_, f64> {
        self.factor_transposed.transpose()
    }
}
