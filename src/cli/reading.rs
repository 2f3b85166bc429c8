//! The flags that say how a file is written, for every command that reads one.

use std::path::Path;

use super::progress::Terminal;
use crate::error::Result;
use crate::fit::progress::{Progress, Watcher};
use crate::table::{
    Data, DateOrder, DecimalMark, FileRows, Format, Hints, Layout, OnError, Rows, Schema,
};

#[derive(Clone, Default, clap::Args)]
pub(crate) struct Reading {
    /// Zone of times without an offset, and of the seasons: Europe/Berlin, +01:00 [default: the
    /// model's, or UTC]
    #[arg(long, value_name = "ZONE", value_parser = known_zone, allow_hyphen_values = true, help_heading = HEADING)]
    pub timezone: Option<String>,
    /// 01/03/2024 is 1 March
    #[arg(long, conflicts_with = "month_first", help_heading = HEADING)]
    pub day_first: bool,
    /// 01/03/2024 is 3 January
    #[arg(long, help_heading = HEADING)]
    pub month_first: bool,
    /// 1,234 is a little more than one, and 1.234 more than a thousand
    #[arg(long, conflicts_with = "decimal_point", help_heading = HEADING)]
    pub decimal_comma: bool,
    /// 1.234 is a little more than one, and 1,234 more than a thousand
    #[arg(long, help_heading = HEADING)]
    pub decimal_point: bool,
    /// A value that stands for no reading, such as -999; may be repeated
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true, help_heading = HEADING)]
    pub missing: Vec<String>,
    /// The names of the first columns of a table that has no header
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', help_heading = HEADING)]
    pub columns: Vec<String>,
    /// The sheet of a workbook; '*' for all [default: the first that has the columns]
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    pub sheet: Option<String>,
    /// What a row that cannot be read does
    #[arg(long, value_enum, value_name = "ACTION", default_value_t, help_heading = HEADING)]
    pub on_error: OnError,
}

pub(super) const HEADING: &str = "Reading files";

fn known_zone(name: &str) -> Result<String> {
    let format = Format { timezone: Some(name.to_owned()), ..Format::default() };
    format.time_zone().map(|_| name.to_owned())
}

impl Reading {
    pub fn hints(&self) -> Hints {
        let date_order = self.day_first.then_some(DateOrder::DayFirst);
        let decimal_mark = self.decimal_comma.then_some(DecimalMark::Comma);
        let layout = Layout {
            columns: self.columns.clone(),
            sheet: self.sheet.clone(),
            ..Layout::default()
        };
        Hints {
            layout: (layout != Layout::default()).then_some(layout),
            timezone: self.timezone.clone(),
            date_order: date_order.or(self.month_first.then_some(DateOrder::MonthFirst)),
            decimal_mark: decimal_mark.or(self.decimal_point.then_some(DecimalMark::Point)),
            missing: self.missing.clone(),
            ..Hints::default()
        }
    }

    /// A model's schema, with these flags in place of what its model file says.
    pub fn adjust(&self, schema: Schema) -> Schema {
        schema.with_hints(&self.hints())
    }
}

pub(crate) fn read_with_progress(path: &Path, schema: &Schema, on_error: OnError) -> Result<Rows> {
    read_rows(&Data::new(&[path]), schema, on_error)
}

/// Reads a whole table behind a progress bar, and accounts on standard error for skipped rows.
pub(crate) fn read_rows(data: &Data, schema: &Schema, on_error: OnError) -> Result<Rows> {
    let terminal = Terminal::new("reading");
    let file = FileRows::open(data, schema, on_error, false)?;
    file.warnings.iter().for_each(|warning| terminal.warn(warning));
    let rows = file.gather(|_, share| Progress::new(&terminal).report("", share))?;
    drop(terminal);
    let skipped = rows.skipped();
    if skipped.total() > 0 {
        eprint!("{data}: {} rows accepted, {} skipped\n{skipped}", rows.len(), skipped.total());
    }
    Ok(rows)
}
