//! A table of results, for people and for programs.

use serde_json::{Map, Value};

use crate::table::safe_cell;

/// A value that does not exist is `null`, which is also what `json!` makes of NaN.
pub(crate) struct Report {
    pub columns: Vec<&'static str>,
    pub rows: Vec<Vec<Value>>,
}

/// A number to this many significant digits, with an exponent only if it is extreme.
pub(crate) fn significant(number: f64, digits: usize) -> String {
    match number.abs() {
        0.0 => "0".into(),
        size @ 1e-4..1e9 => {
            format!("{number:.*}", (digits as f64 - 1.0 - size.log10().floor()).max(0.0) as usize)
        }
        _ => format!("{number:.*e}", digits - 1),
    }
}

impl Report {
    /// The columns that are `shown` and not empty, aligned and rounded.
    pub fn text(&self, shown: &[&str]) -> String {
        let mut lines = vec![String::new(); self.rows.len() + 1];
        for (c, &name) in self.columns.iter().enumerate() {
            let values = || self.rows.iter().map(|row| &row[c]);
            if !shown.contains(&name) || values().all(Value::is_null) {
                continue;
            }
            let cells = values().map(|value| match value {
                Value::Null => "-".into(),
                Value::String(text) => text.escape_debug().to_string(),
                Value::Number(number) if number.is_f64() => {
                    significant(number.as_f64().unwrap_or_default(), 4)
                }
                other => other.to_string(),
            });
            let cells: Vec<String> = [name.to_owned()].into_iter().chain(cells).collect();
            let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0);
            let is_text = values().any(Value::is_string);
            for (line, cell) in lines.iter_mut().zip(cells) {
                *line += &if is_text {
                    format!("{cell:<width$}  ")
                } else {
                    format!("{cell:>width$}  ")
                };
            }
        }
        lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
    }

    pub fn csv(&self) -> String {
        let cell = |value: &Value| match value {
            Value::Null => String::new(),
            Value::String(text) => safe_cell(text).into_owned(),
            other => other.to_string(),
        };
        let mut writer = csv::Writer::from_writer(Vec::new());
        let written = writer.write_record(&self.columns);
        let written = written.and_then(|()| {
            self.rows.iter().try_for_each(|row| writer.write_record(row.iter().map(cell)))
        });
        written.expect("each row has a value per column");
        String::from_utf8_lossy(&writer.into_inner().expect("memory takes all bytes")).into_owned()
    }

    /// An array with an object per row.
    pub fn json(&self) -> String {
        let object = |row: &Vec<Value>| -> Map<_, _> {
            self.columns.iter().map(|&name| name.to_owned()).zip(row.clone()).collect()
        };
        format!("{:#}\n", self.rows.iter().map(object).collect::<Value>())
    }
}
