//! The web page, embedded from `web/`.

use std::sync::Arc;

use axum::Router;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::routing::get;

use super::shared::Shared;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[
            ("/", include_str!("../../web/index.html")),
            $((concat!("/", $name), include_str!(concat!("../../web/", $name)))),*
        ]
    };
}

/// Each route and its content.
const FILES: &[(&str, &str)] = files![
    "anomalies.js",
    "api.js",
    "app.js",
    "chart.js",
    "dom.js",
    "first-run.css",
    "first-run.js",
    "fits.js",
    "format.js",
    "icon.svg",
    "map.js",
    "plain-view.js",
    "quality.js",
    "route.js",
    "sensor-view.js",
    "style.css",
    "token.js",
];

pub(super) fn is_file(route: &str) -> bool {
    !route.starts_with("/v1/") && FILES.iter().any(|&(file, _)| file == route)
}

pub(super) fn routes() -> Router<Arc<Shared>> {
    let mut router = Router::new();
    for &(route, content) in FILES {
        let media_type = match route.rsplit('.').next() {
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/html; charset=utf-8",
        };
        let headers = [
            (CONTENT_TYPE, media_type),
            (CONTENT_SECURITY_POLICY, POLICY),
            (REFERRER_POLICY, "same-origin"),
        ];
        router = router.route(route, get(async move || (headers, content)));
    }
    router
}
