//! The edge and location files.

use std::collections::HashMap;
use std::path::Path;

use super::graph::Link;
use crate::error::{Error, Result};
use crate::fit::history::History;
use crate::fit::progress::Progress;
use crate::table::{self, DecimalMark, Field, Hints, Kind, Missing, OnError, Rows};

/// The names that each column may have, the documented one first.
const FROM: &[&str] = &["from", "source", "from_id"];
const TO: &[&str] = &["to", "target", "to_id"];
const DISTANCE: &[&str] = &["distance", "length", "cost"];
const SENSOR: &[&str] = &["sensor", "sensor_id", "station", "station_id", "id", "name"];
const LATITUDE: &[&str] = &["latitude", "lat"];
const LONGITUDE: &[&str] = &["longitude", "lon", "lng", "long"];

/// What the user's files say about where sensors are.
#[derive(Default)]
pub(crate) struct Geography {
    pub(super) edges: Vec<(String, String, f64)>,
    pub(super) locations: Vec<(String, [f64; 2])>,
}

impl Geography {
    pub fn read_edges(
        &mut self,
        path: &Path,
        history: &History,
        mark: Option<DecimalMark>,
        progress: Progress,
    ) -> Result<()> {
        let columns = [(FROM, Kind::Text), (TO, Kind::Text), (DISTANCE, Kind::Number)];
        let rows = read(path, columns, Missing::Refuse, mark, progress)?;
        for (row, &distance) in rows.numbers(2).iter().enumerate() {
            if distance < 0.0 {
                return Err(bad_row(
                    path,
                    &rows,
                    row,
                    format!("the distance {distance} is negative"),
                ));
            }
            let [from, to] = [0, 1].map(|end| rows.texts(end).get(row).to_owned());
            self.edges.push((from, to, distance));
        }
        let ids = rows.texts(0).values.iter().chain(&rows.texts(1).values);
        check_ids(path, ids, history)
    }

    /// `sensor_column` is the readings' name for it.
    pub fn read_locations(
        &mut self,
        path: &Path,
        sensor_column: Option<&str>,
        history: &History,
        mark: Option<DecimalMark>,
        progress: Progress,
    ) -> Result<()> {
        let sensor: Vec<&str> = sensor_column.iter().chain(SENSOR).copied().collect();
        let columns = [(&*sensor, Kind::Text), (LATITUDE, Kind::Number), (LONGITUDE, Kind::Number)];
        let rows = read(path, columns, Missing::SkipRow, mark, progress)?;
        let mut seen = HashMap::new();
        for (row, id) in rows.texts(0).iter().enumerate() {
            let location @ [latitude, longitude] = [1, 2].map(|field| rows.numbers(field)[row]);
            if latitude.abs() > 90.0 || longitude.abs() > 360.0 {
                let fault = format!(
                    "latitude {latitude} and longitude {longitude} are not a place on Earth; \
                     they must be in degrees, and in the right columns"
                );
                return Err(bad_row(path, &rows, row, fault));
            }
            if *seen.entry(id).or_insert(location) != location {
                let fault = format!("sensor {id:?} has another location further up");
                return Err(bad_row(path, &rows, row, fault));
            }
            let longitude = longitude - 360.0 * (longitude / 360.0).round();
            self.locations.push((id.to_owned(), [latitude, longitude]));
        }
        if let blank @ 1.. = rows.skipped().total() {
            progress.warn(&format!("{}: {blank} skipped for an empty cell", path.display()));
        }
        check_ids(path, rows.texts(0).values.iter(), history)
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = &str> {
        let ends = self.edges.iter().flat_map(|(from, to, _)| [from, to]);
        let located = self.locations.iter().map(|(id, _)| id);
        ends.chain(located).map(String::as_str)
    }

    /// `history` must include [`Self::ids`].
    pub(super) fn by_number(&self, history: &History) -> (Vec<Link>, Vec<Option<[f64; 2]>>) {
        let index = history.index();
        let link = |(from, to, length): &(String, String, f64)| {
            (index[from.as_str()], index[to.as_str()], *length)
        };
        let mut locations = vec![None; history.ids.len()];
        for (id, location) in &self.locations {
            locations[index[id.as_str()]] = Some(*location);
        }
        (self.edges.iter().map(link).collect(), locations)
    }
}

/// These files often come from another source than the readings, so the readings' decimal `mark`
/// only settles what the file leaves open.
fn read(
    path: &Path,
    columns: [(&[&str], Kind); 3],
    missing: Missing,
    mark: Option<DecimalMark>,
    progress: Progress,
) -> Result<Rows> {
    let attempt = |decimal_mark| {
        let expected = columns.iter().flat_map(|(names, _)| *names);
        let hints = Hints {
            decimal_mark,
            expected: expected.map(|name| name.to_string()).collect(),
            ..Hints::default()
        };
        let survey = table::survey(path, &hints)?;
        let field = |(names, kind): &(&[&str], Kind)| {
            let found = names.iter().find_map(|name| survey.column(name).ok());
            let name = found.map_or(names[0], |column| &column.name);
            Field::new(name, kind.clone(), missing)
        };
        let schema =
            survey.schema_with_warnings(columns.iter().map(field).collect(), None, &|text| {
                progress.warn(text)
            })?;
        table::read_all(path, &schema, OnError::Refuse)
    };
    attempt(None).or_else(|error| if mark.is_some() { attempt(mark) } else { Err(error) })
}

fn bad_row(path: &Path, rows: &Rows, row: usize, fault: String) -> Error {
    Error::invalid(fault).context(format_args!("{}: {}", path.display(), rows.place(row)))
}

fn check_ids<'a>(
    path: &Path,
    ids: impl Iterator<Item = &'a String> + Clone,
    history: &History,
) -> Result<()> {
    let known = history.index();
    let fault = match ids.clone().next() {
        None => "the file has no rows".to_owned(),
        Some(_) if ids.into_iter().any(|id| known.contains_key(id.as_str())) => return Ok(()),
        Some(id) => format!(
            "none of its sensors has readings: its ids are like {id:?}, the readings' like {:?}",
            history.ids[0]
        ),
    };
    Err(Error::invalid(fault).context(path.display()))
}
