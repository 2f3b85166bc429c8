//! Taking readings back.

use serde::Serialize;
use utoipa::ToSchema;

use super::json::Json;
use super::openapi::SensorModelName;
use super::parameters::{ModelName, Parameters};

use super::problem::Problem;
use super::sensors::{read_time, sensor_model};
use super::shared::State;
use crate::engine::{Correction, Published, Withdrawal};
use crate::error::{Error, Result};
use crate::table::format_time;

#[derive(Serialize, ToSchema)]
pub(super) struct Withdrawn {
    /// Readings that the model had learnt, and now has not.
    #[schema(example = 12)]
    removed: u64,
    #[schema(example = 13)]
    version: u64,
    /// The time of the oldest reading in the log. Earlier ones cannot be taken back.
    #[schema(required, format = DateTime, example = "2025-03-01T00:00:00+01:00")]
    log_reaches: Option<String>,
}

/// Take readings back
///
/// They leave the log, and the model learns the log again. It needs a sensor, a time, or both.
#[utoipa::path(delete, path = "/v1/models/{name}/observations", tag = "observations",
    params(SensorModelName,
        ("sensor" = Option<String>, Query, nullable = false, example = "A1", description = "By default every sensor"),
        ("from" = Option<String>, Query, nullable = false, example = "2025-03-04T07:00:00Z", description = "The first time"),
        ("to" = Option<String>, Query, nullable = false, example = "2025-03-04T07:15:00Z", description = "The last time, which is included")),
    responses((status = 200, description = "The readings are gone", body = Withdrawn)))]
pub(super) async fn withdraw_observations(
    shared: State,
    ModelName(name): ModelName,
    mut parameters: Parameters,
) -> Result<Json<Withdrawn>, Problem> {
    let published = shared.engine.model(&name)?;
    let sensor = parameters.text("sensor")?;
    let mut time = |name| {
        parameters
            .text(name)?
            .map(|text| read_time(sensor_model(&published)?, name, text))
            .transpose()
    };
    let (from, to) = (time("from")?, time("to")?);
    parameters.refuse_rest()?;
    if sensor.is_none() && from.is_none() && to.is_none() {
        return Err(Error::invalid("say which readings: give sensor, from or to").into());
    } else if from.zip(to).is_some_and(|(from, to)| from > to) {
        return Err(Error::invalid("from is after to").into());
    } else if let Some((model, id)) = published.model.sensors().zip(sensor.as_ref())
        && model.network.number(id).is_none()
    {
        return Err(Error::invalid(format_args!("the model has no sensor {id:?}")).into());
    }
    let withdrawal = Correction::Withdraw(Withdrawal { sensor, from, to });
    let corrected = shared.engine.correct(&name, withdrawal).await?;
    Ok(Json(Withdrawn {
        removed: corrected.changed,
        version: corrected.receipt.version,
        log_reaches: written(corrected.log_reaches, &published),
    }))
}

pub(super) fn written(time: Option<f64>, published: &Published) -> Option<String> {
    Some(format_time(time?, published.model.sensors()?.time_zone()))
}
