//! Views of a sensor model, shaped for charts and maps.

use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::asking::{self, Asking, Prediction};
use super::json::{Json, json_line};
use super::openapi::{IntervalOptions, QueryErrors, SensorModelName, SensorParameter};
use super::parameters::{ModelName, Parameters};
use super::problem::Problem;
use super::shared::State;
use super::{csv, predict};
use crate::engine::Published;
use crate::error::{Error, Result};
use crate::model::Options;
use crate::model::sensor::{ASKED_SENSOR, Parts, SensorModel, TIME};
use crate::table::{self, Field, Kind, Missing, OnError, Schema, format_time};

/// A reply of up to this many points takes less time to write than to hand to another thread.
const MOST_INLINE_POINTS: usize = 256;

#[derive(Serialize, ToSchema)]
pub(super) struct ForecastPoint<'a> {
    /// With `sensor=*`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = "A12")]
    sensor: Option<&'a str>,
    #[schema(format = DateTime, example = "2025-03-04T08:20:00+01:00")]
    time: String,
    #[serde(flatten)]
    prediction: Prediction,
    /// The holiday or event on that day. Absent on other days.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = "Labour Day")]
    holiday: Option<&'a str>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Reading {
    #[schema(format = DateTime, example = "2025-03-04T08:15:00+01:00")]
    time: String,
    #[schema(example = 43.5)]
    value: f64,
}

/// Every sensor at the time of the newest reading.
#[derive(Serialize, ToSchema)]
pub(super) struct Sensors {
    #[schema(example = 12)]
    version: u64,
    /// Null before the first reading, as are the estimates.
    #[schema(required, format = DateTime, example = "2025-03-04T08:15:00+01:00")]
    time: Option<String>,
    sensors: Vec<Sensor>,
}

#[derive(Serialize, ToSchema)]
struct Sensor {
    #[schema(example = "A12")]
    id: String,
    /// A place on a map without units, on which close sensors are close.
    x: f64,
    y: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    latitude: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    longitude: Option<f64>,
    #[schema(required, format = DateTime, example = "2025-03-04T08:15:00+01:00")]
    last_time: Option<String>,
    #[schema(required, example = 43.5)]
    last_value: Option<f64>,
    /// It has no recent reading.
    silent: bool,
    #[schema(required, example = 43.1)]
    mean: Option<f64>,
    #[schema(required, example = 4.2)]
    variance: Option<f64>,
}

pub(super) fn sensor_model(published: &Published) -> Result<&SensorModel> {
    published.model.sensors().ok_or_else(|| {
        Error::invalid(format_args!(
            "{:?} is a plain model, and this route is for sensor models (`krigd fit --time`)",
            published.name
        ))
    })
}

/// A time in any form that the model's time column takes. `name` is what an error calls it.
pub(super) fn read_time(model: &SensorModel, name: &str, mut text: String) -> Result<f64> {
    let mut format = model.spec().format.clone();
    let own = format.columns.get(&model.spec().time[0]).cloned();
    format.columns.extend(own.map(|own| (name.to_owned(), own)));
    format.layout = None;
    let fields = vec![Field::new(name, Kind::Time { clock: None }, Missing::Refuse)];
    predict::restore_plus(&mut text);
    let rows =
        table::read_pairs(&[(name.to_owned(), text)], &Schema { fields, format, wide: None })?;
    let time = rows.numbers(0).first().copied();
    time.ok_or_else(|| Error::invalid(format_args!("{name} must be a time")))
}

/// Forecast a sensor, or all
///
/// A flat array for charts, from the model's newest reading on. `sensor=*` gives every sensor's points.
#[utoipa::path(get, path = "/v1/models/{name}/forecast", tag = "sensors",
    params(SensorModelName, SensorParameter,
        ("horizon" = Option<String>, Query, nullable = false, example = "1h",
            description = "How far ahead: `90s`, `15m`, `1h`, `2d`, or seconds"),
        ("step" = Option<String>, Query, nullable = false, example = "15m",
            description = "The time between points; by default the readings' interval"),
        IntervalOptions, QueryErrors),
    responses((status = 200, description = "The points, by sensor and time", content((Vec<ForecastPoint> = "application/json"), (String = "text/csv")))))]
