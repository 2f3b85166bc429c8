//! A named run of days in a user's calendar.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Event {
    pub name: String,
    pub first: Date,
    /// Included.
    pub last: Date,
}

impl Event {
    pub fn holds(&self, day: Date) -> bool {
        (self.first..=self.last).contains(&day)
    }
}

/// In order of date, with the events of one name that touch or overlap made one.
pub(super) fn merged(mut events: Vec<Event>) -> Vec<Event> {
    events.sort();
    events.dedup_by(|next, kept| {
        let joins = next.name == kept.name
            && next.first.yesterday().ok().is_none_or(|eve| eve <= kept.last);
        if joins {
            kept.last = kept.last.max(next.last);
        }
        joins
    });
    events.sort_by_key(|event| event.first);
    events
}
