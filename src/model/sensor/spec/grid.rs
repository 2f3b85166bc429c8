//! The times at which readings are due: every so many seconds, or by the local calendar.

use jiff::civil::{Date, DateTime};
use jiff::tz::{Offset, TimeZone};
use jiff::{Timestamp, ToSpan};
use serde::{Deserialize, Serialize};

pub(crate) const DAY: f64 = 86_400.0;
pub(crate) const YEAR: f64 = 365.2425 * DAY;
pub(crate) const MONTH: f64 = YEAR / 12.0;
const EPOCH: Date = Date::constant(1970, 1, 1);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Stepping {
    #[default]
    Seconds,
    /// The same times on the wall, so a day may last 23 or 25 hours.
    LocalClock,
    /// The interval is a number of mean months, and the offset counts from the first of a month.
    /// One step falls in the month `first`, where January is 1.
    Months { first: u8 },
}

#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub interval: f64,
    pub offset: f64,
    pub stepping: Stepping,
    pub zone: TimeZone,
}

impl Default for Grid {
    fn default() -> Self {
        Self { interval: 1.0, offset: 0.0, stepping: Stepping::Seconds, zone: TimeZone::UTC }
    }
}

impl Grid {
    /// The step nearest to a time.
    pub fn step(&self, time: f64) -> i64 {
        let seconds = match self.stepping {
            Stepping::Seconds => time,
            Stepping::LocalClock => self.local(time),
            // No first of a month is more than three days from a multiple of the mean month.
            Stepping::Months { first } => self.local(time) - (f64::from(first) - 1.0) * MONTH,
        };
        ((seconds - self.offset) / self.interval).round() as i64
    }

    pub fn time(&self, step: i64) -> f64 {
        let even = self.offset + step as f64 * self.interval;
        match self.stepping {
            Stepping::Seconds => even,
            Stepping::LocalClock => self.when_clocks_show(even),
            Stepping::Months { first } => {
                let months = step as f64 * (self.interval / MONTH).round() + f64::from(first) - 1.0;
                let date = jiff::Span::new()
                    .try_months(months as i64)
                    .and_then(|span| EPOCH.checked_add(span));
                let local = date.map(|date| date.duration_since(EPOCH).as_secs_f64() + self.offset);
                local.map_or(even, |local| self.when_clocks_show(local))
            }
        }
    }

    /// Steps since 1970, with a fraction.
    pub fn position(&self, time: f64) -> f64 {
        let step = self.step(time);
        let rest = time - self.time(step);
        let beyond = self.time(step + if rest < 0.0 { -1 } else { 1 }) - self.time(step);
        step as f64 + rest / beyond.abs().max(1.0)
    }

    /// What a clock on the wall shows, in seconds since 1970.
    pub fn local(&self, time: f64) -> f64 {
        let moment = Timestamp::from_second(time as i64);
        time + moment.map_or(0.0, |moment| self.zone.to_offset(moment).seconds().into())
    }

    fn when_clocks_show(&self, local: f64) -> f64 {
        let moment = |shown: DateTime| self.zone.to_ambiguous_timestamp(shown).compatible();
        let whole =
            Timestamp::from_second(local as i64).and_then(|t| moment(Offset::UTC.to_datetime(t)));
        whole.map_or(local, |whole| whole.as_second() as f64 + local.fract())
    }
}

/// The date of a day since 1970.
pub(crate) fn date_of(day: i64) -> Option<Date> {
    EPOCH.checked_add(0.days().try_days(day).ok()?).ok()
}

pub(crate) fn day_of(date: Date) -> i64 {
    date.duration_since(EPOCH).as_hours() / 24
}
#[cfg(test)]
mod tests {
    use super::*;

    fn following(stepping: Stepping, interval: f64, offset: f64, start: &str) -> Vec<String> {
        let zone = TimeZone::get("Europe/Madrid").unwrap();
        let grid = Grid { interval, offset, stepping, zone: zone.clone() };
        let first = grid.step(start.parse::<Timestamp>().unwrap().as_second() as f64);
        let stamp = |step| {
            assert_eq!(grid.position(grid.time(step)), step as f64);
            let time = Timestamp::from_second(grid.time(step) as i64).unwrap();
            zone.to_datetime(time).strftime("%m-%d %H").to_string()
        };
        (first..first + 3).map(stamp).collect()
    }

    #[test]
    fn days_stay_at_midnight_when_the_clocks_change() {
        let days = following(Stepping::LocalClock, DAY, 0.0, "2024-10-26T00:00+02");
        assert_eq!(days, ["10-26 00", "10-27 00", "10-28 00"]);
    }

    #[test]
    fn months_and_quarters_fall_on_their_day() {
        let january = Stepping::Months { first: 1 };
        let ends = following(january, MONTH, -DAY, "2024-01-31T00:00+01");
        assert_eq!(ends, ["01-31 00", "02-29 00", "03-31 00"]);
        let quarters =
            following(Stepping::Months { first: 2 }, 3.0 * MONTH, 0.0, "2024-02-01T00:00+01");
        assert_eq!(quarters, ["02-01 00", "05-01 00", "08-01 00"]);
    }
}
