//! The long range: per horizon, a GP with a linear kernel on the features of [`LongRow`].
//!
//! All sensors add to one summary per horizon, as with the forecaster. The weights are solved at
//! fixed rounds and kept for as long as the horizon, so that errors are measured against what was
//! known at a forecast's origin.

use std::collections::VecDeque;
use std::sync::Arc;

use faer::Mat;
use serde::{Deserialize, Serialize};

use super::calibration::{Calibration, Conditions, ERROR_FLOOR, SIZE_FLOOR, relative_size};
use super::input_view::{INPUT_FEATURES, InputView};
use super::recent::{LEAST_SIZE, Recent};
use super::target::{LongRow, Target, column_names, is_known_ahead};
use crate::error::Result;
use crate::gp::{Posterior, Summary};
use crate::model::saved::{Stored, damaged, stored, v2};
use crate::model::sensor::spec::{Calendar, DAY, SensorSpec, Slots};
use crate::model::sensor::state::or_zero;

/// The prior's standard deviation of a weight, for one sensor. Sensors share their surprises, so
/// many count as only the square root of their number.
const PRIOR_DEVIATION: f64 = 0.14;
/// In expected errors. Larger ones pull no harder (Huber's loss).
const LARGEST_PULL: f32 = 2.5;
/// Rows are weighed by their dispersion plus this share of the sensor's unrest.
const UNREST_SHARE: f32 = 0.5;
/// Two of each holiday. Daily and slower readings remember more, to have rows enough.
const HALF_LIFE_DAYS: f64 = 730.0;
const LEAST_HALF_LIFE_SLOTS: f64 = 2000.0;
/// Solutions per cycle, where there are that many slots.
const SOLUTIONS_PER_CYCLE: i64 = 4;
/// Errors that the calibration remembers: a month's, and no fewer than this.
const CALIBRATION_CYCLES: f64 = 30.0;
const LEAST_ERRORS: f64 = 2000.0;
/// Upheavals are rare, so the tails remember this many times as long.
const TAILS_MEMORY: f64 = 6.0;
/// A mean absolute error is this share of a standard deviation.
const MEAN_DISTANCE: f32 = 0.8;
/// Until errors say otherwise, those of holidays are this much larger.
const HOLIDAY_DOUBT: f64 = 1.4;
/// Beyond the last horizon, errors grow by this share each time the distance grows by a factor e.
const FURTHER_GROWTH: f64 = 0.2;

/// Weights for the origins from `slot` on.
#[derive(Clone)]
pub(crate) struct Solution {
    slot: i64,
    weights: Vec<f32>,
    /// By input: the variance of its effect, over that of the errors.
    input_shares: Vec<f32>,
}

stored!(Solution as v2::Solution { slot, weights, input_shares });

#[derive(Clone)]
pub(crate) struct LongHorizon {
    pub slots: i64,
    summary: Arc<Summary>,
    /// Of the rows' squared errors as the summary weighs them, and of the rows.
    sums: [f64; 2],
    /// Oldest first; never empty.
    solutions: Arc<VecDeque<Solution>>,
    pub calibration: Arc<Calibration>,
}

/// A slot's forecast at one horizon, in the sensor's unit.
#[derive(Serialize, Deserialize)]
pub(crate) struct LongForecast {
    pub mean: f32,
    /// The part of it that is due to inputs and special days.
    pub known_ahead: f32,
    pub conditions: Conditions,
    /// The typical error, and the one expected as a multiple of it.
    pub typical: f64,
    pub error: f64,
    /// How much missing inputs have added to that.
    pub widening: f64,
}

/// A slot that has ended, with what a horizon had said of it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Lesson {
    pub row: LongRow,
    pub forecast: LongForecast,
    /// The slot's value, and how far one of its readings lay from the forecast.
    pub value: f32,
    pub miss: f64,
    pub expected_distance: f32,
    /// What its noise variance is multiplied by.
    pub doubt: f64,
}

#[derive(Clone)]
pub(crate) struct LongRange {
    pub horizons: Vec<LongHorizon>,
    columns: Arc<[String]>,
    /// By column: whether it tells of the target's inputs or calendar.
    is_known_ahead: Arc<[bool]>,
    prior_deviation: f64,
    solved_at: Option<i64>,
    unsolved_rounds: u32,
}

