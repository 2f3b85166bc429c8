//! The model file: reading it with errors that name the key, and writing it for people to edit.

use std::sync::Arc;

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

use super::checks::{require, within_limit};
use super::recipe::{RecipeFile, RecipeSpec};
use super::refit::Refit;
use super::sensor::SensorSpec;
use super::{BatchKind, PlainSpec};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::limits::Limits;
use crate::table::Schema;

/// The newest `format_version` that this build reads. A file without the key has version 1.
pub(crate) const FORMAT_VERSION: u32 = 2;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Spec {
    Plain(Arc<PlainSpec>),
    Sensor(Arc<SensorSpec>),
    /// Of a model that has not been fitted yet.
    Recipe(Arc<RecipeSpec>),
}

/// What must be known before the rest of a file can be read.
#[derive(Deserialize)]
#[serde(expecting = "a JSON object")]
struct Header {
    format_version: Option<u64>,
    sensors: Option<IgnoredAny>,
    fit: Option<IgnoredAny>,
}

impl Spec {
    pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Self> {
        Self::parse_text(&decode(bytes)?, limits).context("model file")
    }

    fn parse_text(text: &str, limits: &Limits) -> Result<Self> {
        within_limit("JSON", nesting(text), "levels of nesting", "nesting", limits.nesting)?;
        if !text.trim_start().starts_with('{') {
            return Err(Error::new(
                ErrorKind::Malformed,
                "expected a JSON object, as `krigd fit` writes",
            ));
        }
        let header: Header = from_json(text)?;
        let version = header.format_version.unwrap_or(1);
        require(version >= 1, "format_version", "the first version is 1")?;
        let newer =
            format_args!("{version} is from a newer krigd; this one reads up to {FORMAT_VERSION}");
        require(version <= FORMAT_VERSION.into(), "format_version", newer)?;
        if header.fit.is_some() {
            let RecipeFile { fit } = from_json(text)?;
            fit.check(limits).context("fit")?;
            Ok(Self::Recipe(fit.into()))
        } else if header.sensors.is_some() {
            let spec: SensorSpec = from_json(text)?;
            spec.check(limits)?;
            Ok(Self::Sensor(spec.into()))
        } else {
            let spec: PlainSpec = from_json(text)?;
            spec.check(limits)?;
            spec.refit.check_for_plain()?;
            Ok(Self::Plain(spec.into()))
        }
    }

    /// Indented, with each list of numbers or names on one line.
    pub fn to_json(&self) -> String {
        let value = match self {
            Self::Plain(spec) => serde_json::to_value(spec),
            Self::Sensor(spec) => serde_json::to_value(spec),
            Self::Recipe(spec) => serde_json::to_value(RecipeFile { fit: RecipeSpec::clone(spec) }),
        };
        let mut text = String::new();
        write_value(&mut text, &value.expect("a model file has text keys"), 0);
        text + "\n"
    }

    pub fn target(&self) -> &str {
        match self {
            Self::Plain(spec) => &spec.target,
            Self::Sensor(spec) => &spec.target,
            Self::Recipe(spec) => &spec.target,
        }
    }

    pub fn refit(&self) -> Refit {
        match self {
            Self::Plain(spec) => spec.refit,
            Self::Sensor(spec) => spec.refit,
            Self::Recipe(spec) => spec.refit(),
        }
    }

    pub fn observation_schema(&self) -> Schema {
        match self {
            Self::Plain(spec) => spec.observation_schema(),
            Self::Sensor(spec) => spec.observation_schema(),
            Self::Recipe(spec) => spec.observation_schema(),
        }
    }

    /// How a batch of this kind is read. Fails if the model takes none.
    pub fn batch_schema(&self, kind: BatchKind) -> Result<Schema> {
        let schema = match (kind, self) {
            (BatchKind::Readings, _) => Some(self.observation_schema()),
            (BatchKind::Inputs, Self::Sensor(spec)) => spec.input_schema(),
            (BatchKind::Inputs, Self::Recipe(spec)) => spec.input_schema(),
            (BatchKind::Inputs, Self::Plain(_)) => None,
        };
        schema.ok_or_else(|| {
            Error::invalid("this model has no inputs known ahead; fit it with --time and --inputs")
        })
    }

    pub fn query_schema(&self) -> Schema {
        match self {
            Self::Plain(spec) => spec.query_schema(),
            Self::Sensor(spec) => spec.query_schema(),
            Self::Recipe(spec) => spec.query_schema(),
        }
    }
}

/// UTF-8, or what a byte-order mark declares: Windows editors add one.
fn decode(bytes: &[u8]) -> Result<std::borrow::Cow<'_, str>> {
    match encoding_rs::UTF_8.decode(bytes) {
        (text, _, false) => Ok(text),
        _ => Err(Error::new(ErrorKind::Malformed, "model file: not UTF-8 text")),
    }
}

fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    let describe = |path: &str, error: serde_json::Error| {
        let kind = if error.is_data() { ErrorKind::Invalid } else { ErrorKind::Malformed };
        let error = Error::new(kind, error);
        if matches!(path, "." | "?") { error } else { error.context(path) }
    };
    let mut reader = serde_json::Deserializer::from_str(text);
    let value = serde_path_to_error::deserialize(&mut reader)
        .map_err(|error| describe(&error.path().to_string(), error.into_inner()))?;
    reader.end().map_err(|error| describe(".", error))?;
    Ok(value)
}

/// The depth of the deepest bracket outside strings.
fn nesting(text: &str) -> usize {
    let (mut depth, mut deepest, mut quoted) = (0_usize, 0, false);
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        match (byte, quoted) {
            (b'\\', true) => drop(bytes.next()),
            (b'"', _) => quoted = !quoted,
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

fn write_value(text: &mut String, value: &Value, depth: usize) {
    let (brackets, entries): (_, Vec<(Option<&String>, &Value)>) = match value {
        Value::Array(items) => (['[', ']'], items.iter().map(|item| (None, item)).collect()),
        Value::Object(map) => {
            (['{', '}'], map.iter().map(|(key, item)| (Some(key), item)).collect())
        }
        _ => return text.push_str(&value.to_string()),
    };
    let flat = entries.iter().all(|(_, item)| !item.is_array() && !item.is_object());
    let line = |depth: usize| {
        if flat { String::new() } else { format!("\n{}", "  ".repeat(depth)) }
    };
    text.push(brackets[0]);
    for (i, (key, item)) in entries.into_iter().enumerate() {
        if i > 0 {
            text.push_str(if flat { ", " } else { "," });
        }
        text.push_str(&line(depth + 1));
        if let Some(key) = key {
            text.push_str(&format!("{}: ", Value::from(key.as_str())));
        }
        write_value(text, item, depth + 1);
    }
    text.push_str(&line(depth));
    text.push(brackets[1]);
}
