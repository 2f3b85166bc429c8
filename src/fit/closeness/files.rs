//! The edge and location files.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use super::graph::Link;
use crate::error::{Error, Result};
use crate::fit::history::History;
use crate::fit::progress::Progress;
use crate::table::{
    Content, Data, DecimalMark, Field, FileRows, Hints, Kind, Layout, Missing, OnError, Rows,
    Schema, Survey, words,
};

/// The names that each column may have, the documented one first.
const FROM: &[&str] = &["from", "source", "from_id"];
const TO: &[&str] = &["to", "target", "to_id"];
const DISTANCE: &[&str] = &["distance", "length", "cost"];
const SENSOR: &[&str] = &["sensor", "sensor_id", "station", "station_id", "id", "name"];
/// Words in a column's name, the surest first.
const LATITUDE: &[&str] =
    &["latitude", "lat", "latitud", "latitudine", "breitengrad", "breite", "geobreite", "y"];
#[rustfmt::skip]
const LONGITUDE: &[&str] = &[
    "longitude", "lon", "lng", "long", "longitud", "longitudine", "längengrad", "laengengrad",
    "länge", "laenge", "geolaenge", "x",
];

pub(crate) struct LocationFile<'a> {
    pub path: &'a Path,
    pub layout: Layout,
    /// The readings' name for the column of ids.
    pub sensor: Option<&'a str>,
    pub mark: Option<DecimalMark>,
}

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
        let expected =
            columns.iter().flat_map(|(names, _)| names.iter().map(|&name| name.to_owned()));
        let hints = Hints {
            expected: expected.collect(),
            layout: Some(Layout::default()),
            ..Hints::default()
        };
        let fields = |survey: &Survey| {
            let field = |(names, kind): &(&[&str], Kind)| {
                Field::new(named(survey, names).unwrap_or(names[0]), kind.clone(), Missing::Refuse)
            };
            columns.iter().map(field).collect()
        };
        let rows =
            open(path, &hints, Vec::new(), &fields, mark, progress)?.0.gather(|_, _| Ok(()))?;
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

    /// A table of readings gives each sensor many times, and then its last place counts.
    pub fn read_locations(
        &mut self,
        file: &LocationFile,
        history: &History,
        progress: Progress,
    ) -> Result<()> {
        let (path, known) = (file.path, history.index());
        let sensor: Vec<&str> = file.sensor.iter().chain(SENSOR).copied().collect();
        let expected = sensor.iter().chain(LATITUDE).chain(LONGITUDE).map(|&name| name.to_owned());
        let hints = Hints {
            expected: expected.collect(),
            layout: Some(file.layout.clone()),
            ..Hints::default()
        };
        let fields = |survey: &Survey| {
            let holds_ids = |name: &&str| {
                survey
                    .column(name)
                    .is_ok_and(|it| it.examples.iter().any(|id| known.contains_key(&**id)))
            };
            let mut names =
                sensor.iter().copied().chain(survey.columns.iter().map(|column| &*column.name));
            let id = names.find(holds_ids).or(named(survey, &sensor)).unwrap_or(sensor[0]);
            let degrees =
                |names| Field::new(with_word(survey, names), Kind::Number, Missing::SkipRow);
            vec![
                Field::new(id, Kind::Text, Missing::SkipRow),
                degrees(LATITUDE),
                degrees(LONGITUDE),
            ]
        };
        let wanted = vec![
            Field::new(sensor[0], Kind::Text, Missing::Allow),
            Field::new(LATITUDE[0], Kind::Number, Missing::SkipRow),
        ];
        let (batches, has_times) = open(path, &hints, wanted, &fields, file.mark, progress)?;
        let (mut places, mut moved, mut blank) =
            (HashMap::<String, usize>::new(), BTreeSet::new(), 0);
        for rows in batches {
            let rows = rows?;
            blank += rows.skipped().total();
            for (row, id) in rows.texts(0).iter().enumerate() {
                let [latitude, longitude] = [1, 2].map(|field| rows.numbers(field)[row]);
                if latitude.abs() > 90.0 || longitude.abs() > 360.0 {
                    let fault = format!(
                        "latitude {latitude} and longitude {longitude} are not a place on Earth; \
                         they must be in degrees, and in the right columns"
                    );
                    return Err(bad_row(path, &rows, row, fault));
                }
                let location = [latitude, longitude - 360.0 * (longitude / 360.0).round()];
                match places.get(id).map(|&place| &mut self.locations[place].1) {
                    // Exports write 0, 0 for a place that they do not know.
                    _ if has_times && location == [0.0; 2] => blank += 1,
                    Some(known) if *known == location => {}
                    Some(known) if has_times => {
                        *known = location;
                        moved.insert(id.to_owned());
                    }
                    Some(_) => {
                        let fault = format!("sensor {id:?} has another location further up");
                        return Err(bad_row(path, &rows, row, fault));
                    }
                    None => {
                        places.insert(id.to_owned(), self.locations.len());
                        self.locations.push((id.to_owned(), location));
                    }
                }
            }
        }
        if blank > 0 {
            progress.warn(&format!("{}: {blank} skipped for an empty cell", path.display()));
        }
        if let Some(id) = moved.first() {
            progress.warn(&format!(
                "{}: the last of several locations counts for {} sensors, first {id:?}",
                path.display(),
                moved.len()
            ));
        }
        check_ids(path, self.locations.iter().map(|(id, _)| id), history)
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

fn named<'a>(survey: &'a Survey, names: &[&str]) -> Option<&'a str> {
    names.iter().find_map(|name| survey.column(name).ok()).map(|column| &*column.name)
}

/// The column that has the surest of these words in its name, or else the first word.
fn with_word<'a>(survey: &'a Survey, known: &[&'a str]) -> &'a str {
    let with = |word: &&str| {
        let columns = survey
            .columns
            .iter()
            .filter(|column| words(&column.name).iter().any(|own| own == word));
        columns.min_by_key(|column| (column.content != Content::Number, column.name.len()))
    };
    known.iter().find_map(with).map_or(known[0], |column| &column.name)
}

/// The batches of the `fields` that a survey suggests, and whether the table has times. These files
/// often come from another source than the readings, so the readings' decimal `mark` only settles
/// what the file leaves open.
fn open(
    path: &Path,
    hints: &Hints,
    wanted: Vec<Field>,
    fields: &dyn Fn(&Survey) -> Vec<Field>,
    mark: Option<DecimalMark>,
    progress: Progress,
) -> Result<(FileRows, bool)> {
    let (data, wanted) = (Data::new(&[path]), Schema { fields: wanted, ..Schema::default() });
    let attempt = |decimal_mark| {
        let hints = Hints { decimal_mark, ..hints.clone() };
        let survey = Survey::of(&data, &hints, wanted.clone(), u64::MAX, &|_| {
            progress.report("placing the sensors", 0.0)
        })?;
        let schema =
            survey.schema_with_warnings(fields(&survey), None, &|text| progress.warn(text))?;
        let has_times = survey.columns.iter().any(|column| column.content == Content::Time);
        Ok((FileRows::open(&data, &schema, OnError::Refuse, false)?, has_times))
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
