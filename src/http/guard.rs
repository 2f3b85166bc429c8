//! Who may call what: tokens and scopes, or without tokens the checks that keep other sites out.

use std::net::{Ipv4Addr, Ipv6Addr};

use axum::http::header::{
    AUTHORIZATION, CONTENT_ENCODING, CONTENT_TYPE, HOST, ORIGIN, RETRY_AFTER, WWW_AUTHENTICATE,
};
use axum::http::{HeaderMap, HeaderName, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use tower_http::cors::{AllowOrigin, CorsLayer};

use super::page;
use super::problem::Problem;
use super::shared::Shared;
use crate::config::{Access, Scope, Tokens};

/// Their senders have their own ways to give a token.
const PUSH_ROUTES: [&str; 3] = ["/api/v2/write", "/write", "/v1/models/{name}/remote-write"];

/// The scopes of which a caller needs one; none for a public route. A route that is not named here
/// needs `admin`.
pub(super) fn scopes_for(method: &Method, route: &str, access: &Access) -> &'static [Scope] {
    let reads = method == Method::GET || method == Method::HEAD;
    let posts = method == Method::POST;
    match route {
        "/healthz" | "/readyz" | "/openapi.json" => &[],
        _ if page::is_file(route) => &[],
        "/metrics" if access.public_metrics => &[],
        "/metrics" | "/v1/models" | "/v1/sources" if reads => &[Scope::Read],
        // A feed needs these to know how to read its file, and how far it got.
        "/v1/models/{name}" | "/v1/models/{name}/spec" if reads => &[Scope::Read, Scope::Write],
        "/v1/models/{name}/observations" | "/v1/models/{name}/inputs" if posts => &[Scope::Write],
        _ if posts && PUSH_ROUTES.contains(&route) => &[Scope::Write],
        "/v1/models/{name}/predict" if reads || posts => &[Scope::Read],
        "/v1/models/{name}/total" | "/v1/models/{name}/travel-time" if posts => &[Scope::Read],
        "/v1/models/{name}/observations"
        | "/v1/models/{name}/inputs"
        | "/v1/models/{name}/forecast"
        | "/v1/models/{name}/anomalies"
        | "/v1/models/{name}/sensors"
        | "/v1/models/{name}/readings"
            if reads =>
        {
            &[Scope::Read]
        }
        _ => &[Scope::Admin],
    }
}

/// The reply to a request that may not pass. One without a route can only end in a 404.
pub(super) fn refusal(
    shared: &Shared,
    method: &Method,
    route: Option<&str>,
    headers: &HeaderMap,
) -> Option<Response> {
    let access = &shared.config.access;
    let needed = route.map_or(&[][..], |route| scopes_for(method, route, access));
    if !access.has_tokens() {
        let detail = foreign_host(access, headers)
            .or_else(|| foreign_origin(access, headers, needed.is_empty()))?;
        return Some(Problem::new(StatusCode::FORBIDDEN, detail).into_response());
    }
    if needed.is_empty() {
        return None;
    }
    let token = token_of(headers, route.is_some_and(|route| PUSH_ROUTES.contains(&route)));
    let (status, challenge, detail) = lacking_token(&shared.tokens.load(), token, needed)?;
    let challenge = [(WWW_AUTHENTICATE, challenge)];
    Some((challenge, Problem::new(status, detail)).into_response())
}

fn token_of(headers: &HeaderMap, is_push: bool) -> Option<Vec<u8>> {
    let credentials = headers.get(AUTHORIZATION)?.as_bytes();
    let (scheme, rest) = credentials.split_at(credentials.iter().position(|&byte| byte == b' ')?);
    match &*scheme.to_ascii_lowercase() {
        b"bearer" => Some(rest.to_vec()),
        b"token" if is_push => Some(rest.to_vec()),
        b"basic" if is_push => {
            let pair = BASE64_STANDARD.decode(rest.trim_ascii()).ok()?;
            pair.splitn(2, |&byte| byte == b':').nth(1).map(<[u8]>::to_vec)
        }
        _ => None,
    }
}

