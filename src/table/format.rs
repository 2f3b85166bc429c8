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
    /// Names that the header should hold (target, time, ...). They tell it from title lines.
    pub expected: Vec<String>,
}
