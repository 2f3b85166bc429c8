//! A sensor's anomalies, each kept as one episode from its start to its end.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::errors::MOST_UNKNOWN;
use super::profile::Baseline;
use super::reading::{Reading, Standing};
use super::unrest::{Unrest, Verdict};
use crate::model::saved::{stored, v2};
use crate::model::sensor::spec::{Calendar, DAY, SensorSpec};

/// A sensor this many steps behind the network is silent.
pub(crate) const SILENT_STEPS: i64 = 6;
/// One that often pauses is silent after this multiple of its pauses.
const PAUSE_MARGIN: f64 = 1.5;
/// In root mean squares. Readings further from what was expected keep an episode open.
const AWAY: f64 = 2.0;
/// An episode ends with this many readings in a row that are not.
const CALM_READINGS: u32 = 3;
/// Trouble is the same incident until the departures have stayed under `SETTLED` of their limits
/// for this many steps.
const SETTLING_STEPS: i64 = 18;
const SETTLED: f64 = 0.6;
/// Limits are this much wider on the days of events, and on those beside a holiday.
const SPECIAL_DAY_MARGIN: f64 = 2.0;
/// A sensor that repeats more of its readings than this rests by habit, as a count does at night.
const HABITUAL_REPEATS: f64 = 0.2;
/// Episodes that a model keeps, and the least and most of those for one sensor.
const MOST_KEPT: usize = 100_000;
const KEPT_PER_SENSOR: [usize; 2] = [16, 1000];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum EpisodeKind {
    High,
    Low,
    Stuck,
    Silent,
}

impl EpisodeKind {
    pub const ALL: [Self; 4] = [Self::High, Self::Low, Self::Stuck, Self::Silent];

    pub fn name(self) -> &'static str {
        ["high", "low", "stuck", "silent"][self as usize]
    }
}

/// Times are seconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Episode {
    pub kind: EpisodeKind,
    pub start: f64,
    pub raised: f64,
    pub end: Option<f64>,
    /// At its worst: the multiple of the limit, the reading and what was expected.
    pub score: f64,
    pub value: f64,
    pub expected: f64,
}

/// A fresh reading, and what its track knows of it.
pub(crate) struct Sighting<'a> {
    pub reading: &'a Reading,
    pub expected: Baseline,
    /// Of the sensor's departures at any time of day.
    pub scale: f64,
    pub stuck_steps: u32,
}

#[derive(Clone, Default)]
pub(crate) struct Watch {
    /// Oldest first. Only the last can be open.
    pub episodes: Arc<VecDeque<Episode>>,
    unrest: Unrest,
    last_step: Option<i64>,
    /// The step of the latest sign of an incident that has not settled.
    troubled_at: Option<i64>,
    /// Since when the readings have been away on one side, or else not away.
    run_start: f64,
    run_side: i64,
    run_readings: u32,
    repeat_share: f64,
    /// In steps: about its longest that recur.
    pause: f64,
}

impl Watch {
    pub fn open(&self) -> Option<&Episode> {
        self.episodes.back().filter(|episode| episode.end.is_none())
    }

    fn change_last(&mut self, change: impl FnMut(&mut Episode)) {
        Arc::make_mut(&mut self.episodes).back_mut().into_iter().for_each(change);
    }

    fn close(&mut self, time: f64) {
        if self.open().is_some() {
            self.change_last(|episode| episode.end = Some(time.max(episode.raised)));
        }
    }

    fn raise(&mut self, episode: Episode, spec: &SensorSpec) {
        self.close(episode.start);
        let room = (MOST_KEPT / spec.sensors.len()).clamp(KEPT_PER_SENSOR[0], KEPT_PER_SENSOR[1]);
        let episodes = Arc::make_mut(&mut self.episodes);
        episodes.drain(..(episodes.len() + 1).saturating_sub(room));
        episodes.push_back(episode);
    }

    fn silent_steps(&self) -> f64 {
        (PAUSE_MARGIN * self.pause).max(SILENT_STEPS as f64)
    }

    /// The network's step that makes a new episode of its silence.
    pub fn silent_at(&self) -> Option<i64> {
        let last = self
            .last_step
            .filter(|_| self.open().is_none_or(|open| open.kind != EpisodeKind::Silent));
        last.map(|last| last.saturating_add(self.silent_steps().ceil() as i64))
    }

    pub fn raise_silence(&mut self, now: i64, spec: &SensorSpec, calendar: &Calendar) {
        let (start, raised) =
            (calendar.time(self.last_step.unwrap_or(now) + 1), calendar.time(now));
        let (kind, value, expected) = (EpisodeKind::Silent, 0.0, 0.0);
        self.raise(Episode { kind, start, raised, end: None, score: 1.0, value, expected }, spec);
        self.troubled_at = None;
    }

    /// Ends a silence, or withdraws it if the readings were only late.
    fn resume(&mut self, reading: &Reading, calendar: &Calendar) {
        let last = self.last_step.replace(reading.step).unwrap_or(reading.step - 1);
        let (pause, limit) = (reading.step.saturating_sub(last) as f64, self.silent_steps());
        if pause < 0.0 {
            // What came since was stamped by a wrong clock.
            Arc::make_mut(&mut self.episodes).retain(|episode| episode.raised < reading.time);
            self.troubled_at = None;
        }
        if self.open().is_some_and(|open| open.kind == EpisodeKind::Silent) {
            if pause > limit {
                self.close(reading.time);
            } else {
                Arc::make_mut(&mut self.episodes).pop_back();
            }
        }
        self.pause = (self.pause * (1.0 - calendar.memory_steps().recip())).max(pause.min(limit));
    }

