//! What a rank keeps of another rank's sensor that one of its own hears.

use serde::{Deserialize, Serialize};

use super::reading::Signal;
use super::track::Track;
use crate::model::sensor::spec::RECENT_READINGS;
use crate::paged::Paged;

/// A reading's step, and its signal if it is sound.
pub(crate) type Heard = (i64, Option<Signal>);

/// Of the readings that the track keeps.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Heard>", into = "Vec<Heard>")]
pub(crate) struct Echo(Paged<Heard, 16>);

impl From<Vec<Heard>> for Echo {
    fn from(signals: Vec<Heard>) -> Self {
        Self(signals.into_iter().collect())
    }
}

impl From<Echo> for Vec<Heard> {
    fn from(echo: Echo) -> Self {
        echo.0.iter().copied().collect()
    }
}

impl Echo {
    pub fn of(track: &Track) -> Self {
        Self(track.readings.iter().map(|it| (it.step, it.sound_signal())).collect())
    }

    /// As [`Track::until`].
    pub fn until(&self, step: i64) -> Option<Heard> {
        self.0.iter().rev().find(|(at, _)| *at <= step).copied()
    }

    /// As [`Track::record`].
    pub fn record(&mut self, step: i64, signal: Option<Signal>) {
        if self.0.last().is_some_and(|(last, _)| *last == step) {
            self.rewind(step);
        }
        self.0.insert(self.0.partition_point(|(at, _)| *at < step), (step, signal));
        if self.0.len() >= RECENT_READINGS {
            self.0.drop_first(1);
        }
    }

    /// As [`Track::rewind`].
    pub fn rewind(&mut self, step: i64) {
        self.0.truncate(self.0.partition_point(|(at, _)| *at < step));
    }
}
