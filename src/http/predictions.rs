//! The reply to a query. A long one is written piece by piece as the client reads it.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

use axum::body::{Body, Bytes};
use axum::http::HeaderValue;
use axum::http::header::CONTENT_TYPE;
use axum::response::Response;
use hyper::body::Frame;
use serde::Serialize;
use utoipa::ToSchema;

use super::asking::{Asking, Prediction};
use super::batches::SkippedReason;
use super::budget::Reservation;
use crate::model::Predictions;
use crate::table::{Rows, Skips};

/// Formatting this much takes about a tenth of a millisecond, which tokio's threads can spare.
const PIECE_BYTES: usize = 64 << 10;
const BYTES_PER_ROW: usize = 128;

/// The rows that `on_error=skip` left out. Both keys are absent if there are none.
#[derive(Serialize, ToSchema)]
pub(super) struct Skipped {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, example = 1)]
    skipped: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    skipped_reasons: Vec<SkippedReason>,
}

impl Skipped {
    pub fn of(skips: &Skips) -> Self {
        let skipped = Some(skips.total()).filter(|&count| count > 0);
        Self { skipped, skipped_reasons: SkippedReason::all(skips) }
    }
}

/// For each row that was sent, its index among the `rows` that are answered. `None` if all are.
pub(super) fn answered(rows: &Rows, skips: &Skips) -> Option<Vec<Option<u32>>> {
    let (skipped, mut next) = (Some(skips.total()).filter(|&count| count > 0)?, 0);
    let sent = rows.len() as u64 + skipped;
    let index = |number: u64| {
        // The second test keeps every answer, should the reader number rows in another way.
        let is_due = next < rows.len()
            && (rows.row_number(next) <= number || (rows.len() - next) as u64 > sent - number);
        next += usize::from(is_due);
        is_due.then(|| next as u32 - 1)
    };
    Some((1..=sent).map(index).collect())
}

/// The answer to a query.
#[derive(ToSchema)]
#[schema(as = Predictions)]
pub(super) struct Reply {
    /// The version of the model that gave every one of these predictions.
    #[schema(example = 12)]
    pub version: u64,
    /// One for each row, in order. Null for a row that was skipped.
    #[schema(value_type = Vec<Option<Prediction>>)]
    pub predictions: Predictions,
    /// With `covariance=true`, the joint covariance matrix of the rows that were answered.
    #[schema(nullable = false)]
    pub covariance: Option<Vec<Vec<f64>>>,
    #[serde(flatten)]
    pub skipped: Skipped,
}

impl Reply {
    /// `reservation` covers the numbers until the last of them is sent.
    pub fn into_response(
        self,
        asking: Asking,
        answered: Option<Vec<Option<u32>>>,
        reservation: Reservation,
    ) -> Response {
        let mut pieces = Pieces {
            reply: self,
            asking,
            answered,
            next: Next::Opening,
            first: None,
            _reservation: reservation,
        };
        let first = pieces.write();
        let body = if matches!(pieces.next, Next::Nothing) {
            Body::from(first)
        } else {
            pieces.first = Some(first);
            Body::new(pieces)
        };
        let mut response = Response::new(body);
        let json = HeaderValue::from_static("application/json");
        response.headers_mut().insert(CONTENT_TYPE, json);
        response
    }
}

#[derive(Clone, Copy)]
enum Next {
    Opening,
    Prediction(usize),
    CovarianceRow(usize),
    Nothing,
}

struct Pieces {
    reply: Reply,
    asking: Asking,
    answered: Option<Vec<Option<u32>>>,
    next: Next,
    first: Option<Bytes>,
    _reservation: Reservation,
}

impl Pieces {
    fn write(&mut self) -> Bytes {
        let (reply, rows) = (
            &self.reply,
            self.answered.as_ref().map_or(self.reply.predictions.mean.len(), Vec::len),
        );
        let covariance = reply.covariance.as_deref();
        let mut text = Vec::with_capacity((rows * BYTES_PER_ROW).min(PIECE_BYTES) + BYTES_PER_ROW);
        while text.len() < PIECE_BYTES {
            self.next = match (self.next, covariance) {
                (Next::Opening, _) => {
                    write_item(&mut text, b"{\"version\":", &reply.version);
                    if let Some(count) = reply.skipped.skipped {
                        write_item(&mut text, b",\"skipped\":", &count);
                        write_item(
                            &mut text,
                            b",\"skipped_reasons\":",
                            &reply.skipped.skipped_reasons,
                        );
                    }
                    text.extend_from_slice(b",\"predictions\":[");
                    Next::Prediction(0)
                }
                (Next::Prediction(row), _) if row < rows => {
                    let index = self.answered.as_ref().map_or(Some(row as u32), |all| all[row]);
                    let prediction =
                        index.map(|index| self.asking.row(&reply.predictions, index as usize));
                    write_item(&mut text, comma_before(row), &prediction);
                    Next::Prediction(row + 1)
                }
                (Next::Prediction(_), Some(_)) => {
                    text.extend_from_slice(b"],\"covariance\":[");
                    Next::CovarianceRow(0)
                }
                (Next::CovarianceRow(row), Some(matrix)) if row < matrix.len() => {
                    write_item(&mut text, comma_before(row), &matrix[row]);
                    Next::CovarianceRow(row + 1)
                }
                (Next::Prediction(_) | Next::CovarianceRow(_), _) => {
                    text.extend_from_slice(b"]}\n");
                    Next::Nothing
                }
                (Next::Nothing, _) => break,
            };
        }
        text.into()
    }
}

fn comma_before(item: usize) -> &'static [u8] {
    if item == 0 { b"" } else { b"," }
}

fn write_item(text: &mut Vec<u8>, before: &[u8], item: &impl Serialize) {
    text.extend_from_slice(before);
    serde_json::to_writer(text, item).expect("numbers can always be written to memory");
}

impl hyper::body::Body for Pieces {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let piece = self.first.take().unwrap_or_else(|| self.write());
        Poll::Ready((!piece.is_empty()).then(|| Ok(Frame::data(piece))))
    }
}
