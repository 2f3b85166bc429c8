//! Reads a user's calendar file, whichever format it is in.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::event::{Event, merged};
use super::{icalendar, listing};
use crate::error::{Context, Error, Result};
use crate::table::{Format, Hints};

/// The events of an iCalendar file, or of a table of dates and names, in order of date.
/// Times fall on the days of `hints.timezone`. Events with no name take the file's.
pub(crate) fn read_calendar(path: &Path, hints: &Hints) -> Result<Vec<Event>> {
    let zone = Format { timezone: hints.timezone.clone(), ..Format::default() }.time_zone()?;
    let text = unfolded(&std::fs::read(path).context(path.display())?);
    let start = text.trim_start().get(..6);
    let mut events = if start.is_some_and(|start| start.eq_ignore_ascii_case("BEGIN:")) {
        icalendar::events(&text, &zone).context(path.display())?
    } else {
        listing::events(path, hints, &zone)?
    };
    if events.is_empty() {
        return Err(Error::invalid("the calendar has no events").context(path.display()));
    }
    for event in &mut events {
        let words = event.name.split(|c: char| c.is_whitespace() || c.is_control());
        event.name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
        if event.name.is_empty() {
            event.name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        }
    }
    Ok(merged(events))
}

/// iCalendar folds long lines by bytes, even within a character, so they are joined before decoding.
fn unfolded(bytes: &[u8]) -> String {
    let recoded;
    let bytes = match Encoding::for_bom(bytes) {
        Some((encoding, mark)) if encoding == UTF_8 => &bytes[mark..],
        Some((encoding, _)) => {
            recoded = encoding.decode(bytes).0;
            recoded.as_bytes()
        }
        None => bytes,
    };
    let mut joined = Vec::with_capacity(bytes.len());
    for line in bytes.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty()) {
        match line {
            [b' ' | b'\t', rest @ ..] => joined.extend(rest),
            _ => joined.extend([b"\n", line].concat()),
        }
    }
    String::from_utf8(joined)
        .unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into_owned())
}
