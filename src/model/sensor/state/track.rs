//! What is kept of one sensor: its recent readings, its profile, and its forecasts that are not
//! yet due. Only the sensor's own rank keeps it.

use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::extremes::Extremes;
use super::inputs::InputSeries;
use super::meter::{Meter, Total};
use super::past::Past;
use super::pending::HorizonState;
use super::profile::{Baseline, Profile};
use super::reading::{Reading, Signal, Standing};
use super::reported::ReportedSteps;
use super::review::Review;
use super::roster::{Ballot, Card};
use crate::model::saved::{Stored, v1, v2};
use crate::model::sensor::spec::{
    Bounds, Calendar, ErrorCodes, Grid, LONGEST_GAP, RECENT_READINGS, SensorSpec, Statistics,
};
use crate::paged::Paged;

/// After this many readings in a row outside its range, a sensor's range is what has changed.
const READINGS_TO_BELIEVE: u32 = 24;
/// A believable reading lies no further outside the sensor's range than this share of its width.
const RANGE_MARGIN: f64 = 0.5;
/// The range shrinks by this share per memory, so that one odd spell does not widen it for ever.
const RANGE_SHRINKAGE: f64 = 0.02;
/// In scales. Equal readings after such a jump are likely a fault's fixed value.
const JUMP: f64 = 4.0;
/// Like `RANGE_MARGIN`, for a value that is skipped as an error code.
const CODE_MARGIN: f64 = 1.0;
/// A shift of level takes this many readings, each this many scales from the profile, and is this
/// many times as large as their mean distance from each other.
const LEAST_SHIFTED: usize = 8;
const SHIFT_SCALES: f64 = 3.0;
const SHIFT_EVENNESS: f32 = 6.0;
/// A sensor's very first steps, up to this many, may turn out to be from a wrong clock.
const FIRST_STEPS_IN_DOUBT: i64 = 3;

#[derive(Clone, Copy)]
pub(crate) struct Gauge {
    pub zero: f64,
    pub unit: f64,
    pub is_proportional: bool,
}

impl Gauge {
    /// The amount that effects on a base are shares of. Both are in units.
    pub fn size(&self, base: f32) -> f32 {
        if self.is_proportional { base.max(0.0) } else { 1.0 }
    }
}

/// How a reading relates to those that its sensor has sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Arrival {
    /// At a later step than all of them.
    Fresh,
    /// Later in the step of the newest.
    Update,
    /// At an earlier step that had no reading.
    Late,
    Repeated,
    /// Too old to tell whether it is a repeat.
    Forgotten,
}

/// What is lent of a track besides its level, its range and its last reading.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Parts(u8);

impl Parts {
    pub const PROFILE: Self = Self(1);
    pub const ERRORS: Self = Self(2);
    pub const EPISODES: Self = Self(4);
    pub const READINGS: Self = Self(8);
    pub const REPORTED_STEPS: Self = Self(16);

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone)]
pub(crate) struct Track {
    pub profile: Profile,
    pub readings: Paged<Reading, 10>,
    pub horizons: Vec<HorizonState>,
    pub past: Past,
    /// By input, or empty while it has only those of the whole network.
    pub inputs: Vec<InputSeries>,
    pub extremes: Extremes,
    /// Of running totals. `readings` then holds their gains.
    pub meter: Meter,
    pub review: Review,

    pub reported: ReportedSteps,
    low: f64,
    high: f64,
    pub stuck_steps: u32,
}

impl Track {
    pub fn new(own: Option<&Statistics>, spec: &SensorSpec, calendar: &Calendar) -> Self {
        let statistics = own.unwrap_or(&spec.statistics);
        Self {
            profile: Profile::new(statistics, own.is_some(), calendar),
            readings: Paged::default(),
            horizons: vec![HorizonState::default(); spec.forecaster.horizons.len()],
            past: Past::default(),
            inputs: Vec::new(),
            extremes: Extremes::default(),
            meter: Meter::default(),
            review: Review::default(),

            reported: ReportedSteps::default(),
            low: statistics.low,
            high: statistics.high,
            stuck_steps: statistics.stuck_steps,
        }
    }

