//! Batches in: readings, and inputs that are known ahead.

use axum::Extension;
use axum::http::HeaderMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::json::Json;
use super::openapi::{self, BatchOptions, InputModelName, JsonRows, Name};
use super::parameters::{ModelName, Parameters};
use super::problem::Problem;
use super::shared::State;
use super::upload::{self, Held, Upload};
use super::withdrawal::written;
use crate::engine::{Correction, Submission};
use crate::error::{Error, Result};
use crate::model::BatchKind;
use crate::store::{self, Key, RawBatch};
use crate::table::{Skip, Skips};

/// Hashing more would hold up the other tasks of a runtime thread.
const QUICK_HASH_BYTES: usize = 128 << 10;
const LONGEST_KEY: usize = 255;

/// What became of a batch. It is on disk, and every later prediction reflects it.
#[derive(Serialize, ToSchema)]
pub(super) struct Receipt {
    /// Rows learnt.
    #[schema(example = 207)]
    accepted: u64,
    /// Rows left out.
    #[schema(example = 1)]
    skipped: u64,
    /// The model's version with this batch.
    #[schema(example = 12)]
    version: u64,
    /// The `Idempotency-Key` was seen before: this is the first reply again, and nothing was learnt.
    duplicate: bool,
    /// Why rows were left out. Absent if none was.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    skipped_reasons: Vec<SkippedReason>,
    /// How many readings were very far from their prediction. Absent if none was.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = 1)]
    surprising_count: Option<u64>,
    /// The first few of those readings.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    surprising: Vec<SurprisingReading>,
    /// With `on_repeat=replace`: the learnt readings that now have another value.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = 3)]
    replaced: Option<u64>,
    /// If any was replaced: the time of the oldest reading in the log. Earlier ones cannot be.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, format = DateTime, example = "2025-03-01T00:00:00+01:00")]
    log_reaches: Option<String>,
}

/// What becomes of a reading whose sensor has one for that step.
#[derive(Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
enum OnRepeat {
    Skip,
    Replace,
}

#[derive(Serialize, ToSchema)]
struct SurprisingReading {
    /// Its row in the batch, from 1.
    #[schema(example = 17)]
    row: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = "A1")]
    sensor: Option<String>,
    #[schema(example = 250.0)]
    value: f64,
    #[schema(example = 61.2)]
    expected: f64,
    /// The difference, in predicted standard deviations.
    #[schema(example = 58.1)]
    deviations: f64,
}

#[derive(Serialize, ToSchema)]
pub(super) struct SkippedReason {
    #[schema(example = "no target value")]
    reason: String,
    #[schema(example = 1)]
    count: u64,
    /// The first few cases, each starting with its row.
    examples: Vec<String>,
}

impl SkippedReason {
    pub fn all(skips: &Skips) -> Vec<Self> {
        let reason = |Skip { reason, count, examples }| Self { reason, count, examples };
        skips.reasons().iter().cloned().map(reason).collect()
    }
}

/// Learn rows
///
/// A batch applies whole or not at all. A row without a target value is skipped and counted.
#[utoipa::path(post, path = "/v1/models/{name}/observations", tag = "observations",
    params(Name, BatchOptions,
        ("on_repeat" = Option<String>, Query, nullable = false, pattern = "^(skip|replace)$", example = "skip",
            description = "For a sensor model: `replace` corrects readings that it has learnt, and by default they stay")),
    request_body(description = "Rows, optionally gzipped. NDJSON has a row's object on each line. An .xlsx workbook, a Parquet file or a zip archive goes under its own media type.", content(
        (JsonRows = "application/json", example = json!(openapi::example_observations())),
        (String = "text/csv", example = "hour,rain,speed\n8.25,0,41.5\n13,0,61.2\n"),
        (String = "application/x-ndjson"))),
    responses((status = 200, description = "The batch is learnt", body = Receipt)))]