    pub fn see(&mut self, sighting: &Sighting, spec: &SensorSpec, calendar: &Calendar) {
        let Sighting { reading, expected, scale, stuck_steps } = sighting;
        let &&Reading { step, time, reported: value, equal_run, .. } = reading;
        self.resume(reading, calendar);
        let episode = |kind, start, score| Episode {
            kind,
            start,
            raised: time,
            end: None,
            score,
            value,
            expected: expected.mean,
        };
        let is_stuck = reading.standing == Standing::Stuck
            && self.unrest.has_varied()
            && (equal_run >= *stuck_steps || self.repeat_share < HABITUAL_REPEATS);
        if is_stuck {
            let start = calendar.time(step + 1 - i64::from(equal_run));
            return self.stick(episode(EpisodeKind::Stuck, start, 1.0), step, spec);
        }
        if self.open().is_some_and(|open| open.kind == EpisodeKind::Stuck) {
            self.close(time);
            self.troubled_at = None;
            self.unrest.forget_recent();
        }
        self.repeat_share +=
            (f64::from(equal_run > 1) - self.repeat_share) / calendar.steps_per_cycle().max(100.0);
        let margin = margin(reading, calendar);
        let Some(margin) = margin.filter(|_| expected.unknown <= MOST_UNKNOWN) else {
            return self.close(time);
        };
        let mut verdict = self.unrest.judge(value, expected, *scale, calendar);
        let limit = margin * spec.anomaly_threshold;
        (verdict.score, verdict.lingering) = (verdict.score / limit, verdict.lingering / limit);
        self.follow_run(&verdict, time);
        self.troubled_at = self
            .troubled_at
            .filter(|&at| step.saturating_sub(at) <= SETTLING_STEPS || self.open().is_some());
        if verdict.score > 1.0 {
            let kind = if verdict.is_high { EpisodeKind::High } else { EpisodeKind::Low };
            self.depart(episode(kind, self.run_start, verdict.score), spec);
        } else if self.run_side == 0 && self.run_readings >= CALM_READINGS {
            self.close(self.run_start);
        }
        if verdict.score > 1.0 || self.troubled_at.is_some() && verdict.lingering > SETTLED {
            self.troubled_at = Some(step);
        }
        self.unrest.learn(&verdict, self.troubled_at.is_some(), calendar);
    }

    fn follow_run(&mut self, verdict: &Verdict, time: f64) {
        let is_away = verdict.score > 1.0 || verdict.departure.abs() > AWAY;
        let side = i64::from(is_away) * if verdict.is_high { 1 } else { -1 };
        if side != self.run_side || self.run_readings == 0 {
            (self.run_start, self.run_side, self.run_readings) = (time, side, 0);
        }
        self.run_readings = self.run_readings.saturating_add(1);
    }

    /// An incident that has not settled goes on, also if it had seemed over or rebounds.
    fn depart(&mut self, new: Episode, spec: &SensorSpec) {
        if self.troubled_at.is_none() || self.episodes.is_empty() {
            return self.raise(new, spec);
        }
        self.change_last(|episode| {
            if new.kind == episode.kind && new.score > episode.score {
                *episode = Episode { start: episode.start, raised: episode.raised, ..new };
            }
            episode.end = None;
        });
    }

    /// A sensor that froze at an odd value was taken for high or low at first.
    fn stick(&mut self, new: Episode, step: i64, spec: &SensorSpec) {
        let last = self.episodes.back().filter(|last| last.kind != EpisodeKind::Silent);
        match last.filter(|last| last.end.is_none_or(|end| end > new.start)).copied() {
            Some(last) if last.kind == EpisodeKind::Stuck && last.end.is_none() => {}
            Some(Episode { start, raised, .. }) => {
                self.change_last(|episode| {
                    *episode = Episode { start: start.min(new.start), raised, ..new }
                });
            }
            None => self.raise(new, spec),
        }
        (self.troubled_at, self.run_readings) = (Some(step), 0);
    }
}

/// How much wider the limits are on a reading's day. A holiday has none for readings in range:
/// no two are alike, and each comes once a year.
fn margin(reading: &Reading, calendar: &Calendar) -> Option<f64> {
    let today = (calendar.grid.local(reading.time) / DAY).floor() as i64;
    let [before, day, after] = [-1, 0, 1].map(|days| calendar.day(today + days));
    let is_in_range = !matches!(reading.standing, Standing::Spike | Standing::Strange);
    let is_special = day.is_holiday || day.has_event || before.is_holiday || after.is_holiday;
    (!(day.is_holiday && is_in_range)).then_some(if is_special { SPECIAL_DAY_MARGIN } else { 1.0 })
}

stored!(enum EpisodeKind as v2::EpisodeKind { High, Low, Stuck, Silent });
stored!(Episode as v2::Episode { kind, start, raised, end, score, value, expected });
stored!(Watch as v2::Watch {
    episodes, unrest, last_step, troubled_at, run_start, run_side, run_readings, repeat_share, pause
});
