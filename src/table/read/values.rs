//! One cell to one value, under its column's decisions.

use jiff::tz::TimeZone;

use crate::error::Result;
use crate::table::cell::{Cell, Fault, Spelling, quoted};
use crate::table::format::ColumnFormat;
use crate::table::number::{self, DecimalMark};
use crate::table::schema::Schema;
use crate::table::time::{self, Clock, Day, Instants, Zone, instants};

pub(super) struct Values {
    /// By slot.
    formats: Vec<ColumnFormat>,
    pub zone: TimeZone,
    missing_texts: Vec<String>,
    missing_numbers: Vec<f64>,
}

impl Values {
    pub fn new(schema: &Schema) -> Result<Self> {
        let format = &schema.format;

        let as_number = |text: &String| {
            number::plain(text.as_bytes()).or_else(|| number::parse(text, DecimalMark::Comma))
        };
        Ok(Self {
            formats: schema.slots().into_iter().map(|name| format.column(name)).collect(),
            zone: if schema.has_times() { format.time_zone()? } else { TimeZone::UTC },
            missing_texts: format.missing.clone(),
            missing_numbers: format.missing.iter().filter_map(as_number).collect(),
        })
    }

    /// Forgets that commas part thousands, which only a look at the whole column can confirm.
    pub fn plain_numbers_only(&mut self) {
        self.formats.iter_mut().for_each(|format| format.decimal_mark = None);
    }

    pub fn is_missing(&self, cell: Cell) -> bool {
        cell.is_missing_marker()
            || self
                .missing_texts
                .iter()
                .any(|marker| cell.text().eq_ignore_ascii_case(marker.trim()))
    }

    /// `None` for a missing value.
    #[inline]
    pub fn number(&self, slot: usize, cell: Cell, name: &str) -> Result<Option<f64>, Fault> {
        let mark = self.formats[slot].decimal_mark;
        let takes_points = mark != Some(DecimalMark::Comma) || cell.spelling == Spelling::Number;
        match takes_points.then(|| number::plain(cell.bytes)).flatten() {
            Some(value) if value.abs() <= number::LARGEST && self.missing_texts.is_empty() => {
                Ok(Some(value))
            }
            plain => self.unusual_number(plain, mark, cell, name),
        }
    }

    fn unusual_number(
        &self,
        plain: Option<f64>,
        mark: Option<DecimalMark>,
        cell: Cell,
        name: &str,
    ) -> Result<Option<f64>, Fault> {
        if self.is_missing(cell) {
            return Ok(None);
        }
        let text = cell.text();
        let value = plain.or_else(|| match mark {
            None if text.contains(',') => None,
            _ => number::parse(&text, mark.unwrap_or(DecimalMark::Point)),
        });
        let (reason, problem) = match value {
            Some(value) if self.missing_numbers.contains(&value) => return Ok(None),
            Some(value) if value.abs() <= number::LARGEST => return Ok(Some(value)),
            Some(_) => {
                ("too large a value", "is too large; values must be finite and within 1e100")
            }
            None if number::is_infinity(&text) => ("too large a value", "is not finite"),
            None if number::is_plain(cell.bytes) => {
                ("not a number", "has a point, but this column has decimal commas")
            }
            None if number::parse(&text, DecimalMark::Comma).is_some() => {
                ("not a number", "has a comma, but this column has decimal points")
            }
            None if text.len() <= 20
                && text.chars().all(|c| c.is_alphabetic() || "*? /".contains(c)) =>
            {
                let advice = "is not a number; if it means no reading, say so with --missing";
                return Err(Fault::of_cell(
                    "not a number",
                    name,
                    format_args!("{0} {advice} {0}", cell.shown()),
                ));
            }
            None => ("not a number", "is not a number"),
        };
        Err(Fault::of_cell(reason, name, format_args!("{} {problem}", cell.shown())))
    }

    /// `clock` is the time-of-day column's slot, its name, and its cell if the row has one.
    pub fn time(
        &self,
        slot: usize,
        cell: Cell,
        name: &str,
        clock: Option<(usize, &str, Option<Cell>)>,
    ) -> Result<Instants, Fault> {
        let bad = |name, cell: Cell, problem: &str| {
            Fault::of_cell("not a time", name, format_args!("{} {problem}", cell.shown()))
        };
        let (text, format) = (cell.text(), self.formats[slot]);
        let stamp = match time::bare_number(&text) {
            Some(value) => {
                format.numeric_time.and_then(|meaning| time::parse_numeric(&text, value, meaning))
            }
            None => time::parse_stamp(&text),
        };
        let stamp = stamp
            .ok_or_else(|| bad(name, cell, "is not a date or time, such as 2024-03-01T08:15:00"))?;
        let problem = match stamp.day {
            Day::Either { .. } if format.date_order.is_none() => {
                "needs --day-first or --month-first"
            }
            _ => "is not a date in this column's order of day and month",
        };
        let date = stamp.day.date(format.date_order).ok_or_else(|| bad(name, cell, problem))?;
        let own = stamp.clock.unwrap_or_default();
        let midnight = time::midnight(date);
        let clock_text;
        let Clock { seconds, zone } = match clock {
            Some((_, clock_name, clock)) if clock.is_none_or(|clock| clock.is_missing_marker()) => {
                let is_only_a_date = stamp.clock.is_none()
                    || (clock.is_some() && own.seconds == 0.0 && matches!(own.zone, Zone::Local));
                if is_only_a_date {
                    let detail = format!("has no value, and {} has no time of day", quoted(&text));
                    return Err(Fault::of_cell("a value is missing", clock_name, detail));
                }
                own
            }
            // A date column may say midnight in every row; any other time in it is the whole stamp.
            Some((slot, clock_name, Some(clock))) if own.seconds % time::DAY == 0.0 => {
                clock_text = clock.text();
                let parsed = time::parse_clock(&clock_text, self.formats[slot].numeric_time);
                let parsed = parsed
                    .ok_or_else(|| bad(clock_name, clock, "is not a time of day, such as 08:15"))?;
                Clock { seconds: own.seconds + parsed.seconds, zone: parsed.zone }
            }

            _ => own,
        };
        instants(midnight + seconds, zone, &self.zone).map_err(|problem| bad(name, cell, problem))
    }
}
