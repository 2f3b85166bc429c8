//! Creating, listing and deleting models.

use std::collections::BTreeMap;

use axum::Extension;
use axum::body::Bytes;
use axum::http::header::{CONTENT_TYPE, LOCATION};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use jiff::tz::TimeZone;
use serde::Serialize;
use utoipa::ToSchema;

use super::fits::Fitting;
use super::json::Json;
use super::openapi::{self, ModelFile, Name};
use super::parameters::{ModelName, Parameters};
use super::predict::columns_of;
use super::problem::Problem;
use super::shared::State;
use super::upload::{self, Held, Upload};
use crate::engine::{Creation, Engine, IfExists};
use crate::error::{Error, ErrorKind, Result};
use crate::metrics::Quality;
use crate::table::format_time;

#[derive(Serialize, ToSchema)]
pub(super) struct Models {
    /// In order of name.
    models: Vec<Status>,
    /// Stored models that could not be loaded, each with the cause. Absent if there is none.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    unloaded: BTreeMap<String, String>,
}

/// A model as it stands.
#[derive(Serialize, ToSchema)]
pub(super) struct Status {
    #[schema(example = "speed")]
    name: String,
    /// Rows accepted so far.
    #[schema(example = 2484)]
    rows: u64,
    /// Grows with every batch.
    #[schema(example = 12)]
    version: u64,
    kind: ModelKind,
    state: ModelState,
    #[serde(flatten)]
    fitting: Fitting,
    /// The column that is predicted.
    #[schema(example = "speed")]
    target: String,
    /// The columns of a query.
    #[schema(example = json!(["hour", "rain"]))]
    inputs: Vec<String>,
    /// Live scores of the latest rows, each taken before the row was learnt.
    quality: Vec<Quality>,
    /// Only for a sensor model.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    sensors: Option<Network>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum ModelKind {
    Plain,
    Sensor,
}

/// A recipe is `collecting` until its first fit, and gives simple answers meanwhile.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum ModelState {
    Collecting,
    Serving,
}

/// The sensors of a model, in sum.
#[derive(Serialize, ToSchema)]
struct Network {
    #[schema(example = 207)]
    known: u64,
    /// Sensors without a recent reading.
    #[schema(example = 3)]
    silent: u64,
    /// The time of the newest reading; null before the first.
    #[schema(required, format = DateTime, example = "2025-03-04T08:15:00+01:00")]
    latest_time: Option<String>,
    /// The usual time between two readings of a sensor.
    #[schema(example = 300)]
    interval_seconds: f64,
    /// The horizons that have a forecaster of their own.
    #[schema(example = json!([300, 900, 1800, 3600]))]
    horizons_seconds: Vec<u64>,
    /// The last year of the built-in holidays. Absent if the model uses none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = 2040)]
    holidays_until: Option<i16>,
    /// Only once those are about to run out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    warning: Option<String>,
    /// Episodes of any kind that have not ended.
    #[schema(example = 2)]
    open_anomalies: u64,
    /// Whether it has a road graph, so that a route can be given as `from` and `to`.
    has_roads: bool,
}

impl Status {
    async fn of(engine: &Engine, name: &str) -> Result<Self> {
        // In this order, so that a fit that has ended comes with its model.
        let fits = engine.fits(name).await?;
        let published = engine.model(name)?;
        let (model, spec) = (&published.model, published.model.spec());
        let sensors = model.sensors().zip(model.sensor_status());
        let sensors = sensors.map(|(model, status)| Network {
            known: status.known as u64,
            silent: status.silent as u64,
            latest_time: (status.latest_time).map(|time| format_time(time, model.time_zone())),
            interval_seconds: status.interval_seconds,
            holidays_until: status.holidays_until,
            warning: status.holidays_warning(crate::store::now()),
            horizons_seconds: status.horizons_seconds,
            open_anomalies: status.open_episodes.iter().map(|&(_, count)| count as u64).sum(),
            has_roads: model.has_roads(),
        });
        let schema = model.query_schema();
        let inputs = schema.fields.iter().flat_map(columns_of).filter(|&it| it != spec.target());
        let zone = model.sensors().map_or(TimeZone::UTC, |model| model.time_zone().clone());
        Ok(Self {
            state: if model.is_collecting() { ModelState::Collecting } else { ModelState::Serving },
            fitting: Fitting::of(fits, &zone),
            name: published.name.clone(),
            rows: published.rows,
            version: published.version,
            kind: match sensors {
                Some(_) => ModelKind::Sensor,
                None => ModelKind::Plain,
            },
            target: spec.target().to_owned(),
            inputs: inputs.map(str::to_owned).collect(),
            quality: published.quality(),
            sensors,
        })
    }
}

