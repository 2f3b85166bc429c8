//! Queries: rows in a body, or one row in the query string.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;

use axum::Extension;
use axum::http::HeaderMap;
use axum::response::Response;
use flate2::bufread::MultiGzDecoder;

use super::asking::{self, Asking};
use super::csv;
use super::openapi::{self, JsonRows, Name, PredictOptions, QueryErrors};
use super::parameters::{ModelName, Parameters};
use super::predictions::{self, Reply, Skipped};
use super::problem::Problem;
use super::shared::{Shared, State};
use super::upload::{self, Held, Upload};
use crate::engine::Published;
use crate::error::{Error, ErrorKind, Result};
use crate::table::{self, Field, Kind, Media, OnError, Rows, Schema, Skips};

/// Parsing this much takes less time than handing it to another thread and back.
const LARGEST_INLINE_BODY: usize = 8 << 10;

/// The body of a query.
pub(super) struct Body {
    held: Held,
    pub media: Media,
}

impl Body {
    pub async fn read(
        shared: &State,
        upload: &Upload,
        headers: &HeaderMap,
    ) -> Result<Self, Problem> {
        let media = upload::media(headers)?;
        let held = upload::in_utf8(upload.read(shared, headers).await?, shared, headers).await?;
        Ok(Self { held, media })
    }

    /// For a body that is no table.
    pub fn inflated(&self, most_bytes: usize) -> Result<Cow<'_, [u8]>> {
        let mut bytes = Cow::Borrowed(&self.held.bytes[..]);
        if upload::is_gzip(&bytes) {
            let (mut gzip, mut inflated) =
                (MultiGzDecoder::new(&self.held.bytes[..]).take(most_bytes as u64 + 1), Vec::new());
            let broken = |why| Error::new(ErrorKind::Malformed, format_args!("broken gzip: {why}"));
            gzip.read_to_end(&mut inflated).map_err(broken)?;
            bytes = inflated.into();
        }
        if bytes.len() > most_bytes {
            return Err(Error::new(
                ErrorKind::TooLarge,
                format_args!("this route takes up to {most_bytes} bytes"),
            ));
        }
        Ok(bytes)
    }

    /// The rows to answer, and the account of those that are skipped.
    pub async fn parse(
        self,
        shared: &State,
        published: &Arc<Published>,
        schema: Schema,
        on_error: OnError,
    ) -> Result<(Rows, Skips)> {
        let is_small =
            self.held.bytes.len() <= LARGEST_INLINE_BODY && !upload::is_gzip(&self.held.bytes);
        let (published, config) = (published.clone(), shared.config.clone());
        let parse = move || {
            let rows =
                table::read(&self.held.bytes, self.media, &schema, on_error, &config.limits)?;
            drop(self);
            Ok(answerable(&published, rows, on_error))
        };
        if is_small { parse() } else { shared.off_thread(parse).await }
    }
}

fn answerable(published: &Published, rows: Rows, on_error: OnError) -> (Rows, Skips) {
    let mut skips = rows.skipped().clone();
    match on_error {
        OnError::Refuse => (rows, skips),
        OnError::Skip => (rows.select(&published.model.answerable(&rows, &mut skips)), skips),
    }
}

/// Predict many rows
///
/// A row has the model's inputs; for a sensor model, its sensor and time columns.
/// Other columns are ignored.
#[utoipa::path(post, path = "/v1/models/{name}/predict", tag = "predictions",
    params(Name, PredictOptions, QueryErrors),
    request_body(description = "Rows, optionally gzipped. NDJSON has a row's object on each line.", content(
        (JsonRows = "application/json", example = json!(openapi::example_queries())),
        (String = "text/csv", example = "hour,rain\n8.25,0\n17.5,2.5\n"),
        (String = "application/x-ndjson"))),
    responses((status = 200, description = "A prediction for each row", content((Reply = "application/json"), (String = "text/csv")))))]
pub(super) async fn predict(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    shared.engine.model(&name)?;
    let (asking, on_error) = options(&mut parameters, &headers)?;
    parameters.refuse_rest()?;
    let body = Body::read(&shared, &upload, &headers).await?;
    // Taken after the upload, so that a slow client does not keep an old version in memory.
    let published = shared.engine.model(&name)?;
    let schema = published.model.query_schema();
    let (rows, skips) = body.parse(&shared, &published, schema, on_error).await?;
    answer(&shared, &published, rows, &skips, asking, &headers).await
}

/// Predict one row
///
/// The row's columns are query parameters. If the model has an input named like an option, the
/// plain name is the input and `option.NAME` is the option.
#[utoipa::path(get, path = "/v1/models/{name}/predict", tag = "predictions",
    params(Name,
        ("row" = openapi::Row, Query, style = Form, explode,
            description = "The row's columns", example = json!({"hour": 8.25, "rain": 0})),
        PredictOptions, QueryErrors),
    responses((status = 200, description = "One prediction", content((Reply = "application/json"), (String = "text/csv")))))]
pub(super) async fn predict_one(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let published = shared.engine.model(&name)?;
    let schema = published.model.query_schema();
    let field_of = |name: &str| schema.fields.iter().find(|field| has_column(field, name));
    let mut columns = parameters.set_aside(|name| field_of(name).is_some());
    let (asking, on_error) = options(&mut parameters, &headers)?;
    for (name, value) in &mut columns {
        if field_of(name).is_some_and(|field| matches!(field.kind, Kind::Time { .. })) {
            restore_plus(value);
        }
    }
    // The reader also matches names that differ in case or accents.
    columns.extend(parameters.into_rest());
    let (rows, skips) = answerable(&published, table::read_pairs(&columns, &schema)?, on_error);
    answer(&shared, &published, rows, &skips, asking, &headers).await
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

fn options(parameters: &mut Parameters, headers: &HeaderMap) -> Result<(Asking, OnError)> {
    let mut asking = Asking::of_rows(parameters)?;
    asking.options.covariance = parameters.flag("covariance")?.unwrap_or(false);
    asking.options.check()?;
    if asking.options.covariance && csv::is_wanted(headers) {
        return Err(Error::invalid("CSV has no place for a covariance; accept application/json"));
    }
    Ok((asking, asking::on_error(parameters)?))
}

async fn answer(
    shared: &Shared,
    published: &Arc<Published>,
    rows: Rows,
    skips: &Skips,
    asking: Asking,
    headers: &HeaderMap,
) -> Result<Response, Problem> {
    if csv::is_wanted(headers) {
        let reservation = asking.reserve(shared, &rows, csv::BYTES_PER_NUMBER)?;
        let (_, predictions) =
            shared.engine.predict(published, rows.clone(), asking.options).await?;
        let schema = published.model.query_schema();
        let write = move || csv::reply(&rows, schema, &predictions, &asking, reservation);
        return Ok(shared.off_thread(write).await?);
    }
    let (reservation, answered) =
        (asking.reserve(shared, &rows, 0)?, predictions::answered(&rows, skips));
    let (version, mut predictions) = shared.engine.predict(published, rows, asking.options).await?;
    let (covariance, skipped) = (predictions.covariance.take(), Skipped::of(skips));
    Ok(Reply { version, predictions, covariance, skipped }.into_response(
        asking,
        answered,
        reservation,
    ))
}
