//! One time or one id from several columns, and an id from a file's name.

use std::io::Write;

use crate::error::{Error, Result};
use crate::table::cell::{Cell, Record, quoted};
use crate::table::format::Layout;
use crate::table::formats::unpack::table_stem;
use crate::table::names::{capture, position, same_name};
use crate::table::time;

pub(super) struct Join {
    pub kind: Joining,
    /// The source's columns.
    pub parts: Vec<usize>,
    /// The source's own column of the joined one's name, which gives way to it.
    pub namesake: Option<usize>,
}

pub(super) enum Joining {
    Time,
    /// With the part that the file's name gives.
    Id(Option<String>),
}

impl Join {
    /// Appends the joined cell to `out`, or nothing if a part is empty. False if one is absent.
    pub fn write(&self, row: &Record, out: &mut Vec<u8>) -> bool {
        let cells: Option<Vec<Cell>> = self.parts.iter().map(|&column| row.get(column)).collect();
        match (&self.kind, &cells) {
            (Joining::Time, Some(cells)) if !cells.iter().any(Cell::is_missing_marker) => {
                write_time(cells, out)
            }
            // An id may lack a part, such as a direction, but not all of them.
            (Joining::Id(file), Some(cells))
                if file.is_some() || cells.iter().any(|cell| !cell.bytes.is_empty()) =>
            {
                let labels = file.iter().map(Into::into).chain(cells.iter().map(Cell::label));
                out.extend(labels.collect::<Vec<_>>().join("/").as_bytes());
            }
            _ => {}
        }
        cells.is_some()
    }
}

/// Year, month, day, hour, minute and second. The hour may be a whole time of day.
fn write_time(cells: &[Cell], out: &mut Vec<u8>) {
    for (index, cell) in cells.iter().enumerate() {
        let text = cell.text();
        // A data frame makes floats of whole numbers.
        let text = text.strip_suffix(".0").unwrap_or(&text);
        let mark = ["", "-", "-", " ", ":", ":"][index.min(5)];
        let is_last_hour = index == 3 && cells.len() == 4;
        let _ = match (index, text.parse::<u16>()) {
            (0, Ok(year @ ..100)) => write!(out, "{}", time::full_year(year as i16)),
            (_, Ok(clock)) if is_last_hour && text.len() > 2 => {
                write!(out, " {:02}:{:02}", clock / 100, clock % 100)
            }
            (_, Ok(hour)) if is_last_hour => write!(out, " {hour:02}:00"),
            (_, Ok(number)) => write!(out, "{mark}{number:02}"),
            _ => write!(out, "{mark}{text}"),
        };
    }
}

/// The part of the ids that the name of a `file` with these columns gives.
pub(super) fn file_id(
    layout: &Layout,
    names: &[String],
    is_wide: bool,
    file: Option<&str>,
) -> Result<Option<String>> {
    let has = |name: &String| position(names, name).is_some();
    // A table that has the whole id in a column, as an export has, needs no name.
    let needs_name = is_wide
        || layout
            .sensor
            .as_ref()
            .is_some_and(|id| !has(&id.name) || (!id.parts.is_empty() && id.parts.iter().all(has)));
    let Some((pattern, file)) = layout.sensor_in_name.as_deref().zip(file).filter(|_| needs_name)
    else {
        return Ok(None);
    };
    let problem = || format!("its name does not match {}, which gives the sensor", quoted(pattern));
    id_in_name(pattern, file).map(Some).ok_or_else(|| Error::invalid(problem()))
}

/// Refuses a wide table that came without its file's name, whose columns would be new sensors.
pub(super) fn check_whole_ids(names: &[String], wanted: &[&str]) -> Result<()> {
    let is_sensor =
        |name: &&String| !name.is_empty() && !wanted.iter().any(|other| same_name(other, name));
    match names.iter().filter(is_sensor).find(|name| !name.contains('/')) {
        None => Ok(()),
        Some(name) => Err(Error::invalid(format_args!(
            "column {} is only a part of an id, as this model's ids start with a file's name; \
             give the file to `krigd ingest`, or name the column like {}",
            quoted(name),
            quoted(&format!("STATION/{name}"))
        ))),
    }
}

/// A path's last `count` names, without the endings of tables.
fn tail(path: &str, count: usize) -> String {
    let mut names: Vec<_> =
        path.rsplit('/').take(count).map(|name| table_stem(name).unwrap_or(name)).collect();
    names.reverse();
    names.join("/")
}

/// What stands for `{}` where the end of `path` matches `pattern`.
fn id_in_name(pattern: &str, path: &str) -> Option<String> {
    let count = pattern.split('/').count();
    capture(&tail(pattern, count), &tail(path, count)).filter(|id| !id.is_empty())
}

/// The pattern under which these files have several ids: their names without any date at the end or
/// the start, or else their folders' names.
pub(crate) fn pattern_of_names(paths: &[&str]) -> Option<String> {
    let first = tail(paths.first()?, 1);
    let is_date_mark = |c: char| c.is_ascii_digit() || "-_. ".contains(c);
    let starts_with_year = |text: &str| {
        let digits = text.bytes().take_while(u8::is_ascii_digit).count();
        matches!(digits, 4 | 6 | 8) && (text.starts_with("19") || text.starts_with("20"))
    };
    let blanked = |date: &str| date.replace(|c: char| c.is_ascii_digit(), "?");
    let mut marks = first.match_indices(['-', '_', '.', ' ']).map(|(at, _)| at);
    let at_end = marks
        .clone()
        .find(|&at| starts_with_year(&first[at + 1..]) && first[at..].chars().all(is_date_mark));
    let at_start =
        marks.rfind(|&at| starts_with_year(&first) && first[..at].chars().all(is_date_mark));
    let dated = [
        at_end.map(|at| format!("{{}}{}", blanked(&first[at..]))),
        at_start.map(|at| format!("{}{{}}", blanked(&first[..=at]))),
    ];
    // Where names repeat, the folders tell the sensors apart.
    let names: std::collections::HashSet<_> = paths.iter().map(|path| tail(path, 1)).collect();
    let whole = if names.len() < paths.len() { "{}/*" } else { "{}" };
    dated.into_iter().flatten().chain([whole.to_owned()]).find(|pattern| {
        let ids: Option<Vec<_>> = paths.iter().map(|path| id_in_name(pattern, path)).collect();
        ids.is_some_and(|ids| ids.iter().any(|id| *id != ids[0]))
    })
}