/// List the models
#[utoipa::path(get, path = "/v1/models", tag = "models",
    responses((status = 200, description = "Every model's status", body = Models)))]
pub(super) async fn list_models(shared: State) -> Result<Json<Models>, Problem> {
    let mut models = Vec::new();
    for published in shared.engine.models()? {
        match Status::of(&shared.engine, &published.name).await {
            Err(deleted) if deleted.kind() == ErrorKind::NotFound => {}
            status => models.push(status?),
        }
    }
    Ok(Json(Models { models, unloaded: shared.engine.unloaded_models() }))
}

/// Get a model's status
#[utoipa::path(get, path = "/v1/models/{name}", tag = "models", params(Name),
    responses((status = 200, description = "The status", body = Status)))]
pub(super) async fn get_model(
    shared: State,
    ModelName(name): ModelName,
) -> Result<Json<Status>, Problem> {
    Ok(Json(Status::of(&shared.engine, &name).await?))
}

/// Get a model's file
#[utoipa::path(get, path = "/v1/models/{name}/spec", tag = "models", params(Name),
    responses((status = 200, description = "The model file", body = ModelFile)))]
pub(super) async fn get_model_file(
    shared: State,
    ModelName(name): ModelName,
) -> Result<Response, Problem> {
    let file = Bytes::from_owner(shared.engine.model(&name)?.spec_file.clone());
    Ok(([(CONTENT_TYPE, "application/json")], file).into_response())
}

/// Create or replace a model
///
/// The body is a model file, or a recipe such as `{"fit": {"target": "speed", "time": "time"}}`,
/// which the daemon fits itself once it has rows enough.
///
/// Sending the same model file again changes nothing. Another file is a 409 unless `replace=true`,
/// which learns the retained rows again under the new file while the old model keeps serving.
#[utoipa::path(put, path = "/v1/models/{name}", tag = "models",
    params(Name,
        ("replace" = Option<bool>, Query, nullable = false, description = "Rebuild an existing model under this file"),
        ("accept_partial" = Option<bool>, Query, nullable = false,
            description = "With `replace`, go ahead although the log no longer holds the oldest rows")),
    request_body(description = "The model file, optionally gzipped", content = ModelFile,
        example = json!(openapi::example_model())),
    responses(
        (status = 200, description = "The model is unchanged, or replaced", body = Status),
        (status = 201, description = "The model is created", body = Status)))]
pub(super) async fn create_model(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let replace = parameters.flag("replace")?.unwrap_or(false);
    let accept_partial = parameters.flag("accept_partial")?.unwrap_or(false);
    parameters.refuse_rest()?;
    let if_exists = match (replace, accept_partial) {
        (false, false) => IfExists::Refuse,
        (true, false) => IfExists::Replace,
        (true, true) => IfExists::ReplaceFromPartialLog,
        (false, true) => return Err(Error::invalid("accept_partial needs replace=true").into()),
    };
    // Any Content-Type will do: `curl -T` sends none, and no HTML form can PUT.
    let mut file = upload.read(&shared, &headers).await?;
    if upload::is_gzip(&file.bytes) {
        let state = shared.0.clone();
        let inflate = move || upload::inflate(file, &state);
        file = shared.off_thread(inflate).await?;
    }
    let Held { bytes, reservation } = file;
    let creation = shared.engine.create(&name, bytes, if_exists).await?;
    drop(reservation);
    let status = Json(Status::of(&shared.engine, &name).await?);
    Ok(match creation {
        Creation::Created => {
            let location = [(LOCATION, format!("/v1/models/{name}"))];
            (StatusCode::CREATED, location, status).into_response()
        }
        Creation::Unchanged | Creation::Replaced => status.into_response(),
    })
}

/// Delete a model and all its rows
#[utoipa::path(delete, path = "/v1/models/{name}", tag = "models", params(Name),
    responses((status = 204, description = "The model is gone")))]
pub(super) async fn delete_model(
    shared: State,
    ModelName(name): ModelName,
) -> Result<StatusCode, Problem> {
    shared.engine.delete(&name).await?;
    Ok(StatusCode::NO_CONTENT)
}
