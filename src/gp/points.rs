//! Inputs, and inputs with their readings.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Points of one dimension, stored row by row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Points {
    dimension: usize,
    values: Vec<f64>,
}

impl Points {
    pub fn new(dimension: usize, values: Vec<f64>) -> Self {
        assert!(dimension > 0 && values.len().is_multiple_of(dimension));
        Self { dimension, values }
    }

    pub fn empty(dimension: usize) -> Self {
        Self::new(dimension, Vec::new())
    }

    pub fn from_rows<R: AsRef<[f64]>>(dimension: usize, rows: impl IntoIterator<Item = R>) -> Self {
        let mut points = Self::empty(dimension);
        rows.into_iter().for_each(|row| points.push(row.as_ref()));
        points
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.dimension
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn dimension(&self) -> usize {
        self.dimension
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    #[inline]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.dimension..(i + 1) * self.dimension]
    }

    #[inline]
    pub fn rows(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.dimension)
    }

    pub fn push(&mut self, row: &[f64]) {
        assert_eq!(row.len(), self.dimension);
        self.values.extend_from_slice(row);
    }

    pub fn extend(&mut self, other: &Self) {
        assert_eq!(other.dimension, self.dimension);
        self.values.extend_from_slice(&other.values);
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self::new(self.dimension, rows.iter().map(|&i| self.row(i)).collect::<Vec<_>>().concat())
    }

    pub fn slice(&self, rows: Range<usize>) -> Self {
        let values = &self.values[rows.start * self.dimension..rows.end * self.dimension];
        Self::new(self.dimension, values.to_vec())
    }
}

/// Readings `y` at `x`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Observations {
    pub x: Points,
    pub y: Vec<f64>,
}

impl Observations {
    pub fn new(x: Points, y: Vec<f64>) -> Self {
        assert_eq!(x.len(), y.len());
        Self { x, y }
    }

    pub fn empty(dimension: usize) -> Self {
        Self::new(Points::empty(dimension), Vec::new())
    }

    pub fn len(&self) -> usize {
        self.y.len()
    }

    pub fn is_empty(&self) -> bool {
        self.y.is_empty()
    }

    /// Whether rows read from outside have the shape that the methods assume.
    pub fn is_well_formed(&self, dimension: usize) -> bool {
        let mut numbers = self.x.values.iter().chain(&self.y);
        self.x.dimension == dimension
            && self.x.values.len() == self.y.len() * dimension
            && numbers.all(|number| number.is_finite())
    }

    pub fn extend(&mut self, other: &Self) {
        self.x.extend(&other.x);
        self.y.extend_from_slice(&other.y);
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self { x: self.x.select(rows), y: rows.iter().map(|&i| self.y[i]).collect() }
    }

    pub fn slice(&self, rows: Range<usize>) -> Self {
        Self { x: self.x.slice(rows.clone()), y: self.y[rows.clone()].to_vec() }
    }
}

/// Each distinct key with the positions that hold it, both in ascending order.
pub(crate) fn group_by(keys: &[usize]) -> Vec<(usize, Vec<usize>)> {
    let mut groups = BTreeMap::<usize, Vec<usize>>::new();
    for (position, &key) in keys.iter().enumerate() {
        groups.entry(key).or_default().push(position);
    }
    groups.into_iter().collect()
}

/// The way back from [`group_by`]: puts a part at its positions among `total`. An empty part adds nothing.
pub(crate) fn scatter<T: Clone + Default>(
    whole: &mut Vec<T>,
    total: usize,
    positions: &[usize],
    part: Vec<T>,
) {
    if !part.is_empty() {
        whole.resize(total, T::default());
    }
    positions.iter().zip(part).for_each(|(&position, value)| whole[position] = value);
}
