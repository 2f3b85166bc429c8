//! Values that are no readings: a logger's codes for a fault, and wild ones that never recur.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::reading::{Reading, by_sensor, pairs};
use crate::fit::quantile::median;
use crate::model::sensor::{ErrorCodes, MOST_ERROR_CODES};

/// A series of fewer distinct values is a state or a flag, and has no range to be outside of.
const LEAST_DISTINCT: usize = 8;
/// The range starts without this share of the distinct values at each end, and at least two. It
/// then takes in values until it meets a gap of this share of its width.
const TRIMMED: f64 = 0.02;
const GAP: f64 = 0.5;
/// In widths of the range: how far outside it a value is wild, and a lone well-known code is one.
const WILD: f64 = 3.0;
const FAR: f64 = 1.0;
/// A value that comes this often is no accident.
const RECURRING: usize = 3;

/// The range that a series' values fill without a wide gap.
pub(super) struct Range {
    low: f64,
    high: f64,
}

impl Range {
    pub fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let mut values: Vec<f64> = values.filter(|value| !value.is_nan()).collect();
        values.sort_unstable_by(f64::total_cmp);
        values.dedup();
        if values.len() < LEAST_DISTINCT {
            return None;
        }
        let trimmed = ((TRIMMED * values.len() as f64) as usize).max(2);
        let (mut low, mut high) = (trimmed, values.len() - 1 - trimmed);
        loop {
            let widest = GAP * (values[high] - values[low]);
            if low > 0 && values[low] - values[low - 1] <= widest {
                low -= 1;
            } else if values.get(high + 1).is_some_and(|next| next - values[high] <= widest) {
                high += 1;
            } else {
                return Some(Self { low: values[low], high: values[high] });
            }
        }
    }

    fn widened(&self, widths: f64) -> RangeInclusive<f64> {
        let margin = widths * (self.high - self.low);
        self.low - margin..=self.high + margin
    }

    /// A jam or a closed road can bring a reading to zero from any height.
    pub fn is_wild(&self, value: f64) -> bool {
        let is_towards_zero =
            (0.0..self.low).contains(&value) && self.high - self.low > 0.04 * self.high;
        !value.is_nan() && !is_towards_zero && !self.widened(WILD).contains(&value)
    }
}

/// The codes among readings in order of sensor and time, the most frequent first.
pub(super) fn find(readings: &[Reading]) -> Vec<f64> {
    let ranges: Vec<_> =
        by_sensor(readings).map(|series| Range::of(series.iter().map(|r| r.value))).collect();
    // By value: how often it lies outside its sensor's range, and whether far or wildly so.
    let mut outside: BTreeMap<u64, (usize, bool, bool)> = BTreeMap::new();
    let mut wild = 0;
    for (series, range) in by_sensor(readings).zip(&ranges) {
        let Some(range) = range else { continue };
        for &Reading { value, .. } in
            series.iter().filter(|r| !range.widened(0.0).contains(&r.value))
        {
            let (count, is_far, is_wild) = outside.entry(value.to_bits()).or_default();
            *count += 1;
            *is_far |= !range.widened(FAR).contains(&value);
            *is_wild |= range.is_wild(value);
            wild += usize::from(range.is_wild(value));
        }
    }
    let is_code = |&(value, (count, is_far, is_wild)): &(f64, (usize, bool, bool))| {
        let is_known = ErrorCodes::is_well_known(value) && (is_far || count >= RECURRING);
        // Where a tail is heavy, values recur in it by chance, but none takes up much of it.
        let stands_out = is_wild && count >= RECURRING && 5 * count >= wild && value != 0.0;
        (is_known || stands_out)
            && !ranges.iter().flatten().any(|range| range.widened(0.0).contains(&value))
    };
    let mut codes: Vec<_> = outside
        .into_iter()
        .map(|(bits, facts)| (f64::from_bits(bits), facts))
        .filter(is_code)
        .collect();
    codes.sort_by_key(|(_, facts)| std::cmp::Reverse(facts.0));
    let mut codes: Vec<f64> =
        codes.into_iter().map(|(value, _)| value).take(MOST_ERROR_CODES - 1).collect();
    codes.extend(lone_negative(readings, &codes));
    codes
}

/// The one negative value of counts or speeds, such as -1. A thermometer may just reach -1 too, but
/// then it comes from its lowest readings, and a fault comes from anywhere.
fn lone_negative(readings: &[Reading], known: &[f64]) -> Option<f64> {
    let values =
        readings.iter().map(|reading| reading.value).filter(|value| !known.contains(value));
    let mut negatives = values.clone().filter(|&value| value < 0.0);
    let code = negatives.next().filter(|&first| negatives.all(|other| other == first))?;
    let before =
        pairs(readings).filter(|[a, b]| b.value == code && a.value >= 0.0).map(|[a, _]| a.value);
    let is_recurring = before.clone().count() >= RECURRING;
    (is_recurring && median(before) > 2.0 * -code).then_some(code)
}