impl LongRange {
    pub fn new(spec: &SensorSpec, calendar: &Calendar) -> Self {
        let columns: Arc<[String]> = column_names(spec, &calendar.days).into();
        let nothing = Solution {
            slot: i64::MIN,
            weights: vec![0.0; columns.len()],
            input_shares: vec![0.0; spec.inputs.len()],
        };
        let horizon = |&slots: &u32| LongHorizon {
            slots: slots.into(),
            summary: Arc::new(Summary::zeros(columns.len())),
            sums: [0.0; 2],
            solutions: Arc::new([nothing.clone()].into()),
            calibration: Arc::default(),
        };
        let ahead = |column| {
            spec.long_range.features.get(column).is_none_or(|&feature| is_known_ahead(feature))
        };
        let sensors = spec.sensors.len().div_ceil(teaching_stride(spec)) as f64;
        Self {
            horizons: spec.long_range.horizons.iter().map(horizon).collect(),
            is_known_ahead: (0..columns.len()).map(ahead).collect(),
            columns,
            prior_deviation: PRIOR_DEVIATION / sensors.powf(0.25),
            solved_at: None,
            unsolved_rounds: 0,
        }
    }

    /// The horizons around a number of slots ahead, with their shares, and how much errors have
    /// grown beyond the last.
    pub fn around(&self, ahead: i64) -> (impl Iterator<Item = (usize, f64)> + use<>, f64) {
        let after = self
            .horizons
            .partition_point(|horizon| horizon.slots < ahead)
            .min(self.horizons.len() - 1);
        let before = after.saturating_sub(1);
        let [from, to, at] = [self.horizons[before].slots, self.horizons[after].slots, ahead]
            .map(|slots| (slots.max(1) as f64).ln());
        let share = if to > from { ((at - from) / (to - from)).clamp(0.0, 1.0) } else { 1.0 };
        let shares =
            [(before, 1.0 - share), (after, share)].into_iter().filter(|(_, share)| *share > 0.0);
        (shares, 1.0 + FURTHER_GROWTH * (at - to).max(0.0))
    }

    /// By the weights of the origin `recent`, or by the newest.
    pub fn forecast(
        &self,
        horizon: usize,
        row: &LongRow,
        target: &Target,
        recent: &Recent,
        inputs: &[InputView],
        is_past: bool,
    ) -> LongForecast {
        let LongHorizon { solutions, calibration, .. } = &self.horizons[horizon];
        let known = if is_past {
            solutions.partition_point(|solution| solution.slot <= recent.slot)
        } else {
            solutions.len()
        };
        let Solution { weights, input_shares, .. } = &solutions[known.saturating_sub(1)];
        let (mut change, mut known_ahead) = (0.0, 0.0);
        for ((weight, feature), &is_known_ahead) in
            weights.iter().zip(&row.features).zip(&*self.is_known_ahead)
        {
            change += weight * feature;
            known_ahead += if is_known_ahead { weight * feature } else { 0.0 };
        }
        let mean = row.base + change;
        let mean =
            if recent.gauge.is_proportional && row.base >= 0.0 { mean.max(0.0) } else { mean };
        let missing = inputs.iter().zip(input_shares).filter(|(input, _)| input.is_missing());
        let widening = (1.0 + missing.map(|(_, &share)| f64::from(share)).sum::<f64>()).sqrt();
        let typical = f64::from(MEAN_DISTANCE * recent.typical);
        let conditions = conditions(row, target, recent, [mean, known_ahead], typical);
        let doubt = if target.is_holiday() { HOLIDAY_DOUBT } else { 1.0 };

        let error = calibration.error(&conditions) * widening;
        LongForecast { mean, known_ahead, conditions, typical: typical * doubt, error, widening }
    }

    /// A lesson's features and target, scaled to a prior and a noise of 1.
    pub fn training_row(&self, lesson: &Lesson) -> (Vec<f64>, f64) {
        let (row, precision) = (&lesson.row, lesson.precision());
        let features = row
            .features
            .iter()
            .map(|&feature| f64::from(feature) * precision * self.prior_deviation);
        (features.collect(), f64::from(lesson.value - row.base) * precision)
    }

    /// Learns from the slots that a round has ended. `lessons` holds each sensor's, by horizon.
    pub fn learn(&mut self, lessons: &[Vec<Option<Lesson>>]) {
        for index in 0..self.horizons.len() {
            let lessons: Vec<&Lesson> =
                lessons.iter().filter_map(|of_sensor| of_sensor[index].as_ref()).collect();
            if lessons.is_empty() {
                continue;
            }
            let (rows, values): (Vec<_>, Vec<_>) =
                lessons.iter().map(|lesson| self.training_row(lesson)).unzip();
            let rows = Mat::from_fn(rows.len(), self.columns.len(), |i, j| rows[i][j]);
            let horizon = &mut self.horizons[index];
            for lesson @ Lesson { forecast, value, miss, .. } in lessons {
                horizon.sums[0] += (f64::from(value - forecast.mean) * lesson.precision()).powi(2);
                horizon.sums[1] += 1.0;
                let (miss, expected) =
                    (miss / forecast.widening, forecast.error / forecast.widening);
                Arc::make_mut(&mut horizon.calibration).observe(
                    &forecast.conditions,
                    miss / forecast.typical,
                    expected,
                );
            }
            Arc::make_mut(&mut horizon.summary).add_rows(rows.as_ref(), &values);
        }
    }

