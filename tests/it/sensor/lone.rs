//! Tables of one series whose true values are known, and a daemon that serves one as `m`.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::road::{Served, fit, stamp};

pub const HOUR: f64 = 3600.0;
pub const DAY: f64 = 86_400.0;

/// Readings of `value(time)` with noise of up to ±0.5.
pub fn table(times: impl Iterator<Item = f64>, value: impl Fn(f64) -> f64) -> String {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let row = |time: f64| {
        format!("{},{:.4}\n", stamp(time), value(time) + random.random_range(-0.5..0.5))
    };
    times.map(row).fold("time,speed\n".to_owned(), |csv, row| csv + &row)
}

pub fn every(interval: f64, from: f64, count: u32) -> impl Iterator<Item = f64> {
    (0..count).map(move |step| from + f64::from(step) * interval)
}

pub fn serve(history: &str, flags: &[&str]) -> Served {
    let served = Served::start();
    served.create("m", &fit(history, flags), history);
    served
}

pub fn at(times: &[f64]) -> String {
    times.iter().fold("time\n".to_owned(), |csv, &time| csv + &format!("{}\n", stamp(time)))
}

#[track_caller]
pub fn assert_foresees(served: &Served, times: &[f64], value: impl Fn(f64) -> f64, tolerance: f64) {
    let expected: Vec<f64> = times.iter().map(|&time| value(time)).collect();
    crate::common::assert_close(&served.means("m", &at(times)), &expected, tolerance);
}

/// The stamps of the forecast up to a horizon.
pub fn forecast_times(served: &Served, horizon: &str) -> Vec<String> {
    let points = served.daemon.get(&format!("/v1/models/m/forecast?horizon={horizon}")).ok();
    points
        .as_array()
        .unwrap()
        .iter()
        .map(|point| point["time"].as_str().unwrap().to_owned())
        .collect()
}
