//! The time that a route takes.

use std::sync::Arc;

use axum::Extension;
use axum::http::HeaderMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::asking::{Asking, Prediction};
use super::json::Json;
use super::openapi::{IntervalOptions, SensorModelName};
use super::parameters::{ModelName, Parameters};
use super::predict::Body;
use super::problem::Problem;
use super::sensors::{read_time, sensor_model};
use super::shared::State;
use super::upload::Upload;
use crate::engine::Published;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::model::Options;
use crate::model::sensor::{Segment, SensorModel, Trip};
use crate::table::{Media, format_time};

const MOST_SEGMENTS: usize = 10_000;
/// Room for that many, and little enough to parse without a share of the budget.
const LARGEST_BODY: usize = 2 << 20;
/// Each round of forecasts makes the entry times more exact. Two or three are usual.
const MOST_ROUNDS: usize = 20;

/// A sensor's id or a time, which may be written as a number.
#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "a text or a number")]
enum Name {
    Text(String),
    #[schema(value_type = f64)]
    Number(serde_json::Number),
}

impl Name {
    fn text(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Number(number) => number.to_string(),
        }
    }
}

/// Either `segments`, or `from` and `to`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Route {
    /// By default the time of the newest reading.
    depart: Option<Name>,
    segments: Option<Vec<GivenSegment>>,
    /// Sensors, between which the shortest way over the model's road graph is taken.
    from: Option<Name>,
    to: Option<Name>,
    /// Brings lengths to the readings' unit: 0.001 for metres, where speeds are in km/h.
    #[schema(exclusive_minimum = 0)]
    length_factor: Option<f64>,
}

#[derive(Deserialize, ToSchema)]
struct GivenSegment {
    /// A model of a single series needs none.
    sensor: Option<Name>,
    #[schema(minimum = 0)]
    length: f64,
}

/// The seconds that the route takes.
#[derive(Serialize, ToSchema)]
pub(super) struct TravelTime {
    #[schema(example = 12)]
    version: u64,
    #[serde(flatten)]
    seconds: Prediction,
    segments: Vec<DrivenSegment>,
}

#[derive(Serialize, ToSchema)]
struct DrivenSegment {
    #[schema(example = "A1")]
    sensor: String,
    /// In the readings' unit.
    length: f64,
    /// When it is reached at the forecast speeds.
    #[schema(format = DateTime, example = "2025-03-04T08:15:00+01:00")]
    time: String,
    /// The mean of the time that it takes.
    seconds: f64,
}

impl Route {
    fn parse(body: &Body) -> Result<Self> {
        let bytes = body.inflated(LARGEST_BODY)?;
        if body.media != Media::Json {
            return Err(Error::new(ErrorKind::Unsupported, "send the route as application/json"));
        }
        let value: Value = serde_json::from_slice(&bytes).map_err(|why| {
            Error::new(ErrorKind::Malformed, format_args!("the route is not JSON: {why}"))
        })?;
        if !value.is_object() {
            return Err(Error::invalid("a route is a JSON object"));
        }
        serde_path_to_error::deserialize(value).map_err(Error::invalid)
    }

    fn segments(&self, model: &SensorModel) -> Result<Vec<Segment>> {
        let given = |(index, segment): (usize, &GivenSegment)| {
            let sensor = model.sensor_named(segment.sensor.as_ref().map(Name::text).as_deref());
            let sensor = sensor.context(format_args!("segments[{index}]"))?;
            if segment.length < 0.0 {
                return Err(Error::invalid(format_args!(
                    "segments[{index}]: the length is negative"
                )));
            }
            Ok(Segment { sensor, length: segment.length })
        };
        let mut segments: Vec<Segment> = match (&self.segments, &self.from, &self.to) {
            (Some(segments), None, None) if !segments.is_empty() => {
                segments.iter().enumerate().map(given).collect::<Result<_>>()?
            }
            (None, Some(from), Some(to)) => model.shortest_route(&from.text(), &to.text())?,
            _ => {
                return Err(Error::invalid("give either some `segments`, or both `from` and `to`"));
            }
        };
        if segments.len() > MOST_SEGMENTS {
            return Err(Error::new(
                ErrorKind::TooLarge,
                format_args!("a route has up to {MOST_SEGMENTS} segments"),
            ));
        }
        let factor = self.length_factor.unwrap_or(1.0);
        if factor <= 0.0 {
            return Err(Error::invalid("length_factor must be above zero"));
        }
        segments.iter_mut().for_each(|segment| segment.length *= factor);
        Ok(segments)
    }

