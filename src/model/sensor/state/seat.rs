//! What a rank keeps of one sensor: its track, an echo of its signals, or nothing.

use std::sync::Arc;

use super::echo::{Echo, Heard};
use super::track::Track;

#[derive(Clone, Default)]
enum Kept {
    Own(Arc<Track>),
    Heard(Echo),
    #[default]
    Nothing,
}

#[derive(Clone, Default)]
pub(super) struct Seat {
    kept: Kept,
    /// The last reading and the one before. A forecast hears a dozen sensors, and would spend a
    /// quarter of its time waiting for their tracks to come from memory.
    newest: [Option<Heard>; 2],
}

impl From<Track> for Seat {
    fn from(track: Track) -> Self {
        Self::of(Kept::Own(Arc::new(track)))
    }
}

impl From<Echo> for Seat {
    fn from(echo: Echo) -> Self {
        Self::of(Kept::Heard(echo))
    }
}

impl Seat {
    fn of(kept: Kept) -> Self {
        let mut seat = Self { kept, newest: [None; 2] };
        seat.note_newest();
        seat
    }

    pub fn track(&self) -> Option<&Track> {
        if let Kept::Own(track) = &self.kept { Some(track) } else { None }
    }

    pub fn is_echo(&self) -> bool {
        matches!(self.kept, Kept::Heard(_))
    }

    /// `None` for another rank's sensor.
    pub fn change_track<T>(&mut self, change: impl FnOnce(&mut Track) -> T) -> Option<T> {
        let Kept::Own(track) = &mut self.kept else { return None };
        let outcome = change(Arc::make_mut(track));
        self.note_newest();
        Some(outcome)
    }

    pub fn change_echo(&mut self, change: impl FnOnce(&mut Echo)) {
        if let Kept::Heard(echo) = &mut self.kept {
            change(echo);
            self.note_newest();
        }
    }

    /// The newest reading at or before a step.
    pub fn until(&self, step: i64) -> Option<Heard> {
        self.newest
            .into_iter()
            .flatten()
            .find(|heard| heard.0 <= step)
            .or_else(|| self.search(step))
    }

    fn search(&self, step: i64) -> Option<Heard> {
        match &self.kept {
            Kept::Own(track) => {
                track.until(step).map(|reading| (reading.step, reading.sound_signal()))
            }
            Kept::Heard(echo) => echo.until(step),
            Kept::Nothing => None,
        }
    }

    fn note_newest(&mut self) {
        let last = self.search(i64::MAX);
        self.newest = [last, last.and_then(|last| self.search(last.0.saturating_sub(1)))];
    }
}
