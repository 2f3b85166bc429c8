//! Numbers as people write them: either decimal mark, and thousands in groups.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// Squares and sums of anything larger could overflow a model's summary.
pub(super) const LARGEST: f64 = 1e100;

const POWERS_OF_TEN: [f64; 16] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

/// A number as programs write it: sign, digits, point, exponent. Too large a one is infinite.
#[inline]
pub(super) fn plain(bytes: &[u8]) -> Option<f64> {
    short_decimal(bytes).or_else(|| {
        let numeric = matches!(bytes.last(), Some(b'0'..=b'9' | b'.'));
        str::from_utf8(bytes).ok().filter(|_| numeric)?.parse().ok()
    })
}

pub(super) fn is_plain(bytes: &[u8]) -> bool {
    plain(bytes).is_some()
}

/// Up to 15 digits and their power of ten are both exact in an f64, so one division rounds correctly.
#[inline]
fn short_decimal(bytes: &[u8]) -> Option<f64> {
    let digits = bytes.strip_prefix(b"-").unwrap_or(bytes);
    if digits.len() > 15 {
        return None;
    }
    let (mut mantissa, mut point) = (0i64, None);
    for (index, &byte) in digits.iter().enumerate() {
        match byte {
            b'0'..=b'9' => mantissa = mantissa * 10 + i64::from(byte - b'0'),
            b'.' if point.is_none() => point = Some(index),
            _ => return None,
        }
    }
    if digits.len() == usize::from(point.is_some()) {
        return None;
    }
    let value = mantissa as f64 / POWERS_OF_TEN[point.map_or(0, |point| digits.len() - point - 1)];
    Some(if digits.len() < bytes.len() { -value } else { value })
}

/// A number under `mark`, whose thousands may be parted by the other mark, spaces or apostrophes.
pub(super) fn parse(text: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, other) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    let unsigned = text.strip_prefix(['-', '\u{2212}', '+']).unwrap_or(text);
    let negative = unsigned.len() < text.len() && !text.starts_with('+');
    let (whole, rest) =
        unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
    if let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) {
        let parts_groups = separator == other
            || separator.is_whitespace()
            || matches!(separator, '\'' | '\u{2019}');
        if !parts_groups || !is_grouped(whole, separator) {
            return None;
        }
    }
    if rest.contains(other) {
        return None;
    }
    let whole = whole.bytes().filter(u8::is_ascii_digit);
    let rest = rest.bytes().map(|byte| if byte == b',' { b'.' } else { byte });
    let (mut buffer, mut length) = ([0; 128], 0);
    for byte in whole.chain(rest) {
        *buffer.get_mut(length)? = byte;
        length += 1;
    }
    plain(&buffer[..length]).map(|value| if negative { -value } else { value })
}

/// `1,234,567`, or `12,34,567` as in India.
fn is_grouped(whole: &str, separator: char) -> bool {
    let mut groups = whole.split(separator);
    let digits = |group: &str| {
        if group.bytes().all(|byte| byte.is_ascii_digit()) { group.len() } else { 0 }
    };
    let shortest = if separator == ',' { 2 } else { 3 };
    !whole.starts_with('0')
        && groups.next().is_some_and(|first| (1..=3).contains(&digits(first)))
        && groups.next_back().is_some_and(|last| digits(last) == 3)
        && groups.all(|group| (shortest..=3).contains(&digits(group)))
}

pub(super) fn is_infinity(text: &str) -> bool {
    text == "\u{221E}" || text.parse().is_ok_and(f64::is_infinite)
}

/// Whether it is a number under either mark.
pub(super) fn is_written(text: &str) -> bool {
    [DecimalMark::Point, DecimalMark::Comma].iter().any(|&mark| parse(text, mark).is_some())
}

/// The shortest digits that read back exactly, and never a `1.234` that could pass for thousands.
pub(super) fn write_number(out: &mut String, value: f64) {
    let is_long = value != 0.0 && !(1e-5..1e16).contains(&value.abs());
    let _ = if is_long { write!(out, "{value:e}") } else { write!(out, "{value}") };
    if !is_long && out.len() > 4 && out.as_bytes()[out.len() - 4] == b'.' {
        out.push('0');
    }
}