    fn trip(&self, model: &SensorModel) -> Result<Trip> {
        let segments = self.segments(model)?;
        let depart =
            self.depart.as_ref().map(|time| read_time(model, "depart", time.text())).transpose()?;
        let depart = depart.or(model.latest_time());
        model.trip(
            depart
                .ok_or_else(|| Error::invalid("give `depart`, as the model has no readings yet"))?,
            segments,
        )
    }
}

/// Forecasts the speeds at the entry times, and the entry times from the speeds, until both agree.
async fn settle(
    shared: &State,
    published: &Arc<Published>,
    trip: &mut Trip,
    options: Options,
) -> Result<()> {
    let (model, means) = (
        sensor_model(published)?,
        Options { method: options.method, variance: false, ..Options::default() },
    );
    for _ in 0..MOST_ROUNDS {
        let (_, speeds) = shared.engine.predict(published, trip.rows(model), means).await?;
        if trip.drive(model, &speeds.mean)? {
            break;
        }
    }
    Ok(())
}

/// Forecast a route's travel time
///
/// Each segment is driven at its sensor's speed at the time when it is reached. Readings are
/// lengths per hour, and the reply is in seconds.
#[utoipa::path(post, path = "/v1/models/{name}/travel-time", tag = "sensors",
    params(SensorModelName, IntervalOptions),
    request_body(content((Route = "application/json", example = json!({
        "depart": "2025-03-04T08:15:00Z",
        "segments": [{"sensor": "A1", "length": 2.5}, {"sensor": "A2", "length": 4}]})))),
    responses((status = 200, description = "The travel time", body = TravelTime)))]
pub(super) async fn travel_time(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
    Extension(upload): Extension<Upload>,
    headers: HeaderMap,
) -> Result<Json<TravelTime>, Problem> {
    sensor_model(&*shared.engine.model(&name)?)?;
    let asking = Asking::of_sum(&mut parameters, true)?;
    parameters.refuse_rest()?;
    let body = Body::read(&shared, &upload, &headers).await?;
    let route = Arc::new(shared.off_thread(move || Route::parse(&body)).await?);
    let (options, wanting) = (Options { variance: true, ..asking.options }, route.clone());
    let wants = move |model: &SensorModel| {
        let sensors: Vec<_> =
            wanting.segments(model)?.iter().map(|segment| segment.sensor).collect();
        model.wants_to_join(&model.query(vec![0.0; sensors.len()], sensors.into_iter()), &options)
    };
    let published = shared.engine.borrow(&shared.engine.model(&name)?, wants).await?;
    let version = published.clone();
    let mut trip = shared.off_thread(move || route.trip(sensor_model(&version)?)).await?;
    let _reservation = asking.reserve(&shared, &trip.rows(sensor_model(&published)?), 0)?;
    settle(&shared, &published, &mut trip, options).await?;
    let rows = trip.rows(sensor_model(&published)?);
    let (version, speeds) = shared.engine.predict(&published, rows, options).await?;
    let add_up = move || {
        let model = sensor_model(&published)?;
        let (whole, means) = trip.time(model, &speeds, &options)?;
        let driven = |((segment, &entry), seconds): ((&Segment, &f64), f64)| DrivenSegment {
            sensor: model.network.id(segment.sensor).to_owned(),
            length: segment.length,
            time: format_time(entry.round(), model.time_zone()),
            seconds,
        };
        let segments = trip.segments.iter().zip(&trip.entries).zip(means).map(driven).collect();
        Ok(Json(TravelTime { version, seconds: asking.sum(&whole)?, segments }))
    };
    Ok(shared.off_thread(add_up).await?)
}
