//! What the inputs known ahead say of a slot: each against what it was on the days of the base.

use crate::model::sensor::state::{Network, Precedent, or_zero};

/// Slots before and after the target that are looked at. Rain keeps people in before it falls,
/// and the ground stays wet.
const BEFORE: usize = 23;
const AFTER: usize = 3;
const WIDTH: usize = BEFORE + 1 + AFTER;
/// Days with less weight in the base are passed over.
const LEAST_WEIGHT: f32 = 0.004;
/// Squares and products are larger than the inputs, and their effects are expected to be smaller.
const SQUARE_SHARE: f32 = 0.3;
const PRODUCT_SHARE: f32 = 0.5;
/// A slot's dispersion is about a third of its base.
const DISPERSION_SHARE: f32 = 3.0;

/// The features of one input, in the order of [`InputView::features`].
pub(crate) const INPUT_FEATURES: [&str; 11] = [
    "now",
    "last_2",
    "last_4",
    "last_24",
    "next_3",
    "square",
    "by_level",
    "origin",
    "now_by_dispersion",
    "square_by_dispersion",
    "last_24_by_dispersion",
];

/// A sensor's own values, and the network's where it has none.
fn read(network: &Network, sensor: usize, input: usize, first: i64, values: &mut [f32]) {
    values.fill(f32::NAN);
    let series = [Some(&network.inputs[input]), network.track(sensor).inputs.get(input)];
    series.into_iter().flatten().for_each(|series| series.slots.overlay(first, values));
}

/// The mean over the base's days of the `N` slots that start `before` their own, and the mean square of that one.
fn on_earlier_days<const N: usize>(
    network: &Network,
    sensor: usize,
    input: usize,
    before: usize,
    precedent: &Precedent,
) -> ([f32; N], f32) {
    let (mut sums, mut totals, mut squares, mut day) = ([0.0; N], [0.0; N], 0.0, [0.0; N]);
    for (back, &weight) in
        (0..).zip(&precedent.weights).filter(|(_, weight)| **weight >= LEAST_WEIGHT)
    {
        let slot = precedent.latest - back * network.calendar().slots.per_cycle;
        read(network, sensor, input, slot - before as i64, &mut day);
        for ((sum, total), value) in sums.iter_mut().zip(&mut totals).zip(day) {
            let (weight, value) = if value.is_nan() { (0.0, 0.0) } else { (weight, value) };
            (*sum, *total) = (*sum + weight * value, *total + weight);
        }
        squares += weight * or_zero(day[before]).powi(2);
    }
    (std::array::from_fn(|i| sums[i] / totals[i]), squares / totals[before])
}

/// How far an input was in a slot from what the days of that slot's base had.
pub(crate) fn input_departure(
    network: &Network,
    sensor: usize,
    input: usize,
    slot: i64,
    precedent: &Precedent,
) -> f32 {
    let (mut value, ([expected], _)) =
        ([0.0], on_earlier_days(network, sensor, input, 0, precedent));
    read(network, sensor, input, slot, &mut value);
    or_zero(value[0] - expected)
}

#[derive(Clone)]
pub(crate) struct InputView {
    values: [f32; WIDTH],
    expected: [f32; WIDTH],
    expected_square: f32,
}

impl InputView {
    pub fn new(
        network: &Network,
        sensor: usize,
        input: usize,
        target: i64,
        precedent: &Precedent,
    ) -> Self {
        let (expected, expected_square) =
            on_earlier_days(network, sensor, input, BEFORE, precedent);
        let mut values = [0.0; WIDTH];
        read(network, sensor, input, target - BEFORE as i64, &mut values);
        Self { values, expected, expected_square }
    }

    pub fn is_missing(&self) -> bool {
        self.values[BEFORE].is_nan()
    }

    /// With a query's own value for the target.
    pub fn given(mut self, value: f32) -> Self {
        if !value.is_nan() {
            self.values[BEFORE] = value;
        }
        self
    }

    /// As it stood when the target's value was `then`. The slots around it, after the origin,
    /// are taken to have been as far off, so that no later revision is learnt from.
    pub fn rewound(mut self, then: f32, ahead: i64) -> Self {
        let error = or_zero(then - self.values[BEFORE]);
        let known = (BEFORE as i64 + 1 - ahead).max(0) as usize;
        self.values[known..].iter_mut().for_each(|value| *value += error);
        self
    }

    /// A missing value is taken to be as expected. `size` and `dispersion` are the target's.
    pub fn features(
        &self,
        at_origin: f32,
        size: f32,
        dispersion: f32,
    ) -> [f32; INPUT_FEATURES.len()] {
        let over = |slots: std::ops::Range<usize>| {
            slots.clone().map(|i| or_zero(self.values[i] - self.expected[i])).sum::<f32>()
                / slots.len() as f32
        };
        let last = |count: usize| over(BEFORE + 1 - count..BEFORE + 1);
        let (now, day) = (last(1), last(BEFORE + 1));
        let square = SQUARE_SHARE * or_zero(self.values[BEFORE].powi(2) - self.expected_square);
        let by_level = PRODUCT_SHARE * now * or_zero(self.expected[BEFORE]);
        let shares =
            [now, last(2), last(4), day, over(BEFORE + 1..WIDTH), square, by_level, at_origin];
        let amounts = [now, square, day];
        std::array::from_fn(|i| match shares.get(i) {
            Some(share) => share * size,
            None => amounts[i - shares.len()] * DISPERSION_SHARE * dispersion,
        })
    }
}
