//! The sensors and their readings as the page and the chart routes show them, on any rank.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::error::{Error, Result};
use crate::model::sensor::model::SensorModel;
use crate::model::status::{ModelStatus, SensorStatus};
use crate::table::{Column, Rows};

/// A sensor this many steps behind the network is silent.
const SILENT_STEPS: i64 = 6;
const MOST_FORECAST_POINTS: f64 = 10_000.0;
/// New sensors have no place on the map, so they stand in rows of this many below it.
const NEW_SENSORS_PER_ROW: usize = 40;

#[derive(Clone, Debug)]
pub(crate) struct SensorView {
    pub id: String,
    pub x: f64,
    pub y: f64,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    pub last_time: Option<f64>,
    pub last_value: Option<f64>,
    pub silent: bool,
}

impl SensorModel {
    pub fn status(&self) -> ModelStatus {
        let sensors = SensorStatus {
            known: self.network.len(),
            silent: (0..self.network.len())
                .filter(|&sensor| self.is_silent(sensor) && !self.network.is_unseen(sensor))
                .count(),
            latest_time: self.latest_time(),
            interval_seconds: self.spec().interval_seconds,
            horizons_seconds: self.spec().horizons_seconds(),
        };
        ModelStatus::new(&self.field, Some(sensors))
    }

    pub fn time_zone(&self) -> &TimeZone {
        &self.network.calendar().zone
    }

    pub fn is_silent(&self, sensor: usize) -> bool {
        let last = self.network.tracks[sensor].last();
        self.clock.is_some_and(|clock| last.is_none_or(|last| clock - last.step >= SILENT_STEPS))
    }

    pub fn list(&self) -> Vec<SensorView> {
        let view = |sensor: usize| {
            let (site, last) = (self.network.site(sensor), self.network.tracks[sensor].last());
            let below = || {
                let new = sensor - self.spec().sensors.len();
                let (column, row) = (new % NEW_SENSORS_PER_ROW, new / NEW_SENSORS_PER_ROW);
                [column as f64, -2.0 - row as f64].map(|place| place / NEW_SENSORS_PER_ROW as f64)
            };
            let ([x, y], location) =
                (site.map_or_else(below, |site| site.map), site.and_then(|site| site.location));
            SensorView {
                id: self.network.id(sensor).to_owned(),
                x,
                y,
                latitude: location.map(|location| location[0]),
                longitude: location.map(|location| location[1]),
                last_time: last.map(|last| last.time),
                last_value: last.map(|last| last.reported),
                silent: self.is_silent(sensor),
            }
        };
        (0..self.network.len()).map(view).collect()
    }

    /// Times and values, oldest first.
    pub fn recent(&self, sensor: Option<&str>) -> Result<Vec<(f64, f64)>> {
        let readings = &self.network.tracks[self.sensor_named(sensor)?].readings;
        Ok(readings.iter().map(|reading| (reading.time, reading.reported)).collect())
    }

    /// The latest time, and a query for every sensor then, in the order of [`Self::list`].
    pub fn now_rows(&self) -> Option<(f64, Rows)> {
        let time = self.latest_time()?;
        Some((time, self.query(vec![time; self.network.len()], 0..self.network.len())))
    }

    /// The times after the latest step up to a horizon, and a query for a sensor at them.
    pub fn forecast_rows(
        &self,
        sensor: Option<&str>,
        horizon_seconds: Option<f64>,
        step_seconds: Option<f64>,
    ) -> Result<(Vec<f64>, Rows)> {
        let (sensor, calendar) = (self.sensor_named(sensor)?, self.network.calendar());
        let longest = self.spec().forecaster.horizons.last().map_or(12, |horizon| horizon.steps);
        let horizon = horizon_seconds.unwrap_or(f64::from(longest) * calendar.interval);
        let step = step_seconds.unwrap_or(
            calendar.interval * (horizon / calendar.interval / MOST_FORECAST_POINTS).ceil(),
        );
        if !(horizon > 0.0 && step > 0.0) {
            return Err(Error::invalid("the horizon and the step must be longer than zero"));
        }
        let points = (horizon / step + 1e-9).floor().max(1.0);
        if points > MOST_FORECAST_POINTS {
            return Err(Error::invalid(format_args!(
                "{points} points are more than {MOST_FORECAST_POINTS}; take a longer step"
            )));
        }
        let start = self
            .latest_time()
            .unwrap_or_else(|| calendar.time(calendar.step(Timestamp::now().as_second() as f64)));
        let times: Vec<f64> =
            (1..=points as usize).map(|point| start + point as f64 * step).collect();
        let rows = self.query(times.clone(), times.iter().map(|_| sensor));
        Ok((times, rows))
    }

    fn query(&self, times: Vec<f64>, sensors: impl Iterator<Item = usize>) -> Rows {
        let nowhere = Column::Numbers(vec![f64::NAN; times.len()]);
        let mut columns = vec![Column::Numbers(times)];
        if self.spec().sensor.is_some() {
            columns.push(Column::Texts(sensors.map(|sensor| self.network.id(sensor)).collect()));
        }
        if self.spec().has_locations() {
            columns.extend([nowhere.clone(), nowhere]);
        }
        Rows::from_columns(columns)
    }
}
