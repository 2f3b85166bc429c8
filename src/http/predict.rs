//! Queries: rows in a body, or one row in the query string.

use std::sync::Arc;

use axum::Extension;
use axum::http::HeaderMap;
use axum::response::Response;

use super::budget::Reservation;
use super::openapi::{self, JsonRows, Name, PredictOptions};
use super::parameters::{ModelName, Parameters};
use super::predictions::Reply;
use super::problem::Problem;
use super::shared::{Shared, State};
use super::upload::{self, Upload};
use crate::engine::Published;
use crate::error::Result;
use crate::model::Options;
use crate::table::{self, Field, Kind, OnError, Rows};

/// Parsing this much takes less time than handing it to another thread and back.
const LARGEST_INLINE_BODY: usize = 8 << 10;

/// Predict many rows
///
/// A row has the model's inputs; for a sensor model, its sensor and time columns.
/// Other columns are ignored.
#[utoipa::path(post, path = "/v1/models/{name}/predict", tag = "predictions",
    params(Name, PredictOptions),
    request_body(description = "Rows, optionally gzipped. NDJSON has a row's object on each line.", content(
        (JsonRows = "application/json", example = json!(openapi::example_queries())),
        (String = "text/csv", example = "hour,rain\n8.25,0\n17.5,2.5\n"),
        (String = "application/x-ndjson"))),
    responses((status = 200, description = "A prediction for each row", body = Reply)))]
pub(super) async fn predict(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    shared.engine.model(&name)?;
    let options = options(&mut parameters)?;
    parameters.refuse_rest()?;
    let media = upload::media(&headers)?;
    let body = upload::in_utf8(upload.read(&shared, &headers).await?, &shared, &headers).await?;
    // Taken after the upload, so that a slow client does not keep an old version in memory.
    let published = shared.engine.model(&name)?;
    let is_small = body.bytes.len() <= LARGEST_INLINE_BODY && !upload::is_gzip(&body.bytes);
    let (model, state) = (published.clone(), shared.0.clone());
    let covariance = options.covariance;
    let parse = move || {
        let (schema, limits) = (model.model.spec().query_schema(), &state.config.limits);
        let rows = table::read(&body.bytes, media, &schema, OnError::Refuse, limits)?;
        drop(body);
        let reservation = reserve(&state, &rows, covariance)?;
        Ok((rows, reservation))
    };
    let (rows, reservation) = if is_small { parse()? } else { shared.off_thread(parse).await? };
    answer(&shared, &published, rows, options, reservation).await
}

/// Predict one row
///
/// The row's columns are query parameters. If the model has an input named like an option, the
/// plain name is the input and `option.NAME` is the option.
#[utoipa::path(get, path = "/v1/models/{name}/predict", tag = "predictions",
    params(Name,
        ("row" = openapi::Row, Query, style = Form, explode,
            description = "The row's columns", example = json!({"hour": 8.25, "rain": 0})),
        PredictOptions),
    responses((status = 200, description = "One prediction", body = Reply)))]
pub(super) async fn predict_one(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
) -> Result<Response, Problem> {
    let published = shared.engine.model(&name)?;
    let schema = published.model.spec().query_schema();
    let field_of = |name: &str| schema.fields.iter().find(|field| has_column(field, name));
    let mut columns = parameters.set_aside(|name| field_of(name).is_some());
    let options = options(&mut parameters)?;
    for (name, value) in &mut columns {
        if field_of(name).is_some_and(|field| matches!(field.kind, Kind::Time { .. })) {
            restore_plus(value);
        }
    }
    // The reader also matches names that differ in case or accents.
    columns.extend(parameters.into_rest());
    let rows = table::read_pairs(&columns, &schema)?;
    let reservation = reserve(&shared, &rows, options.covariance)?;
    answer(&shared, &published, rows, options, reservation).await
}

/// A time may take two columns: the date and the time of day.
pub(super) fn columns_of(field: &Field) -> impl Iterator<Item = &str> {
    let clock = match &field.kind {
        Kind::Time { clock } => clock.as_deref(),
        Kind::Number | Kind::Text => None,
    };
    std::iter::once(field.name.as_str()).chain(clock)
}

fn has_column(field: &Field, name: &str) -> bool {
    columns_of(field).any(|column| column == name)
}

/// A query string turns the `+` of `08:15:00+01:00` into a space, unless the client escapes it.
pub(super) fn restore_plus(time: &mut String) {
    let Some((before, offset)) = time.rsplit_once(' ') else {
        return;
    };
    let digits = offset.bytes().filter(u8::is_ascii_digit).count();
    let is_offset = digits == 4 && offset.len() == 4 + usize::from(offset.contains(':'));
    if is_offset && before.contains(':') && before.contains('-') && before.contains('T') {
        *time = format!("{before}+{offset}");
    }
}

fn options(parameters: &mut Parameters) -> Result<Options> {
    let mut options = interval_options(parameters)?;
    options.covariance = parameters.flag("covariance")?.unwrap_or(false);
    options.check()?;
    Ok(options)
}

/// All but `covariance`.
pub(super) fn interval_options(parameters: &mut Parameters) -> Result<Options> {
    let defaults = Options::default();
    let level = |text: &str| text.parse().ok();
    Ok(Options {
        method: parameters.choice("method", "pic or pitc")?,
        variance: parameters.flag("variance")?.unwrap_or(defaults.variance),
        noise: parameters.flag("noise")?.unwrap_or(defaults.noise),
        level: parameters
            .parse("level", "a probability between 0 and 1, such as 0.95", level)?
            .unwrap_or(defaults.level),
        ..defaults
    })
}

/// Room for the rows and their answers. The engine refuses a covariance past its limit.
fn reserve(shared: &Shared, rows: &Rows, covariance: bool) -> Result<Reservation> {
    let per_row = rows.columns().len() + 5;
    let is_joint = covariance && rows.len() <= shared.config.limits.covariance_rows;
    let numbers = rows.len() * (per_row + if is_joint { rows.len() } else { 0 });
    shared.budget.reserve(numbers * size_of::<f64>())
}

async fn answer(
    shared: &Shared,
    published: &Arc<Published>,
    rows: Rows,
    options: Options,
    reservation: Reservation,
) -> Result<Response, Problem> {
    let (version, mut predictions) = shared.engine.predict(published, rows, options).await?;
    let reply = Reply { version, covariance: predictions.covariance.take(), predictions };
    Ok(reply.into_response(reservation))
}