pub(super) async fn add_observations(
    shared: State,
    ModelName(name): ModelName,
    parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<Json<Receipt>, Problem> {
    add(BatchKind::Readings, shared, &name, parameters, upload, headers).await
}

/// Send inputs that are known ahead
///
/// For a sensor model with inputs, such as the weather forecast. A row has the time, any of the
/// inputs, and a sensor unless it holds for all. The latest value sent for a time counts.
#[utoipa::path(post, path = "/v1/models/{name}/inputs", tag = "observations",
    params(InputModelName, BatchOptions),
    request_body(description = "Rows, as for observations", content(
        (JsonRows = "application/json", example = json!([{"timestamp": "2025-03-04T09:00:00Z", "rain": 2.5}])),
        (String = "text/csv", example = "timestamp,rain\n2025-03-04T09:00:00Z,2.5\n"),
        (String = "application/x-ndjson"))),
    responses((status = 200, description = "The inputs are stored", body = Receipt)))]
pub(super) async fn add_inputs(
    shared: State,
    ModelName(name): ModelName,
    parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<Json<Receipt>, Problem> {
    add(BatchKind::Inputs, shared, &name, parameters, upload, headers).await
}

async fn add(
    kind: BatchKind,
    shared: State,
    name: &str,
    mut parameters: Parameters,
    upload: Upload,
    headers: HeaderMap,
) -> Result<Json<Receipt>, Problem> {
    shared.engine.model(name)?;
    let on_error = parameters.choice("on_error", "refuse or skip")?.unwrap_or_default();
    let on_repeat = match kind {
        BatchKind::Readings => parameters.choice("on_repeat", "skip or replace")?,
        BatchKind::Inputs => None,
    };
    parameters.refuse_rest()?;
    let (media, key) = (upload::media(&headers)?, idempotency_key(&headers)?);
    let body = upload.read(&shared, &headers).await?;
    let is_long =
        key.is_some() && (body.bytes.len() > QUICK_HASH_BYTES || upload::is_gzip(&body.bytes));
    let hash = move || Ok((key.map(|key| Key::new(&key, kind, &body.bytes)), body));
    let (key, body) = if is_long { shared.off_thread(hash).await? } else { hash()? };
    let Held { bytes, reservation } = upload::in_utf8(body, &shared, &headers).await?;
    let batch = RawBatch { kind, body: bytes, media, on_error, received: store::now() };
    let submission = Submission { batch, key, bookmark: None };
    let receipt = if on_repeat == Some(OnRepeat::Replace) {
        let corrected = shared.engine.correct(name, Correction::Replace(submission)).await?;
        Receipt {
            replaced: Some(corrected.changed),
            log_reaches: written(corrected.log_reaches, &*shared.engine.model(name)?),
            ..corrected.receipt.into()
        }
    } else {
        shared.engine.ingest(name, submission).await?.into()
    };
    drop(reservation);
    Ok(Json(receipt))
}

impl From<store::Receipt> for Receipt {
    fn from(receipt: store::Receipt) -> Self {
        let surprising = receipt.surprising.into_iter().map(|it| SurprisingReading {
            row: it.row,
            sensor: it.sensor,
            value: it.value,
            expected: it.expected,
            deviations: it.deviations,
        });
        Self {
            accepted: receipt.accepted,
            skipped: receipt.skipped.total(),
            version: receipt.version,
            duplicate: receipt.duplicate,
            skipped_reasons: SkippedReason::all(&receipt.skipped),
            surprising_count: Some(receipt.surprising_count).filter(|&count| count > 0),
            surprising: surprising.collect(),
            replaced: None,
            log_reaches: None,
        }
    }
}

fn idempotency_key(headers: &HeaderMap) -> Result<Option<String>> {
    let mut keys = headers.get_all("idempotency-key").iter();
    let Some(key) = keys.next() else {
        return Ok(None);
    };
    match key.to_str() {
        Ok(key) if (1..=LONGEST_KEY).contains(&key.len()) && keys.next().is_none() => {
            Ok(Some(key.to_owned()))
        }
        _ => Err(Error::invalid(format_args!(
            "Idempotency-Key must be given once, with 1 to {LONGEST_KEY} ASCII characters"
        ))),
    }
}
