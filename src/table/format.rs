//! How a table spells its values: the decisions that a model file keeps under `"format"`.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::number::DecimalMark;
use super::time::{DateOrder, NumericTime, zone_named};
use crate::error::Result;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Format {
    /// The zone of times that carry no offset. UTC if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timezone: Option<String>,
    /// Values that mean "no reading", besides the usual markers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<String>,
    /// Only columns that need a decision are listed.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub columns: BTreeMap<String, ColumnFormat>,
    /// Without one, every row under the header is data and every name stays as it is. Model files of
    /// format 1 have none, and their logged batches must go on reading as they did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub layout: Option<Layout>,
}

/// How a table's rows and columns become a model's. A table that has the model's columns needs none of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Layout {
    /// The names of the first columns of a table without a header.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sheet: Option<String>,
    /// From the year, the month, the day, and perhaps the hour, the minute and the second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Joined>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensor: Option<Joined>,
    /// A pattern of file names, whose `{}` is the first part of each id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensor_in_name: Option<String>,
    /// A table without the target's column has a row per day and a column per time slot.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub slots: bool,
    /// Patterns of the sensors to leave out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub exclude: Vec<String>,
    /// By column, the values that keep a row.
    #[serde(rename = "where", skip_serializing_if = "BTreeMap::is_empty")]
    pub only: BTreeMap<String, Vec<String>>,
}

/// A column that is made of several.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Joined {
    pub name: String,
    pub parts: Vec<String>,
}

impl Layout {
    pub(super) fn parts_of(&self, name: &str) -> Option<&[String]> {
        let mut joined = self.time.iter().chain(&self.sensor);
        joined.find(|joined| joined.name == name).map(|joined| &joined.parts[..])
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ColumnFormat {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal_mark: Option<DecimalMark>,
    /// The other mark groups thousands in this column.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub thousands: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_order: Option<DateOrder>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub numeric_time: Option<NumericTime>,
    /// A column of remarks in a wide table. Only a number in it would be a reading.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub text: bool,
}

impl Format {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    pub fn time_zone(&self) -> Result<TimeZone> {
        self.timezone.as_deref().map_or(Ok(TimeZone::UTC), zone_named)
    }

    pub(super) fn sheet(&self) -> Option<&str> {
        self.layout.as_ref()?.sheet.as_deref()
    }

    pub(super) fn column(&self, name: &str) -> ColumnFormat {
        self.columns.get(name).copied().unwrap_or_default()
    }
}

/// What the user says about a file. It outranks both the file's evidence and a model's format.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Hints {
    pub timezone: Option<String>,
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
    pub missing: Vec<String>,
    /// A model that has a layout takes only the `columns` and the `sheet` of this one.
    pub layout: Option<Layout>,
    /// Names that the header should hold (target, time, ...). They tell it from title lines.
    pub expected: Vec<String>,
}
