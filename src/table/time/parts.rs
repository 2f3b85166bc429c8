//! A time as it was written. What a file must decide as a whole stays open here.

use jiff::civil::{Date, date};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// What a bare number means in a time column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum NumericTime {
    /// Seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by size.
    Epoch,
    /// `20240301`, `202403010815`, or `815` in a time-of-day column.
    Digits,
    /// Days since 30 December 1899, as spreadsheets count them.
    SpreadsheetDays,
    /// The hour, in a time-of-day column.
    Hours,
}

pub(crate) const DAY: f64 = 86_400.0;

#[derive(Clone, Copy)]
pub(crate) struct Stamp<'a> {
    pub day: Day,
    pub clock: Option<Clock<'a>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Day {
    Known(Date),
    /// Two numbers and a year, read both ways.
    Either {
        day_first: Option<Date>,
        month_first: Option<Date>,
        style: Style,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Style {
    /// `01.03.2024`, which is day-first wherever it is the custom.
    Dotted,
    /// `24-03-01`, where even the year's place is in doubt.
    ShortDashed,
    Other,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Clock<'a> {
    /// Since midnight; a whole day for `24:00`.
    pub seconds: f64,
    pub zone: Zone<'a>,
}

#[derive(Clone, Copy, Default)]
pub(crate) enum Zone<'a> {
    #[default]
    Local,
    Offset(i32),
    Abbreviation(&'a str),
}

impl Day {
    /// `None` if the order matters and is not given, or gives no date.
    pub fn date(self, order: Option<DateOrder>) -> Option<Date> {
        match (self, order) {
            (Self::Known(date), _) => Some(date),
            (Self::Either { day_first, .. }, Some(DateOrder::DayFirst)) => day_first,
            (Self::Either { month_first, .. }, Some(DateOrder::MonthFirst)) => month_first,
            (Self::Either { style: Style::ShortDashed, .. }, None) => None,
            (Self::Either { day_first, month_first, .. }, None) => {
                day_first.filter(|_| day_first == month_first)
            }
        }
    }
}

/// Seconds from 1970 to the date's start, on a clock that never changes.
pub(crate) fn midnight(day: Date) -> f64 {
    day.duration_since(date(1970, 1, 1)).as_secs() as f64
}
