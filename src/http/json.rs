//! JSON replies that end in a newline, as a terminal wants them.

use axum::http::HeaderValue;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

pub(super) struct Json<T>(pub T);

pub(super) fn json_line(reply: &impl Serialize) -> Vec<u8> {
    let mut text = serde_json::to_vec(reply).expect("replies have text keys");
    text.push(b'\n');
    text
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        let media_type = HeaderValue::from_static("application/json");
        ([(CONTENT_TYPE, media_type)], json_line(&self.0)).into_response()
    }
}
