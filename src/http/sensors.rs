//! Views of a sensor model, shaped for charts and maps.

use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::json::Json;
use super::openapi::{IntervalOptions, SensorModelName, SensorParameter};
use super::parameters::{ModelName, Parameters};
use super::predict;
use super::predictions::Prediction;
use super::problem::Problem;
use super::shared::State;
use crate::engine::Published;
use crate::error::{Error, Result};
use crate::model::Options;
use crate::model::sensor::SensorModel;
use crate::table::format_time;

#[derive(Serialize, ToSchema)]
pub(super) struct ForecastPoint {
    #[schema(format = DateTime, example = "2025-03-04T08:20:00+01:00")]
    time: String,
    #[serde(flatten)]
    prediction: Prediction,
    /// The holiday or event on that day. Absent on other days.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = "Labour Day")]
    holiday: Option<String>,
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

fn sensor_model(published: &Published) -> Result<&SensorModel> {
    published.model.sensors().ok_or_else(|| {
        Error::invalid(format_args!(
            "{:?} is a plain model, and this route is for sensor models (`krigd fit --time`)",
            published.name
        ))
    })
}

/// Forecast a sensor
///
/// A flat array for charts, from the model's newest reading on.
#[utoipa::path(get, path = "/v1/models/{name}/forecast", tag = "sensors",
    params(SensorModelName, SensorParameter,
        ("horizon" = Option<String>, Query, nullable = false, example = "1h",
            description = "How far ahead: `90s`, `15m`, `1h`, `2d`, or seconds"),
        ("step" = Option<String>, Query, nullable = false, example = "15m",
            description = "The time between points; by default the readings' interval"),
        IntervalOptions),
    responses((status = 200, description = "The points, in order of time", body = Vec<ForecastPoint>)))]
pub(super) async fn forecast(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
) -> Result<Json<Vec<ForecastPoint>>, Problem> {
    let published = shared.engine.model(&name)?;
    let model = sensor_model(&published)?;
    let sensor = parameters.text("sensor")?;
    let (horizon, step) = (parameters.seconds("horizon")?, parameters.seconds("step")?);
    let options = predict::interval_options(&mut parameters)?;
    parameters.refuse_rest()?;
    let (times, rows) = model.forecast_rows(sensor.as_deref(), horizon, step)?;
    let (_, predictions) = shared.engine.predict(&published, rows, options).await?;
    let point = |(row, &time)| ForecastPoint {
        time: format_time(time, model.time_zone()),
        prediction: Prediction::of_row(&predictions, row),
        holiday: model.holiday(time).map(str::to_owned),
    };
    Ok(Json(times.iter().enumerate().map(point).collect()))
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
    let model = sensor_model(&published)?;
    let sensor = parameters.text("sensor")?;
    parameters.refuse_rest()?;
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
