//! Local times to instants, across changes of the clock.

use std::collections::HashMap;

use jiff::civil::date;
use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::parts::Zone;

/// The years 1 to 9998, in seconds since 1970: a margin inside what calendar arithmetic can hold.
const YEARS: std::ops::Range<f64> = -62_135_596_800.0..253_370_764_800.0;

/// Abbreviations with one meaning. Any other counts only if the table's own zone uses it.
const ABBREVIATIONS: [(&str, i32); 15] = [
    ("WET", 0),
    ("WEST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("MEZ", 1),
    ("MESZ", 2),
    ("EET", 2),
    ("EEST", 3),
    ("EST", -5),
    ("EDT", -4),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
    ("JST", 9),
];

/// The instants at which clocks showed a time: two in the hour that autumn repeats, else one.
#[derive(Clone, Copy)]
pub(crate) struct Instants {
    pub earlier: f64,
    pub later: f64,
}

/// `local` is in seconds since 1970 on the wall clock. A time that spring skips is read as if
/// the clocks had not yet changed. The error completes "the cell ...".
pub(crate) fn instants(
    local: f64,
    written: Zone,
    zone: &TimeZone,
) -> Result<Instants, &'static str> {
    const OUT_OF_RANGE: &str = "is outside the years 1 to 9998";
    if !YEARS.contains(&local) {
        return Err(OUT_OF_RANGE);
    }
    let at = |first: i32, second: i32| Instants {
        earlier: local - f64::from(first),
        later: local - f64::from(second),
    };
    if let Zone::Offset(offset) = written {
        return Ok(at(offset, offset));
    }
    let since_1970 = SignedDuration::from_secs(local.floor() as i64);
    let civil =
        date(1970, 1, 1).at(0, 0, 0, 0).checked_add(since_1970).map_err(|_| OUT_OF_RANGE)?;
    let (first, second) = match zone.to_ambiguous_timestamp(civil).offset() {
        AmbiguousOffset::Unambiguous { offset } | AmbiguousOffset::Gap { before: offset, .. } => {
            (offset, offset)
        }
        AmbiguousOffset::Fold { before, after } => (before, after),
    };
    let offsets = [first.seconds(), second.seconds()];
    let Zone::Abbreviation(name) = written else {
        return Ok(at(offsets[0], offsets[1]));
    };
    let is_named = |offset: &i32| {
        let instant = Timestamp::from_second(local as i64 - i64::from(*offset));
        instant.is_ok_and(|instant| zone.to_offset_info(instant).abbreviation() == name)
    };
    let common =
        || ABBREVIATIONS.iter().find(|(known, _)| *known == name).map(|(_, hours)| hours * 3600);
    let offset = offsets.into_iter().find(is_named).or_else(common);
    let offset = offset.ok_or("has a zone abbreviation that only --timezone can settle")?;
    Ok(at(offset, offset))
}

/// Tells the two passes through a repeated hour apart, by the order of each sensor's rows.
#[derive(Default)]
pub(crate) struct Passes {
    /// When the rows arrived, if they are a live feed's.
    pub received: Option<f64>,
    last_plain: Option<f64>,
    furthest: HashMap<Vec<u8>, f64>,
}

impl Passes {
    pub fn choose(
        &mut self,
        Instants { earlier, later }: Instants,
        series: impl FnOnce() -> Vec<u8>,
    ) -> f64 {
        if earlier == later {
            self.last_plain = Some(earlier);
            return earlier;
        }
        let shift = later - earlier;
        let newest_first =
            self.last_plain.is_some_and(|last| last > earlier && last < later + 2.0 * shift);
        let (first, second) = if newest_first { (later, earlier) } else { (earlier, later) };
        let progress = if newest_first { -earlier } else { earlier };
        let furthest = self.furthest.entry(series()).or_insert(f64::NEG_INFINITY);
        if progress <= *furthest && *furthest - progress < shift {
            return second;
        }
        *furthest = progress;
        // A feed's batch holds one step, so only the clock shows that the hour is on its second pass.
        let just_now = |now: f64| (-shift / 12.0..shift / 2.0).contains(&(now - later));
        if self.last_plain.is_none() && self.received.is_some_and(just_now) { later } else { first }
    }
}
