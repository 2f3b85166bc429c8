//! Readings in the protocols of InfluxDB and Prometheus.

use axum::Extension;
use axum::http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};

use super::openapi::{LineOptions, SensorModelName};
use super::parameters::{ModelName, Parameters};
use super::problem::Problem;
use super::shared::State;
use super::throttle::Throttle;
use super::upload::{self, Held, Upload};
use crate::engine::Submission;
use crate::error::{Error, ErrorKind, Result};
use crate::model::BatchKind;
use crate::sources::Columns;
use crate::sources::push::{self, Collector, Names, Pushed};
use crate::store::{self, RawBatch};
use crate::table::{Media, OnError};

/// What InfluxDB's clients send, and means nothing here.
const IGNORED_OPTIONS: [&str; 6] = ["org", "orgID", "rp", "consistency", "u", "p"];
const EXAMPLE_LINE: &str = "roads,sensor=A1 speed=41.5 1741076100000000000\n";

/// Learn line protocol, as InfluxDB 2 takes it
///
/// Lines that cannot be read or lack the field are skipped and counted.
#[utoipa::path(post, path = "/api/v2/write", tag = "observations",
    params(("bucket" = String, Query, description = "The model's name", example = "traffic"), LineOptions),
    request_body(description = "Lines, optionally gzipped",
        content((String = "text/plain", example = json!(EXAMPLE_LINE)))),
    responses((status = 204, description = "The readings are learnt")))]
pub(super) async fn write_lines_v2(
    shared: State,
    parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<StatusCode, Problem> {
    write_lines("bucket", shared, parameters, upload, headers).await.map_err(Problem::retried)
}

/// Learn line protocol, as InfluxDB 1 takes it
#[utoipa::path(post, path = "/write", tag = "observations",
    params(("db" = String, Query, description = "The model's name", example = "traffic"), LineOptions),
    request_body(description = "Lines, optionally gzipped",
        content((String = "text/plain", example = json!(EXAMPLE_LINE)))),
    responses((status = 204, description = "The readings are learnt")))]
pub(super) async fn write_lines_v1(
    shared: State,
    parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<StatusCode, Problem> {
    write_lines("db", shared, parameters, upload, headers).await.map_err(Problem::retried)
}

async fn write_lines(
    model_option: &'static str,
    shared: State,
    mut parameters: Parameters,
    upload: Upload,
    headers: HeaderMap,
) -> Result<StatusCode, Problem> {
    let name = parameters.text(model_option)?;
    let name =
        name.ok_or_else(|| Error::invalid(format_args!("{model_option} must name a model")))?;
    let unit = parameters.parse("precision", "ns, us, ms, s, m or h", push::nanoseconds_in)?;
    let names = Names {
        measurement: parameters.text("measurement")?,
        value: parameters.text("field")?,
        sensor: parameters.text("tag")?,
    };
    parameters.set_aside(|name| IGNORED_OPTIONS.contains(&name));
    parameters.refuse_rest()?;
    let rows = collector(&shared, &name, names)?;
    let (mut body, state) = (upload.read(&shared, &headers).await?, shared.0.clone());
    let read = move || {
        if upload::is_gzip(&body.bytes) {
            body = upload::inflate(body, &state)?;
        }
        Ok((push::read_lines(&body.bytes, unit.unwrap_or(1), rows)?, body))
    };
    Ok(learn(&shared, &name, shared.off_thread(read).await?).await?)
}

/// Learn from Prometheus's remote write
///
/// Version 1.0. Other metrics and stale markers are skipped and counted.
#[utoipa::path(post, path = "/v1/models/{name}/remote-write", tag = "observations",
    params(SensorModelName,
        ("metric" = Option<String>, Query, nullable = false, description = "By default the model's target"),
        ("label" = Option<String>, Query, nullable = false, description = "By default the model's sensor column")),
    request_body(description = "A WriteRequest in one block of Snappy",
        content((String = "application/x-protobuf", example = ""))),
    responses((status = 204, description = "The readings are learnt")))]
pub(super) async fn remote_write(
    shared: State,
    ModelName(name): ModelName,
    parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<StatusCode, Problem> {
    write_series(shared, &name, parameters, upload, headers).await.map_err(Problem::retried)
}

async fn write_series(
    shared: State,
    name: &str,
    mut parameters: Parameters,
    upload: Upload,
    mut headers: HeaderMap,
) -> Result<StatusCode, Problem> {
    let (value, sensor) = (parameters.text("metric")?, parameters.text("label")?);
    parameters.refuse_rest()?;
    let rows = collector(&shared, name, Names { measurement: None, value, sensor })?;
    let media_type = headers.get(CONTENT_TYPE).and_then(|it| it.to_str().ok()).unwrap_or_default();
    let is_newer = media_type.contains("proto=") && !media_type.contains("prometheus.WriteRequest");
    if is_newer || headers.remove(CONTENT_ENCODING).is_some_and(|it| it != "snappy") {
        let message = "this route takes remote write 1.0: a prometheus.WriteRequest, in Snappy";
        return Err(Error::new(ErrorKind::Unsupported, message).into());
    }
    let mut body = upload.read(&shared, &headers).await?;
    let unpacked = push::unpacked_bytes(&body.bytes)?;
    upload::check_size(unpacked, shared.config.limits.body_bytes)?;
    body.reservation.grow_to(body.bytes.len() + unpacked)?;
    let read = move || Ok((push::read_series(&body.bytes, rows)?, body));
    Ok(learn(&shared, name, shared.off_thread(read).await?).await?)
}

fn collector(shared: &State, name: &str, names: Names) -> Result<Collector> {
    let columns = Columns::of(shared.engine.model(name)?.model.spec(), BatchKind::Readings)?;
    Collector::new(columns, names, shared.config.limits.body_bytes)
}

async fn learn(shared: &State, name: &str, read: (Pushed, Held)) -> Result<StatusCode> {
    static WARNINGS: Throttle = Throttle::every(60);
    let (Pushed { ndjson, key, mut skipped }, Held { mut reservation, .. }) = read;
    let left_out = skipped.total();
    if !ndjson.is_empty() {
        reservation.grow_to(ndjson.len())?;
        let (kind, media, on_error) = (BatchKind::Readings, Media::Ndjson, OnError::Skip);
        let batch = RawBatch { kind, body: ndjson, media, on_error, received: store::now() };
        let submission = Submission { batch, key: Some(key), bookmark: None };
        skipped.merge(&shared.engine.ingest(name, submission).await?.skipped);
    }
    shared.engine.model(name)?.count_skipped(left_out);
    // The reply has no body, so only the log can say why.
    if skipped.total() > 0 && WARNINGS.allows() {
        for skip in skipped.reasons() {
            let (rows, reason, example) = (skip.count, &skip.reason, skip.examples.first());
            tracing::warn!(model = name, rows, reason, example, "skipped rows");
        }
    }
    Ok(StatusCode::NO_CONTENT)
}
