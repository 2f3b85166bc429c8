//! Kingma and Ba's rule: each parameter moves by its running gradient over that gradient's size.

/// Keeps a parameter whose gradient has vanished from moving by 0 / 0.
const LEAST_SIZE: f64 = 1e-8;

#[derive(Clone)]
pub(crate) struct Adam {
    /// β₁ and β₂: the share of the running gradient, and of its square, that each step keeps.
    decay: [f64; 2],
    gentle_start: bool,
    moments: Vec<[f64; 2]>,
    count: i32,
}

impl Adam {
    pub fn new(decay: [f64; 2]) -> Self {
        Self { decay, gentle_start: false, moments: Vec::new(), count: 0 }
    }

    /// Leaves the running gradient uncorrected for its start at zero, so the first steps are short.
    pub fn with_gentle_start(self) -> Self {
        Self { gentle_start: true, ..self }
    }

    /// The amount to add to each parameter: `-rate m̂ / √v̂`.
    pub fn steps(&mut self, gradient: impl ExactSizeIterator<Item = f64>, rate: f64) -> Vec<f64> {
        self.moments.resize(gradient.len(), [0.0; 2]);
        self.count += 1;
        let [b1, b2] = self.decay;
        let rate = if self.gentle_start { rate } else { rate / (1.0 - b1.powi(self.count)) };
        let correction = 1.0 - b2.powi(self.count);
        let step = |([mean, square], slope): (&mut [f64; 2], f64)| {
            *mean = b1 * *mean + (1.0 - b1) * slope;
            *square = b2 * *square + (1.0 - b2) * slope * slope;
            -rate * *mean / ((*square / correction).sqrt() + LEAST_SIZE)
        };
        self.moments.iter_mut().zip(gradient).map(step).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_gradient_of_any_size_moves_by_the_rate() {
        let mut adam = Adam::new([0.9, 0.99]);
        for _ in 0..3 {
            let steps = adam.steps([1e3, -0.02].into_iter(), 0.1);
            assert!((steps[0] + 0.1).abs() < 1e-6 && (steps[1] - 0.1).abs() < 1e-6, "{steps:?}");
        }
        let gentle = Adam::new([0.9, 0.99]).with_gentle_start().steps([5.0].into_iter(), 0.1);
        assert!((gentle[0] + 0.01).abs() < 1e-6);
    }
}
