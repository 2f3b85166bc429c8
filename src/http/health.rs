//! Routes for supervisors and Prometheus.

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::json::Json;
use super::problem::Problem;
use super::shared::State;
use crate::error::Error;
use crate::metrics;

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    #[schema(example = "ok")]
    status: &'static str,
}

/// Whether the process answers
#[utoipa::path(get, path = "/healthz", tag = "service",
    responses((status = 200, description = "It does, even while it recovers", body = Health)))]
pub(super) async fn liveness() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Whether the models are ready
///
/// 503 while the daemon recovers its data directory, and once it is stopping.
#[utoipa::path(get, path = "/readyz", tag = "service",
    responses((status = 200, description = "They are", body = Health)))]
pub(super) async fn readiness(shared: State) -> Result<Json<Health>, Problem> {
    if !shared.engine.is_ready() {
        let detail = "the daemon is recovering its models, or stopping";
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
    }
    Ok(Json(Health { status: "ok" }))
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "service",
    responses((status = 200, description = "The text format", body = String, content_type = "text/plain")))]
pub(super) async fn get_metrics() -> Result<Response, Problem> {
    let text = tokio::task::spawn_blocking(metrics::render).await;
    let text = text.map_err(Error::internal)?;
    Ok(([(CONTENT_TYPE, metrics::CONTENT_TYPE)], text).into_response())
}
