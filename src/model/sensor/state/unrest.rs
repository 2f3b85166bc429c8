//! How far a reading is beyond what its sensor is known to do.
//!
//! Several measures each have a limit, learnt from that sensor alone: some multiple of its usual
//! size, and no less than about its highest peak of the last months. So a sensor that often jams
//! or spikes needs more to stand out than a calm one.

use super::profile::Baseline;
use crate::model::saved::{stored, v2};
use crate::model::sensor::spec::{Calendar, DAY};

/// The reading against the sensor's level; its departure from what was expected, alone and averaged
/// over about 4 and 16 steps; and how suddenly it left the last 4 and 64, for the recent calm.
const MEASURES: usize = 6;
const LEVEL: usize = 0;
const DEPARTURE: usize = 1;
/// By measure, in steps: how long one value of it stays in the next.
const SPANS: [f64; MEASURES] = [1.0, 1.0, 4.0, 16.0, 1.0, 1.0];
const AVERAGE_STEPS: [f64; 3] = [4.0, 16.0, 64.0];
/// The calm is the mean square over this many steps, plus this share of the usual one.
const CALM_STEPS: f64 = 60.0;
const CALM_FLOOR: f64 = 0.3;
/// By measure: the least limit in root mean squares, and as a share of the peak.
const LEAST_SIZES: [f64; MEASURES] = [3.2, 4.5, 4.5, 4.5, 4.5, 4.5];
const PEAK_SHARES: [f64; MEASURES] = [1.0, 0.8, 0.8, 0.8, 0.8, 0.8];
/// A sensor whose measure is often large must beat its peak: by this much more, once
/// `CROWDED` of the readings are beyond `LARGE` root mean squares.
const CROWDED_MARGIN: f64 = 0.25;
const CROWDED: f64 = 0.03;
const LARGE: f64 = 3.0;
/// Peaks halve in this many cycles, within these steps.
const HALF_LIFE_CYCLES: f64 = 80.0;
const HALF_LIFE_STEPS: [f64; 2] = [500.0, 50_000.0];
/// By measure: an episode raises a peak to at most this many limits, so that the next incident is seen too.
/// That grows by a share with each step, and what goes on for long becomes normal.
const EPISODE_REACH: [f64; MEASURES] = [1.5, 1.5, 1.0, 1.0, 1.5, 1.5];
const REACH_GROWTH: f64 = 1.01;
/// Nothing stands out among the first readings. Limits are wider while a measure has seen only a
/// few of its spans, and until the sensor has seen a week.
const FIRST_READINGS: f64 = 50.0;
const FEW_SPANS: f64 = 5.0;
const FIRST_WEEK_MARGIN: f64 = 0.3;
/// In the sensor's scale: the least departure that can stand out, however still it has been.
const LEAST_DEPARTURE: f64 = 0.5;
/// One incident widens the scale of its time of day, which must not hide the next day's.
const LEAST_DAMPING: f64 = 0.8;
/// For a sensor that had never moved, and so has limits of zero.
const LARGEST_SCORE: f64 = 1000.0;

#[derive(Clone, Copy, Default)]
pub(crate) struct Measure {
    square: f64,
    /// Below and above zero.
    peaks: [f64; 2],
    large_share: f64,
    /// The most that it learns from a reading, during an episode.
    reach: Option<[f64; 2]>,
}

#[derive(Clone, Default)]
pub(crate) struct Unrest {
    count: f64,
    level: f64,
    averages: [f64; 3],
    /// Mean squares of the two sudden measures before they are scaled: recent, and usual.
    calms: [[f64; 2]; 2],
    measures: [Measure; MEASURES],
}

/// What the measures say of one reading.
pub(crate) struct Verdict {
    /// The largest measure over its limit, and whether that is above zero.
    pub score: f64,
    pub is_high: bool,
    /// The largest of the departure and its averages over their limits.
    pub lingering: f64,
    /// In its root mean squares.
    pub departure: f64,
    values: [f64; MEASURES],
}

impl Measure {
    fn limit(&self, index: usize, value: f64) -> f64 {
        // Only the level has a side that it cannot leave by.
        let peak = match index {
            LEVEL => self.peaks[usize::from(value > 0.0)],
            _ => self.peaks[0].max(self.peaks[1]),
        };
        let share = PEAK_SHARES[index] + CROWDED_MARGIN * (self.large_share / CROWDED).min(1.0);
        (share * peak).max(LEAST_SIZES[index] * self.square.sqrt())
    }

