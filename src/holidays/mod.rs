//! Days that are unlike others: the public holidays of a region, and users' own calendars.

mod calendar;
mod event;
mod icalendar;
mod listing;
mod recurrence;
mod region;
#[cfg(test)]
mod tests;

pub(crate) use calendar::read_calendar;
pub(crate) use event::Event;
pub(crate) use region::{Holidays, suggest_region};