    /// Whether a restored track is one that [`Self::record`] could have made.
    pub fn is_in_order(&self) -> bool {
        let steps = self.readings.iter().map(|reading| reading.step);
        let sound = |step: i64| step.unsigned_abs() < 1 << 48;
        self.low <= self.high
            && steps.clone().chain(self.meter.totals.iter().map(|total| total.step)).all(sound)
            && steps.is_sorted_by(|a, b| a < b)
            && self.horizons.iter().all(|ahead| ahead.regression.is_whole())
    }

    pub fn last(&self) -> Option<&Reading> {
        self.readings.last()
    }

    /// The newest reading at or before a step.
    pub fn until(&self, step: i64) -> Option<&Reading> {
        self.readings.iter().rev().find(|reading| reading.step <= step)
    }

    pub fn has_been_negative(&self) -> bool {
        self.low < 0.0 || self.last().is_some_and(|last| last.value < 0.0)
    }

    /// What the forecaster divides by, so that large and small sensors share what they learn.
    pub fn unit(&self, spec: &SensorSpec) -> f64 {
        self.profile.deviation().hypot(spec.forecaster.mean_share.sqrt() * self.profile.level())
    }

    /// The step and time of the latest that it has sent.
    pub fn newest(&self) -> Option<(i64, f64)> {
        let total = self.meter.totals.back().map(|total| (total.step, total.time));
        total.or_else(|| self.last().map(|last| (last.step, last.time)))
    }

    /// Where the long range measures from, and in what. Speeds and counts start from zero, and
    /// change by shares; air pressure does neither.
    pub fn gauge(&self, statistics: &Statistics) -> Gauge {
        let is_proportional = statistics.low == 0.0;
        let (zero, level) =
            if is_proportional { (0.0, self.profile.level()) } else { (statistics.mean, 0.0) };
        Gauge { zero, unit: self.profile.deviation().hypot(level), is_proportional }
    }

    /// Whether a value is far outside the range, and is one that loggers send for a fault.
    pub fn takes_for_code(&self, value: f64, spec: &SensorSpec) -> bool {
        // A running total passes through every positive value.
        let is_far = || match spec.cumulative {
            true => value < 0.0,
            false => {
                self.last().is_some()
                    && !self.believable(CODE_MARGIN, &Bounds::default()).contains(&value)
            }
        };
        spec.error_codes.recognise && is_far() && ErrorCodes::is_well_known(value)
    }

    /// The sensor's range, and `margin` of its width on each side.
    fn believable(&self, margin: f64, bounds: &Bounds) -> RangeInclusive<f64> {
        let margin = margin * (self.high - self.low).max(self.profile.scale());
        let low = (self.low - margin).max(bounds.lower.unwrap_or(f64::MIN));
        low..=(self.high + margin).min(bounds.upper.unwrap_or(f64::MAX))
    }

    pub fn arrival(&self, step: i64, time: f64) -> Arrival {
        match self.newest() {
            Some((newest, at)) if step == newest && time > at => Arrival::Update,
            _ if self.reported.contains(step) => Arrival::Repeated,
            Some((newest, _)) if step < newest => {
                match self.reported.is_closed(step) || self.meter.is_too_late(step) {
                    true => Arrival::Forgotten,
                    false => Arrival::Late,
                }
            }
            _ => Arrival::Fresh,
        }
    }

    /// Whether a late reading suggests that the newest ones came from a wrong clock: they began
    /// with a leap that the sensor's batch, which ends at `reaches`, comes nowhere near to filling,
    /// and they span less time than it has left to go.
    pub fn is_back_from_a_leap(&self, step: i64, reaches: i64) -> bool {
        let Some(((landed, has_earlier), (newest, _))) =
            self.reported.next_after(step).zip(self.newest())
        else {
            return false;
        };
        // With nothing before them, the newest are more likely a live feed that began before its history.
        let longest = if has_earlier { landed - step } else { FIRST_STEPS_IN_DOUBT };
        landed > reaches + LONGEST_GAP && newest - landed < longest
    }

