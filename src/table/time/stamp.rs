//! Dates with times of day.

use super::clock::{scan_clock, scan_zone};
use super::day::scan_day;
use super::parts::{Clock, Stamp};
use super::scanner::Scanner;

/// A date, with or without a time of day. A bare number is not one. Of a span, the start.
pub(crate) fn parse_stamp(text: &str) -> Option<Stamp<'_>> {
    parse_one(text).or_else(|| {
        let (start, end) = text.split_once(" - ")?;
        scan_day(&mut Scanner(end)).and(parse_one(start))
    })
}

fn parse_one(text: &str) -> Option<Stamp<'_>> {
    let mut scanner = Scanner(text);
    let day = scan_day(&mut scanner)?;
    let separator = scanner.take_while(|c| c.is_whitespace() || "Tt,_:".contains(c));
    if scanner.0.is_empty() {
        return Some(Stamp { day, clock: None });
    }
    if scanner.word(&["at", "um", "-"]) {
        scanner.spaces();
    } else if separator.is_empty() {
        return None;
    }
    let clock = scan_clock(&mut scanner)?;
    Some(Stamp { day, clock: Some(Clock { seconds: clock, zone: scan_zone(scanner)? }) })
}
