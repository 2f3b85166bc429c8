//! The sum of a query's rows.

use std::sync::Arc;

use axum::Extension;
use axum::http::HeaderMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::asking::{self, Asking, Prediction};
use super::json::Json;
use super::openapi::{IntervalOptions, JsonRows, QueryErrors, SensorModelName};
use super::parameters::{ModelName, Parameters};
use super::predict::{self, Body};
use super::predictions::Skipped;
use super::problem::Problem;
use super::shared::State;
use super::upload::Upload;
use crate::error::{Error, Result};
use crate::model::Options;
use crate::table::{Field, Kind, Missing, Rows};

const WEIGHT: &str = "weight";
/// What working out the correlations holds for a row, as bytes for each of its numbers.
const WORKING_BYTES: usize = 32;

/// The sum of the rows.
#[derive(Serialize, ToSchema)]
pub(super) struct Total {
    #[schema(example = 12)]
    version: u64,
    #[serde(flatten)]
    sum: Prediction,
    #[serde(flatten)]
    skipped: Skipped,
}

/// Takes the weights out of the rows. Without any, each is 1.
fn weights(rows: &mut Rows, column: &str, is_required: bool) -> Result<Vec<f64>> {
    let weights = rows.pop_numbers();
    match weights.iter().position(|weight| weight.is_nan()) {
        Some(_) if !is_required && weights.iter().all(|weight| weight.is_nan()) => {
            Ok(vec![1.0; rows.len()])
        }
        Some(row) => Err(Error::invalid(format_args!(
            "{}, column {column:?}: the weight is missing",
            rows.place(row)
        ))),
        None => Ok(weights),
    }
}

/// Add rows up
///
/// The sum of the query's rows, each times its `weight` if there is such a column. Its interval
/// allows for errors that go together.
#[utoipa::path(post, path = "/v1/models/{name}/total", tag = "predictions",
    params(SensorModelName, IntervalOptions, QueryErrors,
        ("weights" = Option<String>, Query, nullable = false,
            description = "The column of weights, if it is not called `weight`")),
    request_body(description = "Rows, as for predictions", content(
        (JsonRows = "application/json", example = json!([
            {"timestamp": "2025-03-04T09:00:00Z", "sensor": "A1"},
            {"timestamp": "2025-03-04T09:00:00Z", "sensor": "A2"}])),
        (String = "text/csv", example = "timestamp,sensor,weight\n2025-03-04T09:00:00Z,A1,0.5\n"),
        (String = "application/x-ndjson"))),
    responses((status = 200, description = "The sum", body = Total)))]
pub(super) async fn total(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<Json<Total>, Problem> {
    shared.engine.model(&name)?;
    let (asking, on_error) =
        (Asking::of_sum(&mut parameters, false)?, asking::on_error(&mut parameters)?);
    let named = parameters.text("weights")?;
    parameters.refuse_rest()?;
    let body = Body::read(&shared, &upload, &headers).await?;
    let published = shared.engine.model(&name)?;
    let (mut schema, column) =
        (published.model.query_schema(), named.clone().unwrap_or(WEIGHT.into()));
    if schema
        .fields
        .iter()
        .flat_map(predict::columns_of)
        .any(|own| own.eq_ignore_ascii_case(&column))
    {
        let why = format!(
            "{column:?} is one of the model's columns; name another for the weights, as in ?weights=COLUMN"
        );
        return Err(Error::invalid(why).into());
    }
    schema.fields.push(Field::new(&column, Kind::Number, Missing::Allow));
    let (mut rows, skips) = body.parse(&shared, &published, schema, on_error).await?;
    let weights = weights(&mut rows, &column, named.is_some())?;
    let _reservation = asking.reserve(&shared, &rows, WORKING_BYTES)?;
    let covariance = published.model.sensors().is_none();
    let options = Options { variance: true, covariance, ..asking.options };
    let (version, predictions) = shared.engine.predict(&published, rows.clone(), options).await?;
    let rows = Arc::new(rows);
    let all = rows.clone();
    let published =
        shared.engine.borrow(&published, move |model| model.wants_to_join(&all, &options)).await?;
    let add_up = move || published.model.total(&rows, &weights, &predictions, &options);
    let sum = asking.sum(&shared.off_thread(add_up).await?)?;
    Ok(Json(Total { version, sum, skipped: Skipped::of(&skips) }))
}