    /// Drops what was stamped at `step` or later.
    pub fn rewind(&mut self, step: i64, calendar: &Calendar) {
        self.readings.truncate(self.readings.partition_point(|reading| reading.step < step));
        self.meter.totals.retain(|total| total.step < step);
        self.reported.forget_after(step - 1);
        self.past.forget_after(step - 1, calendar);
        self.horizons.iter_mut().for_each(|horizon| horizon.waiting.clear());
    }

    /// Takes in a running total, and returns its gain if that can be told.
    pub fn record_total(&mut self, total: Total, grid: &Grid) -> Option<f64> {
        self.reported.insert(total.step);
        self.meter.add(total, grid)
    }

    /// Takes in a reading that is fresh, an update or late. Returns it with what was expected.
    pub fn record(
        &mut self,
        time: f64,
        reported: f64,
        spec: &SensorSpec,
        calendar: &Calendar,
    ) -> (Reading, Baseline) {
        let step = calendar.step(time);
        if self.last().is_some_and(|last| last.step == step) {
            self.readings.truncate(self.readings.len() - 1);
        }
        let at = self.readings.partition_point(|reading| reading.step < step);
        let before = at.checked_sub(1).map(|i| self.readings[i]);
        let previous = before.filter(|previous| step - previous.step <= LONGEST_GAP);
        let mut reading = self.judge(step, time, reported, before.as_ref(), spec);
        if reading.standing == Standing::Spike
            && before.is_some()
            && !spec.has_first_rules()
            && previous.is_none_or(|previous| previous.standing == Standing::Spike)
        {
            // No believable reading is near enough to stand in.
            reading.value = self.profile.at(time, calendar).mean;
        }
        if reading.standing == Standing::Sound {
            self.profile.note(reported, calendar);
            self.extremes.add(reported);
            let keep = 1.0 - RANGE_SHRINKAGE / calendar.memory_steps();
            let level = self.profile.level();
            let low = if self.low == 0.0 { 0.0 } else { level + keep * (self.low - level) };
            (self.low, self.high) =
                (low.min(reported), (level + keep * (self.high - level)).max(reported));
        }
        let baseline = self.profile.at(time, calendar);
        reading.measure(&self.profile, &baseline, previous.as_ref(), self.unit(spec));
        self.readings.insert(at, reading);
        self.reported.insert(step);
        self.follow_shift(calendar);
        self.absorb(before.map_or(i64::MIN, |before| before.step), calendar);
        (reading, baseline)
    }

