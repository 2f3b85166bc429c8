//! The table of routes, and what happens around every request: access, metrics and the log.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, Uri};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use tower_http::catch_panic::CatchPanicLayer;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::connection::Client;
use super::problem::{self, Problem};
use super::shared::{Shared, State};
use super::throttle::Throttle;
use super::{
    anomalies, batches, export, fits, guard, health, models, openapi, page, predict, push, sensors,
    total, travel, withdrawal,
};
use crate::metrics;

const RESOURCE_POLICY: HeaderName = HeaderName::from_static("cross-origin-resource-policy");

pub(super) fn build(shared: &Arc<Shared>) -> Router {
    let (router, mut document) = OpenApiRouter::new()
        .routes(routes!(models::list_models))
        .routes(routes!(models::create_model))
        .routes(routes!(models::get_model))
        .routes(routes!(models::delete_model))
        .routes(routes!(models::get_model_file))
        .routes(routes!(batches::add_observations))
        .routes(routes!(withdrawal::withdraw_observations))
        .routes(routes!(batches::add_inputs))
        .routes(routes!(push::write_lines_v2))
        .routes(routes!(push::write_lines_v1))
        .routes(routes!(push::remote_write))
        .routes(routes!(fits::refit_model))
        .routes(routes!(fits::propose_recipe))
        .routes(routes!(export::export_observations))
        .routes(routes!(export::export_inputs))
        .routes(routes!(predict::predict))
        .routes(routes!(predict::predict_one))
        .routes(routes!(total::total))
        .routes(routes!(sensors::forecast))
        .routes(routes!(travel::travel_time))
        .routes(routes!(anomalies::list_anomalies))
        .routes(routes!(sensors::list_sensors))
        .routes(routes!(sensors::list_readings))
        .routes(routes!(health::list_sources))
        .routes(routes!(health::liveness))
        .routes(routes!(health::readiness))
        .routes(routes!(health::get_metrics))
        .split_for_parts();
    for (method, route, _) in openapi::operations(&mut document) {
        metrics::declare_route(method.as_str(), route);
    }
    let router = router
        .route("/openapi.json", openapi::route(document, &shared.config))
        .merge(page::routes())
        .fallback(problem::no_route)
        .method_not_allowed_fallback(problem::no_method)
        .layer(CatchPanicLayer::custom(problem::panicked))
        .layer(from_fn_with_state(shared.clone(), around))
        .with_state(shared.clone());
    match guard::cors(&shared.config.access) {
        Some(cors) => router.layer(cors),
        None => router,
    }
}

async fn around(shared: State, request: Request, next: Next) -> Response {
    let start = Instant::now();
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let client = request.extensions().get::<Client>().copied();
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map(MatchedPath::as_str);

    let mut response = if client.is_some_and(|client| client.is_surplus) {
        let limit = shared.config.http.connections;
        let detail = format_args!("{limit} connections are open already (http.connections)");
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail).into_response()
    } else if let Some(refusal) = guard::refusal(&shared, &method, route, request.headers()) {
        refusal
    } else {
        next.run(request).await
    };

    let headers = response.headers_mut();
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(RESOURCE_POLICY, HeaderValue::from_static("same-origin"));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    let status = response.status().as_u16();
    metrics::record_request(method.as_str(), route, status, start.elapsed());
    log(&method, &uri, client, &response, start);
    response
}

/// The query string and the headers are left out, since they can hold a token.
fn log(method: &Method, uri: &Uri, client: Option<Client>, response: &Response, start: Instant) {
    static WARNINGS: Throttle = Throttle::every(1);
    let (status, path) = (response.status().as_u16(), uri.path());
    let client = client.map(|client| tracing::field::display(client.address));
    let problem = response.extensions().get::<Problem>();
    let detail = problem.map(|problem| problem.detail.as_str());
    let is_notable = match status {
        ..=399 => false,
        503 => path != "/readyz",
        401 | 403 | 429 | 500.. => true,
        _ => ["/observations", "/inputs", "write"].iter().any(|end| path.ends_with(end)),
    };
    if status == 500 {
        tracing::error!(%method, path, status, client, detail, "request failed");
    } else if is_notable && WARNINGS.allows() {
        tracing::warn!(%method, path, status, client, detail, "request refused");
    } else {
        let microseconds = start.elapsed().as_micros() as u64;
        tracing::debug!(%method, path, status, client, microseconds, detail, "request");
    }
}
