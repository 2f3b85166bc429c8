//! Request bodies, read within the limits of size, memory and time.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};
use flate2::bufread::MultiGzDecoder;
use http_body_util::BodyExt;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout, timeout_at};

use super::budget::Reservation;
use super::problem::Problem;
use super::shared::Shared;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::table::{self, Media};

/// A refused body up to this size is read and dropped, which keeps the connection usable.
const LARGEST_DISCARD: u64 = 1 << 20;
const DISCARD_TIME: Duration = Duration::from_secs(1);

/// Deflate spends two bits at least on a run of at most 258 bytes.
const BEST_DEFLATE_RATIO: usize = 1032;

/// Workbooks, Parquet and archives.
const BINARY_TABLES: [&str; 8] = [
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "application/vnd.ms-excel.sheet.macroenabled.12",
    "application/vnd.apache.parquet",
    "application/x-parquet",
    "application/parquet",
    "application/zip",
    "application/x-zip-compressed",
    "application/octet-stream",
];

/// A request's body. The connection keeps a handle, to deal with what a refusal leaves unread.
#[derive(Clone)]
pub(super) struct Upload(Arc<Mutex<Body>>);

impl Upload {
    pub fn new(body: Body) -> Self {
        Self(Arc::new(Mutex::new(body)))
    }

    pub async fn read(&self, shared: &Shared, headers: &HeaderMap) -> Result<Held, Problem> {
        let claims_gzip = claims_gzip(headers)?;
        let mut body = self.0.lock().await;
        let limit = shared.config.limits.body_bytes;
        let declared = body.size_hint().exact();
        let declared = declared.map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
        if let Some(declared) = declared {
            check_size(declared, limit)?;
            // Only a trial: a client that declares much and sends little must not hold the budget.
            shared.budget.reserve(declared)?;
        }
        let mut held = Held { bytes: Vec::new(), reservation: shared.budget.reserve(0)? };
        let http = &shared.config.http;
        let stall = Duration::from_secs(http.stall_timeout_seconds.into());
        let mut deadline = Instant::now() + stall;
        while let Some(frame) = timeout_at(deadline, body.frame()).await.map_err(too_slow)? {
            let Ok(data) = frame.map_err(cut_short)?.into_data() else {
                continue;
            };
            let size = held.bytes.len() + data.len();
            check_size(size, limit)?;
            held.push(&data, declared.unwrap_or(limit))?;
            // Bytes buy time at the slowest rate allowed, but never more than one stall ahead.
            let earned = Duration::from_secs(data.len() as u64) / http.slowest_bytes_per_second;
            deadline = (deadline + earned).min(Instant::now() + stall);
        }
        *body = Body::empty();
        if claims_gzip && !held.bytes.is_empty() && !is_gzip(&held.bytes) {
            let detail = "Content-Encoding says gzip, but the body is not gzip";
            return Err(Problem::new(StatusCode::BAD_REQUEST, detail));
        }
        if is_gzip(&held.bytes) && held.bytes.len() > limit / BEST_DEFLATE_RATIO {
            let check = move || check_inflated_size(&held.bytes, limit).map(|()| held);
            held = shared.off_thread(check).await?;
        }
        Ok(held)
    }

    /// Whether the body is now read to its end, so that the connection can take another request.
    /// A client that waits for `100 Continue` is not asked for a body that nobody wants.
    pub async fn finish(&self, client_waits: bool) -> bool {
        let mut body = self.0.lock().await;
        if body.is_end_stream() {
            return true;
        }
        let size = body.size_hint().exact();
        if client_waits || size.is_none_or(|size| size > LARGEST_DISCARD) {
            return false;
        }
        let discard = async { while let Some(Ok(_)) = body.frame().await {} };
        timeout(DISCARD_TIME, discard).await.is_ok()
    }
}

/// Bytes, and their share of the budget.
pub(super) struct Held {
    pub bytes: Vec<u8>,
    pub reservation: Reservation,
}

impl Held {
    fn push(&mut self, data: &[u8], most: usize) -> Result<()> {
        let size = self.bytes.len() + data.len();
        if size > self.bytes.capacity() {
            let capacity = size.saturating_mul(2).min(most).max(size);
            self.reservation.grow_to(capacity)?;
            self.bytes.reserve_exact(capacity - self.bytes.len());
        }
        self.bytes.extend_from_slice(data);
        Ok(())
    }
}