    fn judge(
        &self,
        step: i64,
        time: f64,
        reported: f64,
        before: Option<&Reading>,
        spec: &SensorSpec,
    ) -> Reading {
        let previous = before.filter(|previous| step - previous.step <= LONGEST_GAP);
        // The bounds of running totals are not those of their gains.
        let bounds = if spec.cumulative { Bounds::default() } else { spec.bounds };
        let outside_run = match before {
            _ if self.believable(RANGE_MARGIN, &bounds).contains(&reported) => 0,
            // A rare reading counts for several, so that a new level is believed within a few.
            Some(before) if before.outside_run > 0 => {
                let steps = if previous.is_some() { 1 } else { READINGS_TO_BELIEVE / 4 };
                before.outside_run.saturating_add(steps)
            }
            _ => 1,
        };
        let (equal_run, run_began_with_jump) = match previous {
            Some(p) if p.reported == reported => {
                (p.equal_run.saturating_add(1), p.run_began_with_jump)
            }
            _ => (
                1,
                previous.is_some_and(|p| (reported - p.value).abs() > JUMP * self.profile.scale()),
            ),
        };
        // Where long runs are normal, as with counts at night, a short one means nothing.
        let froze_after_jump =
            run_began_with_jump && equal_run >= self.stuck_steps.div_ceil(3).max(2);
        // One value over and over, far outside the range, is a fault's until it has lasted.
        let is_like_code = spec.error_codes.recognise
            && spec.hold_steps == 0
            && previous.is_some_and(|p| p.standing == Standing::Spike && p.reported == reported);
        let standing = match outside_run {
            2..READINGS_TO_BELIEVE if is_like_code => Standing::Spike,
            _ if spec.hold_steps == 0 && (equal_run >= self.stuck_steps || froze_after_jump) => {
                Standing::Stuck
            }
            0 | READINGS_TO_BELIEVE.. => Standing::Sound,
            1 => Standing::Spike,
            _ => Standing::Strange,
        };
        let stand_in = || previous.map_or(reported.clamp(self.low, self.high), |p| p.value);
        Reading {
            step,
            time,
            reported,
            value: if standing == Standing::Spike { stand_in() } else { reported },
            standing,
            departure: 0.0,
            unknown: 0.0,
            recent_departure: 0.0,
            lasting_departure: 0.0,
            volatility: 0.0,
            signal: Signal::default(),
            equal_run,
            run_began_with_jump,
            outside_run,
            absorbed: standing != Standing::Sound,
        }
    }

    /// Moves the whole profile if a cycle's readings have all departed from it by one large amount.
    /// It would take weeks to get there by itself, and months for a sensor that reports rarely.
    fn follow_shift(&mut self, calendar: &Calendar) {
        let least = SHIFT_SCALES * self.profile.scale();
        let is_far = |reading: &&Reading| {
            f64::from(reading.departure).abs() > least && reading.standing != Standing::Stuck
        };
        let from = self.readings.len() - self.readings.iter().rev().take_while(is_far).count();
        let run = self.readings.iter_from(from);
        let steps =
            run.clone().next().zip(self.last()).map_or(0, |(first, last)| last.step - first.step);
        if run.len() < LEAST_SHIFTED || (steps as f64) < calendar.steps_per_cycle() {
            return;
        }
        let mean = |part: &dyn Fn(f32) -> f32| {
            run.clone().map(|reading| part(reading.departure)).sum::<f32>() / run.len() as f32
        };
        let shift = mean(&|departure| departure);
        if shift.abs() > SHIFT_EVENNESS * mean(&|departure| (departure - shift).abs()) {
            self.profile.shift(shift.into());
            drop(run);
            (from..self.readings.len()).for_each(|index| self.readings[index].shift(shift));
        }
    }

    /// Moves readings that have waited long enough into the profile, and drops the oldest.
    /// Those that were due at the step `seen` are in it already.
    fn absorb(&mut self, seen: i64, calendar: &Calendar) {
        let due = self.last().map_or(0, |last| last.step) - calendar.profile_delay();
        let seen = seen.saturating_sub(calendar.profile_delay());
        let [first, end] =
            [seen, due].map(|step| self.readings.partition_point(|it| it.step <= step));
        for index in first..end {
            let reading = self.readings[index];
            if !reading.absorbed {
                self.readings[index].absorbed = true;
                let (departure, unknown) = (reading.departure.into(), reading.unknown.into());
                self.profile.absorb(reading.time, reading.value, departure, unknown, calendar);
            }
        }
        if self.readings.len() >= RECENT_READINGS {
            self.readings.drop_first(1);
        }
    }
}

/// For other ranks, and for the disk.
impl Track {
    pub fn card(&self, spec: &SensorSpec) -> Card {
        let sent =
            |last: &Reading| Total { step: last.step, time: last.time, value: last.reported };
        let watch = &self.review.watch;
        Card {
            newest: self.meter.totals.back().copied().or_else(|| self.last().map(sent)),
            last_step: self.last().map(|last| last.step),
            readings: self.readings.len(),
            holds: self.last().is_some_and(|last| last.equal_run < spec.hold_steps),
            has_episodes: !watch.episodes.is_empty(),
            open_episode: watch.open().map(|open| open.kind),
            silent_at: watch.silent_at(),
        }
    }