    /// Ends a round in which a slot ended. The network is in slot `now`.
    pub fn end_slot(&mut self, now: i64, spec: &SensorSpec, slots: Slots) -> Result<()> {
        let sensors = spec.sensors.len().div_ceil(teaching_stride(spec)) as f64;
        let errors = (CALIBRATION_CYCLES * slots.per_cycle as f64 * sensors).max(LEAST_ERRORS);
        self.horizons.iter_mut().for_each(|horizon| {
            Arc::make_mut(&mut horizon.calibration).update(errors, errors * TAILS_MEMORY)
        });
        self.unsolved_rounds = self.unsolved_rounds.saturating_add(1);
        let spacing = if slots.are_of_days { slots.per_cycle / SOLUTIONS_PER_CYCLE } else { 1 };
        if i64::from(self.unsolved_rounds) < spacing {
            return Ok(());
        }
        // No more time is counted than slots have ended, so no stamp can wipe the memory.
        let elapsed = self
            .solved_at
            .map_or(0, |at| now.saturating_sub(at).clamp(0, self.unsolved_rounds.into()));
        let longest = (HALF_LIFE_DAYS * DAY / slots.seconds).max(LEAST_HALF_LIFE_SLOTS);
        let half_life =
            spec.half_life_seconds.map_or(longest, |seconds| longest.min(seconds / slots.seconds));
        let retained = (-elapsed as f64 / half_life).exp2();
        (self.solved_at, self.unsolved_rounds) = (Some(now), 0);
        let prior_deviation = self.prior_deviation;
        self.horizons.iter_mut().try_for_each(|horizon| {
            horizon.solve(now, retained, prior_deviation, spec.inputs.len())
        })
    }

    pub fn save(&self) -> v2::LongRange {
        let horizon = |horizon: &LongHorizon| v2::LongHorizon {
            summary: horizon.summary.pack(),
            sums: horizon.sums,
            solutions: horizon.solutions.to_disk(),
            calibration: horizon.calibration.to_disk(),
        };
        let Self { solved_at, unsolved_rounds, .. } = *self;
        v2::LongRange {
            columns: self.columns.to_vec(),
            horizons: self.horizons.iter().map(horizon).collect(),
            solved_at,
            unsolved_rounds,
        }
    }

    /// Takes over all that a model with the same horizons has learnt.
    pub fn inherit(&mut self, old: &Self) -> Result<()> {
        self.restore(old.save())?;
        // The summaries are of features times the prior's deviation.
        let factor = self.prior_deviation / old.prior_deviation;
        for horizon in &mut self.horizons {
            Arc::make_mut(&mut horizon.summary).scale_features(factor);
        }
        Ok(())
    }

    pub fn restore(&mut self, saved: v2::LongRange) -> Result<()> {
        let misfit = || damaged("its long range is not that of the model file");
        if saved.horizons.len() != self.horizons.len() {
            return Err(misfit());
        }
        // A later table of holidays may have other names.
        let places: Vec<_> = self
            .columns
            .iter()
            .map(|name| saved.columns.iter().position(|other| other == name))
            .collect();
        for (horizon, stored) in self.horizons.iter_mut().zip(saved.horizons) {
            let mut solutions: VecDeque<Solution> = Stored::from_disk(stored.solutions);
            if solutions.is_empty()
                || solutions.iter().any(|solution| solution.weights.len() != saved.columns.len())
            {
                return Err(misfit());
            }
            for Solution { weights, .. } in &mut solutions {
                *weights = places.iter().map(|place| place.map_or(0.0, |i| weights[i])).collect();
            }
            horizon.summary =
                Arc::new(Summary::unpack(saved.columns.len(), &stored.summary)?.select(&places));
            (horizon.sums, horizon.solutions) = (stored.sums, Arc::new(solutions));
            horizon.calibration = Stored::from_disk(stored.calibration);
        }
        (self.solved_at, self.unsolved_rounds) = (saved.solved_at, saved.unsolved_rounds);
        Ok(())
    }
}

/// Of a large network, one sensor in this many teaches in each slot. More would add nothing to a
/// hundred weights.
pub(crate) fn teaching_stride(spec: &SensorSpec) -> usize {
    const MOST_TEACHERS: usize = 64;
    spec.sensors.len().div_ceil(MOST_TEACHERS).max(1)
}

