//! Times and sizes as flags and recipes spell them.

use super::sensor::MONTH;

/// Whole seconds, or months and years.
pub(crate) fn step(text: &str) -> Result<f64, String> {
    let span: jiff::Span = text.parse().unwrap_or_default();
    match span.get_months() + 12 * i32::from(span.get_years()) {
        0 => seconds(text).map(f64::round),
        months @ (1..=4 | 6 | 12) if span.months(0).years(0).is_zero() => {
            Ok(f64::from(months) * MONTH)
        }
        _ => Err("expected 1, 2, 3, 4, 6 or 12 months, or a time such as 15m".to_owned()),
    }
}

pub(crate) fn seconds(text: &str) -> Result<f64, String> {
    let day_is_24_hours = jiff::SpanRelativeTo::days_are_24_hours();
    let duration = text.parse().and_then(|span: jiff::Span| span.to_duration(day_is_24_hours));
    let seconds = duration.map(|duration| duration.as_secs_f64()).ok();
    seconds
        .filter(|&seconds| seconds >= 1.0)
        .ok_or("expected a length of time such as 90s, 15m, 1h or 30d".to_owned())
}

pub(crate) fn bytes(text: &str) -> Result<usize, String> {
    let upper = text.to_uppercase();
    let bare = upper.trim_end_matches("IB").trim_end_matches('B');
    let size = [('M', 20), ('G', 30), ('T', 40)].into_iter().find_map(|(suffix, shift)| {
        let number: f64 = bare.strip_suffix(suffix)?.trim().parse().ok()?;
        Some((number * (1_u64 << shift) as f64) as usize)
    });
    size.filter(|&size| size >= 1 << 20).ok_or("expected a size such as 500M or 4G".into())
}
