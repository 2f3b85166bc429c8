//! Learns the forecaster's metric and support set by stochastic gradient descent (Adam).
//!
//! The sparse GP's mean is `f(x) = Σ aⱼ k(|M'(x - zⱼ)|) + w'x + b`. All of `M`, `z`, `a`, `w` and
//! `b` are fitted to the rows, but only `M` and `z` are kept: the daemon learns the rest online.
//! This sees every row, where the likelihood could afford only a sample.

use faer::{Mat, MatRef};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::rounded;
use crate::fit::optimise::Adam;
use crate::gp::linalg::{add_product, column, column_mut, product};
use crate::gp::matern32_and_decay;
use crate::model::sensor::{FEATURES, HorizonSpec};

const BATCH: usize = 256;
/// Of Adam's moments. Short, as a fit takes only a few thousand steps.
const DECAYS: [f64; 2] = [0.9, 0.99];
/// Errors beyond this many standard deviations pull no harder (Huber's loss).
const LARGEST_PULL: f64 = 3.0;

#[derive(Clone, Copy)]
pub(super) struct Example {
    pub features: [f32; FEATURES],
    pub target: f32,
    pub weight: f32,
}

/// Values with Adam's running moments of their gradient.
struct Parameter {
    values: Vec<f64>,
    adam: Adam,
    rate: f64,
}

impl Parameter {
    fn new(values: Vec<f64>, rate: f64) -> Self {
        Self { adam: Adam::new(DECAYS), values, rate }
    }

    /// A row per support point or feature.
    fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(&self.values, self.values.len() / FEATURES, FEATURES)
    }

    fn descend(&mut self, pace: f64, gradient: impl Fn(usize) -> f64) {
        let steps = self.adam.steps((0..self.values.len()).map(gradient), pace * self.rate);
        self.values.iter_mut().zip(steps).for_each(|(value, step)| *value += step);
    }
}

pub(super) struct Learner {
    /// `M` is `mixing` with each column times `exp(log_stretch)`.
    mixing: Parameter,
    log_stretch: Parameter,
    support: Parameter,
    weights: Parameter,
    linear: Parameter,
    intercept: Parameter,

    random: ChaCha8Rng,
}

impl Learner {
    pub fn new(examples: &[Example], support: usize, mut random: ChaCha8Rng) -> Self {
        // Unusual rows hold most of the error, so the support set starts among them.
        let size = |example: &Example| {
            example.weight * example.features.iter().map(|x| x * x).sum::<f32>()
        };
        let mut points = Vec::with_capacity(support * FEATURES);
        for _ in 0..support {
            let drawn =
                (0..4).filter_map(|_| examples.get(random.random_range(0..examples.len().max(1))));
            let chosen = drawn
                .max_by(|a, b| size(a).total_cmp(&size(b)))
                .map_or([0.0; FEATURES], |example| example.features);
            points.extend(chosen.map(|x| 0.8 * f64::from(x) + random.random_range(-0.3..0.3)));
        }
        let identity =
            (0..FEATURES * FEATURES).map(|i| f64::from(i / FEATURES == i % FEATURES)).collect();
        Self {
            mixing: Parameter::new(identity, 0.005),
            log_stretch: Parameter::new(
                vec![(1.2 / (FEATURES as f64).sqrt()).ln(); FEATURES],
                0.01,
            ),
            support: Parameter::new(points, 0.03),
            weights: Parameter::new(vec![0.0; support], 0.02),
            linear: Parameter::new(vec![0.0; FEATURES], 0.01),
            intercept: Parameter::new(vec![0.0], 0.01),

            random,
        }
    }

    fn stretch(&self) -> Vec<f64> {
        self.log_stretch.values.iter().map(|log| log.exp()).collect()
    }

    fn metric(&self) -> Mat<f64> {
        let (mixing, stretch) = (self.mixing.matrix(), self.stretch());
        Mat::from_fn(FEATURES, FEATURES, |i, j| mixing[(i, j)] * stretch[j])
    }

