//! The days that the events of an iCalendar file (RFC 5545) touch.

use std::collections::{BTreeSet, HashMap};

use icalendar::parser::{Component, Property, read_calendar_simple};
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Span, SpanRelativeTo, ZonedDateTime};

use super::event::Event;
use super::recurrence::Rule;
use crate::error::{Context, Error, Result};

/// Every event goes into the model file. This many is a daily one for over a century.
const MOST_EVENTS: usize = 50_000;
/// The parser recurses, and real files nest three deep.
const MOST_NESTING: i32 = 16;

/// `text` has its folded lines joined.
pub(super) fn events(text: &str, zone: &TimeZone) -> Result<Vec<Event>> {
    check_lines(text)?;
    // The parser takes one outermost component, and a file may hold several calendars.
    let lines: String = text.trim().lines().flat_map(|line| [line.trim_end(), "\n"]).collect();
    let text = format!("BEGIN:FILE\n{lines}END:FILE\n");
    let file = read_calendar_simple(&text).map_err(|error| malformed(error.input))?;
    let mut entries = Vec::new();
    collect_entries(&file, &mut entries);

    // An entry with a RECURRENCE-ID moves or cancels one occurrence of the entry with its UID.
    let mut replaced: HashMap<_, Vec<_>> = HashMap::new();
    for entry in &entries {
        replaced.entry(entry.text("UID")).or_default().extend(entry.all("RECURRENCE-ID"));
    }
    let mut events = Vec::new();
    for entry in entries.iter().filter(|entry| !entry.is_cancelled()) {
        let name = entry.text("SUMMARY").unwrap_or_default();
        let is_series = entry.text("RECURRENCE-ID").is_none();
        let replaced = if is_series { &replaced[&entry.text("UID")][..] } else { &[] };
        let days = entry.days(replaced, zone).context(format_args!("the event {name:?}"))?;
        events.extend(days.into_iter().map(|(first, last)| Event {
            name: name.into(),
            first,
            last,
        }));
        if events.len() > MOST_EVENTS {
            return Err(Error::invalid(format_args!("there are over {MOST_EVENTS} events")));
        }
    }
    Ok(events)
}

fn malformed(rest: &str) -> Error {
    let line: String = rest.lines().next().unwrap_or("").chars().take(60).collect();
    Error::invalid(format_args!("this is not iCalendar, at {line:?}"))
}

/// The parser would blame these faults on the start of their component.
fn check_lines(text: &str) -> Result<()> {
    let mut depth = 0;
    for line in text.trim().lines() {
        let (key, _) = line.split_once(':').ok_or_else(|| malformed(line))?;
        depth += i32::from(key.eq_ignore_ascii_case("BEGIN"));
        depth -= i32::from(key.eq_ignore_ascii_case("END"));
        if !(0..=MOST_NESTING).contains(&depth) {
            break;
        }
    }
    match depth {
        0 => Ok(()),
        _ => Err(Error::invalid("its BEGIN and END lines do not pair up; is the file cut short?")),
    }
}

fn collect_entries<'a>(components: &'a [Component<'a>], entries: &mut Vec<Entry<'a>>) {
    for component in components {
        if component.name.as_str().eq_ignore_ascii_case("VEVENT") {
            entries.push(Entry(&component.properties));
        }
        collect_entries(&component.components, entries);
    }
}