    pub fn part(&self, parts: Parts) -> Self {
        let lacks = |part: Parts| parts.0 & part.0 == 0;
        let mut track = self.clone();
        (track.horizons, track.past, track.inputs) = Default::default();
        if lacks(Parts::PROFILE) {
            track.profile.drop_tables();
        }
        if lacks(Parts::ERRORS) {
            track.review.errors = Default::default();
        }
        if lacks(Parts::EPISODES) {
            track.review.watch = Default::default();
        }
        if lacks(Parts::REPORTED_STEPS) {
            track.reported = Default::default();
        }
        if lacks(Parts::READINGS) {
            track.readings = self.last().copied().into_iter().collect();
            // All totals say whether one comes too late.
            track.meter.totals.retain(|_| !lacks(Parts::REPORTED_STEPS));
        }
        track
    }

    pub fn save(&self, Ballot { heard, dissent }: Ballot) -> v2::Track {
        let Self {
            profile,
            readings,
            horizons,
            past,
            inputs,
            extremes,
            meter,
            review,
            reported,
            low,
            high,
            stuck_steps,
        } = self;
        let waiting = horizons.iter().flat_map(|horizon| &horizon.waiting);
        let core = v1::Track {
            profile: profile.to_disk(),
            readings: readings.to_disk(),
            horizons: horizons.to_disk(),
            heard,
            reported: reported.to_disk(),
            low: *low,
            high: *high,
            stuck_steps: *stuck_steps,
        };
        let additions = v2::Additions {
            past: past.to_disk(),
            inputs: inputs.to_disk(),
            extremes: extremes.to_disk(),
            meter: meter.to_disk(),
            dissent,
            rhythm: profile.rhythm.to_disk(),
            advice: waiting.map(|forecast| forecast.advice.to_disk()).collect(),
            review: review.to_disk(),
        };
        v2::Track { core, additions: Some(additions) }
    }

    pub fn restore(v2::Track { core, additions }: v2::Track) -> (Self, Ballot) {
        let v1::Track { profile, readings, horizons, heard, reported, low, high, stuck_steps } =
            core;
        let mut track = Self {
            profile: Stored::from_disk(profile),
            readings: Stored::from_disk(readings),
            horizons: Stored::from_disk(horizons),
            past: Past::default(),
            inputs: Vec::new(),
            extremes: Extremes::default(),
            meter: Meter::default(),
            review: Review::default(),
            reported: Stored::from_disk(reported),
            low,
            high,
            stuck_steps,
        };
        let Some(saved) = additions else {
            return (track, Ballot { heard, dissent: None });
        };
        track.past = Stored::from_disk(saved.past);
        track.inputs = Stored::from_disk(saved.inputs);
        track.extremes = Stored::from_disk(saved.extremes);
        track.meter = Stored::from_disk(saved.meter);
        track.review = Stored::from_disk(saved.review);
        track.profile.rhythm = Stored::from_disk(saved.rhythm);
        let waiting = track.horizons.iter_mut().flat_map(|horizon| &mut horizon.waiting);
        for (forecast, advice) in waiting.zip(saved.advice) {
            Arc::make_mut(forecast).advice = Stored::from_disk(advice);
        }
        (track, Ballot { heard, dissent: saved.dissent })
    }
}

#[cfg(test)]
mod tests {
    use super::Standing::{Sound, Spike, Strange, Stuck};
    use super::*;

    /// An hourly sensor that reads from 40 to 60, and is stuck after nine equal readings.
    struct Sensor {
        track: Track,
        spec: SensorSpec,
        calendar: Calendar,
    }

