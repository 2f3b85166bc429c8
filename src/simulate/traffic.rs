//! Speeds in km/h, a step at a time. The state is a few numbers per sensor.
//!
//! A stretch of road jams when the pressure on it passes 1. Pressure is the demand at that hour,
//! plus any incident, plus the queue ahead, so jams spread against the traffic.

use std::io::{self, Write};

use jiff::Timestamp;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::STEPS_PER_DAY;
use super::roads::Roads;

/// Added to a reading by a fault. One fixed value would be taken for an error code, and skipped.
const SPIKE: f64 = 260.0;
pub(crate) const INTERVAL_SECONDS: u64 = 300;

/// Monday 1 January 2024, 00:00 UTC.
const START: u64 = 1_704_067_200;

pub(crate) struct Traffic {
    roads: Roads,
    stretches: Vec<Stretch>,
    detectors: Vec<Detector>,
    /// How much busier than usual the whole town is.
    bustle: f64,
    step: u64,
    random: ChaCha8Rng,
}

struct Stretch {
    free_speed: f64,
    /// Demand at the height of the morning and evening rush hours.
    peaks: [f64; 2],
    /// From 0 in free flow to 1 in a standing queue.
    jam: f64,
    /// A slow departure from the usual speed, shared with the road ahead.
    drift: f64,
    incident_until: u64,
}

#[derive(Clone, Default)]
struct Detector {
    silent_until: u64,
    stuck_until: u64,
    last: f64,
}

fn normal(random: &mut ChaCha8Rng) -> f64 {
    random.sample(StandardNormal)
}

/// True about once in `days`.
fn once_in(days: f64, random: &mut ChaCha8Rng) -> bool {
    random.random_bool(1.0 / (days * STEPS_PER_DAY as f64))
}

impl Traffic {
    pub fn new(sensors: usize, seed: u64) -> Self {
        let roads = Roads::new(sensors);
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let stretches = roads.sites.iter().map(|site| {
            let is_bottleneck = site.downstream.len() > 1 || random.random_bool(0.1);
            let heavy = random.random_range(0.42..0.62) + if is_bottleneck { 0.3 } else { 0.0 };
            let light = heavy * random.random_range(0.65..0.9);
            Stretch {
                free_speed: random.random_range(88.0..108.0),
                peaks: if site.is_inbound { [heavy, light] } else { [light, heavy] },
                jam: 0.0,
                drift: 0.0,
                incident_until: 0,
            }
        });
        Self {
            stretches: stretches.collect(),
            detectors: vec![Detector::default(); sensors],
            roads,
            bustle: 0.0,
            step: 0,
            random,
        }
    }

    pub(super) fn roads(&self) -> &Roads {
        &self.roads
    }

    pub fn first_sensor(&self) -> &str {
        &self.roads.sites[0].id
    }

    /// The time of the next step.
    pub fn time(&self) -> Timestamp {
        let second = START + self.step * INTERVAL_SECONDS;
        Timestamp::from_second(second as i64).unwrap_or(Timestamp::MAX)
    }

    /// Moves on by one step, and writes a CSV row for each sensor that reports.
    pub fn write_step(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let time = self.time().to_string();
        self.flow();
        for (sensor, site) in self.roads.sites.iter().enumerate() {
            let speed = self.stretches[sensor].speed(&mut self.random);
            if let Some(speed) = self.detectors[sensor].read(speed, self.step, &mut self.random) {
                writeln!(out, "{time},{},{speed:.1}", site.id)?;
            }
        }
        self.step += 1;
        Ok(())
    }

    fn flow(&mut self) {
        let (step, random) = (self.step, &mut self.random);
        let hour = (step % STEPS_PER_DAY) as f64 * 24.0 / STEPS_PER_DAY as f64;
        let around = |centre: f64, width: f64| (-0.5 * ((hour - centre) / width).powi(2)).exp();
        let is_weekend = (step / STEPS_PER_DAY) % 7 >= 5;
        let rush = match is_weekend {
            true => [0.35 * around(11.5, 2.0), 0.35 * around(15.5, 2.0)],
            false => [around(7.9, 1.1), around(17.2, 1.4)],
        };
        self.bustle = 0.995 * self.bustle + 0.008 * normal(random);
        let before: Vec<_> = self.stretches.iter().map(|s| (s.jam, s.drift)).collect();
        for (stretch, site) in self.stretches.iter_mut().zip(&self.roads.sites) {
            let commuters = stretch.peaks[0] * rush[0] + stretch.peaks[1] * rush[1];
            let demand = (0.08 + 0.27 * around(13.0, 5.0) + commuters) * (1.0 + self.bustle);
            if once_in(2.0 / demand.max(0.01), random) {
                stretch.incident_until = step + random.random_range(5..16);
            }
            let incident = f64::from(step < stretch.incident_until);
            let ahead = || site.downstream.iter().map(|&next| before[next]);
            let queue = ahead().map(|(jam, _)| jam).fold(0.0, f64::max);
            let pressure = demand + incident + 0.5 * queue + 0.06 * normal(random);
            let settled = 1.0 / (1.0 + (-(pressure - 1.0) / 0.1).exp());
            stretch.jam += 0.4 * (settled - stretch.jam);
            let drift_ahead = ahead().next().map_or(stretch.drift, |(_, drift)| drift);
            stretch.drift = 0.6 * stretch.drift + 0.36 * drift_ahead + 0.6 * normal(random);
        }
    }
}

impl Stretch {
    /// Stop-and-go traffic is far noisier than free flow or a standing queue.
    fn speed(&self, random: &mut ChaCha8Rng) -> f64 {
        let noise = 1.5 + 14.0 * self.jam * (1.0 - self.jam);
        let speed = self.free_speed * (1.0 - 0.75 * self.jam) + self.drift + noise * normal(random);
        speed.max(2.0)
    }
}

impl Detector {
    /// Detectors drop readings, fall silent or stick for hours, and now and then report nonsense.
    fn read(&mut self, speed: f64, step: u64, random: &mut ChaCha8Rng) -> Option<f64> {
        if once_in(6.0, random) {
            self.silent_until = step + random.random_range(12..72);
        }
        if once_in(30.0, random) && step > 0 {
            self.stuck_until = step + random.random_range(12..48);
        }
        if step >= self.stuck_until {
            self.last = if once_in(60.0, random) { speed + SPIKE } else { speed };
        }
        (step >= self.silent_until && !random.random_bool(0.005)).then_some(self.last)
    }
}