pub(super) async fn forecast(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let published = shared.engine.model(&name)?;
    let model = sensor_model(&published)?;
    let sensor = parameters.text("sensor")?;
    let (horizon, step) = (parameters.seconds("horizon")?, parameters.seconds("step")?);
    let (asking, on_error) =
        (Asking::of_rows(&mut parameters)?, asking::on_error(&mut parameters)?);
    parameters.refuse_rest()?;
    let sensors = match model.sensors_named(sensor.as_deref()) {
        Err(_) if sensor.is_some() && on_error == OnError::Skip => 0..0,
        named => named?,
    };
    let names_sensors = sensor.as_deref() == Some("*") && model.spec().sensor.is_some();
    let (is_one, version, most) =
        (sensors.len() <= 1, published.clone(), shared.config.limits.rows);
    let list = move || sensor_model(&version)?.forecast_rows(sensors, horizon, step, most);
    let rows = if is_one { list()? } else { shared.off_thread(list).await? };
    let reservation = asking.reserve(&shared, &rows, csv::BYTES_PER_NUMBER)?;
    let (_, predictions) = shared.engine.predict(&published, rows.clone(), asking.options).await?;
    let (is_short, is_csv) = (rows.len() <= MOST_INLINE_POINTS, csv::is_wanted(&headers));
    let write = move || {
        let model = sensor_model(&published)?;
        if is_csv {
            // The same names as in JSON, whatever the model's columns are called.
            let mut schema = published.model.query_schema();
            let named =
                schema.fields.iter_mut().take(1 + usize::from(model.spec().sensor.is_some()));
            named.zip(["time", "sensor"]).for_each(|(field, name)| field.name = name.to_owned());
            return csv::reply(&rows, schema, &predictions, &asking, reservation);
        }
        let point = |(row, &time)| ForecastPoint {
            sensor: names_sensors.then(|| rows.texts(ASKED_SENSOR).get(row)),
            time: format_time(time, model.time_zone()),
            prediction: asking.row(&predictions, row),
            holiday: model.holiday(time),
        };
        let points: Vec<_> = rows.numbers(TIME).iter().enumerate().map(point).collect();
        Ok(csv::held_reply("application/json", json_line(&points), reservation))
    };
    Ok(if is_short { write()? } else { shared.off_thread(write).await? })
}

/// Get a sensor's recent readings
#[utoipa::path(get, path = "/v1/models/{name}/readings", tag = "sensors",
    params(SensorModelName, SensorParameter),
    responses((status = 200, description = "The readings, oldest first", body = Vec<Reading>)))]
pub(super) async fn list_readings(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
) -> Result<Json<Vec<Reading>>, Problem> {
    let published = shared.engine.model(&name)?;
    sensor_model(&published)?;
    let sensor = parameters.text("sensor")?;
    parameters.refuse_rest()?;
    let id = sensor.clone();
    let wants = move |model: &SensorModel| {
        Ok(model.wants_of([model.sensor_named(id.as_deref())?], Parts::READINGS))
    };
    let published = shared.engine.borrow(&published, wants).await?;
    let model = sensor_model(&published)?;
    let readings = model.recent(sensor.as_deref())?.into_iter();
    let reading = |(time, value)| Reading { time: format_time(time, model.time_zone()), value };
    Ok(Json(readings.map(reading).collect()))
}

/// List the sensors, with their estimates
#[utoipa::path(get, path = "/v1/models/{name}/sensors", tag = "sensors", params(SensorModelName),
    responses((status = 200, description = "The sensors", body = Sensors)))]
pub(super) async fn list_sensors(
    shared: State,
    ModelName(name): ModelName,
) -> Result<Response, Problem> {
    let published = shared.engine.model(&name)?;
    let (mut version, mut time, mut estimates) = (published.version, None, None);
    if let Some((now, rows)) = sensor_model(&published)?.now_rows() {
        let answer = shared.engine.predict(&published, rows, Options::default());
        let answer = answer.await?;
        (version, time, estimates) = (answer.0, Some(now), Some(answer.1));
    }
    let write = move || {
        let model = sensor_model(&published)?;
        let written = |time| format_time(time, model.time_zone());
        let sensors = model.list().into_iter().enumerate();
        let sensors = sensors.map(|(row, sensor)| Sensor {
            id: sensor.id,
            x: sensor.x,
            y: sensor.y,
            latitude: sensor.latitude,
            longitude: sensor.longitude,
            last_time: sensor.last_time.map(written),
            last_value: sensor.last_value,
            silent: sensor.silent,
            mean: estimates.as_ref().map(|all| all.mean[row]),
            variance: estimates.as_ref().map(|all| all.variance[row]),
        });
        let reply = Sensors { version, time: time.map(written), sensors: sensors.collect() };
        Ok(Json(reply).into_response())
    };
    Ok(shared.off_thread(write).await?)
}
