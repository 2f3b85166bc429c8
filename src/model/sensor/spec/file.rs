//! The model file of a sensor model.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::features::{Feature, LongFeature};
use super::grid::{DAY, Grid, Stepping, YEAR};
use crate::error::Result;
use crate::holidays::Event;
use crate::model::kernel_spec::KernelSpec;
use crate::model::refit::Refit;
use crate::table::Format;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SensorSpec {
    #[serde(default = "first_version")]
    pub format_version: u32,
    pub target: String,
    #[serde(default, skip_serializing_if = "Refit::is_never")]
    pub refit: Refit,
    /// One column, or a date column and a time-of-day column.
    pub time: Vec<String>,
    /// `None` for a single series.
    #[serde(default)]
    pub sensor: Option<String>,
    #[serde(default)]
    pub wide: bool,
    #[serde(default)]
    pub format: Format,
    pub interval_seconds: f64,
    /// Steps fall this long after multiples of the interval since 1970.
    #[serde(default)]
    pub offset_seconds: f64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub steps_follow: Stepping,
    /// The readings are running totals. All that follows is about their gain per step.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cumulative: bool,
    /// For sensors that report only changes: the steps for which a value holds.
    #[serde(default, skip_serializing_if = "is_default")]
    pub hold_steps: u32,
    #[serde(default)]
    pub error_codes: ErrorCodes,
    #[serde(default, skip_serializing_if = "is_default")]
    pub holidays: HolidaySpec,
    #[serde(default, skip_serializing_if = "is_default")]
    pub inputs: Vec<InputSpec>,
    #[serde(default)]
    pub half_life_seconds: Option<f64>,
    #[serde(default)]
    pub bounds: Bounds,
    /// Multiplies the limits beyond which readings are an anomaly.
    #[serde(default = "one", skip_serializing_if = "is_one")]
    pub anomaly_threshold: f64,
    /// Those of the file, and those first seen in the stream.
    pub max_sensors: usize,
    /// What is assumed of a sensor that has no entry of its own.
    #[serde(rename = "usual")]
    pub statistics: Statistics,
    pub profile: ProfileSpec,
    pub field: FieldSpec,
    #[serde(default)]
    pub forecaster: ForecasterSpec,
    #[serde(default, skip_serializing_if = "is_default")]
    pub long_range: LongRangeSpec,
    pub sensors: Vec<SiteSpec>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn one() -> f64 {
    1.0
}

fn is_one(value: &f64) -> bool {
    *value == 1.0
}

fn first_version() -> u32 {
    1
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Bounds {
    pub lower: Option<f64>,
    pub upper: Option<f64>,
    /// Keeps a sensor's predictions from going below zero until its readings do.
    pub keep_sign: bool,
    /// Keeps intervals near the range of a sensor's readings, where it has stopped setting records.
    pub plausible: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ErrorCodes {
    /// Values that are never readings.
    pub values: Vec<f64>,
    /// Whether others are recognised as they arrive, far outside their sensor's range.
    pub recognise: bool,
}

impl ErrorCodes {
    /// Whether loggers use the value for a fault: a run of nines, or the end of a number type.
    pub fn is_well_known(value: f64) -> bool {
        const LIMITS: [f64; 12] = [
            127.0,
            128.0,
            255.0,
            3276.7,
            3276.8,
            6553.5,
            32_767.0,
            32_768.0,
            65_535.0,
            2_147_483_647.0,
            2_147_483_648.0,
            4_294_967_295.0,
        ];
        let (size, digits) = (value.abs(), (value.abs() as f32).to_string());
        let is_nines = size >= 99.0 && digits.chars().all(|digit| matches!(digit, '9' | '.'));
        // Single precision rounds eight nines up.
        let is_long_nines = size > 1e7 && (size + 1.0).log10().fract() == 0.0;
        is_nines || is_long_nines || LIMITS.iter().any(|&limit| limit as f32 == size as f32)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct HolidaySpec {
    /// Countries or subdivisions, whose public holidays are built in.
    pub regions: Vec<String>,
    /// The user's own: school holidays, fairs, matches.
    pub events: Vec<Event>,
}

/// A quantity known ahead, and how it is brought to a size of about 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct InputSpec {
    pub name: String,
    pub center: f64,
    pub spread: f64,
    /// It is mostly at its centre, like rain, and a little of it matters nearly as much as a lot.
    #[serde(default)]
    pub sparse: bool,
    /// Multiplies the prior size of its effect.
    pub relevance: f64,
}

impl InputSpec {
    pub fn standardise(&self, value: f64) -> f32 {
        const LARGEST: f64 = 8.0;
        const LARGEST_ROOT: f64 = 2.0;
        let standard = ((f64::from(value as f32) - f64::from(self.center as f32)) / self.spread)
            .clamp(-LARGEST, LARGEST);
        let root = standard.abs().sqrt().clamp(0.0, LARGEST_ROOT).copysign(standard);
        (if self.sparse { root } else { standard }) as f32
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LongRangeSpec {
    /// In slots. With none, the model has no long range.
    pub horizons: Vec<u32>,
    /// Holidays, events and inputs add features of their own.
    pub features: Vec<LongFeature>,
}

/// A cycle beside the day's, such as an hourly job or a rota.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rhythm {
    pub seconds: f64,
    pub knots: usize,
}

/// Where a sensor's running statistics start.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Statistics {
    pub mean: f64,
    /// Standard deviation of the readings.
    pub deviation: f64,
    /// Standard deviation of their departures from the profile.
    pub scale: f64,
    /// The range of believable readings.
    pub low: f64,
    pub high: f64,
    /// This many equal readings in a row mean that the sensor is stuck.
    pub stuck_steps: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cycle {
    /// Time of day, refined by kind of day and by weekday.
    Day,
    Year,
}

impl Cycle {
    pub fn seconds(self) -> f64 {
        match self {
            Self::Day => DAY,
            Self::Year => YEAR,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProfileSpec {
    pub cycle: Cycle,
    /// Knots per cycle.
    pub knots: usize,
    /// Local time of the first knot.
    #[serde(default)]
    pub offset_seconds: f64,
    /// A reading spreads over this many knots on either side.
    pub smoothing: f64,
    /// Cycles of data that it takes for every day's, the kind of day's and the weekday's mean
    /// to count as much as the coarser one before it.
    pub shrinkage: [f64; 3],
    /// Cycles that a mean remembers.
    pub memory: f64,
    /// Days from Monday (1) to Sunday (7).
    #[serde(default = "saturday_and_sunday")]
    pub weekend: Vec<u8>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub rhythm: Option<Rhythm>,
}

pub(crate) fn saturday_and_sunday() -> Vec<u8> {
    vec![6, 7]
}

/// The space-time process of departures from the profiles, each divided by its scale.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FieldSpec {
    pub kernel: KernelSpec,
    pub noise_variance: f64,
    /// Of the profile of a place without readings, in the data's units.
    #[serde(default)]
    pub unseen_variance: f64,
    pub block_rows: usize,
    pub context_rows: usize,
    pub support: Vec<Vec<f64>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ForecasterSpec {
    /// Features are divided by `sqrt(deviation² + mean_share · mean²)` of their sensor.
    pub mean_share: f64,
    /// Those that the horizons use, in the order of their ranges and directions.
    pub features: Vec<Feature>,
    pub horizons: Vec<HorizonSpec>,
}

/// A sparse GP from the features to the change over `steps` steps.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HorizonSpec {
    pub steps: u32,
    /// The mean absolute error to start from.
    pub error: f64,
    /// Changes are cut off here, so that no one reading sways the shared summary.
    pub largest_change: f64,
    pub variance: f64,
    pub linear_variance: f64,
    pub noise_variance: f64,
    /// The coefficients that each sensor's own regression starts from.
    pub regression: Vec<f64>,
    /// A feature is cut off at `low` and `high`, less its `center`, over its `spread`.
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    pub center: Vec<f64>,
    pub spread: Vec<f64>,
    /// Directions in the features, in length-scale units, along which distance is measured.
    pub directions: Vec<Vec<f64>>,
    pub support: Vec<Vec<f64>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SiteSpec {
    pub id: String,
    pub position: Vec<f64>,
    /// Where the page draws it, in the unit square.
    #[serde(default)]
    pub map: [f64; 2],
    /// Latitude and longitude.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub location: Option<[f64; 2]>,
    #[serde(default)]
    pub cell: usize,
    /// Other cells whose blocks take its readings as context.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub informs: Vec<usize>,
    /// `None` for a sensor that had no readings.
    #[serde(default, rename = "usual", skip_serializing_if = "Option::is_none")]
    pub statistics: Option<Statistics>,
    /// Weights of the sensors that move with it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub neighbours: BTreeMap<String, f64>,
    /// Weights of the sensors that move before it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub leaders: BTreeMap<String, f64>,
    /// The lengths of the roads that lead from it to other sensors.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub roads: BTreeMap<String, f64>,
}

impl SensorSpec {
    /// Where a rule of learning or answering has changed, a file of format 1 keeps the old one.
    pub fn has_first_rules(&self) -> bool {
        self.format_version == 1
    }

    /// One sensor in this many teaches the forecaster and the intervals at a step. More would add
    /// nothing to a few hundred weights.
    pub fn teaching_stride(&self) -> usize {
        const MOST_TEACHERS: usize = 256;
        if self.has_first_rules() { 1 } else { self.sensors.len().div_ceil(MOST_TEACHERS).max(1) }
    }

    /// Likewise, one cell in this many adds to the field's summary, which has a few dozen.
    pub fn counting_stride(&self) -> usize {
        const MOST_COUNTED: usize = 80;
        if self.has_first_rules() { 1 } else { self.sensors.len().div_ceil(MOST_COUNTED).max(1) }
    }

    pub fn statistics_of(&self, sensor: usize) -> &Statistics {
        let own = self.sensors.get(sensor).and_then(|site| site.statistics.as_ref());
        own.unwrap_or(&self.statistics)
    }

    pub fn has_locations(&self) -> bool {
        self.sensor.is_some() && self.sensors.iter().any(|site| site.location.is_some())
    }

    pub fn horizons_seconds(&self) -> Vec<u64> {
        let seconds = |horizon: &HorizonSpec| {
            (f64::from(horizon.steps) * self.interval_seconds).round() as u64
        };
        self.forecaster.horizons.iter().map(seconds).collect()
    }

    pub fn grid(&self) -> Result<Grid> {
        let (interval, offset) = (self.interval_seconds, self.offset_seconds);
        Ok(Grid { interval, offset, stepping: self.steps_follow, zone: self.format.time_zone()? })
    }

    /// Cells of the sensors in the file. Those of new sensors follow them.
    pub fn cells(&self) -> usize {
        self.sensors.iter().map(|site| site.cell + 1).max().unwrap_or(0)
    }

    /// Dimensions of the sensors' positions.
    pub fn dimensions(&self) -> usize {
        self.sensors.first().map_or(0, |site| site.position.len())
    }
}