pub(super) fn check_size(bytes: usize, limit: usize) -> Result<()> {
    if bytes > limit {
        let message = format_args!("the body has more than {limit} bytes (limits.body_bytes)");
        return Err(Error::new(ErrorKind::TooLarge, message));
    }
    Ok(())
}

/// Inflating is far quicker than parsing, so a bomb is refused before it holds up a model's writer.
fn check_inflated_size(body: &[u8], limit: usize) -> Result<()> {
    let mut inflated = MultiGzDecoder::new(body).take((limit as u64).saturating_add(1));
    // Damage is for the body's reader to report.
    let size = std::io::copy(&mut inflated, &mut std::io::sink()).unwrap_or(0);
    check_size(usize::try_from(size).unwrap_or(usize::MAX), limit).context("once decompressed")
}

fn too_slow(_: tokio::time::error::Elapsed) -> Problem {
    let detail = "the body came too slowly \
                  (http.stall_timeout_seconds, http.slowest_bytes_per_second)";
    Problem::new(StatusCode::REQUEST_TIMEOUT, detail)
}

fn cut_short(error: axum::Error) -> Problem {
    let detail = format_args!("the body did not arrive whole: {error}");
    Problem::new(StatusCode::BAD_REQUEST, detail)
}

fn claims_gzip(headers: &HeaderMap) -> Result<bool> {
    let Some(encoding) = headers.get(CONTENT_ENCODING) else {
        return Ok(false);
    };
    match &*encoding.as_bytes().to_ascii_lowercase() {
        b"gzip" | b"x-gzip" => Ok(true),
        b"identity" | b"" => Ok(false),
        _ => {
            let message = format_args!("Content-Encoding {encoding:?} is not read; use gzip");
            Err(Error::new(ErrorKind::Unsupported, message))
        }
    }
}

pub(super) fn is_gzip(body: &[u8]) -> bool {
    body.starts_with(&[0x1f, 0x8b])
}

/// For model files, whose size [`Upload::read`] has checked. The table reader inflates by itself.
pub(super) fn inflate(body: Held, shared: &Shared) -> Result<Held> {
    let limit = shared.config.limits.body_bytes;
    let mut held = Held { bytes: Vec::new(), reservation: body.reservation };
    let mut decoder = MultiGzDecoder::new(&body.bytes[..]);
    let mut piece = [0; 16 << 10];
    loop {
        let read = decoder.read(&mut piece).map_err(|error| {
            Error::new(ErrorKind::Malformed, error).context("the gzip data is damaged")
        })?;
        if read == 0 {
            return Ok(held);
        }
        held.push(&piece[..read], limit)?;
    }
}

/// The body in UTF-8, if `Content-Type` declares a charset that the reader could not tell itself.
pub(super) async fn in_utf8(mut body: Held, shared: &Shared, headers: &HeaderMap) -> Result<Held> {
    let given = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let Some(charset) = given.and_then(crate::table::charset_of) else {
        return Ok(body);
    };
    let (charset, limits) = (charset.to_owned(), shared.config.limits.clone());
    let recode = move || {
        if let Some(text) = table::to_utf8(&body.bytes, &charset, &limits)? {
            body.reservation.grow_to(text.len())?;
            body.bytes = text;
        }
        Ok(body)
    };
    shared.off_thread(recode).await
}

/// The format of rows. It is never guessed, so that no HTML form can post a batch.
pub(super) fn media(headers: &HeaderMap) -> Result<Media> {
    let given = headers.get(CONTENT_TYPE).and_then(|v| v.to_str().ok());
    let essence = given.and_then(|given| given.split(';').next());
    match &*essence.unwrap_or_default().trim().to_ascii_lowercase() {
        "text/csv" | "application/csv" | "text/tab-separated-values" => Ok(Media::Csv),
        // The reader tells these from CSV by their first bytes.
        binary if BINARY_TABLES.contains(&binary) => Ok(Media::Csv),
        "application/json" => Ok(Media::Json),
        "application/x-ndjson" | "application/ndjson" | "application/jsonl" => Ok(Media::Ndjson),
        _ => {
            let given = given.map_or("missing".into(), |given| format!("{given:?}"));
            let message = format_args!(
                "Content-Type is {given}; send rows as text/csv, application/json or \
                 application/x-ndjson (with curl: -H 'Content-Type: text/csv' --data-binary @FILE)"
            );
            Err(Error::new(ErrorKind::Unsupported, message))
        }
    }
}
