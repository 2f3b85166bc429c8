//! One reading: how far it is believed, and how it departs from the profile.

use serde::{Deserialize, Serialize};

use super::profile::{Baseline, Profile};
use crate::model::saved::{stored, v1};

/// In scales. No one sensor can tell its neighbours more than this.
const LARGEST_SIGNAL: f64 = 6.0;
/// Of the moving averages, which span about 4, 7 and 30 steps.
const RECENT_RATE: f64 = 0.27;
const VOLATILITY_RATE: f64 = 0.15;
const LASTING_RATE: f64 = 0.03;
/// After a gap, changes are taken to be this many scales, and this share of a departure to last.
const STARTING_VOLATILITY: f64 = 0.4;
const STARTING_LASTING_SHARE: f64 = 0.5;

/// How far a reading is believed. Only sound ones reach the profile, the field and other sensors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Standing {
    #[default]
    Sound,
    /// The first reading outside the believable range. The one before stands in for it.
    Spike,
    /// Outside the range again. The sensor's own forecasts follow it.
    Strange,
    Stuck,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Reading {
    pub step: i64,
    pub time: f64,
    pub reported: f64,
    /// What the lags hold: `reported`, but for a spike.
    pub value: f64,
    pub standing: Standing,
    /// From the profile, as it was then.
    pub departure: f32,
    pub unknown: f32,
    /// Moving averages of the departure over about 4 and 30 steps, and of the size of its changes.
    pub recent_departure: f32,
    pub lasting_departure: f32,
    pub volatility: f32,
    pub signal: Signal,
    pub equal_run: u32,
    pub run_began_with_jump: bool,
    pub outside_run: u32,
    pub absorbed: bool,
}

/// What a sensor tells its neighbours, free of its units and bounded.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Signal {
    /// Above the sensor's level, in its unit.
    pub height: f32,
    /// The rest are in scales.
    pub departure: f32,
    pub change: f32,
    pub trend: f32,
    pub volatility: f32,
}

impl Reading {
    pub fn sound_signal(&self) -> Option<Signal> {
        (self.standing == Standing::Sound).then_some(self.signal)
    }

    /// After the profile has moved by `amount`.
    pub fn shift(&mut self, amount: f32) {
        self.departure -= amount;
        (self.recent_departure, self.lasting_departure) = (self.departure, self.departure);
    }

    /// Fills in the departure from the profile and its moving averages.
    pub fn measure(
        &mut self,
        profile: &Profile,
        baseline: &Baseline,
        previous: Option<&Reading>,
        unit: f64,
    ) {
        let (departure, scale) = (self.value - baseline.mean, profile.scale());
        // A spell outside the range would linger in the averages long after it.
        let previous = previous.filter(|p| p.outside_run < 2 || self.outside_run > 0);
        let before =
            |part: fn(&Reading) -> f32, fresh: f64| previous.map_or(fresh, |p| part(p).into());
        let towards = |from: f64, to: f64, rate: f64| from + rate * (to - from);
        let change = departure - before(|p| p.departure, departure);
        let recent = towards(before(|p| p.recent_departure, departure), departure, RECENT_RATE);
        let volatility = towards(
            before(|p| p.volatility, STARTING_VOLATILITY * baseline.scale),
            change.abs(),
            VOLATILITY_RATE,
        );
        let signal = |value: f64| (value / scale).clamp(-LARGEST_SIGNAL, LARGEST_SIGNAL) as f32;
        let tallest = LARGEST_SIGNAL * profile.deviation();
        self.departure = departure as f32;
        self.unknown = baseline.unknown as f32;
        self.recent_departure = recent as f32;
        self.lasting_departure = towards(
            before(|p| p.lasting_departure, STARTING_LASTING_SHARE * departure),
            departure,
            LASTING_RATE,
        ) as f32;
        self.volatility = volatility as f32;
        self.signal = Signal {
            height: ((self.value - profile.level()).clamp(-tallest, tallest) / unit) as f32,
            departure: signal(departure),
            change: signal(change),
            trend: signal(departure - recent),
            volatility: signal(volatility),
        };
    }
}

stored!(enum Standing as v1::Standing { Sound, Spike, Strange, Stuck });
stored!(Signal as v1::Signal { height, departure, change, trend, volatility });
stored!(Reading as v1::Reading {
    step, time, reported, value, standing, departure, unknown, recent_departure, lasting_departure,
    volatility, signal, equal_run, run_began_with_jump, outside_run, absorbed
});
