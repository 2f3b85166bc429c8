//! What a sensor and the network did in the slots up to a forecast's origin, in the sensor's unit.

use super::input_view::input_departure;
use crate::model::sensor::state::{Gauge, Network, Series, mean_of, or_zero, sum_and_count};

/// In units. Below this, a base is too near zero for a departure to be a share of it.
pub(crate) const LEAST_SIZE: f32 = 0.1;
/// In units. A sensor whose last week spans less takes only part of the effects that others show.
const LIVELY_RANGE: f32 = 0.1;
/// Shares beyond these say no more.
const RATIOS: [f32; 2] = [-1.0, 2.0];
/// In mean distances from the base.
const LARGEST_SURPRISE: f32 = 4.0;
/// The level has shifted if each of three days departed by this many scales; fully so at the second.
const SHIFT_SCALES: [f32; 2] = [3.0, 5.0];
/// In a fall, the scale of a count or a speed is at most this share of it, so a closure always counts.
const FALL_SHARE: f32 = 0.12;
const SHIFT_CYCLES: usize = 3;
/// Slots that show whether a shift is over.
const SHIFT_CHECK: usize = 4;
/// Slots that show how a holiday is being kept.
const HOLIDAY_SLOTS: i64 = 3;

pub(crate) fn share_of(departure: f32, size: f32) -> f32 {
    (departure / (size + LEAST_SIZE)).clamp(RATIOS[0], RATIOS[1])
}

/// Arrays are by [`Slots::spans`].
pub(crate) struct Recent {
    pub slot: i64,
    pub gauge: Gauge,
    /// The scale of the sensor's departures.
    pub typical: f32,
    /// Mean departures from the base.
    pub departures: [f32; 6],
    /// The same as shares of the base. The network's stand in where the sensor was silent.
    pub ratios: [f32; 6],
    pub network_ratios: [f32; 6],
    /// The same in mean distances from the base.
    pub surprises: [f32; 6],
    /// The mean distance from the base over the longest span.
    pub unrest: f32,
    /// The last value, and the means of the last cycle and of the longest span, or NaN.
    pub last: f32,
    pub level: f32,
    pub lasting_level: f32,
    /// The rise per slot from the first to the last days of the longest span.
    pub slope: f32,
    /// From 0 to 1: how surely the level has shifted, so that only the latest days count.
    pub shift: f32,
    /// From 0 to 1: how far it has moved at all. What moves others does not move a constant.
    pub liveliness: f32,
    pub is_holiday: bool,
    /// From 0 to 1: how like a working day a holiday has been so far.
    pub as_working_day: f32,
    /// By input: how far it was from what earlier days had.
    pub inputs: Vec<f32>,
}

/// The means of the last so many values. The spans ascend.
fn tail_means(values: &[f32], spans: [i64; 6]) -> [f32; 6] {
    let (mut end, mut sum, mut count) = (values.len(), 0.0, 0.0);
    let mut means = [0.0; 6];
    for (mean, span) in means.iter_mut().zip(spans) {
        let start = values.len() - span as usize;
        let more = sum_and_count(&values[start..end]);
        (end, sum, count) = (start, sum + more[0], count + more[1]);
        *mean = sum / count;
    }
    means
}

fn mean(values: &[f32]) -> f32 {
    let [sum, count] = sum_and_count(values);
    sum / count
}

/// From the lowest to the highest of the values that there are, or NaN.
fn width(values: &[f32]) -> f32 {
    let widened = |(low, high): (f32, f32), &value: &f32| {
        (if value < low { value } else { low }, if value > high { value } else { high })
    };
    let (low, high) = values.iter().fold((f32::INFINITY, f32::NEG_INFINITY), widened);
    if low <= high { high - low } else { f32::NAN }
}

