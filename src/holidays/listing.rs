//! A calendar as a table: a row for each day or run of days.

use std::path::Path;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::event::Event;
use crate::error::{Error, Result};
use crate::table::{Content, Field, Hints, Kind, Missing, OnError, Survey, read_all, survey};

const FIRST: [&str; 7] = ["date", "start", "start date", "first", "from", "begin", "ds"];
const LAST: [&str; 5] = ["end", "end date", "last", "to", "until"];
const NAME: [&str; 6] = ["name", "holiday", "event", "summary", "title", "subject"];

pub(super) fn events(path: &Path, hints: &Hints, zone: &TimeZone) -> Result<Vec<Event>> {
    // What the user says of the readings' numbers and columns does not hold for the calendar.
    let hints = Hints {
        timezone: hints.timezone.clone(),
        date_order: hints.date_order,
        expected: [&FIRST[..], &LAST, &NAME].concat().into_iter().map(String::from).collect(),
        ..Hints::default()
    };
    let survey = survey(path, &hints)?;
    let Columns { first, last, name } =
        Columns::of(&survey).map_err(|error| error.context(path.display()))?;
    let time = || Kind::Time { clock: None };
    let mut fields = vec![
        Field::new(first, time(), Missing::Refuse),
        Field::new(name, Kind::Text, Missing::Allow),
    ];
    fields.extend(last.map(|last| Field::new(last, time(), Missing::Allow)));
    let rows = read_all(path, &survey.schema(fields, None)?, OnError::Refuse)?;

    let day = |field: usize, row: usize| {
        let seconds = Some(rows.numbers(field)[row]).filter(|seconds| seconds.is_finite())?;
        Some(zone.to_datetime(Timestamp::from_second(seconds as i64).ok()?).date())
    };
    let event = |row| {
        let fault = |what| Error::invalid(what).context(rows.place(row)).context(path.display());
        let first = day(0, row).ok_or_else(|| fault("the date is out of range".to_owned()))?;
        let last = last.and_then(|_| day(2, row)).unwrap_or(first);
        if last < first {
            return Err(fault(format!("it ends on {last}, before it starts on {first}")));
        }
        Ok(Event { name: rows.texts(1).get(row).to_owned(), first, last })
    };
    (0..rows.len()).map(event).collect()
}

struct Columns<'a> {
    first: &'a str,
    last: Option<&'a str>,
    name: &'a str,
}

impl<'a> Columns<'a> {
    /// By their names, or else as the only column of dates and the only one of text.
    fn of(survey: &'a Survey) -> Result<Self> {
        let named = |names: &[&str]| {
            names.iter().find_map(|name| survey.column(name).ok()).map(|column| &*column.name)
        };
        let holding = |content| -> Vec<&str> {
            let columns = survey.columns.iter().filter(|column| column.content == content);
            columns.map(|column| &*column.name).collect()
        };
        let only = |names: &[&'a str]| names.first().copied().filter(|_| names.len() == 1);
        let (dates, texts) = (holding(Content::Time), holding(Content::Text));
        let unclear = || {
            let names: Vec<_> = survey.columns.iter().map(|column| &column.name).collect();
            Error::invalid(format_args!(
                "a calendar is iCalendar, or a table with the columns \"date\", \"name\" and \
                 perhaps \"end\"; this has {names:?}"
            ))
        };
        // A first line that starts with a digit is an event, which a header would swallow.
        let is_header = |name: &&str| !name.starts_with(|c: char| c.is_ascii_digit());
        let first = named(&FIRST).or(only(&dates).filter(is_header)).ok_or_else(unclear)?;
        let last = named(&LAST);
        if last.is_none() && dates.iter().any(|&name| name != first) {
            return Err(unclear());
        }
        let name = match named(&NAME).or(only(&texts).filter(|&name| name != first)) {
            Some(name) => name,
            None if texts.len() > 1 => return Err(unclear()),
            None => NAME[0],
        };
        Ok(Self { first, last, name })
    }
}
