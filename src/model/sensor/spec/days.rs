//! What kind of day each date is: its weekday, its holiday and its events.

use std::collections::BTreeMap;
use std::ops::Range;

use super::file::HolidaySpec;
use super::grid::{date_of, day_of};
use crate::error::Result;
use crate::holidays::{Event, Holidays};

/// Days since 1970 of 1990 to 2069. No other day is special.
const LISTED: Range<i64> = 7305..36_525;
/// The most frequent holidays, and as many events, learn an effect beyond that of their sort.
const MOST_NAMES: usize = 24;

#[derive(Clone, Copy, Default)]
pub(crate) struct Day {
    /// From Monday (0), as the calendar has it.
    pub weekday: u8,
    /// The weekday whose profile it takes: a holiday counts as the last day of the weekend.
    pub counts_as: u8,
    pub is_off: bool,
    pub is_holiday: bool,
    pub has_event: bool,
    /// A bit for each of [`Days::names`].
    pub names: u64,
}

pub(crate) struct Days {
    regions: Vec<Holidays>,
    events: Vec<Event>,
    /// Monday to Sunday, without a holiday or event.
    ordinary: [Day; 7],
    listed: Vec<Day>,
    /// Holidays, then events.
    pub names: Vec<String>,
    pub holiday_names: usize,
}

/// 1 January 1970 was a Thursday.
fn weekday(day: i64) -> usize {
    (day + 3).rem_euclid(7) as usize
}

fn most_frequent<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut counts = BTreeMap::new();
    names.for_each(|name| *counts.entry(name).or_insert(0) -= 1);
    let mut names: Vec<(i32, &str)> =
        counts.into_iter().map(|(name, count)| (count, name)).collect();
    names.sort_unstable();
    names.into_iter().take(MOST_NAMES).map(|(_, name)| name.to_owned()).collect()
}

impl Days {
    pub fn new(spec: &HolidaySpec, weekend: &[u8]) -> Result<Self> {
        let ordinary = |index: usize| {
            let weekday = index as u8;
            Day {
                weekday,
                counts_as: weekday,
                is_off: weekend.contains(&(weekday + 1)),
                ..Day::default()
            }
        };
        let mut days = Self {
            regions: spec
                .regions
                .iter()
                .map(|code| Holidays::region(code))
                .collect::<Result<_>>()?,
            events: spec.events.clone(),
            ordinary: std::array::from_fn(ordinary),
            listed: Vec::new(),
            names: Vec::new(),
            holiday_names: 0,
        };
        if *spec != HolidaySpec::default() {
            days.list(weekend.iter().max().map(|day| day - 1));
        }
        Ok(days)
    }

    fn list(&mut self, rest_day: Option<u8>) {
        let holidays = most_frequent(LISTED.filter_map(|day| self.holiday(day)));
        let events = most_frequent(self.events.iter().map(|event| &*event.name));
        let bit = |names: &[String], name: &str| {
            names.iter().position(|n| n == name).map_or(0, |i| 1 << i)
        };
        let day = |number: i64| {
            let day = self.ordinary[weekday(number)];
            self.holiday(number).map_or(day, |name| Day {
                counts_as: rest_day.unwrap_or(day.weekday),
                is_off: rest_day.is_some(),
                is_holiday: true,
                names: bit(&holidays, name),
                ..day
            })
        };
        let mut listed: Vec<Day> = LISTED.map(day).collect();
        for event in &self.events {
            let names = bit(&events, &event.name) << holidays.len();
            for number in
                day_of(event.first).max(LISTED.start)..LISTED.end.min(day_of(event.last) + 1)
            {
                let day = &mut listed[(number - LISTED.start) as usize];
                (day.has_event, day.names) = (true, day.names | names);
            }
        }
        (self.listed, self.holiday_names) = (listed, holidays.len());
        self.names = [holidays, events].concat();
    }

    /// Days count from 1970.
    pub fn get(&self, day: i64) -> Day {
        let listed = usize::try_from(day - LISTED.start).ok().and_then(|i| self.listed.get(i));
        *listed.unwrap_or(&self.ordinary[weekday(day)])
    }

    fn holiday(&self, day: i64) -> Option<&str> {
        let date = date_of(day)?;
        self.regions.iter().find_map(|region| region.on(date))
    }

    /// Its public holiday, or else one of its events.
    pub fn name(&self, day: i64) -> Option<&str> {
        let date = date_of(day).filter(|_| self.get(day).is_holiday || self.get(day).has_event)?;
        let event = || self.events.iter().find(|event| event.holds(date)).map(|event| &*event.name);
        self.holiday(day).or_else(event)
    }

    /// The last year that the built-in table has for all the regions.
    pub fn last_year(&self) -> Option<i16> {
        self.regions.iter().map(Holidays::last_year).min()
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn a_holiday_counts_as_the_rest_day_and_an_event_as_its_weekday() {
        let fair = Event { name: "Fair".into(), first: date(2024, 7, 4), last: date(2024, 7, 5) };
        let spec = HolidaySpec { regions: vec!["US".into()], events: vec![fair] };
        let (days, fourth) = (Days::new(&spec, &[5, 6]).unwrap(), 19_908);
        let facts = |number| {
            let day = days.get(number);
            (
                day.counts_as,
                day.is_holiday,
                day.has_event,
                day.names.count_ones(),
                days.name(number),
            )
        };
        assert_eq!(facts(fourth - 1), (2, false, false, 0, None));
        assert_eq!(facts(fourth), (5, true, true, 2, Some("Independence Day")));
        assert_eq!(facts(fourth + 1), (4, false, true, 1, Some("Fair")));
        assert_eq!(facts(fourth + 2), (5, false, false, 0, None));
    }
}
