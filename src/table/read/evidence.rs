//! What a whole column shows of its decimal mark and date order, and the decision drawn from that.

use crate::error::{Error, Result};
use crate::table::cell::{Cell, Spelling, quoted};
use crate::table::format::ColumnFormat;
use crate::table::number::{self, DecimalMark};
use crate::table::rows::Place;
use crate::table::time::{self, DateOrder, Day, NumericTime, Style};

/// How many cells showed something, and the first of them.
#[derive(Clone, Default)]
struct Tally {
    count: u64,
    first: Option<(Place, String)>,
}

impl Tally {
    fn add(&mut self, place: Place, cell: Cell) {
        self.count += 1;
        self.first.get_or_insert_with(|| (place, cell.shown()));
    }

    fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.first = self.first.take().or_else(|| other.first.clone());
    }

    fn any(&self) -> bool {
        self.count > 0
    }

    fn error(&self, column: &str, problem: &str) -> Error {
        let (place, cell) = self.first.clone().unwrap_or_default();
        Error::invalid(format_args!("{place}, column {}: {cell} {problem}", quoted(column)))
    }
}

/// The signs for one decimal mark.
#[derive(Clone, Default)]
struct Mark {
    /// Cells that are numbers only under this mark: `1.5`, `1,234.5`.
    proof: u64,
    /// Some of those group their thousands with the other mark.
    grouped: bool,
    /// Cells like `1.234`, in which this mark could as well part thousands.
    unclear: Tally,
}

#[derive(Clone, Default)]
pub(super) struct Evidence {
    point: Mark,
    comma: Mark,
    /// Whole numbers below 1000, which are what a column with grouped thousands also holds.
    small_wholes: bool,
    day_first: Tally,
    month_first: Tally,
    either_order: Tally,
    dotted_dates: bool,
    bare_numbers: u64,
    digit_dates: u64,
    spreadsheet_days: u64,
    whole_clocks: bool,
    beyond_hours: bool,
}

impl Evidence {
    /// Notes a cell of a number column, and says whether it is a number under either mark.
    pub fn see_number(&mut self, place: Place, cell: Cell) -> bool {
        let bytes = cell.bytes;
        if cell.spelling == Spelling::Number {
            return true;
        }
        let point = bytes.iter().position(|&byte| byte == b'.');
        if point.is_none_or(|point| point + 4 != bytes.len()) && number::is_plain(bytes) {
            self.point.proof += u64::from(point.is_some());
            self.small_wholes |= point.is_none() && bytes.len() <= 3;
            return true;
        }
        let text = cell.text();
        let as_point =
            number::is_plain(bytes) || number::parse(&text, DecimalMark::Point).is_some();
        let as_comma = number::parse(&text, DecimalMark::Comma).is_some();
        match (as_point, as_comma) {
            (true, true) if point.is_some() => self.point.unclear.add(place, cell),
            (true, true) if text.contains(',') => self.comma.unclear.add(place, cell),
            (true, false) => {
                self.point.proof += 1;
                self.point.grouped |= text.contains(',');
            }
            (false, true) => {
                self.comma.proof += 1;
                self.comma.grouped |= point.is_some();
            }
            _ => {}
        }
        as_point || as_comma
    }

    /// Notes a cell of a time column, and says whether it is a written date.
    pub fn see_time(&mut self, place: Place, cell: Cell) -> bool {
        let text = cell.text();
        if let Some(value) = time::bare_number(&text) {
            self.bare_numbers += 1;
            self.digit_dates += u64::from(time::parse_digits(&text).is_some());
            self.spreadsheet_days += u64::from(time::is_spreadsheet_day(value));
            return false;
        }
        let Some(stamp) = time::parse_stamp(&text) else {
            return false;
        };
        if let Day::Either { day_first, month_first, style } = stamp.day {
            self.dotted_dates |= style == Style::Dotted;
            match (day_first, month_first) {
                _ if style == Style::ShortDashed => self.either_order.add(place, cell),
                (Some(_), None) => self.day_first.add(place, cell),
                (None, Some(_)) => self.month_first.add(place, cell),
                _ if day_first != month_first => self.either_order.add(place, cell),
                _ => {}
            }
        }
        true
    }

    pub fn see_clock(&mut self, cell: Cell) {
        if let Some(number) = time::whole_clock(&cell.text()) {
            self.whole_clocks = true;
            self.beyond_hours |= number > 24 || cell.bytes.len() > 2;
        }
    }

    /// Adds the number evidence of another column of a wide table.
    pub fn merge_numbers(&mut self, other: &Self) {
        for (ours, theirs) in [(&mut self.point, &other.point), (&mut self.comma, &other.comma)] {
            ours.proof += theirs.proof;
            ours.grouped |= theirs.grouped;
            ours.unclear.merge(&theirs.unclear);
        }
        self.small_wholes |= other.small_wholes;
    }

