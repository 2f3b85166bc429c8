//! How departures go together over time.

/// Readings that an autocorrelation is taken from, at most, unless one series has more.
const SAMPLE: usize = 40_000;

/// Some series with 0 for NaN, and with wild values cut off.
pub(super) struct Autocorrelation {
    series: Vec<Vec<f32>>,
}

impl Autocorrelation {
    pub fn new(all: &[Vec<f32>]) -> Self {
        let total: usize = all.iter().map(Vec::len).sum();
        let standardised = |series: &Vec<f32>| {
            let known = series.iter().filter(|value| !value.is_nan());
            let size = (known.clone().map(|value| value * value).sum::<f32>()
                / known.count() as f32)
                .sqrt();
            let standard =
                |value: &f32| Some((value / size).clamp(-4.0, 4.0)).filter(|value| !value.is_nan());
            series.iter().map(|value| standard(value).unwrap_or(0.0)).collect()
        };
        Self { series: all.iter().step_by(total / SAMPLE + 1).map(standardised).collect() }
    }

    pub fn steps(&self) -> usize {
        self.series.iter().map(Vec::len).max().unwrap_or(0)
    }

    fn product(&self, lag: usize) -> f64 {
        let of_series = |series: &Vec<f32>| {
            let later = series.get(lag..).unwrap_or_default();
            let sum: f32 = later.iter().zip(series).map(|(a, b)| a * b).sum();
            f64::from(sum) / later.len().max(1) as f64
        };
        self.series.iter().map(of_series).sum()
    }

    pub fn at(&self, lags: impl Iterator<Item = usize>) -> Vec<f64> {
        let variance = self.product(0).max(f64::MIN_POSITIVE);
        lags.map(|lag| self.product(lag) / variance).collect()
    }
}
