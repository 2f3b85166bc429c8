//! Format 1, as released. Never edit these types: postcard stores no names, so the order and the
//! type of every field is the format. The live types say what the numbers mean.

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(crate) struct State {
    /// A [`PlainCore`] or a [`SensorCore`].
    pub core: Vec<u8>,
    pub cells: Vec<Cell>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cell {
    pub cell: usize,
    /// What the cell costs the rank that holds it, in rows.
    pub load: u64,
    /// A [`Block`].
    pub bytes: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Block {
    pub dimension: usize,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PlainCore {
    pub summary: Vec<f64>,
    pub count: f64,
    pub mean: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SensorCore {
    pub newcomers: Vec<String>,
    pub tracks: Vec<Track>,
    pub rounds: u64,
    pub field: Vec<f64>,
    pub field_tails: Tails,
    pub forecasters: Vec<Forecaster>,
    pub progress: Progress,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Progress {
    pub last_checkpoint: u64,
    pub aged_to: Option<i64>,
    pub unaged_steps: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Forecaster {
    pub summary: Vec<f64>,
    pub reference: Vec<f64>,
    pub calibration: Calibration,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Calibration {
    pub weights: [f64; 16],
    pub information: [[f64; 16]; 16],
    pub gradient: [f64; 16],
    pub gathered: f64,
    pub tails: Tails,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Tails {
    pub strata: [Histogram; 9],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Histogram {
    pub counts: [[f64; 32]; 2],
    pub squares: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Track {
    pub profile: Profile,
    pub readings: Vec<Reading>,
    pub horizons: Vec<HorizonState>,
    pub heard: u64,
    pub reported: ReportedSteps,
    pub low: f64,
    pub high: f64,
    pub stuck_steps: u32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Profile {
    pub origin: f64,
    pub unit: f64,
    pub level: Running<f64>,
    pub variance: Running<f64>,
    pub squared_scale: Running<f64>,
    pub every_day: Vec<Running<f32>>,
    pub kinds: Vec<Running<f32>>,
    pub weekdays: Vec<Running<f32>>,
    pub squared_scales: Vec<Running<f32>>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Running<T> {
    pub mean: T,
    pub weight: T,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Reading {
    pub step: i64,
    pub time: f64,
    pub reported: f64,
    pub value: f64,
    pub standing: Standing,
    pub departure: f32,
    pub unknown: f32,
    pub recent_departure: f32,
    pub lasting_departure: f32,
    pub volatility: f32,
    pub signal: Signal,
    pub equal_run: u32,
    pub run_began_with_jump: bool,
    pub outside_run: u32,
    pub absorbed: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Standing {
    Sound,
    Spike,
    Strange,
    Stuck,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Signal {
    pub height: f32,
    pub departure: f32,
    pub change: f32,
    pub trend: f32,
    pub volatility: f32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct HorizonState {
    pub waiting: Vec<Forecast>,
    pub regression: Regression,
    pub errors: Option<[f32; 2]>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Forecast {
    pub due: i64,
    pub last: f64,
    pub unit: f64,
    pub standing: Standing,
    pub weight: f32,
    pub features: [f32; 24],
    pub inputs: [f32; 20],
    pub scale: f64,
    pub cues: Cues,
    pub served: f64,
    pub reference: f64,
    pub error: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Cues {
    pub errors: [f32; 2],
    pub sizes: [f32; 7],
    pub height: f32,
    pub deviation: f32,
    pub last: f32,
    pub unknown: f32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Regression {
    pub gram: Vec<[f32; 20]>,
    pub moments: [f32; 20],
    pub coefficients: [f32; 20],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReportedSteps {
    pub runs: Vec<(i64, i64)>,
    pub closed_through: Option<i64>,
}
