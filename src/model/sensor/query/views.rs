//! The sensors and their readings as the page and the chart routes show them, on any rank.

use std::ops::Range;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::error::{Error, ErrorKind, Result};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{DAY, LONGEST_GAP, Stepping};
use crate::model::sensor::state::is_silent;
use crate::model::status::SensorStatus;
use crate::table::{Column, Rows};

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
    pub fn status(&self) -> SensorStatus {
        SensorStatus {
            known: self.network.len(),
            silent: self.network.roster.silent(self.clock),
            open_episodes: self.open_episodes(),
            latest_time: self.latest_time(),
            interval_seconds: self.spec().interval_seconds,
            horizons_seconds: self.spec().horizons_seconds(),
            holidays_until: self.network.calendar().days.last_year(),
        }
    }

    pub fn time_zone(&self) -> &TimeZone {
        &self.network.calendar().grid.zone
    }

    /// The name of the holiday or event on the local day of a time.
    pub fn holiday(&self, time: f64) -> Option<&str> {
        let calendar = self.network.calendar();
        calendar.days.name((calendar.grid.local(time) / DAY).floor() as i64)
    }

    pub fn list(&self) -> Vec<SensorView> {
        let view = |sensor: usize| {
            let (site, last) = (self.network.site(sensor), self.network.card(sensor).newest);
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
                last_value: last.map(|last| last.value),
                silent: is_silent(last.map(|last| last.step), self.clock),
            }
        };
        (0..self.network.len()).map(view).collect()
    }

    /// Times and values, oldest first.
    pub fn recent(&self, sensor: Option<&str>) -> Result<Vec<(f64, f64)>> {
        let track = self.network.track(self.sensor_named(sensor)?);
        let readings = track.readings.iter().filter(|_| !self.spec().cumulative);
        let totals = track.meter.totals.iter().map(|total| (total.time, total.value));
        Ok(readings.map(|reading| (reading.time, reading.reported)).chain(totals).collect())
    }

    /// The latest time, and a query for every sensor then, in the order of [`Self::list`].
    pub fn now_rows(&self) -> Option<(f64, Rows)> {
        let time = self.latest_time()?;
        Some((time, self.query(vec![time; self.network.len()], 0..self.network.len())))
    }

    /// The sensor that a forecast is for, or all for `*`.
    pub fn sensors_named(&self, id: Option<&str>) -> Result<Range<usize>> {
        match self.sensor_named(id) {
            Err(_) if id == Some("*") => Ok(0..self.network.len()),
            found => found.map(|sensor| sensor..sensor + 1),
        }
    }

    /// A query for some sensors at the times after the latest step up to a horizon, sensor by sensor.
    pub fn forecast_rows(
        &self,
        sensors: Range<usize>,
        horizon_seconds: Option<f64>,
        step_seconds: Option<f64>,
        most_rows: usize,
    ) -> Result<Rows> {
        let calendar = self.network.calendar();
        let longest = self.spec().forecaster.horizons.last().map_or(12, |horizon| horizon.steps);
        let horizon = horizon_seconds.unwrap_or(f64::from(longest) * calendar.grid.interval);
        let step = step_seconds.unwrap_or(
            calendar.grid.interval
                * (horizon / calendar.grid.interval / MOST_FORECAST_POINTS).ceil(),
        );
        if !(horizon > 0.0 && step > 0.0) {
            return Err(Error::invalid("the horizon and the step must be longer than zero"));
        }
        // A year of 365 days has twelve months, though it is shorter than twelve mean ones.
        let spare =
            if matches!(calendar.grid.stepping, Stepping::Months { .. }) { 0.1 } else { 1e-9 };
        let points = (horizon / step + spare).floor().max(1.0);
        if points > MOST_FORECAST_POINTS {
            return Err(Error::invalid(format_args!(
                "{points} points are more than {MOST_FORECAST_POINTS}; take a longer step"
            )));
        }
        let points = points as usize;
        if sensors.len() > 1 && sensors.len() * points > most_rows {
            return Err(Error::new(
                ErrorKind::TooLarge,
                format_args!(
                    "{points} points of {} sensors are past the limit of {most_rows} rows (limits.rows)",
                    sensors.len()
                ),
            ));
        }
        let now = self.clock.unwrap_or_else(|| calendar.step(Timestamp::now().as_second() as f64));
        // A feed that comes sooner than most is not forecast where it has reported.
        let start = |sensor: usize| {
            let own = self.network.card(sensor).newest_step();
            own.filter(|own| (now..=now + LONGEST_GAP).contains(own)).unwrap_or(now)
        };
        // Whole numbers of steps follow the calendar. A month may be asked for as 30 or 31 days.
        let steps = step / calendar.grid.interval;
        let slack = if matches!(calendar.grid.stepping, Stepping::Months { .. }) {
            0.02 * steps
        } else {
            1e-9
        };
        let time =
            |start: i64, point: usize| match (steps - steps.round()).abs() < slack && steps < 1e9 {
                true => calendar.time(start + point as i64 * steps.round() as i64),
                false => calendar.time(start) + point as f64 * step,
            };
        let times = sensors
            .clone()
            .map(start)
            .flat_map(|start| (1..=points).map(move |point| (start, point)));
        let times = times.map(|(start, point)| time(start, point)).collect();
        Ok(self.query(times, sensors.flat_map(|sensor| std::iter::repeat_n(sensor, points))))
    }

    pub fn query(&self, times: Vec<f64>, sensors: impl Iterator<Item = usize>) -> Rows {
        let nowhere = Column::Numbers(vec![f64::NAN; times.len()]);
        let mut columns = vec![Column::Numbers(times)];
        if self.spec().sensor.is_some() {
            columns.push(Column::Texts(sensors.map(|sensor| self.network.id(sensor)).collect()));
        }
        let unnamed = 2 * usize::from(self.spec().sensor.is_some() && !self.atlas.is_empty())
            + self.spec().inputs.len();
        columns.extend(vec![nowhere; unnamed]);
        Rows::from_columns(columns)
    }
}
