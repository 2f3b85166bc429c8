//! From a message to rows under the model's column names.

mod payload;
#[cfg(test)]
mod tests;

use serde_json::Value;

use super::columns::{Columns, Row, write_row};
use super::settings::{Kind, Settings};
use super::source::{Content, Message};
use crate::error::{Context, Error, Result};
pub(super) use payload::Piece;
use payload::{as_it_is, documents, inflate, too_large};

/// Where in a message a column's value is.
#[derive(Debug)]
enum Place {
    Pointer(String),
    /// From 0, or from the end if negative.
    TopicLevel(isize),
    /// From this level to the end.
    TopicFrom(usize),
    Key,
    Arrival,
}

enum Role {
    Sensor,
    Time,
    Value,
    Column(String),
}

pub(super) struct Mapping {
    rows: Option<String>,
    places: Vec<(Role, Place)>,
}

impl Place {
    fn parse(text: &str, kind: Kind) -> Result<Self> {
        let level = text.strip_prefix("topic:").filter(|_| kind != Kind::Poll);
        let from = level.and_then(|level| level.strip_suffix("..")?.parse().ok());
        Ok(match (text, level.and_then(|level| level.parse().ok()), from) {
            (_, Some(level), _) => Self::TopicLevel(level),
            (_, _, Some(level)) => Self::TopicFrom(level),
            ("arrival", ..) => Self::Arrival,
            ("key", ..) if kind == Kind::Kafka => Self::Key,
            _ if is_pointer(text) => Self::Pointer(text.to_owned()),
            _ => {
                let others = match kind {
                    Kind::Mqtt => ", \"topic:1\", \"topic:1..\"",
                    Kind::Kafka => ", \"key\"",
                    Kind::Poll => "",
                };
                return Err(Error::invalid(format_args!(
                    "{text:?} is not a JSON pointer such as \"/data/speed\"{others} or \"arrival\""
                )));
            }
        })
    }

    /// A pointer that the row lacks is looked for in the whole document.
    fn find(&self, row: &Value, document: &Value, message: &Message) -> Option<Value> {
        let mut levels = message.topic.split('/');
        match *self {
            Self::Pointer(ref pointer) => {
                row.pointer(pointer).or(document.pointer(pointer)).cloned()
            }
            Self::TopicLevel(level @ 0..) => levels.nth(level.unsigned_abs()).map(Value::from),
            Self::TopicLevel(level) => levels.nth_back(level.unsigned_abs() - 1).map(Value::from),
            Self::TopicFrom(level) => {
                let rest: Vec<_> = levels.skip(level).collect();
                (!rest.is_empty()).then(|| rest.join("/").into())
            }
            Self::Key => message.key.clone().map(Value::from),
            Self::Arrival => {
                let time =
                    jiff::Timestamp::from_millisecond((message.arrival * 1e3).round() as i64);
                time.ok().map(|time| time.to_string().into())
            }
        }
    }
}

fn is_pointer(text: &str) -> bool {
    text.is_empty() || text.starts_with('/')
}

impl Mapping {
    pub fn new(settings: &Settings) -> Result<Self> {
        if settings.rows.as_deref().is_some_and(|rows| !is_pointer(rows)) {
            return Err(Error::invalid("rows must be a JSON pointer, such as \"/features\""));
        }
        let roles = [
            ("sensor", Role::Sensor, settings.sensor.as_ref()),
            ("time", Role::Time, settings.time.as_ref()),
            ("value", Role::Value, settings.value.as_ref()),
        ];
        let columns = (settings.columns.iter().flatten())
            .map(|(name, text)| ("columns", Role::Column(name.clone()), Some(text)));
        let mut places = Vec::new();
        for (key, role, text) in roles.into_iter().chain(columns) {
            if let Some(text) = text {
                places.push((role, Place::parse(text, settings.kind).context(key)?));
            }
        }
        Ok(Self { rows: settings.rows.clone(), places })
    }

    /// Whether two messages with the same bytes are two readings.
    pub fn is_timed_by_arrival(&self) -> bool {
        self.places.iter().any(|(_, place)| matches!(place, Place::Arrival))
    }

    pub fn bind<'a>(&'a self, columns: &'a Columns) -> Result<Bound<'a>> {
        let mut places = Vec::new();
        for (role, place) in &self.places {
            let (key, name) = match role {
                Role::Sensor => ("sensor", columns.sensor.as_ref()),
                Role::Time => ("time", columns.time.as_ref()),
                Role::Value => ("value", columns.value.as_ref()),
                Role::Column(name) => ("", Some(name)),
            };
            let name = name.ok_or_else(|| {
                Error::invalid(format_args!(
                    "{key} is mapped, but the model has no single such column; \
                     map its columns by name, under `columns`: {:?}",
                    columns.all
                ))
            })?;
            places.push((name.as_str(), place));
        }
        let value = columns.value.as_deref();
        let mapped_value = value.filter(|value| places.iter().any(|(name, _)| name == value));
        Ok(Bound { rows: self.rows.as_deref(), places, value, mapped_value })
    }
}

/// A mapping with one model's names.
pub(super) struct Bound<'a> {
    rows: Option<&'a str>,
    places: Vec<(&'a str, &'a Place)>,
    value: Option<&'a str>,
    /// `value`, if it has a place. A message with nothing there is of another shape.
    mapped_value: Option<&'a str>,
}

impl Bound<'_> {
    pub fn apply(&self, message: &Message, largest: usize) -> Piece {
        match &message.content {
            Content::Repeat => Piece::Repeat,
            Content::TooLarge => Piece::Bad(too_large(largest)),
            Content::Bytes(bytes) if bytes.trim_ascii().is_empty() => {
                Piece::Bad(Error::invalid("it is empty"))
            }
            Content::Bytes(bytes) => {
                let piece = inflate(bytes, largest).and_then(|bytes| {
                    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&bytes);
                    if self.rows.is_none() && self.places.is_empty() {
                        return Ok(as_it_is(bytes));
                    }
                    self.rows_of(bytes, message).map(Piece::Lines)
                });
                piece.unwrap_or_else(Piece::Bad)
            }
        }
    }

    fn rows_of(&self, bytes: &[u8], message: &Message) -> Result<Vec<u8>> {
        let (mut lines, mut has_value) = (Vec::new(), false);
        for document in documents(bytes)? {
            let items = match self.rows {
                None => &document,
                Some(pointer) => (document.pointer(pointer))
                    .ok_or_else(|| Error::invalid(format_args!("it has no rows at {pointer:?}")))?,
            };
            for item in items.as_array().map_or(std::slice::from_ref(items), Vec::as_slice) {
                let mut row = self.unmapped(item);
                for &(name, place) in &self.places {
                    let found = place.find(item, &document, message);
                    row.insert(name.to_owned(), found.unwrap_or_default());
                }
                has_value |= self.mapped_value.is_none_or(|name| !row[name].is_null());
                write_row(&mut lines, &row);
            }
        }
        match self.mapped_value.filter(|_| !has_value && !lines.is_empty()) {
            Some(name) => Err(Error::invalid(format_args!("it has no value for {name:?}"))),
            None => Ok(lines),
        }
    }

    /// The item's own plain keys. An item that is only a number is the value.
    fn unmapped(&self, item: &Value) -> Row {
        match item {
            Value::Object(keys) => (keys.iter())
                .filter(|(_, value)| !value.is_object() && !value.is_array())
                .map(|(key, value)| (key.clone(), value.clone()))
                .collect(),
            _ => self.value.iter().map(|&name| (name.to_owned(), item.clone())).collect(),
        }
    }
}
