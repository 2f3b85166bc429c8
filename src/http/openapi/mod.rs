//! The OpenAPI document: what the handlers declare, plus what they all have in common.

mod bodies;
mod options;

use std::sync::Arc;

use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode};
use axum::routing::{MethodRouter, get};
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Header, InfoBuilder, OpenApi, Ref, ResponseBuilder, Server};
use utoipa::{PartialSchema, ToSchema};

use super::guard;
use super::problem::{self, Problem};
use crate::config::Config;
use crate::http::shared::Shared;
pub(super) use bodies::{JsonRows, ModelFile, Row};
pub(super) use bodies::{example_model, example_observations, example_queries};
pub(super) use options::{
    BatchOptions, IntervalOptions, LineOptions, Name, PredictOptions, QueryErrors,
};
pub(super) use options::{InputModelName, SensorModelName, SensorParameter};

const BEARER: &str = "bearer";

pub(super) fn route(mut document: OpenApi, config: &Config) -> MethodRouter<Arc<Shared>> {
    document.info = InfoBuilder::new()
        .title("krigd")
        .version(env!("CARGO_PKG_VERSION"))
        .description(Some(env!("CARGO_PKG_DESCRIPTION")))
        .build();
    // Relative to the document, so that it holds under a proxy's sub-path too.
    document.servers = Some(vec![Server::new(".")]);
    for (method, route, operation) in operations(&mut document) {
        let scopes = guard::scopes_for(&method, route, &config.access);
        let mut security: Vec<_> =
            (scopes.iter()).map(|scope| SecurityRequirement::new(BEARER, [scope.name()])).collect();
        if !scopes.is_empty() && !config.access.has_tokens() {
            security.push(SecurityRequirement::default());
        }
        operation.security = Some(security);
        add_problems(&method, route, operation, !scopes.is_empty());
    }
    let components = document.components.get_or_insert_default();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    components.add_security_scheme(BEARER, bearer);
    components
        .schemas
        .extend([(Problem::name().into(), Problem::schema()), (Row::name().into(), Row::schema())]);
    let text = Bytes::from(document.to_pretty_json().expect("the document is JSON"));
    get(async move || ([(CONTENT_TYPE, "application/json")], text))
}

pub(super) fn operations(document: &mut OpenApi) -> Vec<(Method, &str, &mut Operation)> {
    let mut operations = Vec::new();
    for (route, item) in &mut document.paths.paths {
        for (method, operation) in [
            (Method::GET, &mut item.get),
            (Method::PUT, &mut item.put),
            (Method::POST, &mut item.post),
            (Method::DELETE, &mut item.delete),
        ] {
            operations.extend(operation.as_mut().map(|it| (method, route.as_str(), it)));
        }
    }
    operations
}

fn add_problems(method: &Method, route: &str, operation: &mut Operation, is_guarded: bool) {
    let has_body = operation.request_body.is_some();
    // Line protocol names its model in the query string.
    let has_name = route.contains("{name}") || has_body;
    let is_query = ["/predict", "/total", "/travel-time"].iter().any(|end| route.ends_with(end));
    let stores = method != Method::GET && !is_query;
    for (applies, status, description) in [
        (has_name, 400, "The request is not in the format it claims"),
        (is_guarded, 401, "No token, or an unknown one"),
        (true, 403, "The token lacks the scope, or another site asks"),
        (has_name, 404, "No such model"),
        (has_body, 408, "The body came too slowly"),
        (stores, 409, "The request contradicts the model as it stands"),
        (has_name, 413, "Past a limit"),
        (has_body, 415, "An unknown media type or encoding"),
        (has_name || route == "/readyz", 422, "A wrong value; nothing has changed"),
        (has_name, 429, "A queue is full"),
        (true, 503, "Starting, stopping, overloaded or unable to write"),
        (stores, 507, "The disk is full; nothing has changed"),
    ] {
        if !applies {
            continue;
        }
        let content = Content::new(Some(Ref::from_schema_name(Problem::name())));
        let mut response =
            ResponseBuilder::new().description(description).content(problem::MEDIA_TYPE, content);
        let code = StatusCode::from_u16(status).ok();
        if code.and_then(problem::retry_after_seconds).is_some() {
            response = response.header("Retry-After", Header::new(u32::schema()));
        }
        let responses = &mut operation.responses.responses;
        responses.insert(status.to_string(), response.build().into());
    }
}
