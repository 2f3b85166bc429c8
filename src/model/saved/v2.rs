//! Format 2: the byte 2, and then pieces. Each is its length in 8 bytes, a name, a number and a value.
//!
//! The first is [`SHARED`], and the others come in any order. New state gets a new section or
//! piece, and a model that finds none starts that part afresh. Once released, a type is never
//! edited: a new layout takes a new name.

use serde::{Deserialize, Serialize};

use super::v1;

/// The [`Sections`].
pub(crate) const SHARED: &str = "shared";
/// A [`v1::Block`], by cell.
pub(crate) const BLOCK: &str = "block";
/// A [`Track`], by sensor.
pub(crate) const TRACK: &str = "track";
/// Every further piece that this build reads. Any other comes from a newer one.
pub(crate) const PIECES: &[&str] = &[BLOCK, TRACK];

/// Format 1's core, without its tracks.
pub(crate) const CORE: &str = "core";
/// The [`Loads`] of a plain model.
pub(crate) const LOADS: &str = "loads";
/// A [`Network`].
pub(crate) const NETWORK: &str = "network";
/// A [`LongRange`].
pub(crate) const LONG_RANGE: &str = "long_range";
/// A [`Sketch`], while a recipe has not been fitted.
pub(crate) const SKETCH: &str = "sketch";
/// Likewise every section.
pub(crate) const SECTIONS: &[&str] = &[CORE, LOADS, NETWORK, LONG_RANGE, SKETCH];

/// What all ranks have in common, each encoded by itself under its name.
pub(crate) type Sections = Vec<(String, Vec<u8>)>;

/// Cells, with the rows of their blocks.
pub(crate) type Loads = Vec<(usize, u64)>;

#[derive(Serialize, Deserialize)]
pub(crate) struct Network {
    pub tick: u64,
    pub now: Option<i64>,
    pub round_step: Option<i64>,
    pub round_readings: u64,
    pub pooled: Pooled,
    pub inputs: Vec<InputSeries>,
    pub forecasters: Vec<Forecaster>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Forecaster {
    pub blend: Blend,
    pub unmerged: Vec<TrainingRow>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct TrainingRow {
    pub features: [f32; 24],
    pub change: f32,
    pub weight: f32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Track {
    pub core: v1::Track,
    pub additions: Option<Additions>,
}

impl From<v1::Track> for Track {
    fn from(core: v1::Track) -> Self {
        Self { core, additions: None }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Additions {
    pub past: Past,
    pub inputs: Vec<InputSeries>,
    pub extremes: Extremes,
    pub meter: Meter,
    pub dissent: Option<i64>,
    pub rhythm: Vec<v1::Running<f32>>,
    pub advice: Vec<Advice>,
    pub review: Review,
}

pub(crate) type Series = Vec<(i64, [f32; 32])>;

#[derive(Serialize, Deserialize)]
pub(crate) struct Past {
    pub values: Series,
    pub bases: Series,
    pub days: Series,
    pub filling: Option<(i64, f32)>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Pooled {
    pub departures: Series,
    pub sizes: Series,
    pub counts: Series,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct InputSeries {
    pub slots: Series,
    pub revisions: Vec<Revision>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Revision {
    pub step: i64,
    pub slot: i64,
    pub sent: i64,
    pub value: f32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Extremes {
    pub range: Option<[f64; 2]>,
    pub records: [f64; 2],
    pub count: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Meter {
    pub totals: Vec<Total>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Total {
    pub step: i64,
    pub time: f64,
    pub value: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Advice {
    pub terms: [f32; 2],
    pub taken: f32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Blend {
    pub gram: [f64; 3],
    pub moments: [f64; 2],
    pub squares: [f64; 2],
    pub weights: [f64; 2],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Review {
    pub errors: Errors,
    pub watch: Watch,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Errors {
    pub sketches: [Vec<f32>; 5],
    pub averages: [f64; 6],
    pub square: f64,
    pub products: [f64; 6],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Watch {
    pub episodes: Vec<Episode>,
    pub unrest: Unrest,
    pub last_step: Option<i64>,
    pub troubled_at: Option<i64>,
    pub run_start: f64,
    pub run_side: i64,
    pub run_readings: u32,
    pub repeat_share: f64,
    pub pause: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Episode {
    pub kind: EpisodeKind,
    pub start: f64,
    pub raised: f64,
    pub end: Option<f64>,
    pub score: f64,
    pub value: f64,
    pub expected: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum EpisodeKind {
    High,
    Low,
    Stuck,
    Silent,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Unrest {
    pub count: f64,
    pub level: f64,
    pub averages: [f64; 3],
    pub calms: [[f64; 2]; 2],
    pub measures: [Measure; 6],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Measure {
    pub square: f64,
    pub peaks: [f64; 2],
    pub large_share: f64,
    pub reach: Option<[f64; 2]>,
}

/// Columns are matched by name, so holidays and features may come and go.
#[derive(Serialize, Deserialize)]
pub(crate) struct LongRange {
    pub columns: Vec<String>,
    pub horizons: Vec<LongHorizon>,
    pub solved_at: Option<i64>,
    pub unsolved_rounds: u32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LongHorizon {
    pub summary: Vec<f64>,
    pub sums: [f64; 2],
    pub solutions: Vec<Solution>,
    pub calibration: v1::Calibration,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Solution {
    pub slot: i64,
    pub weights: Vec<f32>,
    pub input_shares: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Sketch {
    /// The model file that stands in for the fitted one.
    pub file: String,
    pub rows: f64,
    pub mean: f64,
    pub squares: f64,
    pub redraw_at: f64,
    pub has_interval: bool,
}