impl Lesson {
    /// The mean distance from the base that a row's weight allows for.
    pub fn expected_distance(row: &LongRow, recent: &Recent) -> f32 {
        row.dispersion + UNREST_SHARE * recent.unrest + ERROR_FLOOR as f32 * recent.typical
    }

    /// A lesson from days ago shares its surprise with those of the days between.
    pub fn doubt(target: &Target, ahead: i64, calendar: &Calendar) -> f64 {
        let overlap = (ahead as f64 / calendar.slots.spans()[3] as f64).max(1.0);
        let is_unseen = target.precedent.weeks == 0.0 && !target.is_holiday();
        overlap.sqrt() * if is_unseen { calendar.doubt_of_unseen_weekday() } else { 1.0 }
    }

    /// One over the row's noise deviation. Its variance is taken to grow with the expected distance,
    /// not with its square: that would neglect the busy hours, where the large errors are.
    fn precision(&self) -> f64 {
        let pull = (self.value - self.forecast.mean).abs() / self.expected_distance;
        let variance = f64::from(self.expected_distance * (pull / LARGEST_PULL).max(1.0))
            * self.forecast.typical
            * self.doubt;
        let precision = variance.sqrt().recip();
        if precision.is_finite() { precision } else { 0.0 }
    }
}

impl LongHorizon {
    /// How many slots before its target a lesson starts. A horizon answers for the distances around
    /// it too, so it must not learn what holds only between two given times of day.
    pub fn lesson_distance(&self, chance: u64, slots: Slots) -> i64 {
        let (first, last) = match self.slots {
            _ if !slots.are_of_days || self.slots <= 3 => return self.slots,
            ahead if ahead < slots.per_cycle => (ahead - ahead / 3, ahead + ahead / 3),
            ahead => (ahead + 1 - slots.per_cycle.min(ahead / 2), ahead),
        };
        first + (chance % (last + 1 - first) as u64) as i64
    }

    fn solve(
        &mut self,
        now: i64,
        retained: f64,
        prior_deviation: f64,
        inputs: usize,
    ) -> Result<()> {
        let mut summary = Summary::zeros(self.summary.support());
        summary.add_scaled(retained, &self.summary);
        summary.check()?;
        self.sums = self.sums.map(|sum| sum * retained);
        let weights = Posterior::new(&summary)?.weights;
        let share = |input: usize| {
            let first = weights.len() - (inputs - input) * INPUT_FEATURES.len();
            let effect = summary.squared_effect(first, &weights[first..][..INPUT_FEATURES.len()]);
            // One row's worth of error keeps a share small until there are many.
            (effect / (self.sums[0] + 1.0)) as f32
        };
        let solution = Solution {
            slot: now,
            input_shares: (0..inputs).map(share).collect(),
            weights: weights.iter().map(|weight| (weight * prior_deviation) as f32).collect(),
        };
        let solutions = Arc::make_mut(&mut self.solutions);
        solutions.retain(|earlier| earlier.slot < now);
        solutions.push_back(solution);
        while solutions.get(1).is_some_and(|next| next.slot < now - self.slots - self.slots / 3 - 1)
        {
            solutions.pop_front();
        }
        self.summary = Arc::new(summary);
        Ok(())
    }
}

/// What the size of a long-range error depends on.
fn conditions(
    row: &LongRow,
    target: &Target,
    recent: &Recent,
    [mean, known_ahead]: [f32; 2],
    typical: f64,
) -> Conditions {
    let size = |value: f32, floor: f64| relative_size(or_zero(value).into(), typical, floor);
    let (precedent, unit) = (&target.precedent, recent.gauge.unit as f32);
    let height = f64::from(or_zero(mean - recent.level)).clamp(-1.5, 1.5) * 2.0;
    Conditions([
        1.0,
        size(recent.unrest, ERROR_FLOOR),
        size(row.dispersion, ERROR_FLOOR),
        height,
        height * height / 3.0,
        f64::from(recent.gauge.size(mean) + 0.3 * LEAST_SIZE).ln().min(2.0),
        size(mean - row.base, SIZE_FLOOR),
        size(known_ahead, SIZE_FLOOR),
        size(recent.surprises[0] * row.dispersion, SIZE_FLOOR),
        size(recent.departures[3], SIZE_FLOOR),
        size(target.last_day(unit), SIZE_FLOOR),
        size((precedent.weekday[0] - precedent.kind[1]) / unit, SIZE_FLOOR),
        f64::from(1.0 + precedent.weeks).recip() * 2.0,
        target.is_holiday().into(),
        f64::from(target.is_unusual()),
        f64::from(recent.is_holiday) + f64::from(recent.shift),
    ])
}
