//! Times of day and their offsets.

use super::parts::{Clock, DAY, NumericTime, Zone};
use super::scanner::Scanner;

pub(super) fn scan_clock(scanner: &mut Scanner) -> Option<f64> {
    let first = scanner.digits();
    let (mut hour, mut minute, mut second) = (first, "0", "0");
    let mut has_seconds = first.len() == 6;
    if matches!(first.len(), 4 | 6) {
        (hour, minute) = (&first[..2], &first[2..4]);
        second = if has_seconds { &first[4..] } else { second };
    } else if let Some(mark) = scanner.mark(":.h") {
        minute = scanner.digits();
        // `8.5` is more likely half past than five past.
        if mark == '.' && minute.len() != 2 {
            return None;
        }
        has_seconds = scanner.mark(if mark == '.' { "." } else { ":" }).is_some();
        second = if has_seconds { scanner.digits() } else { second };
    }
    let mut fraction = 0.0;
    if has_seconds && scanner.mark(".,").is_some() {
        let digits = scanner.digits();
        let digits = &digits[..digits.len().min(9)];
        fraction = digits.parse::<f64>().ok()? / 10f64.powi(digits.len() as i32);
    }
    let [mut hour, minute, second] =
        [hour.parse::<u8>().ok()?, minute.parse().ok()?, second.parse().ok()?];
    if !scanner.0.is_empty() {
        let mut after = Scanner(scanner.0.trim_start());
        let morning = after.word(&["am", "a.m.", "a.m", "a. m."]);
        if morning || after.word(&["pm", "p.m.", "p.m", "p. m."]) {
            hour = Some(hour).filter(|&hour| hour <= 12)? % 12 + if morning { 0 } else { 12 };
            scanner.0 = after.0;
        } else if after.word(&["uhr", "h"]) {
            scanner.0 = after.0;
        }
    }
    let seconds =
        f64::from(hour) * 3600.0 + f64::from(minute) * 60.0 + f64::from(second) + fraction;
    (minute < 60 && second <= 60 && seconds <= DAY).then_some(seconds)
}

pub(super) fn scan_zone(mut scanner: Scanner<'_>) -> Option<Zone<'_>> {
    // What follows an offset only names it: `+01:00[Europe/Berlin]`, `+0100 (CET)`.
    let (zone, comment) = scanner.0.split_at(scanner.0.find(['[', '(']).unwrap_or(scanner.0.len()));
    scanner.0 = zone.trim();
    if scanner.0.is_empty() {
        return comment.is_empty().then_some(Zone::Local);
    }
    if let Some(offset) = parse_offset(scanner.0) {
        return Some(Zone::Offset(offset));
    }
    // An unescaped `+` in a URL arrives as a space.
    if zone.starts_with(' ') && scanner.0.len() == 5 && scanner.0.contains(':') {
        return scan_offset(scanner).map(Zone::Offset);
    }
    let letters = scanner.take_while(|c| c.is_ascii_uppercase());
    (scanner.0.is_empty() && (3..=5).contains(&letters.len()))
        .then_some(Zone::Abbreviation(letters))
}

/// Seconds east of UTC in `Z`, `UTC`, `+01:00`, `-0800` or `GMT+1`.
pub(crate) fn parse_offset(text: &str) -> Option<i32> {
    let mut scanner = Scanner(text);
    if scanner.word(&["z", "utc", "gmt"]) && scanner.0.is_empty() {
        return Some(0);
    }
    scanner.spaces();
    let sign = if scanner.mark("+-\u{2212}")? == '+' { 1 } else { -1 };
    Some(sign * scan_offset(scanner)?).filter(|&offset| offset >= -12 * 3600)
}

fn scan_offset(mut scanner: Scanner) -> Option<i32> {
    let digits = scanner.digits();
    let (hours, minutes) = match digits.len() {
        4 => digits.split_at(2),
        1 | 2 if scanner.mark(":").is_some() => (digits, scanner.digits()),
        1 | 2 => (digits, "0"),
        _ => return None,
    };
    let (hours, minutes): (i32, i32) = (hours.parse().ok()?, minutes.parse().ok()?);
    scanner.spaces();
    scanner.word(&["utc"]);
    (scanner.0.is_empty() && hours <= 14 && minutes < 60).then(|| hours * 3600 + minutes * 60)
}

/// A cell of a time-of-day column. Of a span such as `08:00-08:15`, the start.
pub(crate) fn parse_clock(text: &str, numeric: Option<NumericTime>) -> Option<Clock<'_>> {
    if let Some(number) = whole_clock(text) {
        let (hour, minute, second) = match numeric? {
            NumericTime::Hours => (number, 0, 0),
            _ if text.len() > 4 => (number / 10_000, number / 100 % 100, number % 100),
            _ => (number / 100, number % 100, 0),
        };
        let seconds = f64::from(hour) * 3600.0 + f64::from(minute * 60 + second);
        return (minute < 60 && second < 60 && seconds <= DAY)
            .then_some(Clock { seconds, zone: Zone::Local });
    }
    let mut scanner = Scanner(text);
    let seconds = scan_clock(&mut scanner)?;
    let is_short = text.len() - scanner.0.len() <= "08:00".len();
    let end = scanner.0.trim_start().strip_prefix(['-', '\u{2013}']).map(str::trim_start);
    if end.is_some_and(|end| (is_short || end.len() > 5) && scan_clock(&mut Scanner(end)).is_some())
    {
        return Some(Clock { seconds, zone: Zone::Local });
    }
    Some(Clock { seconds, zone: scan_zone(scanner)? })
}

/// A time of day that is only digits: an hour, or `HHMM` that may have lost its leading zeros.
pub(crate) fn whole_clock(text: &str) -> Option<u32> {
    let digits = text.len() <= 6 && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| digits)
}