    pub fn decide_mark(
        &self,
        name: &str,
        known: ColumnFormat,
        table: Habits,
    ) -> Result<ColumnFormat> {
        use DecimalMark::{Comma, Point};
        let (points, commas) = (self.point.unclear.any(), self.comma.unclear.any());
        let mark = if self.point.proof + self.comma.proof > 0 {
            let comma_wins =
                (self.comma.proof, known.decimal_mark == Some(Comma)) > (self.point.proof, false);
            let (mark, ours, theirs) = if comma_wins {
                (Comma, &self.comma, &self.point)
            } else {
                (Point, &self.point, &self.comma)
            };
            // One stray `1,5` must not turn a column of `2.125`s into thousands.
            let stray = theirs.unclear.count > ours.proof + ours.unclear.count && !ours.grouped;
            if stray && !(mark == Point && table.delimiter == b',') {
                known.decimal_mark
            } else {
                Some(mark)
            }
        } else {
            match (points, commas, known.decimal_mark) {
                (false, false, _) => return Ok(known),
                // A program that sends plain CSV writes points, whatever the fitted file did.
                (true, false, Some(Comma)) if !known.thousands && table.favours_points() => {
                    Some(Point)
                }
                (false, true, Some(Point)) if !known.thousands && table.delimiter == b';' => {
                    table.mark.filter(|&mark| mark == Comma)
                }
                (_, _, Some(mark)) => Some(mark),
                (true, true, None) => table.mark,
                (true, false, None) => match (table.mark, table.delimiter) {
                    (Some(Comma), b',') => None,
                    (Some(Comma), _) => Some(Comma),
                    (_, b',') => Some(Point),
                    (Some(Point), delimiter) if delimiter != b';' => Some(Point),
                    _ => (!self.small_wholes).then_some(Point),
                },
                (false, true, None) => table.mark.or(match (table.delimiter, self.small_wholes) {
                    (b',', true) => Some(Point),
                    (b';', false) => Some(Comma),
                    _ => None,
                }),
            }
        };
        let Some(mark) = mark else {
            let unclear = if self.point.unclear.count > self.comma.unclear.count {
                &self.point
            } else {
                &self.comma
            };
            let problem = "is ambiguous: its mark may be the decimal mark or part thousands; \
                say which with --decimal-point or --decimal-comma (decimal_mark in a model file)";
            return Err(unclear.unclear.error(name, problem));
        };
        let thousands = match mark {
            Point => self.point.grouped || commas,
            Comma => self.comma.grouped || points,
        };
        let usual =
            mark == Point && !thousands && table.delimiter == b',' && table.mark != Some(Comma);
        Ok(ColumnFormat { decimal_mark: (!usual).then_some(mark), thousands, ..known })
    }

    /// A warning, where nothing but custom says that `1.234` or `1,234` has decimals.
    pub fn doubt(&self, name: &str, known: ColumnFormat, table: Habits) -> Option<Error> {
        let is_guess = self.point.proof + self.comma.proof == 0
            && known.decimal_mark.is_none()
            && table.mark.is_none();
        let (unclear, flag) = match self.point.unclear.any() {
            true => (&self.point.unclear, "--decimal-comma"),
            false => (&self.comma.unclear, "--decimal-point"),
        };
        let problem =
            || format!("is read as having three decimals; if its mark parts thousands, use {flag}");
        (is_guess && table.delimiter == b';' && unclear.any())
            .then(|| unclear.error(name, &problem()))
    }

    pub fn decide_order(&self, name: &str, known: Option<DateOrder>) -> Result<Option<DateOrder>> {
        use DateOrder::{DayFirst, MonthFirst};
        const FLAGS: &str = "--day-first or --month-first (date_order in a model file)";
        match (known, self.day_first.any(), self.month_first.any()) {
            // Skipping only the impossible dates would leave the others misread.
            (Some(DayFirst), false, true) => {
                let problem = "has its month first, but this column is read day-first; use --month-first or ISO dates";
                Err(self.month_first.error(name, problem))
            }
            (Some(MonthFirst), true, false) => {
                let problem = "has its day first, but this column is read month-first; use --day-first or ISO dates";
                Err(self.day_first.error(name, problem))
            }
            (Some(order), ..) => Ok(Some(order)),
            (None, true, true) => {
                let (place, cell) = self.month_first.first.clone().unwrap_or_default();
                let problem = format!(
                    "has its day first, but {cell} in {place} has its month first; choose with {FLAGS}"
                );
                Err(self.day_first.error(name, &problem))
            }
            (None, true, false) => Ok(Some(DayFirst)),
            (None, false, true) => Ok(Some(MonthFirst)),
            (None, false, false) if self.dotted_dates => Ok(Some(DayFirst)),
            (None, false, false) if self.either_order.any() => {
                let problem = format!(
                    "is ambiguous, and no date in the column settles the order; use {FLAGS}"
                );
                Err(self.either_order.error(name, &problem))
            }
            (None, false, false) => Ok(None),
        }
    }

    /// What bare numbers mean in a time-of-day column.
    pub fn decide_clock(&self) -> Option<NumericTime> {
        self.whole_clocks.then_some(if self.beyond_hours {
            NumericTime::Digits
        } else {
            NumericTime::Hours
        })
    }

    pub fn decide_numeric(&self) -> Option<NumericTime> {
        let nearly_all = |count| count * 20 >= self.bare_numbers * 19;
        (self.bare_numbers > 0).then(|| match () {
            () if nearly_all(self.digit_dates) => NumericTime::Digits,
            () if self.spreadsheet_days == self.bare_numbers => NumericTime::SpreadsheetDays,
            () => NumericTime::Epoch,
        })
    }
}

/// What the rest of a table suggests for a column that proves nothing itself.
#[derive(Clone, Copy)]
pub(super) struct Habits {
    delimiter: u8,
    /// The one decimal mark that other columns prove, if there is one.
    mark: Option<DecimalMark>,
}

impl Habits {
    pub fn of<'a>(delimiter: u8, columns: impl Iterator<Item = &'a Evidence>) -> Self {
        let (mut point, mut comma) = (false, false);
        for column in columns {
            point |= column.point.proof > column.comma.proof;
            comma |= column.comma.proof > column.point.proof;
        }
        let mark =
            (point != comma).then_some(if point { DecimalMark::Point } else { DecimalMark::Comma });
        Self { delimiter, mark }
    }

    fn favours_points(self) -> bool {
        self.mark.map_or(self.delimiter == b',', |mark| mark == DecimalMark::Point)
    }
}
