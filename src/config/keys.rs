//! The settings as a tree of dotted keys, so that every source sets them by the same rules.

use serde::Deserialize;
use serde_json::Value;

use super::settings::Config;
use crate::error::{Error, Result};

/// The table whose keys the user chooses.
const MODELS: &str = "models";

const BYTE_UNITS: [(&str, u64); 9] = [
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
    ("tib", 1 << 40),
    ("kb", 1_000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("tb", 1_000_000_000_000),
    ("b", 1),
];

/// Every `(dotted key, value)` of a tree of one or two levels.
pub(super) fn leaves(tree: &Value) -> Vec<(String, Value)> {
    let mut leaves = Vec::new();
    for (outer, value) in tree.as_object().into_iter().flatten() {
        match value.as_object() {
            Some(table) => {
                let dotted = |(key, value): (_, &Value)| (format!("{outer}.{key}"), value.clone());
                leaves.extend(table.iter().map(dotted));
            }
            None => leaves.push((outer.clone(), value.clone())),
        }
    }
    leaves
}

pub(super) fn variable_name(key: &str) -> String {
    format!("KRIGD_{}", key.replace('.', "_").to_uppercase())
}

pub(super) fn is_path(key: &str) -> bool {
    key.ends_with("_file") || key.ends_with("_dir") || key.starts_with("models.")
}

pub(super) struct Tree {
    values: Value,
    defaults: Vec<(String, Value)>,
}

impl Tree {
    pub fn of_defaults() -> Result<Self> {
        let values = serde_json::to_value(Config::default()).map_err(Error::internal)?;
        let defaults = leaves(&values);
        Ok(Self { values, defaults })
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.defaults.iter().map(|(key, _)| key.as_str())
    }

    pub fn config(&self) -> Result<Config> {
        Config::deserialize(&self.values).map_err(Error::invalid)
    }

    /// Text is read as the key's own type, since variables and flags have no other.
    pub fn set(&mut self, key: &str, value: Value) -> Result<()> {
        let default = match self.defaults.iter().find(|(known, _)| known == key) {
            Some((_, default)) => default,
            None if matches!(key.split_once('.'), Some((MODELS, _))) => &Value::Null,
            None => return Err(self.unknown(key)),
        };
        let value = match value {
            Value::String(text) => from_text(key, text, default),
            typed => Ok(typed),
        };
        let value = value.map_err(|error| error.context(key))?;
        if value == 0 && default != 0 {
            return Err(Error::invalid(format_args!("{key} must be at least 1")));
        }
        match key.split_once('.') {
            Some((table, inner)) => self.values[table][inner] = value,
            None => self.values[key] = value,
        }
        self.config().map(drop).map_err(|error| error.context(key))
    }

    fn unknown(&self, key: &str) -> Error {
        let (table, inner) = key.split_once('.').unwrap_or(("", key));
        let table_of = |key: &str| key.split_once('.').map_or("", |split| split.0).to_owned();
        let elsewhere = |known: &&str| known.rsplit('.').next() == Some(inner);
        let siblings: Vec<_> = self.keys().filter(|key| table_of(key) == table).collect();
        let hint = if let Some(known) = self.keys().find(elsewhere) {
            format!("did you mean {known}?")
        } else if siblings.is_empty() || table.is_empty() {
            let top = self.values.as_object().into_iter().flatten();
            let top: Vec<_> = top.map(|(key, _)| key.as_str()).collect();
            format!("the top level has {}", top.join(", "))
        } else {
            format!("there are {}", siblings.join(", "))
        };
        Error::invalid(format_args!("unknown key {key}; {hint}"))
    }
}

fn from_text(key: &str, text: String, default: &Value) -> Result<Value> {
    let refuse = |expected| Error::invalid(format_args!("{text:?} is not {expected}"));
    let number = || text.trim().replace('_', "").parse().map(Value::Number);
    match default {
        _ if is_path(key) && text.is_empty() => Err(refuse("a path")),
        _ if is_path(key) => Ok(Value::String(text)),
        _ if key.ends_with("_bytes") => {
            let size = bytes(&text).map(Value::from);
            size.ok_or_else(|| refuse("a size such as 1048576 or 64MiB"))
        }
        Value::Bool(_) => match text.trim() {
            "true" | "1" => Ok(true.into()),
            "false" | "0" => Ok(false.into()),
            _ => Err(refuse("true or false")),
        },
        Value::Number(_) => number().map_err(|_| refuse("a number")),
        Value::Array(_) => {
            let items = text.split(',').map(str::trim);
            Ok(items.filter(|item| !item.is_empty()).collect())
        }
        Value::Null => Ok(number().unwrap_or(Value::String(text))),
        _ => Ok(Value::String(text)),
    }
}

fn bytes(text: &str) -> Option<u64> {
    let text = text.replace(['_', ' '], "").to_lowercase();
    let split = |&(unit, size): &(&str, u64)| Some((text.strip_suffix(unit)?, size));
    let (count, size) = BYTE_UNITS.iter().find_map(split).unwrap_or((&text, 1));
    count.parse::<u64>().ok()?.checked_mul(size)
}
