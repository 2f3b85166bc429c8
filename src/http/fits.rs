//! Fits that the daemon makes itself, and the recipe that it proposes for a table.

use axum::Extension;
use axum::http::{HeaderMap, StatusCode};
use jiff::tz::TimeZone;
use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::json::Json;
use super::openapi::Name;
use super::parameters::{ModelName, Parameters};
use super::problem::Problem;
use super::shared::State;
use super::upload::{self, Held, Upload};
use crate::engine::{self, FitStatus, Reason};
use crate::error::{Error, ErrorKind};
use crate::fit::Recipe;
use crate::fit::guess::{Guess, guess};
use crate::fit::progress::Progress;
use crate::table::{Data, OnError, format_time};

/// The part of a model's status that is about its fits.
#[derive(Serialize, ToSchema)]
pub(super) struct Fitting {
    /// A fit waits or runs.
    fitting: bool,
    /// Only while a fit runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    progress: Option<FitProgress>,
    /// The latest ten, oldest first.
    fits: Vec<Fit>,
}

#[derive(Serialize, ToSchema)]
struct FitProgress {
    #[schema(example = "seasons")]
    stage: String,
    /// From 0 to 1.
    #[schema(example = 0.4)]
    share: f64,
}

#[derive(Serialize, ToSchema)]
struct Fit {
    /// Of the newest reading when the fit fell due; null for a plain model.
    #[schema(required, format = DateTime, example = "2025-03-04T08:15:00+01:00")]
    time: Option<String>,
    #[schema(example = 2484)]
    rows: u64,
    reason: Reason,
    /// The error of the model in use on recent rows; null for a first or a failed fit.
    #[schema(required, example = 0.131)]
    current_score: Option<f64>,
    /// The same of the new model, which was not fitted on those rows. Lower is better.
    #[schema(required, example = 0.124)]
    candidate_score: Option<f64>,
    adopted: bool,
    /// Why it failed, if it did.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    error: Option<String>,
}

impl Fitting {
    pub fn of(status: FitStatus, zone: &TimeZone) -> Self {
        let fit = |fit: engine::Fit| Fit {
            time: fit.time.map(|time| format_time(time, zone)),
            rows: fit.rows,
            reason: fit.reason,
            current_score: fit.scores.map(|scores| scores[0]),
            candidate_score: fit.scores.map(|scores| scores[1]),
            adopted: fit.adopted,
            error: fit.error,
        };
        Self {
            fitting: status.is_due,
            progress: status.progress.map(|(stage, share)| FitProgress { stage, share }),
            fits: status.fits.into_iter().map(fit).collect(),
        }
    }
}

/// Fit a model again
///
/// The model serves and learns meanwhile. Its status says when the fit has ended, and how.
#[utoipa::path(post, path = "/v1/models/{name}/refit", tag = "models", params(Name),
    responses((status = 202, description = "A fit is due", body = Fitting)))]
pub(super) async fn refit_model(
    shared: State,
    ModelName(name): ModelName,
    parameters: Parameters,
) -> Result<(StatusCode, Json<Fitting>), Problem> {
    parameters.refuse_rest()?;
    let published = shared.engine.model(&name)?;
    if published.rows == 0 {
        return Err(Error::new(ErrorKind::Conflict, "the model has no rows to be fitted on").into());
    }
    shared.engine.refit(&name).await?;
    let zone = published.model.sensors().map_or(&TimeZone::UTC, |model| model.time_zone()).clone();
    Ok((StatusCode::ACCEPTED, Json(Fitting::of(shared.engine.fits(&name).await?, &zone))))
}

/// What krigd sees in a table.
#[derive(Serialize, ToSchema)]
pub(super) struct Proposal {
    /// The body of a recipe's `fit`.
    #[schema(value_type = Object, example = json!({"target": "speed", "time": ["time"]}))]
    fit: Map<String, Value>,
    columns: Vec<ProposedColumn>,
    /// What would stand in the way of a fit, if anything.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    warning: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ProposedColumn {
    #[schema(example = "speed")]
    name: String,
    /// A few of its values.
    examples: Vec<String>,
}

impl From<Guess> for Proposal {
    fn from(Guess { recipe, columns, readings, .. }: Guess) -> Self {
        let names = recipe.hints.layout.map(|layout| layout.columns).unwrap_or_default();
        let only = recipe.only.iter().map(|(column, value)| format!("{column}={value}")).collect();
        let lists =
            [("time", recipe.time), ("sensor", recipe.sensor), ("columns", names), ("where", only)];
        let mut fit = Map::from_iter([("target".to_owned(), json!(recipe.target))]);
        let given = lists.into_iter().filter(|(_, list)| !list.is_empty());
        fit.extend(given.map(|(key, list)| (key.to_owned(), json!(list))));
        fit.extend(recipe.wide.then(|| ("wide".to_owned(), json!(true))));
        let columns =
            columns.into_iter().map(|it| ProposedColumn { name: it.name, examples: it.examples });
        let warning = readings.and_then(Result::err).map(|error| error.to_string());
        Self { fit, columns: columns.collect(), warning }
    }
}

/// Propose a recipe for a table
///
/// Nothing is stored.
#[utoipa::path(post, path = "/v1/recipe", tag = "models",
    request_body(description = "The table, in any form that observations take", content(
        (String = "text/csv", example = "hour,rain,speed\n8.25,0,41.5\n13,0,61.2\n"))),
    responses((status = 200, description = "The proposal", body = Proposal)))]
pub(super) async fn propose_recipe(
    shared: State,
    parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<Json<Proposal>, Problem> {
    parameters.refuse_rest()?;
    upload::media(&headers)?;
    let body = upload::in_utf8(upload.read(&shared, &headers).await?, &shared, &headers).await?;
    let config = shared.config.clone();
    let propose = move || {
        let Held { bytes, reservation: _held } = body;
        let given = Recipe { on_error: OnError::Skip, ..Recipe::default() };
        Ok(guess(&Data::of_body(bytes, &config.limits)?, &given, Progress::UNWATCHED)?.into())
    };
    Ok(Json(shared.off_thread(propose).await?))
}
