//! Routes for supervisors and Prometheus.

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::json::Json;
use super::parameters::Parameters;
use super::problem::Problem;
use super::shared::State;
use crate::error::Error;
use crate::metrics::{self, SourceStatus};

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
    params(("caught_up" = Option<bool>, Query, nullable = false,
        description = "Also 503 until every source has caught up once since the start")),
    responses((status = 200, description = "They are", body = Health)))]
pub(super) async fn readiness(
    shared: State,
    mut parameters: Parameters,
) -> Result<Json<Health>, Problem> {
    if !shared.engine.is_ready() {
        let detail = "the daemon is recovering its models, or stopping";
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
    }
    // Probes add options of their own, so none is refused.
    if parameters.flag("caught_up")? == Some(true) {
        let sources = metrics::sources();
        let detail = match sources.iter().find(|source| !source.caught_up) {
            Some(source) => Some(format!("the source {:?} has not caught up yet", source.name)),
            None => (sources.len() < shared.config.sources.len())
                .then(|| "the sources have not started here; only rank 0 runs them".to_owned()),
        };
        if let Some(detail) = detail {
            return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
        }
    }
    Ok(Json(Health { status: "ok" }))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Sources {
    /// In the config's order. In a cluster, only rank 0 has any.
    sources: Vec<SourceStatus>,
}

/// List the sources
#[utoipa::path(get, path = "/v1/sources", tag = "service",
    responses((status = 200, description = "Every source's status", body = Sources)))]
pub(super) async fn list_sources() -> Json<Sources> {
    Json(Sources { sources: metrics::sources() })
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "service",
    responses((status = 200, description = "The text format", body = String, content_type = "text/plain")))]
pub(super) async fn get_metrics() -> Result<Response, Problem> {
    let text = tokio::task::spawn_blocking(metrics::render).await;
    let text = text.map_err(Error::internal)?;
    Ok(([(CONTENT_TYPE, metrics::CONTENT_TYPE)], text).into_response())
}