    impl Sensor {
        fn new() -> Self {
            let file = include_str!("../../../../tests/fixtures/v1/sensor.json");
            let mut spec: SensorSpec = serde_json::from_str(file).unwrap();
            spec.statistics = Statistics {
                mean: 50.0,
                deviation: 4.0,
                scale: 2.0,
                low: 40.0,
                high: 60.0,
                stuck_steps: 9,
            };
            let calendar = Calendar::new(&spec).unwrap();
            Self { track: Track::new(None, &spec, &calendar), spec, calendar }
        }

        fn read(&mut self, step: i64, value: f64) -> Reading {
            self.track.record(self.calendar.time(step), value, &self.spec, &self.calendar).0
        }

        fn standings(&mut self, values: impl IntoIterator<Item = f64>) -> Vec<Standing> {
            let first = self.track.last().map_or(0, |last| last.step + 1);
            (first..).zip(values).map(|(step, value)| self.read(step, value).standing).collect()
        }
    }

    #[test]
    fn the_reading_before_a_spike_stands_in_for_it() {
        let mut sensor = Sensor::new();
        sensor.read(0, 51.0);
        let spike = sensor.read(1, 500.0);
        assert_eq!((spike.standing, spike.reported, spike.value), (Spike, 500.0, 51.0));
        assert_eq!(sensor.read(2, 52.0).standing, Sound);
        assert!(sensor.track.profile.level() < 53.0);
    }

    #[test]
    fn a_new_level_is_followed_at_its_second_reading_and_believed_at_its_24th() {
        let mut sensor = Sensor::new();
        sensor.read(0, 50.0);
        let standings = sensor.standings((0..26).map(|i| 200.0 + f64::from(i % 3)));
        assert_eq!(standings, [&[Spike][..], &[Strange; 22], &[Sound; 3]].concat());
    }

    #[test]
    fn the_profile_follows_an_even_shift_within_a_cycle_and_comes_back() {
        let mut sensor = Sensor::new();
        let mut expected_after = |count: u32, level: f64| {
            sensor.standings((0..count).map(|i| level + f64::from(i % 5)));
            sensor.track.profile.at(0.0, &sensor.calendar).mean
        };
        expected_after(500, 48.0);
        assert!((expected_after(20, 148.0) - 50.0).abs() < 2.0);
        assert!((expected_after(20, 148.0) - 150.0).abs() < 5.0);
        assert!((expected_after(40, 48.0) - 50.0).abs() < 5.0);
    }

    #[test]
    fn equal_readings_are_stuck_sooner_after_a_jump() {
        assert_eq!(Sensor::new().standings([50.0; 10]), [&[Sound; 8][..], &[Stuck; 2]].concat());
        let standings = Sensor::new().standings([55.0, 41.0, 41.0, 41.0, 42.0]);
        assert_eq!(standings, [Sound, Sound, Sound, Stuck, Sound]);
    }

    #[test]
    fn arrivals_are_told_apart() {
        let mut sensor = Sensor::new();
        sensor.read(10, 50.0);
        sensor.read(12, 51.0);
        let arrival = |step, late| sensor.track.arrival(step, sensor.calendar.time(step) + late);
        assert_eq!(arrival(13, 0.0), Arrival::Fresh);
        assert_eq!(arrival(12, 60.0), Arrival::Update);
        assert_eq!(arrival(12, 0.0), Arrival::Repeated);
        assert_eq!(arrival(11, 0.0), Arrival::Late);
        assert_eq!(arrival(10, 60.0), Arrival::Repeated);
    }

    #[test]
    fn a_rewind_frees_the_steps_that_a_wrong_clock_took() {
        let mut sensor = Sensor::new();
        sensor.read(0, 50.0);
        sensor.read(700, 51.0);
        sensor.track.rewind(1, &sensor.calendar);
        assert_eq!(sensor.track.last().unwrap().step, 0);
        assert_eq!(sensor.track.arrival(700, sensor.calendar.time(700)), Arrival::Fresh);
    }
}
