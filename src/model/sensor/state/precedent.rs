//! What the same time on earlier days leads one to expect of a slot.

use super::series::{Series, or_zero};
use crate::model::sensor::spec::{Calendar, DEPTH, Day};

/// How fast the means forget, per day of their own sort. The first five make the base.
const RATES: [f32; MEANS] = [0.12, 0.4, 0.08, 0.3, 0.15, 0.15, 0.2, 0.2];
const MEANS: usize = 8;

const ANY_DAY: usize = 4;
/// A holiday says less of an ordinary rest day than another rest day does.
const HOLIDAY_WEIGHT: f32 = 0.2;
/// These means forget sooner than the profile's, so they are shrunk this many times as much. The
/// limit, in days, lets a weekly pattern show that the fitted weeks did not have.
const BASE_SHRINKAGE: f32 = 4.0;
const MOST_SHRINKAGE: f32 = 4.0;
/// Days that the medians look at: of the weekday, and of the kind of day.
const MEDIAN_DAYS: [usize; 2] = [5, 7];

#[derive(Clone)]
pub(crate) struct Precedent {
    /// `weekday` shrunk towards `kind`, and that towards `any_day`, as in the profile.
    pub base: f32,
    /// With a long and a short memory: over the same weekday, and over working days or days off.
    pub weekday: [f32; 2],
    pub kind: [f32; 2],
    pub any_day: f32,
    /// Over days like this one had it been no holiday, over the weekend's first day, and its last.
    pub working_day: f32,
    pub saturday: f32,
    pub rest_day: f32,
    pub medians: [f32; 2],
    /// The mean distance of those days from their own bases, or NaN.
    pub dispersion: f32,
    /// The latest slot at this time of day, and the weight in the base of it and each before it.
    pub latest: i64,
    pub weights: [f32; DEPTH],
    /// How many days of this weekday there were.
    pub weeks: f32,
}

fn median(values: &mut [f32]) -> f32 {
    values.sort_unstable_by(f32::total_cmp);
    let middle = |index: usize| values.get(index).copied().unwrap_or(f32::NAN);
    middle(values.len().saturating_sub(1) / 2).midpoint(middle(values.len() / 2))
}

/// Which of the means count the day `earlier`.
fn counted_in(day: Day, earlier: Day, calendar: &Calendar) -> [bool; MEANS] {
    let (same_weekday, same_kind) =
        (earlier.counts_as == day.counts_as, earlier.is_off == day.is_off);
    let weekend = &calendar.profile.weekend;
    let is = |weekday: Option<&u8>| weekday == Some(&(earlier.counts_as + 1));
    let is_like_unholidayed = match weekend.contains(&(day.weekday + 1)) {
        true => earlier.weekday == day.weekday && !earlier.is_holiday,
        false => !earlier.is_off,
    };
    [
        same_weekday,
        same_weekday,
        same_kind,
        same_kind,
        true,
        is_like_unholidayed,
        is(weekend.iter().min()),
        is(weekend.iter().max()),
    ]
}

/// What the sums of the first means are multiplied by to give the base.
fn shares_of_base(totals: &[f32; MEANS], calendar: &Calendar) -> [f32; ANY_DAY + 1] {
    let trust = |mean: usize, table: usize| {
        let shrinkage =
            (BASE_SHRINKAGE * calendar.profile.shrinkage[table] as f32).min(MOST_SHRINKAGE);
        or_zero(totals[mean] / (totals[mean] + shrinkage))
    };
    let (weekday, kind) = (trust(0, 2), trust(2, 1));
    let (of_kind, of_any_day) = ((1.0 - weekday) * kind, (1.0 - weekday) * (1.0 - kind));
    let shares = [weekday / 2.0, weekday / 2.0, of_kind / 2.0, of_kind / 2.0, of_any_day];
    std::array::from_fn(|i| or_zero(shares[i] / totals[i]))
}

impl Precedent {
    /// From the slots up to `origin`. `None` if none of them is at the target's time of day.
    pub fn new(
        values: &Series,
        bases: &Series,
        target: i64,
        origin: i64,
        calendar: &Calendar,
    ) -> Option<Self> {
        let slots = calendar.slots;
        let latest = slots.latest_like(target, origin);
        let (day, latest_day) = (calendar.day(slots.cycle(target)), slots.cycle(latest));
        let (mut fading, mut sums, mut totals) = ([1.0; MEANS], [0.0; MEANS], [0.0; MEANS]);
        let mut weights = [[0.0; MEANS]; DEPTH];
        let (mut latest_values, mut counts) = ([[0.0; MEDIAN_DAYS[1]]; 2], [0; 2]);
        let (mut distance, mut distance_total) = (0.0, 0.0);
        let mut age = 1.0;
        for (back, weights) in weights.iter_mut().enumerate().take(slots.depth()) {
            let slot = latest - back as i64 * slots.per_cycle;
            if slot < values.start() {
                break;
            }
            let (value, remembered) = (values.get(slot), age);
            age *= calendar.retained_per_cycle;
            if value.is_nan() {
                continue;
            }
            let earlier = calendar.day(latest_day - back as i64);
            let counted = counted_in(day, earlier, calendar);
            let worth = if earlier.is_holiday && !day.is_holiday { HOLIDAY_WEIGHT } else { 1.0 };
            for i in 0..MEANS {
                let worth = if counted[i] { worth } else { 0.0 };
                weights[i] = worth * fading[i] * remembered;
                fading[i] *= 1.0 - worth * RATES[i];
                sums[i] += weights[i] * value;
                totals[i] += weights[i];
            }
            for (i, is_counted) in [counted[0], counted[2]].into_iter().enumerate() {
                if is_counted && worth == 1.0 && counts[i] < MEDIAN_DAYS[i] {
                    latest_values[i][counts[i]] = value;
                    counts[i] += 1;
                }
            }
            let apart = (value - bases.get(slot)).abs();
            if !apart.is_nan() {
                distance += weights[2] * apart;
                distance_total += weights[2];
            }
        }
        if totals[ANY_DAY] == 0.0 {
            return None;
        }
        let shares = shares_of_base(&totals, calendar);
        let in_base = |parts: [f32; MEANS]| parts.iter().zip(shares).map(|(a, b)| a * b).sum();
        let base: f32 = in_base(sums);
        let or_base = |value: f32| if value.is_nan() { base } else { value };
        let mean = |i: usize| or_base(sums[i] / totals[i]);
        Some(Self {
            base,
            weekday: [mean(0), mean(1)],
            kind: [mean(2), mean(3)],
            any_day: mean(ANY_DAY),
            working_day: mean(5),
            saturday: mean(6),
            rest_day: mean(7),
            medians: [0, 1].map(|i| or_base(median(&mut latest_values[i][..counts[i]]))),
            dispersion: distance / distance_total,
            latest,
            weights: weights.map(in_base),
            weeks: counts[0] as f32,
        })
    }
}