impl Recent {
    pub fn new(network: &Network, sensor: usize, slot: i64) -> Self {
        let (track, gauge, calendar) =
            (network.track(sensor), network.gauge(sensor), network.calendar());
        let (spans, unit) = (calendar.slots.spans(), gauge.unit as f32);
        let window = slot + 1 - spans[5]..slot + 1;
        let in_units = |series: &Series| {
            let mut values = series.window(window.clone());
            values.iter_mut().for_each(|value| *value /= unit);
            values
        };
        let (values, bases) = (in_units(&track.past.values), in_units(&track.past.bases));
        let each: Vec<f32> = values.iter().zip(&bases).map(|(value, base)| value - base).collect();
        let sizes: Vec<f32> =
            bases.iter().map(|&base| if base.is_nan() { base } else { gauge.size(base) }).collect();
        let (departures, sizes) = (tail_means(&each, spans), tail_means(&sizes, spans));
        let pooled = &network.pooled;
        let network_ratios = pooled.ratios_at(slot, || {
            let [all, all_sizes, counts] = [&pooled.departures, &pooled.sizes, &pooled.counts]
                .map(|series| tail_means(&series.window(window.clone()), spans));
            std::array::from_fn(|i| or_zero(share_of(all[i] / counts[i], all_sizes[i] / counts[i])))
        });
        let ratios = std::array::from_fn(|i| match departures[i].is_nan() {
            true => network_ratios[i],
            false => share_of(departures[i], sizes[i]),
        });
        let typical = (track.profile.scale() / gauge.unit) as f32;
        let unrest = mean(&each.iter().map(|departure| departure.abs()).collect::<Vec<_>>());
        let unrest = if unrest.is_nan() { typical } else { unrest };
        // Departures grow with the base, so the usual distance at night is below the mean one.
        let surprise = |i: usize| {
            let expected = unrest * (sizes[i] + LEAST_SIZE) / (sizes[5] + LEAST_SIZE);
            or_zero((departures[i] / expected).clamp(-LARGEST_SURPRISE, LARGEST_SURPRISE))
        };
        // Whole days, or the time of day would pass for a rise.
        let part = spans[4] as usize;
        let apart = values.len() - part;
        let rise = mean(&values[apart..]) - mean(&values[..part]);
        let range = width(&values) + unrest;
        let shift = if calendar.slots.are_of_days {
            let statistics = network.site(sensor).and_then(|site| site.statistics);
            let scale = statistics.map_or(typical, |fitted| {
                // A sensor that has grown since the fit departs by more.
                let growth =
                    if gauge.is_proportional { sizes[5] * unit / fitted.mean as f32 } else { 1.0 };
                fitted.scale as f32 / unit * or_zero(growth).max(1.0)
            });
            let of_falls =
                if gauge.is_proportional { scale.min(FALL_SHARE * sizes[4]) } else { scale };
            shift(&values, &each, calendar.slots.per_cycle as usize, [of_falls, scale])
        } else {
            0.0
        };
        let [.., level, _, lasting_level] = tail_means(&values, spans);
        let is_holiday = calendar.day(calendar.slots.cycle(slot)).is_holiday;
        let precedent = (!network.inputs.is_empty())
            .then(|| track.past.precedent(slot, slot - 1, calendar))
            .flatten();
        let input = |input| {
            precedent
                .as_ref()
                .map_or(0.0, |precedent| input_departure(network, sensor, input, slot, precedent))
        };
        Self {
            slot,
            gauge,
            typical,
            departures: departures.map(or_zero),
            ratios,
            network_ratios,
            surprises: std::array::from_fn(surprise),
            unrest,
            last: values[values.len() - 1],
            level,
            lasting_level,
            slope: or_zero(rise / apart as f32),
            shift,
            liveliness: if range.is_nan() { 1.0 } else { (range / LIVELY_RANGE).min(1.0) },
            is_holiday,
            as_working_day: if is_holiday {
                likeness_to_working_day(network, sensor, slot)
            } else {
                0.0
            },
            inputs: (0..network.inputs.len()).map(input).collect(),
        }
    }
}

/// The share of the way from their bases to a working day's values that the last slots went.
fn likeness_to_working_day(network: &Network, sensor: usize, slot: i64) -> f32 {
    let (track, calendar) = (network.track(sensor), network.calendar());
    let (mut products, mut squares) = (0.0, track.profile.scale().powi(2) as f32);
    for slot in (slot + 1 - HOLIDAY_SLOTS..=slot)
        .filter(|&it| calendar.slots.cycle(it) == calendar.slots.cycle(slot))
    {
        let Some(precedent) = track.past.precedent(slot, slot - 1, calendar) else { continue };
        let (way, went) =
            (precedent.working_day - precedent.base, track.past.values.get(slot) - precedent.base);
        if !went.is_nan() {
            (products, squares) = (products + way * went, squares + way * way);
        }
    }
    or_zero(products / squares).clamp(0.0, 1.0)
}

/// How surely the last days all lay far to one side of their bases, and still do.
/// `scales` are for falls and for rises.
fn shift(values: &[f32], departures: &[f32], per_day: usize, scales: [f32; 2]) -> f32 {
    let days = departures.rchunks(per_day).take(SHIFT_CYCLES).map(|day| or_zero(mean(day)));
    let (least, most) =
        days.fold((f32::MAX, f32::MIN), |(least, most), day| (least.min(day), most.max(day)));
    let size = (-most / scales[0]).max(least / scales[1]);
    let latest = values.len() - SHIFT_CHECK.min(per_day)..values.len();
    let from_base = mean_of(latest.clone().map(|i| departures[i].abs()));
    let from_yesterday = mean_of(latest.map(|i| (values[i] - values[i - per_day]).abs()));
    let sureness =
        or_zero((size - SHIFT_SCALES[0]) / (SHIFT_SCALES[1] - SHIFT_SCALES[0])).clamp(0.0, 1.0);
    if from_yesterday > from_base { 0.0 } else { sureness }
}