    pub fn write(&self, spec: &mut HorizonSpec) {
        let metric = self.metric();
        let direction = |j: usize| {
            metric.col_as_slice(j).iter().map(|entry| rounded(entry / 3f64.sqrt())).collect()
        };
        spec.directions = (0..FEATURES).map(direction).collect();
        let point = |point: &[f64]| point.iter().map(|x| (x * 1e3).round() / 1e3).collect();
        spec.support = self.support.values.chunks(FEATURES).map(point).collect();
    }

    /// Sees `count` examples at random. The pace holds for half of them, then falls to its end.
    pub fn train(&mut self, examples: &[Example], count: usize, [start, end]: [f64; 2]) {
        let steps = count / BATCH;
        for step in 0..steps {
            let batch: Vec<_> =
                (0..BATCH).map(|_| examples[self.random.random_range(0..examples.len())]).collect();
            self.step(
                &batch,
                end + (start - end) * (2.0 * (1.0 - step as f64 / steps as f64)).min(1.0),
            );
        }
    }

    fn step(&mut self, batch: &[Example], pace: f64) {
        let x = Mat::from_fn(BATCH, FEATURES, |i, j| f64::from(batch[i].features[j]));
        let (metric, stretch) = (self.metric(), self.stretch());
        let [rows, support] =
            [x.as_ref(), self.support.matrix()].map(|points| product(points, metric.as_ref()));
        let [kernel, decay] = matern32_and_decay(rows.as_ref(), support.as_ref());

        let mut pull = vec![self.intercept.values[0]; BATCH];
        add_product(column_mut(&mut pull), 1.0, kernel.as_ref(), column(&self.weights.values));
        add_product(column_mut(&mut pull), 1.0, x.as_ref(), column(&self.linear.values));
        for (pull, example) in pull.iter_mut().zip(batch) {
            *pull = (*pull - f64::from(example.target)).clamp(-LARGEST_PULL, LARGEST_PULL)
                * f64::from(example.weight)
                / BATCH as f64;
        }

        // The loss moves by -pullᵢ aⱼ decayᵢⱼ (rowᵢ - supportⱼ) per projected row, and by the opposite per support point.
        let side = |decay: MatRef<'_, f64>,
                    own: &Mat<f64>,
                    own_factors: &[f64],
                    other: &Mat<f64>,
                    other_factors: &[f64]| {
            let weighted = Mat::from_fn(other.nrows(), FEATURES + 1, |j, k| {
                other_factors[j] * if k < FEATURES { other[(j, k)] } else { 1.0 }
            });
            let sums = product(decay, weighted.as_ref());
            Mat::from_fn(own.nrows(), FEATURES, |i, k| {
                own_factors[i] * (sums[(i, k)] - sums[(i, FEATURES)] * own[(i, k)])
            })
        };
        let by_rows = side(decay.as_ref(), &rows, &pull, &support, &self.weights.values);
        let by_projected_support =
            side(decay.transpose(), &support, &self.weights.values, &rows, &pull);
        let mut by_metric = product(x.transpose(), by_rows.as_ref());
        add_product(
            by_metric.as_mut(),
            1.0,
            self.support.matrix().transpose(),
            by_projected_support.as_ref(),
        );
        let by_support = product(by_projected_support.as_ref(), metric.transpose());
        let (by_weights, by_linear) =
            (product(kernel.transpose(), column(&pull)), product(x.transpose(), column(&pull)));

        self.mixing
            .descend(pace, |i| by_metric[(i / FEATURES, i % FEATURES)] * stretch[i % FEATURES]);
        self.log_stretch
            .descend(pace, |j| (0..FEATURES).map(|i| by_metric[(i, j)] * metric[(i, j)]).sum());
        self.support.descend(pace, |i| by_support[(i / FEATURES, i % FEATURES)]);
        self.weights.descend(pace, |j| by_weights[(j, 0)]);
        self.linear.descend(pace, |j| by_linear[(j, 0)]);
        self.intercept.descend(pace, |_| pull.iter().sum());
    }
}
