//! What a model file amounts to: its memory, and its description for people.

use super::field::NEW_SENSORS_PER_CELL;
use super::file::{Cycle, SensorSpec};
use crate::gp::Block;

/// Bytes of a sensor's track, of each knot of its profile, of its state for each horizon, and of
/// each forecast that waits to fall due.
const TRACK_BYTES: usize = 12_000;
const KNOT_BYTES: usize = 88;
const HORIZON_BYTES: usize = 2000;
const FORECAST_BYTES: usize = 330;

impl SensorSpec {
    /// The memory of a model with this many sensors, once its blocks are full.
    pub fn bytes(&self, sensors: usize) -> usize {
        let cells = self.cells() + (sensors - self.sensors.len()).div_ceil(NEW_SENSORS_PER_CELL);
        let block = Block::bytes_when_full(self.field.block_rows, self.field.support.len());
        let horizons = self.forecaster.horizons.iter();
        let forecasts: usize =
            horizons.clone().map(|h| HORIZON_BYTES + FORECAST_BYTES * h.steps as usize).sum();
        let summaries: usize = horizons.map(|h| 24 * h.support.len().pow(2)).sum();
        let sensor = TRACK_BYTES + KNOT_BYTES * self.profile.knots + forecasts;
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
        let megabytes = self.bytes(self.sensors.len()).div_ceil(1 << 20);
        vec![
            format!("Seasons: {seasons} ({zone})"),
            format!("Forecast horizons: {}", horizons.join(", ")),
            format!("Memory: about {megabytes} MB, however long it runs"),
        ]
    }
}
