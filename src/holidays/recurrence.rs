//! iCalendar's recurrence rules (RFC 5545, 3.3.10), for events that recur at most daily.

use std::ops::RangeInclusive;

use jiff::civil::{Date, DateTime, Weekday, date};
use jiff::tz::TimeZone;
use jiff::{ToSpan, ZonedDateTime};

use crate::error::{Error, Result};

/// A rule without an end is followed as far as the built-in holidays go.
const LAST_DAY: Date = date(2040, 12, 31);
const WEEKDAYS: [&str; 7] = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"];

#[derive(Clone, Copy, PartialEq)]
enum Period {
    Day,
    Week,
    Month,
    Year,
}

/// Positions count from 1, or back from -1. An empty list allows everything.
pub(super) struct Rule {
    start: Date,
    period: Period,
    interval: i32,
    count: usize,
    until: Date,
    week_start: Weekday,
    months: Vec<i32>,
    month_days: Vec<i32>,
    /// Each perhaps with its position in the month or year.
    weekdays: Vec<(Option<i32>, Weekday)>,
    /// Which to keep of a period's matching days.
    positions: Vec<i32>,
}

impl Rule {
    pub fn parse(text: &str, start: &ZonedDateTime) -> Result<Self> {
        let text = text.trim().to_ascii_uppercase();
        let parts = text.split(';').filter(|part| !part.is_empty());
        let parts: Vec<_> = parts.map(|part| part.split_once('=').unwrap_or((part, ""))).collect();
        let period = match parts.iter().find(|(key, _)| *key == "FREQ").map(|(_, value)| *value) {
            Some("DAILY") => Period::Day,
            Some("WEEKLY") => Period::Week,
            Some("MONTHLY") => Period::Month,
            Some("YEARLY") => Period::Year,
            _ => return Err(Error::invalid("FREQ must be DAILY, WEEKLY, MONTHLY or YEARLY")),
        };
        let mut rule = Self {
            start: start.date(),
            period,
            interval: 1,
            count: usize::MAX,
            until: LAST_DAY,
            week_start: Weekday::Monday,
            months: Vec::new(),
            month_days: Vec::new(),
            weekdays: Vec::new(),
            positions: Vec::new(),
        };
        for (key, value) in parts {
            rule.set(key, value, start).ok_or_else(|| {
                Error::invalid(format_args!("{key}={value} is not supported; list the dates"))
            })?;
        }
        rule.fill_in_from_start();
        Ok(rule)
    }

    fn set(&mut self, key: &str, value: &str, start: &ZonedDateTime) -> Option<()> {
        let numbers = |range: RangeInclusive<i32>| -> Option<Vec<i32>> {
            value.split(',').map(|text| number(text, range.clone())).collect()
        };
        match key {
            "FREQ" => {}
            "INTERVAL" => self.interval = number(value, 1..=10_000)?,
            "COUNT" => self.count = number(value, 1..=i32::MAX)? as usize,
            "UNTIL" => self.until = last_start(value, start)?.min(LAST_DAY),
            "WKST" => self.week_start = weekday(value)?,
            "BYMONTH" => self.months = numbers(1..=12)?,
            "BYMONTHDAY" => self.month_days = numbers(-31..=31)?,
            "BYSETPOS" => self.positions = numbers(-366..=366)?,
            "BYDAY" => self.weekdays = value.split(',').map(nth_weekday).collect::<Option<_>>()?,
            _ => return None,
        }
        Some(())
    }

    /// A rule that names no days repeats the start's.
    fn fill_in_from_start(&mut self) {
        if !self.weekdays.is_empty() || !self.month_days.is_empty() {
            return;
        }
        match self.period {
            Period::Day => {}
            Period::Week => self.weekdays.push((None, self.start.weekday())),
            Period::Month | Period::Year => self.month_days.push(self.start.day().into()),
        }
        if self.period == Period::Year && self.months.is_empty() {
            self.months.push(self.start.month().into());
        }
    }

    /// The start, which always counts, and the days after it.
    pub fn days(&self) -> Vec<Date> {
        let into_week = self.start.weekday().since(self.week_start);
        let (first, length) = match self.period {
            Period::Day => (self.start, 1.day()),
            Period::Week => (self.start.saturating_sub(into_week.days()), 1.week()),
            Period::Month => (self.start.first_of_month(), 1.month()),
            Period::Year => (self.start.first_of_year(), 1.year()),
        };
        let periods = first.series(length).step_by(self.interval as usize);
        let days = periods.take_while(|first| *first <= self.until).flat_map(|first| {
            let end = first.saturating_add(length);
            let days = first.series(1.day()).take_while(|day| *day < end);
            let days: Vec<_> = days.filter(|&day| self.matches(day)).collect();
            let count = days.len() as i32;
            let kept = (1..).zip(days).filter(move |(nth, _)| allows(&self.positions, *nth, count));
            kept.map(|(_, day)| day)
        });
        let later = days.filter(|day| self.start < *day && *day <= self.until);
        [self.start].into_iter().chain(later).take(self.count).collect()
    }

    fn matches(&self, day: Date) -> bool {
        let in_month = (i32::from(day.day()), i32::from(day.days_in_month()));
        let (nth, of) = match self.period == Period::Year && self.months.is_empty() {
            true => (day.day_of_year().into(), day.days_in_year().into()),
            false => in_month,
        };
        let (week, weeks_left) = ((nth + 6) / 7, (of - nth) / 7);
        let is_day = |(position, weekday): &(Option<i32>, Weekday)| {
            *weekday == day.weekday() && allows(position.as_slice(), week, week + weeks_left)
        };
        allows(&self.months, day.month().into(), 12)
            && allows(&self.month_days, in_month.0, in_month.1)
            && (self.weekdays.is_empty() || self.weekdays.iter().any(is_day))
    }
}

fn allows(positions: &[i32], nth: i32, of: i32) -> bool {
    positions.is_empty() || positions.contains(&nth) || positions.contains(&(nth - of - 1))
}

fn number(text: &str, range: RangeInclusive<i32>) -> Option<i32> {
    text.parse().ok().filter(|number| *number != 0 && range.contains(number))
}

fn weekday(text: &str) -> Option<Weekday> {
    let index = WEEKDAYS.iter().position(|name| *name == text)?;
    Weekday::from_monday_zero_offset(index as i8).ok()
}

/// `MO`, `2MO` or `-1MO`.
fn nth_weekday(text: &str) -> Option<(Option<i32>, Weekday)> {
    let (position, name) = text.split_at_checked(text.len().checked_sub(2)?)?;
    let position = if position.is_empty() { None } else { Some(number(position, -53..=53)?) };
    Some((position, weekday(name)?))
}

/// The last day on which an event at `start`'s time of day starts no later than UNTIL.
fn last_start(until: &str, start: &ZonedDateTime) -> Option<Date> {
    let mut time: DateTime = until.trim_end_matches('Z').parse().ok()?;
    if time.date() > LAST_DAY || !until.contains('T') {
        return Some(time.date());
    }
    if until.ends_with('Z') {
        time = start.time_zone().to_datetime(TimeZone::UTC.to_timestamp(time).ok()?);
    }
    if time.time() < start.time() { time.date().yesterday().ok() } else { Some(time.date()) }
}
