//! Errors as RFC 9457 problem documents.

use std::any::Any;
use std::fmt::Display;

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER};
use axum::http::{HeaderValue, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::json::Json;
use crate::error::{Error, ErrorKind};

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

/// A detail can quote the request, and must not grow with it.
const LONGEST_DETAIL: usize = 2000;

/// What went wrong (RFC 9457).
#[derive(Clone, Debug, Serialize, ToSchema)]
pub(super) struct Problem {
    /// Always `about:blank`: the status says what kind of problem it is.
    #[schema(example = "about:blank")]
    r#type: &'static str,
    /// The name of the status.
    #[schema(example = "Unprocessable Entity")]
    title: &'static str,
    #[schema(example = 422)]
    status: u16,
    /// The cause, with the row and column or the key if there is one.
    #[schema(example = "row 2, column \"hour\": \"noon\" is not a number")]
    pub detail: String,
    /// If one row of the body is at fault: its number, from 1 and without the header.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = 2)]
    row: Option<u32>,
    /// With `row`, if one cell is at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = "hour")]
    column: Option<String>,
    /// With `row`: what is wrong there.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = "\"noon\" is not a number")]
    reason: Option<String>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Display) -> Self {
        Self {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: bounded(detail),
            row: None,
            column: None,
            reason: None,
        }
    }

    /// For senders that drop their batch on a 429, and send it again on a 503.
    pub fn retried(self) -> Self {
        if self.status == StatusCode::TOO_MANY_REQUESTS {
            return Self::new(StatusCode::SERVICE_UNAVAILABLE, self.detail);
        }
        self
    }
}

fn bounded(text: impl Display) -> String {
    let mut text = text.to_string();
    if text.len() > LONGEST_DETAIL {
        text.truncate(text.floor_char_boundary(LONGEST_DETAIL));
        text.push('…');
    }
    text
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Malformed => StatusCode::BAD_REQUEST,
            ErrorKind::NotFound => StatusCode::NOT_FOUND,
            ErrorKind::Conflict => StatusCode::CONFLICT,
            ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            ErrorKind::Unsupported => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            ErrorKind::Usage | ErrorKind::Invalid | ErrorKind::Numerical => {
                StatusCode::UNPROCESSABLE_ENTITY
            }
            ErrorKind::Busy => StatusCode::TOO_MANY_REQUESTS,
            ErrorKind::Damaged | ErrorKind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            ErrorKind::StorageFull => StatusCode::INSUFFICIENT_STORAGE,
        };
        let bad = error.bad_row();
        Self {
            row: bad.map(|bad| bad.row),
            column: bad.and_then(|bad| bad.column.as_ref()).map(bounded),
            reason: bad.map(|bad| bounded(&bad.reason)),
            ..Self::new(status, &error)
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = (status, Json(&self)).into_response();
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE));
        if let Some(seconds) = retry_after_seconds(status) {
            headers.insert(RETRY_AFTER, seconds.into());
        }
        // For the request's log line.
        response.extensions_mut().insert(self);
        response
    }
}

pub(super) fn retry_after_seconds(status: StatusCode) -> Option<u16> {
    match status {
        StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => Some(1),
        StatusCode::INSUFFICIENT_STORAGE => Some(10),
        _ => None,
    }
}

pub(super) async fn no_route(uri: Uri) -> Problem {
    let detail = format!("no route {}; /openapi.json lists them", uri.path());
    Problem::new(StatusCode::NOT_FOUND, detail)
}

pub(super) async fn no_method(method: Method, uri: Uri) -> Problem {
    let path = uri.path();
    let detail = format!("{path} does not take {method}; the Allow header says what it takes");
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, detail)
}

pub(super) fn panicked(_: Box<dyn Any + Send>) -> Response {
    let detail = "a fault in krigd ended this request; its log has the cause";
    Problem::new(StatusCode::INTERNAL_SERVER_ERROR, detail).into_response()
}
