//! The sheets of an Excel workbook.

use std::io::{BufReader, Write};

use calamine::{Data, DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xls, Xlsx};
use jiff::SignedDuration;
use jiff::civil::{Date, Time};

use super::blob::Blob;
use super::grid::{Grid, Value};
use super::input::damaged;
use crate::error::{Error, Result};
use crate::table::cell::quoted;
use crate::table::names::{list, matches_pattern, same_name};

/// Times filled down a column drift from the second by up to this many milliseconds.
const DRIFT: i64 = 20;

pub(super) enum Workbook {
    Xlsx(Box<Xlsx<BufReader<Blob>>>),
    Xls(Box<Xls<BufReader<Blob>>>),
}

fn broken(error: impl std::fmt::Display) -> Error {
    damaged("workbook", error)
}

impl Workbook {
    pub fn xlsx(blob: Blob) -> Result<Self> {
        Ok(Self::Xlsx(Xlsx::new(BufReader::new(blob)).map_err(broken)?.into()))
    }

    pub fn xls(blob: Blob) -> Result<Self> {
        Ok(Self::Xls(Xls::new(BufReader::new(blob)).map_err(broken)?.into()))
    }

    /// The sheets that `wanted` names, or else all visible ones.
    pub fn sheets(&self, wanted: Option<&str>) -> Result<Vec<String>> {
        let sheets = match self {
            Self::Xlsx(book) => book.sheets_metadata(),
            Self::Xls(book) => book.sheets_metadata(),
        };
        let those = |test: &dyn Fn(&calamine::Sheet) -> bool| -> Vec<String> {
            let tables = sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
            tables.filter(|sheet| test(sheet)).map(|sheet| sheet.name.clone()).collect()
        };
        let Some(wanted) = wanted else {
            return Ok(those(&|sheet| sheet.visible == SheetVisible::Visible));
        };
        let named =
            those(&|sheet| same_name(&sheet.name, wanted) || matches_pattern(wanted, &sheet.name));
        if named.is_empty() {
            let (wanted, all) = (quoted(wanted), list(those(&|_| true).iter()));
            return Err(Error::invalid(format_args!("no sheet {wanted}; the sheets are {all}")));
        }
        Ok(named)
    }

    /// As CSV whose lines are the sheet's rows.
    pub fn write(&mut self, sheet: &str, out: &mut dyn Write) -> Result<()> {
        let (mut grid, mut last) = (Grid::new(out), None);
        let mut widest = 0;
        let mut put = |place @ (row, column): (usize, usize), cell: &Data| {
            if last.is_some_and(|last| place <= last) {
                return Err(broken("its cells are out of order"));
            } else if last.is_some_and(|(last_row, _)| row > last_row) {
                grid.end_row(widest)?;
            }
            (last, widest) = (Some(place), widest.max(column + 1));
            put_cell(&mut grid, row, column, cell)
        };
        match self {
            Self::Xlsx(book) => {
                let mut cells = book.worksheet_cells_reader(sheet).map_err(broken)?;
                while let Some(cell) = cells.next_cell().map_err(broken)? {
                    let (row, column) = cell.get_position();
                    if *cell.get_value() != DataRef::Empty {
                        put((row as usize, column as usize), &cell.get_value().clone().into())?;
                    }
                }
            }
            Self::Xls(book) => {
                let range = book.worksheet_range(sheet).map_err(broken)?;
                let (top, left) = range.start().unwrap_or_default();
                for (row, column, cell) in range.used_cells() {
                    put((top as usize + row, left as usize + column), cell)?;
                }
            }
        }
        grid.end_row(widest)
    }
}

fn put_cell(grid: &mut Grid, row: usize, column: usize, cell: &Data) -> Result<()> {
    let text;
    let value = match cell {
        Data::Int(number) => Value::Whole((*number).into()),
        Data::Float(number) => Value::Number(*number),
        Data::String(text) => Value::Text(text.as_bytes()),
        Data::DateTime(time) => time_value(time).unwrap_or(Value::Number(time.as_f64())),
        other => {
            text = other.to_string();
            Value::Text(text.as_bytes())
        }
    };
    grid.put(row, column, value)
}

fn time_value(time: &ExcelDateTime) -> Option<Value<'static>> {
    let steady = |milliseconds: i64| {
        let whole = (milliseconds + 500) / 1000 * 1000;
        if (milliseconds - whole).abs() <= DRIFT { whole } else { milliseconds }
    };
    // A time of day counts from day 0, and 24:00 is day 1.
    if (0.0..2.0).contains(&time.as_f64()) {
        return Some(Value::Clock(steady((time.as_f64() * 86_400_000.0).round() as i64)));
    } else if time.is_duration() || time.as_f64() < 0.0 {
        return None;
    }
    let (year, month, day, hour, minute, second, millisecond) = time.to_ymd_hms_milli();
    let seconds = (i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second);
    let clock = SignedDuration::from_millis(steady(1000 * seconds + i64::from(millisecond)));
    let midnight = Date::new(year as i16, month as i8, day as i8).ok()?.to_datetime(Time::MIN);
    midnight.checked_add(clock).ok().map(Value::Local)
}
