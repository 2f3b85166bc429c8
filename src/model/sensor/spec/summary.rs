//! What a model file amounts to: its memory, and its description for people.

use super::field::{NEW_SENSORS_PER_CELL, input_names};
use super::file::{Cycle, HolidaySpec, SensorSpec};
use super::grid::DAY;
use super::slots::Slots;
use crate::gp::Block;

/// Bytes of a sensor's track, of each knot of its profile, of its state for each horizon, and of
/// each forecast that waits to fall due.
const TRACK_BYTES: usize = 12_000;
const KNOT_BYTES: usize = 88;
const HORIZON_BYTES: usize = 2000;
const FORECAST_BYTES: usize = 330;

/// Of a slot's reading and base, with its share of the daily levels.
const SLOT_BYTES: usize = 10;

impl SensorSpec {
    pub fn slots(&self) -> Slots {
        Slots::new(&self.profile, self.interval_seconds)
    }

    /// Slots of history that the longest horizon draws on.
    pub fn kept_slots(&self) -> usize {
        let slots = self.slots();
        let history = (slots.depth() + 1) * slots.per_cycle as usize;
        self.long_range.horizons.last().map_or(0, |&longest| history + longest as usize)
    }

    /// The memory of a model with this many sensors, once its blocks are full. Of one cell in
    /// `stride` it counts the factors, and of the others only the rows.
    pub fn bytes(&self, sensors: usize, stride: usize) -> usize {
        let cells = self.cells() + (sensors - self.sensors.len()).div_ceil(NEW_SENSORS_PER_CELL);
        let block = Block::bytes_when_full(self.field.block_rows, self.field.support.len());
        let rows = 8 * (input_names(self.dimensions()).len() + 1) * self.field.block_rows;
        let block = (block / stride).max(rows.min(block));
        let horizons = self.forecaster.horizons.iter();
        let forecasts: usize =
            horizons.clone().map(|h| HORIZON_BYTES + FORECAST_BYTES * h.steps as usize).sum();
        let summaries: usize = horizons.map(|h| 24 * h.support.len().pow(2)).sum();
        let sensor = TRACK_BYTES
            + KNOT_BYTES * self.profile.knots
            + forecasts
            + SLOT_BYTES * self.kept_slots();
        cells
            .saturating_mul(block)
            .saturating_add(sensors.saturating_mul(sensor))
            .saturating_add(summaries)
    }

    /// Lines for the summary that `krigd fit` prints.
    pub fn describe(&self) -> Vec<String> {
        let seasons = match (self.profile.cycle, self.profile.knots) {
            (Cycle::Year, _) => "time of year",
            (Cycle::Day, 1) => "day of the week",
            (Cycle::Day, _) => "time of day, refined by weekend and weekday as the weeks add up",
        };
        let zone = self.format.timezone.as_deref().unwrap_or("UTC");
        let horizons = self.horizons_seconds().into_iter();
        let horizons: Vec<_> =
            horizons.map(|s| format!("{:#}", jiff::SignedDuration::from_secs(s as i64))).collect();
        let megabytes = self.bytes(self.sensors.len(), 1).div_ceil(1 << 20);
        let span =
            |seconds: f64| format!("{:#}", jiff::SignedDuration::from_secs(seconds.round() as i64));
        let rhythm =
            self.profile.rhythm.map(|rhythm| format!(", and a cycle of {}", span(rhythm.seconds)));
        let slot = self.slots().seconds;
        let longest = self.long_range.horizons.last().map(|&slots| f64::from(slots) * slot / DAY);
        let longest = longest.map(|days| format!(", and on to {days:.0} days")).unwrap_or_default();
        let mut lines = vec![format!("Seasons: {seasons} ({zone}){}", rhythm.unwrap_or_default())];
        let HolidaySpec { regions, events } = &self.holidays;
        if !regions.is_empty() {
            lines.push(format!("Public holidays: {}", regions.join(", ")));
        }
        if let Some(last) = events.iter().map(|event| event.last).max() {
            lines.push(format!("Events: {}, the last ending on {last}", events.len()));
        }
        lines.push(format!("Forecast horizons: {}{longest}", horizons.join(", ")));
        lines.push(format!("Memory: about {megabytes} MB, however long it runs"));
        lines
    }
}
