//! The instant of a time slot in a row that holds a whole day, which may have 23 or 25 hours.
//!
//! Such a day is written in one of three ways:
//! - The slots follow the wall clock. Spring leaves some over, and autumn's hour is there once.
//! - The same, with a second set of columns for autumn's hour.
//! - The slots count on from midnight, and the row is an hour shorter or longer than the others.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::local::instants;
use super::parts::{DAY, Zone};

/// Times are in seconds from midnight.
#[derive(Clone, Copy, Default)]
pub(crate) struct Slot {
    /// In the header, for messages.
    pub column: usize,
    pub start: f64,
    /// From the start to the time that the reading is stamped with.
    pub delay: f64,
    /// An earlier column has the same start.
    pub is_repeat: bool,
    /// The end of the row's last slot that holds anything, or 0 in a table that has repeats.
    pub row_end: f64,
}

impl Slot {
    /// Whether only the longest day of the year has it.
    pub fn is_extra(&self) -> bool {
        self.is_repeat || self.start >= DAY
    }
}

#[derive(Clone, Copy)]
pub(crate) struct LocalDay {
    /// On the wall clock.
    midnight: f64,
    start: f64,
    length: f64,
}

fn offset(instant: f64, zone: &TimeZone) -> f64 {
    Timestamp::from_second(instant as i64).map_or(0.0, |at| zone.to_offset(at).seconds().into())
}

impl LocalDay {
    /// The day that a date column's `instant` stands for. Databases write dates as midnight UTC.
    pub fn of(instant: f64, zone: &TimeZone) -> Result<Self, &'static str> {
        let local = if instant % DAY == 0.0 { instant } else { instant + offset(instant, zone) };
        let midnight = (local / DAY).floor() * DAY;
        let start = instants(midnight, Zone::Local, zone)?.earlier;
        Ok(Self {
            midnight,
            start,
            length: instants(midnight + DAY, Zone::Local, zone)?.earlier - start,
        })
    }

    /// `None` if the day has no such slot.
    pub fn instant(&self, slot: Slot, zone: &TimeZone) -> Option<f64> {
        let start = if self.length == DAY || slot.row_end == self.length || slot.row_end > DAY {
            (slot.start < self.length && !slot.is_repeat).then_some(self.start + slot.start)
        } else {
            let local = self.midnight + slot.start;
            let at = instants(local, Zone::Local, zone).ok().filter(|_| slot.start < DAY)?;
            match slot.is_repeat {
                true => (at.later > at.earlier).then_some(at.later),
                false => (at.earlier + offset(at.earlier, zone) == local).then_some(at.earlier),
            }
        };
        start.map(|start| start + slot.delay)
    }
}
