//! The episodes in which sensors were not as expected.

use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use super::csv::held_reply;
use super::json::json_line;
use super::openapi::SensorModelName;
use super::parameters::{ModelName, Parameters};
use super::problem::Problem;
use super::sensors::{read_time, sensor_model};
use super::shared::State;
use crate::model::sensor::{EpisodeKind, SensorModel};
use crate::table::format_time;

const BYTES_PER_EPISODE: usize = 512;

#[derive(Serialize, ToSchema)]
pub(super) struct Episode {
    /// Null in a model of a single series.
    #[schema(required, example = "A12")]
    sensor: Option<String>,
    #[schema(pattern = "^(high|low|stuck|silent)$", example = "low")]
    kind: &'static str,
    #[schema(format = DateTime, example = "2025-03-04T08:10:00+01:00")]
    start: String,
    /// The time of the reading at which it was first known. It never changes.
    #[schema(format = DateTime, example = "2025-03-04T08:15:00+01:00")]
    raised: String,
    /// Null while it is open.
    #[schema(required, format = DateTime)]
    end: Option<String>,
    /// How far it went, as a multiple of what it takes to raise one.
    #[schema(minimum = 1, example = 1.8)]
    score: f64,
    /// The reading at its worst. Null for a silence, as is `expected`.
    #[schema(required, example = 12.5)]
    value: Option<f64>,
    #[schema(required, example = 61.0)]
    expected: Option<f64>,
}

/// List anomalies
///
/// A flat array of episodes, in the order in which they were raised.
#[utoipa::path(get, path = "/v1/models/{name}/anomalies", tag = "sensors",
    params(SensorModelName,
        ("sensor" = Option<String>, Query, nullable = false, description = "Only this sensor's"),
        ("since" = Option<String>, Query, nullable = false, example = "2025-03-01T00:00:00Z",
            description = "Only those that are open, or ended at this time or later"),
        ("open" = Option<bool>, Query, nullable = false, description = "Only open ones, or only ended ones"),
        ("limit" = Option<u32>, Query, nullable = false, description = "Only this many of the newest")),
    responses((status = 200, description = "The episodes", body = Vec<Episode>)))]
pub(super) async fn list_anomalies(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
) -> Result<Response, Problem> {
    let published = shared.engine.model(&name)?;
    let model = sensor_model(&published)?;
    let (sensor, open) = (parameters.text("sensor")?, parameters.flag("open")?);
    let since =
        parameters.text("since")?.map(|time| read_time(model, "since", time)).transpose()?;
    let limit = parameters.parse("limit", "a whole number", |text| text.parse().ok())?;
    parameters.refuse_rest()?;
    let sensors = move |model: &SensorModel| {
        sensor.as_deref().map_or(Ok(0..model.network.len()), |id| model.sensors_named(Some(id)))
    };
    let listed = sensors.clone();
    let published = shared
        .engine
        .borrow(&published, move |model| Ok(model.wants_episodes(listed(model)?)))
        .await?;
    let budget = shared.budget.clone();
    let write = move || {
        let model = sensor_model(&published)?;

        let mut episodes = model.episodes(sensors(model)?, since);
        episodes.retain(|(_, episode)| open.is_none_or(|open| open == episode.end.is_none()));
        episodes.drain(..episodes.len().saturating_sub(limit.unwrap_or(usize::MAX)));
        let reservation = budget.reserve(episodes.len() * BYTES_PER_EPISODE)?;
        let written = |time| format_time(time, model.time_zone());
        let episodes = episodes.into_iter().map(|(sensor, it)| {
            let if_read = |value: f64| (it.kind != EpisodeKind::Silent).then_some(value);
            Episode {
                sensor: model.spec().sensor.as_ref().map(|_| model.network.id(sensor).to_owned()),
                kind: it.kind.name(),
                start: written(it.start),
                raised: written(it.raised),
                end: it.end.map(written),
                score: it.score,
                value: if_read(it.value),
                expected: if_read(it.expected),
            }
        });
        Ok(held_reply("application/json", json_line(&episodes.collect::<Vec<_>>()), reservation))
    };
    Ok(shared.off_thread(write).await?)
}
