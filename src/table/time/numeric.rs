//! Times written as one number.

use jiff::civil::date;

use super::clock::scan_clock;
use super::day::compact_date;
use super::parts::{Clock, DAY, Day, NumericTime, Stamp, Zone};
use super::scanner::Scanner;
use super::stamp::parse_stamp;
use crate::table::number::{self, DecimalMark};

/// `20240301`, with two more digits each for hours, minutes and seconds.
pub(crate) fn parse_digits(text: &str) -> Option<Stamp<'static>> {
    if !matches!(text.len(), 8 | 10 | 12 | 14) || !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let day = Day::Known(compact_date(text).filter(|day| (1900..2200).contains(&day.year()))?);
    let clock = match &text[8..] {
        "" => None,
        rest => Some(Clock { seconds: scan_clock(&mut Scanner(rest))?, zone: Zone::Local }),
    };
    Some(Stamp { day, clock })
}

/// The years 1982 to 2099. As seconds, these would all lie within 1 January 1970.
pub(crate) fn is_spreadsheet_day(value: f64) -> bool {
    (30_000.0..73_051.0).contains(&value)
}

/// A time cell's value, if it is only a number. A spreadsheet's days may have a decimal comma.
pub(crate) fn bare_number(text: &str) -> Option<f64> {
    number::plain(text.as_bytes()).or_else(|| {
        let whole = text.split_once(',')?.0;
        number::parse(text, DecimalMark::Comma).filter(|_| whole.len() >= 5)
    })
}

/// A bare number in a time column. Epoch times are accepted whatever else the column holds.
pub(crate) fn parse_numeric(
    text: &str,
    value: f64,
    meaning: NumericTime,
) -> Option<Stamp<'static>> {
    let since_1970 = |seconds, zone| {
        Some(Stamp { day: Day::Known(date(1970, 1, 1)), clock: Some(Clock { seconds, zone }) })
    };
    match meaning {
        NumericTime::Digits if let Some(stamp) = parse_digits(text) => Some(stamp),
        NumericTime::SpreadsheetDays if value.abs() < 1e6 => {
            since_1970(((value - 25_569.0) * DAY).round(), Zone::Local)
        }
        // A mistyped date must not pass for an epoch time.
        NumericTime::Digits if value < 1e9 || text.starts_with("20") => None,
        _ => {
            let unit = [1.0, 1e3, 1e6, 1e9].into_iter().find(|unit| value.abs() < 1e11 * unit)?;
            since_1970(value / unit, Zone::Offset(0))
        }
    }
}

/// Seconds since midnight, of a time written in any way that needs no decision for that.
pub(crate) fn time_of_day(text: &str) -> Option<f64> {
    let stamp = match bare_number(text) {
        Some(days) if is_spreadsheet_day(days) => {
            parse_numeric(text, days, NumericTime::SpreadsheetDays)
        }
        Some(value) => {
            parse_digits(text).or_else(|| parse_numeric(text, value, NumericTime::Epoch))
        }
        None => parse_stamp(text),
    };
    Some(stamp?.clock.unwrap_or_default().seconds % DAY)
}