/// The properties of a VEVENT.
struct Entry<'a>(&'a [Property<'a>]);

impl<'a> Entry<'a> {
    fn all(&self, name: &'static str) -> impl Iterator<Item = &'a Property<'a>> + use<'a> {
        self.0.iter().filter(move |property| property.name.as_str().eq_ignore_ascii_case(name))
    }

    fn text(&self, name: &'static str) -> Option<&'a str> {
        self.all(name).next().map(|property| property.val.as_str().trim())
    }

    fn is_cancelled(&self) -> bool {
        self.text("STATUS").is_some_and(|status| status.eq_ignore_ascii_case("CANCELLED"))
    }

    /// The first and last day, in `zone`, of each occurrence.
    fn days(&self, replaced: &[&Property], zone: &TimeZone) -> Result<Vec<(Date, Date)>> {
        let start =
            self.all("DTSTART").next().ok_or_else(|| Error::invalid("it has no DTSTART"))?;
        let start = moment(start, start.val.as_str(), zone)?;
        // The end is not part of the event.
        let to_last_second =
            (self.length(&start, zone)? - SignedDuration::from_secs(1)).max(SignedDuration::ZERO);
        let local = |time: DateTime| -> Result<Date, jiff::Error> {
            Ok(time
                .to_zoned_datetime(start.time_zone().clone())?
                .with_time_zone(zone.clone())
                .date())
        };
        let days = |day: Date| {
            let time = day.to_datetime(start.time());
            Ok((local(time)?, local(time.checked_add(to_last_second)?)?))
        };
        let days = self.starts(&start, replaced)?.into_iter().map(days);
        days.collect::<Result<_, jiff::Error>>().map_err(Error::invalid)
    }

    /// On the clock, so that a day is one whether it has 23 hours or 25.
    fn length(&self, start: &ZonedDateTime, zone: &TimeZone) -> Result<SignedDuration> {
        let length = if let Some(end) = self.all("DTEND").next() {
            let end =
                moment(end, end.val.as_str(), zone)?.with_time_zone(start.time_zone().clone());
            end.datetime().duration_since(start.datetime())
        } else if let Some(text) = self.text("DURATION") {
            let span = text.parse::<Span>();
            span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()))
                .map_err(|_| Error::invalid(format_args!("DURATION {text:?} is not like P2D")))?
        } else {
            SignedDuration::ZERO
        };
        match length.is_negative() {
            true => Err(Error::invalid("it ends before it starts")),
            false => Ok(length),
        }
    }

    /// The days on which it starts, in its own zone.
    fn starts(&self, start: &ZonedDateTime, replaced: &[&Property]) -> Result<BTreeSet<Date>> {
        let has_range = |property: &&Property| parameter(property, "RANGE").is_some();
        if self.text("EXRULE").is_some() || replaced.iter().any(has_range) {
            return Err(Error::invalid("EXRULE and RANGE are not supported; list the dates"));
        }
        let zone = start.time_zone();
        let dates = |property: &Property| -> Result<Vec<Date>> {
            let date = |text| Ok(moment(property, text, zone)?.with_time_zone(zone.clone()).date());
            property.val.as_str().split(',').map(date).collect()
        };
        let mut days = BTreeSet::from([start.date()]);
        for rule in self.all("RRULE").map(|rule| rule.val.as_str()) {
            days.extend(Rule::parse(rule, start).context(format_args!("RRULE:{rule}"))?.days());
        }
        for property in self.all("RDATE") {
            days.extend(dates(property)?);
        }
        for property in self.all("EXDATE").chain(replaced.iter().copied()) {
            for day in dates(property)? {
                days.remove(&day);
            }
        }
        Ok(days)
    }
}

fn parameter<'a>(property: &'a Property, key: &str) -> Option<&'a str> {
    let found = property.params.iter().find(|found| found.key.as_str().eq_ignore_ascii_case(key));
    Some(found?.val.as_ref()?.as_str().trim_matches('"'))
}

/// A date, or a time in UTC or a named zone. Dates, floating times and times in zones that only
/// the file defines, such as Outlook's, are taken to be in `local`.
fn moment(property: &Property, text: &str, local: &TimeZone) -> Result<ZonedDateTime> {
    let text = text.trim();
    let named = parameter(property, "TZID").filter(|_| text.contains('T'));
    let (clock, zone) = match text.strip_suffix('Z') {
        Some(clock) => (clock, Some(TimeZone::UTC)),
        None => (text, named.and_then(|name| TimeZone::get(name).ok())),
    };
    let time = clock.parse::<DateTime>();
    time.and_then(|time| time.to_zoned_datetime(zone.unwrap_or_else(|| local.clone()))).map_err(
        |_| {
            let name = &property.name;
            Error::invalid(format_args!("{name} {text:?} is not like 20240301 or 20240301T081500"))
        },
    )
}
