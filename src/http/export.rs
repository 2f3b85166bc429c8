//! The retained rows, back out.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::{Body, Bytes};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use hyper::body::{Frame, SizeHint};

use super::openapi::{InputModelName, Name};
use super::parameters::ModelName;
use super::problem::Problem;
use super::shared::State;
use crate::engine::Export;
use crate::error::{Error, Result};
use crate::model::BatchKind;

/// Export the retained rows
///
/// The rows that the log still holds, oldest first, as a table that `krigd fit` reads. A reply
/// that is shorter than its `Content-Length` was cut off.
#[utoipa::path(get, path = "/v1/models/{name}/observations", tag = "observations", params(Name),
    responses((status = 200, description = "The rows", body = String, content_type = "text/csv",
        example = "hour,rain,speed\n8.25,0,41.5\n")))]
pub(super) async fn export_observations(
    shared: State,
    ModelName(name): ModelName,
) -> Result<Response, Problem> {
    Ok(shared.engine.export(&name, BatchKind::Readings).await?.into_response())
}

/// Export the retained inputs
///
/// Those that were sent apart from the readings, in the order of sending, revised ones included.
#[utoipa::path(get, path = "/v1/models/{name}/inputs", tag = "observations", params(InputModelName),
    responses((status = 200, description = "The rows", body = String, content_type = "text/csv",
        example = "timestamp,rain\n2025-03-04T09:00:00Z,2.5\n")))]
pub(super) async fn export_inputs(
    shared: State,
    ModelName(name): ModelName,
) -> Result<Response, Problem> {
    Ok(shared.engine.export(&name, BatchKind::Inputs).await?.into_response())
}

impl IntoResponse for Export {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, "text/csv; charset=utf-8")], Body::new(self)).into_response()
    }
}

impl hyper::body::Body for Export {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>>>> {
        let chunk = ready!(self.chunks.poll_recv(context));
        match &chunk {
            Some(Ok(bytes)) => self.bytes = self.bytes.saturating_sub(bytes.len() as u64),
            Some(Err(error)) => tracing::error!(%error, "export cut short"),
            None => {}
        }
        Poll::Ready(chunk.map(|chunk| chunk.map(|bytes| Frame::data(bytes.into()))))
    }

    /// It becomes the `Content-Length`. Chunks would not do: a proxy that speaks HTTP/1.0 gets
    /// none, and takes a closed connection for the end of the table.
    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.bytes)
    }
}