/// The status, the challenge of RFC 6750, and the reason.
fn lacking_token(
    tokens: &Tokens,
    token: Option<Vec<u8>>,
    needed: &[Scope],
) -> Option<(StatusCode, &'static str, String)> {
    let Some(token) = token else {
        let detail = "this route needs the header `Authorization: Bearer TOKEN`";
        return Some((StatusCode::UNAUTHORIZED, "Bearer", detail.into()));
    };
    let Some(scopes) = tokens.scopes_of(token.trim_ascii()) else {
        let (challenge, detail) = ("Bearer error=\"invalid_token\"", "the token is not known");
        return Some((StatusCode::UNAUTHORIZED, challenge, detail.into()));
    };
    if needed.iter().any(|&scope| scopes.allow(scope)) {
        return None;
    }
    let detail = format!("the token lacks the {} scope", needed[0].name());
    let challenge = "Bearer error=\"insufficient_scope\"";
    Some((StatusCode::FORBIDDEN, challenge, detail))
}

/// A site can point its own name at this machine (DNS rebinding), and its pages are then of the
/// same origin as the daemon. It cannot do that with an address or with `localhost`.
fn foreign_host(access: &Access, headers: &HeaderMap) -> Option<String> {
    let host = String::from_utf8_lossy(headers.get(HOST)?.as_bytes());
    let name = without_port(&host);
    let bracketed = name.strip_prefix('[').and_then(|n| n.strip_suffix(']'));
    let is_allowed = |allowed: &String| allowed == "*" || allowed.eq_ignore_ascii_case(name);
    let is_ours = name.parse::<Ipv4Addr>().is_ok()
        || name.eq_ignore_ascii_case("localhost")
        || bracketed.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
        || access.allowed_hosts.iter().any(is_allowed);
    (!is_ours).then(|| {
        format!("Host {name:?} is not this daemon's; add it to access.allowed_hosts, or use tokens")
    })
}

fn without_port(authority: &str) -> &str {
    match authority.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
        _ => authority,
    }
}

fn foreign_origin(access: &Access, headers: &HeaderMap, is_public: bool) -> Option<String> {
    // A browser sends this only to https and to loopback.
    let site = headers.get("sec-fetch-site");
    let is_other_site = site.is_some_and(|site| site != "same-origin" && site != "none");
    let Some(origin) = headers.get(ORIGIN) else {
        // Images, scripts and links send no Origin. A link to the page is harmless.
        return (is_other_site && !is_public)
            .then(|| "a page of another site made this request".into());
    };
    let origin = String::from_utf8_lossy(origin.as_bytes());
    let authority = origin.split_once("://").map(|(_, authority)| authority);
    let is_own = (authority.zip(headers.get(HOST))).is_some_and(|(authority, host)| {
        let is_host = |name: &str| host.as_bytes().eq_ignore_ascii_case(name.as_bytes());
        // A proxy may drop the port, as nginx's `$host` does.
        is_host(authority) || (is_host(without_port(authority)) && !is_other_site)
    });
    let is_allowed = is_own || access.cors_origins.iter().any(|allowed| *allowed == origin);
    (!is_allowed).then(|| {
        format!("Origin {origin:?} is another site; add it to access.cors_origins to let it in")
    })
}

pub(super) fn cors(access: &Access) -> Option<CorsLayer> {
    let origins = &access.cors_origins;
    if origins.is_empty() {
        return None;
    }
    let allowed = if origins.iter().any(|origin| origin == "*") {
        AllowOrigin::any()
    } else {
        AllowOrigin::list(origins.iter().filter_map(|origin| origin.parse().ok()))
    };
    let key = HeaderName::from_static("idempotency-key");
    let layer = CorsLayer::new()
        .allow_origin(allowed)
        .allow_methods([Method::GET, Method::POST, Method::PUT, Method::DELETE])
        .allow_headers([AUTHORIZATION, CONTENT_TYPE, CONTENT_ENCODING, key])
        .expose_headers([RETRY_AFTER])
        .max_age(std::time::Duration::from_secs(600));
    Some(layer)
}
