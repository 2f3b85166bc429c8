//! A cycle that the profile leaves in the departures, such as an hourly job or a rota.

use super::correlation::Autocorrelation;
use crate::model::sensor::{Cycle, DAY, Rhythm};

const LONGEST_LAG: usize = 1500;
/// Cycles that the history must hold.
const LEAST_CYCLES: usize = 4;
/// How far the correlation at a period must rise above its mean at shorter lags.
const LEAST_PEAK: f64 = 0.1;
/// Multiples of a period peak as high as it does, so the shortest that comes this near is taken.
const NEARLY_HIGHEST: f64 = 0.7;
const MOST_KNOTS: f64 = 288.0;

pub(super) fn strongest(departures: &[Vec<f32>], interval: f64, cycle: Cycle) -> Option<Rhythm> {
    let series = Autocorrelation::new(departures);
    let correlation = series.at(0..(series.steps() / LEAST_CYCLES).min(LONGEST_LAG) + 2);
    let is_in_profile = |lag: usize| {
        let is_near = |seconds: f64| (lag as f64 - seconds / interval).abs() < 1.0;
        is_near(cycle.seconds()) || (1..=8).any(|weeks| is_near(f64::from(weeks) * 7.0 * DAY))
    };
    let peak = |lag: usize| {
        let between = &correlation[lag.div_ceil(4)..=3 * lag / 4];
        let is_top = correlation[lag] >= correlation[lag - 1].max(correlation[lag + 1]);
        let height = correlation[lag] - between.iter().sum::<f64>() / between.len() as f64;
        (is_top && height > LEAST_PEAK && !is_in_profile(lag)).then_some((lag, height))
    };
    let peaks: Vec<_> = (2..correlation.len() - 1).filter_map(peak).collect();
    let highest = peaks.iter().map(|peak| peak.1).fold(0.0, f64::max);
    let &(lag, _) = peaks.iter().find(|peak| peak.1 >= NEARLY_HIGHEST * highest)?;
    let steps = refined(&series, lag);
    let knots = steps.round().clamp(2.0, MOST_KNOTS) as usize;
    Some(Rhythm { seconds: (steps * interval).round(), knots })
}

/// A period need not be a whole number of steps. The peak at each doubled multiple halves its error.
fn refined(series: &Autocorrelation, lag: usize) -> f64 {
    let (mut period, mut multiple) = (lag as f64, 1.0);
    while 4.0 * multiple * period < series.steps() as f64 {
        multiple *= 2.0;
        let (middle, reach) = ((multiple * period).round() as usize, (lag / 8).max(1));
        let lags = middle - reach..=middle + reach;
        let best = lags.clone().zip(series.at(lags)).max_by(|a, b| a.1.total_cmp(&b.1));
        period = best.map_or(period, |(lag, _)| lag as f64 / multiple);
    }
    let is_whole = (period - period.round()).abs() * multiple <= (period / 16.0).max(0.5);
    if is_whole { period.round() } else { period }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    fn period(shape: impl Fn(f32) -> f32, interval: f64) -> Option<f64> {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let series =
            (0..3000).map(|step| shape(step as f32) + random.random_range(-0.5..0.5)).collect();
        strongest(&[series], interval, Cycle::Day).map(|rhythm| rhythm.seconds)
    }

    #[test]
    fn finds_a_job_a_rota_and_a_tide_and_nothing_in_noise() {
        assert_eq!(period(|step| f32::from(step % 60.0 < 10.0) - 1.0 / 6.0, 60.0), Some(3600.0));
        assert_eq!(period(|step| f32::from(step % 10.0 < 5.0) - 0.5, 3600.0), Some(36_000.0));
        let tide = period(|step| (step * std::f32::consts::TAU / 12.42).sin(), 3600.0).unwrap();
        assert!((tide / 3600.0 - 12.42).abs() < 0.01, "{tide}");
        assert_eq!(period(|_| 0.0, 3600.0), None);
    }
}
