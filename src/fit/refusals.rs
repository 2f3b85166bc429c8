//! Tables that can be read, but whose model would plainly be nonsense.

use super::history::History;
use crate::error::{Error, Result};
use crate::table::{NO_TARGET, Skips, UNWANTED};

/// Bad rows, and rows without a target, for each one that is used.
const MOST_BAD: u64 = 9;
const MOST_EMPTY: u64 = 50;
/// With this many readings, a table that is mostly empty is merely sparse.
const SPARSE_READINGS: u64 = 500;
/// The share of steps that have a reading, between each sensor's first and last.
const LEAST_FILL: f64 = 0.02;
/// Readings in runs of this many steps are short counts far apart, and their step is right.
const SHORTEST_CAMPAIGN: usize = 12;

/// Refuses a table of which nearly all rows were skipped.
pub(super) fn check_use(accepted: usize, skipped: &Skips) -> Result<()> {
    let count = |test: &dyn Fn(&str) -> bool| -> u64 {
        skipped.reasons().iter().filter(|skip| test(&skip.reason)).map(|skip| skip.count).sum()
    };
    let (empty, bad) = (
        count(&|reason| reason == NO_TARGET),
        count(&|reason| reason != NO_TARGET && reason != UNWANTED),
    );
    let accepted = accepted as u64;
    let advice = if bad > MOST_BAD * accepted {
        "Without --on-error skip, the first bad row says what mends it"
    } else if empty > MOST_EMPTY * accepted && accepted < SPARSE_READINGS {
        "The readings are probably in another column than --target names, or --missing hides them"
    } else {
        return Ok(());
    };
    let all = accepted + empty + bad;
    Err(Error::invalid(format_args!(
        "only {accepted} of {all} rows can be used\n{skipped}{advice}"
    )))
}

/// Refuses a grid of steps that is nearly empty.
pub(super) fn check_steps(history: &History) -> Result<()> {
    let span = |sensor| {
        let (series, is_known) = (history.series(sensor), |value: &f32| !value.is_nan());
        Some(series.iter().rposition(is_known)? + 1 - series.iter().position(is_known)?)
    };
    let (readings, steps) =
        (history.readings(), (0..history.ids.len()).filter_map(span).sum::<usize>());
    let runs =
        history.values.chunk_by(|a, b| a.is_nan() == b.is_nan()).filter(|run| !run[0].is_nan());
    if readings as f64 >= LEAST_FILL * steps as f64 || readings >= SHORTEST_CAMPAIGN * runs.count()
    {
        return Ok(());
    }
    Err(Error::usage(format_args!(
        "only {readings} of {steps} steps of {} s have a reading. Give the step with --interval; or, if \
         the dates are misread, check --time, --day-first and --month-first",
        history.interval()
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_readings_at(is_read: fn(usize) -> bool) -> Result<()> {
        let values: Vec<f32> =
            (0..20_000).map(|step| if is_read(step) { 1.0 } else { f32::NAN }).collect();
        check_steps(&History {
            ids: vec!["a".into()],
            steps: values.len(),
            values,
            ..History::default()
        })
    }

    #[test]
    fn scattered_readings_are_refused_and_short_counts_far_apart_are_not() {
        let error = with_readings_at(|step| step % 900 < 3).unwrap_err();
        assert!(error.to_string().contains("--interval"), "{error}");
        with_readings_at(|step| step % 9000 < 48).unwrap();
        with_readings_at(|step| step % 10 == 0).unwrap();
    }
}