    fn learn(&mut self, index: usize, value: f64, rate: f64, keep: f64, in_episode: bool) {
        let (side, usual) = (usize::from(value > 0.0), self.square.sqrt());
        let start = |peak: f64| EPISODE_REACH[index] * peak.max(LEAST_SIZES[DEPARTURE] * usual);
        self.reach = in_episode.then(|| match self.reach {
            Some(reach) => reach.map(|reach| (REACH_GROWTH * reach).min(f64::MAX)),
            None => self.peaks.map(start),
        });
        let reach = self.reach.map(|reach| reach[side]).filter(|&reach| reach > 0.0);
        let size = value.abs().min(reach.unwrap_or(f64::MAX));
        let is_large = !in_episode && size > LARGE * usual;
        self.large_share += rate * (f64::from(is_large) - self.large_share);
        self.square += rate * (size * size - self.square);
        self.peaks = self.peaks.map(|peak| keep * peak);
        self.peaks[side] = self.peaks[side].max(size);
    }
}

impl Unrest {
    pub fn has_varied(&self) -> bool {
        self.measures[LEVEL].square > 0.0
    }

    /// After a fault, whose first readings were taken for real.
    pub fn forget_recent(&mut self) {
        self.averages = Default::default();
    }

    /// Counts a reading in the averages, and compares the measures with their limits.
    /// `scale` is that of the sensor's departures at any time of day.
    pub fn judge(
        &mut self,
        value: f64,
        expected: &Baseline,
        scale: f64,
        calendar: &Calendar,
    ) -> Verdict {
        self.count += 1.0;
        let rate = self.count.min(half_life(calendar)).recip();
        self.level += rate * (value - self.level);
        // A time of day's own scale rests on few days, so it is met halfway.
        let departure =
            (value - expected.mean) * (scale / expected.scale).sqrt().max(LEAST_DAMPING);
        let least = (LEAST_DEPARTURE * scale).powi(2) / LEAST_SIZES[DEPARTURE].powi(2);
        let mut sudden = [departure - self.averages[0], departure - self.averages[2]];
        for (change, [recent, usual]) in sudden.iter_mut().zip(&mut self.calms) {
            let (square, calm) = (*change * *change, *recent + CALM_FLOOR * *usual + least);
            *recent += (square - *recent) / self.count.min(CALM_STEPS);
            *usual += rate * (square - *usual);
            *change = if self.count > FEW_SPANS { *change / calm.sqrt() } else { 0.0 };
        }
        for (average, steps) in self.averages.iter_mut().zip(AVERAGE_STEPS) {
            *average += (departure - *average) / steps;
        }
        let [recent, longer, _] = self.averages;
        let values = [value - self.level, departure, recent, longer, sudden[0], sudden[1]];

        let weeks = self.count * calendar.grid.interval / (7.0 * DAY);
        let youth = 1.0 + FIRST_WEEK_MARGIN * (1.0 - weeks).max(0.0);
        let score = |index: usize| {
            let limit = self.measures[index].limit(index, values[index]);
            let widened = limit * youth * (1.0 + FEW_SPANS * SPANS[index] / self.count);
            let is_judged =
                self.count > FIRST_READINGS && departure.abs() > LEAST_DEPARTURE * scale;
            if is_judged {
                (values[index].abs() / widened.max(f64::MIN_POSITIVE)).min(LARGEST_SCORE)
            } else {
                0.0
            }
        };
        let scores: [f64; MEASURES] = std::array::from_fn(score);
        // An average that lingers after the readings have come back is no news.
        let current = (0..MEASURES).filter(|&index| values[index] * departure > 0.0);
        Verdict {
            score: current.map(|index| scores[index]).fold(0.0, f64::max),
            is_high: departure > 0.0,
            lingering: scores[DEPARTURE..DEPARTURE + 3].iter().copied().fold(0.0, f64::max),
            departure: departure / (self.measures[DEPARTURE].square + least).sqrt(),
            values,
        }
    }

    /// Moves the limits for the reading just judged.
    pub fn learn(&mut self, verdict: &Verdict, in_episode: bool, calendar: &Calendar) {
        let half_life = half_life(calendar);
        let (rate, keep) = (self.count.min(half_life).recip(), (-half_life.recip()).exp2());
        for (index, measure) in self.measures.iter_mut().enumerate() {
            measure.learn(index, verdict.values[index], rate, keep, in_episode);
        }
    }
}

fn half_life(calendar: &Calendar) -> f64 {
    (HALF_LIFE_CYCLES * calendar.steps_per_cycle()).clamp(HALF_LIFE_STEPS[0], HALF_LIFE_STEPS[1])
}

stored!(Measure as v2::Measure { square, peaks, large_share, reach });
stored!(Unrest as v2::Unrest { count, level, averages, calms, measures });
