//! `krigd fit --time ...`: a sensor model from a table of readings.

mod flags;
mod summary;

use std::path::{Path, PathBuf};

pub(crate) use self::flags::SensorArgs;
pub(super) use self::summary::duration;
use super::shell::shell_words;
use crate::fit::pipeline::SensorFit;
use crate::fit::readings::Readings;
use crate::table::OnError;

pub(super) fn describe(readings: &Readings, fit: &SensorFit) -> String {
    let mut lines = vec![summary::describe(&fit.closeness, &readings.history)];
    lines.extend(fit.spec.describe());
    lines.extend(
        summary::inputs(fit).into_iter().chain(summary::holiday_advice(readings, &fit.spec)),
    );
    format!("{readings}{}\n", lines.join("\n"))
}

pub(super) fn next_steps(
    data: &[PathBuf],
    model: &Path,
    readings: &Readings,
    on_error: OnError,
) -> String {
    let history = &readings.history;
    let name = "sensors";
    let mut query = form_urlencoded::Serializer::new(String::new());
    if readings.columns.sensor.is_some() {
        query.append_pair("sensor", &history.ids[0]);
    }
    let horizon = duration((12.0 * history.interval()).ceil()).replace(' ', "");
    let query = query.append_pair("horizon", &horizon).finish();
    let skipping = match on_error {
        OnError::Skip => " --on-error skip",
        OnError::Refuse => "",
    };
    let (data, model) = (shell_words(data), shell_words(&[model]));
    format!(
        "Wrote {model}. It holds no readings, so serve it and send it the history:\n\n  \
         krigd serve --model {name}={model} &\n  \
         krigd ingest {data} --model {name}{skipping}\n  \
         curl 'http://127.0.0.1:7070/v1/models/{name}/forecast?{query}'\n"
    )
}
