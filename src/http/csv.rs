//! Predictions as CSV: the query's own columns, and then the answers.

use axum::body::{Body, Bytes};
use axum::http::HeaderMap;
use axum::http::header::{ACCEPT, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};

use super::asking::Asking;
use super::budget::Reservation;
use crate::error::Result;
use crate::model::Predictions;
use crate::table::{self, Column, Field, Kind, Missing, Rows, Schema};

/// Of a number as text, and of its copies on the way there.
pub(super) const BYTES_PER_NUMBER: usize = 48;

/// Whether the client rates CSV above JSON. Of two that are named with one rating, the first wins.
pub(super) fn is_wanted(headers: &HeaderMap) -> bool {
    let values = headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok());
    let mut best = (0.0, false);
    for range in values.flat_map(|value| value.split(',')) {
        let mut parts = range.split(';').map(|part| part.trim().to_ascii_lowercase());
        let media_type = parts.next().unwrap_or_default();
        let rating = parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0);
        let rated = match &*media_type {
            "text/csv" => (rating, true),
            "application/json" => (rating, false),
            // Ratings have three decimals, so this only breaks a tie.
            "*/*" | "application/*" => (rating - 1e-4, false),
            _ => continue,
        };
        best = if rated.0 > best.0 { rated } else { best };
    }
    best.1
}

/// `rows` were read with `schema`. Number columns that none of them fills are left out.
pub(super) fn reply(
    rows: &Rows,
    mut schema: Schema,
    predictions: &Predictions,
    asking: &Asking,
    reservation: Reservation,
) -> Result<Response> {
    let is_used = |(field, column): &(Field, &Column)| match column {
        Column::Numbers(numbers) if field.missing == Missing::Allow => {
            numbers.iter().any(|x| !x.is_nan())
        }
        _ => true,
    };
    let own = std::mem::take(&mut schema.fields).into_iter().zip(rows.columns()).filter(is_used);
    let (fields, mut columns): (Vec<_>, Vec<_>) =
        own.map(|(field, column)| (field, column.clone())).unzip();

    let moments = ["mean", "variance", "lower", "upper"].map(str::to_owned);
    let mut names = moments[..if asking.options.variance { 4 } else { 1 }].to_vec();
    names.extend(asking.extras.quantiles.iter().map(|quantile| format!("quantile_{quantile}")));
    names.extend(asking.extras.has_threshold().then(|| "probability".to_owned()));
    let mut answers = vec![Vec::new(); names.len()];
    for row in 0..rows.len() {
        let it = asking.row(predictions, row);
        let moments = [Some(it.mean), it.variance, it.lower, it.upper].into_iter().flatten();
        let values = moments.chain(it.quantiles).chain(it.probability);
        answers.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
    }
    columns.extend(answers.into_iter().map(Column::Numbers));
    schema.fields = fields;
    schema
        .fields
        .extend(names.into_iter().map(|name| Field::new(name, Kind::Number, Missing::Refuse)));
    let text = table::to_csv(&Rows::from_columns(columns), &schema)?;
    Ok(held_reply("text/csv; charset=utf-8", text, reservation))
}

/// A reply that keeps its share of the budget until it is sent.
pub(super) fn held_reply(
    media_type: &'static str,
    text: Vec<u8>,
    reservation: Reservation,
) -> Response {
    struct Held {
        text: Vec<u8>,
        _reservation: Reservation,
    }
    impl AsRef<[u8]> for Held {
        fn as_ref(&self) -> &[u8] {
            &self.text
        }
    }
    let body = Body::from(Bytes::from_owner(Held { text, _reservation: reservation }));
    ([(CONTENT_TYPE, media_type)], body).into_response()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn csv_is_sent_only_to_those_who_prefer_it() {
        for (accept, expected) in [
            ("text/csv", true),
            ("*/*, Text/CSV; charset=utf-8", true),
            ("application/json;q=0.5, text/csv", true),
            ("application/json, text/csv", false),
            ("text/csv;q=0", false),
            ("text/csv;q=0.5, */*", false),
            ("text/html,*/*;q=0.8", false),
        ] {
            let headers = HeaderMap::from_iter([(ACCEPT, accept.parse().unwrap())]);
            assert_eq!(is_wanted(&headers), expected, "{accept}");
        }
    }
}
