//! The flags with which `ingest` creates a model that fits itself, and the wait for its fit.

use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use ureq::http::Method;

use super::progress::progress_bar;
use super::reading::Reading;
use crate::client::{Call, Client, parse_reply, printable};
use crate::error::{Error, Result};

const POLL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(next_help_heading = "Creating the model")]
pub(super) struct RecipeFlags {
    /// The column to predict. The model is created unless it exists, and the daemon fits it
    #[arg(long, value_name = "COL")]
    target: Option<String>,
    /// The column or columns of the time. Makes a sensor model
    #[arg(long, value_name = "COL,...", requires = "target")]
    time: Option<String>,
    /// The column or columns of the sensor's id
    #[arg(long, value_name = "COL,...", requires = "time", conflicts_with = "wide")]
    sensor: Option<String>,
    /// The table has a column per sensor, and --target names what they measure
    #[arg(long, requires = "time")]
    wide: bool,
    /// The columns to predict it from. With --time: quantities known ahead
    #[arg(long, value_name = "COL,...", requires = "target")]
    inputs: Option<String>,
    /// Public holidays of a country or subdivision, such as US-MN
    #[arg(long, value_name = "REGION,...", requires = "time")]
    holidays: Option<String>,
}

#[derive(Deserialize)]
struct Status {
    state: String,
    fitting: bool,
    progress: Option<Progress>,
    fits: Vec<Fit>,
}

#[derive(Deserialize)]
struct Progress {
    stage: String,
    share: f64,
}

#[derive(Deserialize)]
struct Fit {
    error: Option<String>,
}

impl RecipeFlags {
    /// Whether the flags name a recipe. Sending the same one again changes nothing.
    pub fn create(&self, client: &Client, model: &str, reading: &Reading) -> Result<bool> {
        let Self { target: Some(target), time, sensor, wide, inputs, holidays } = self else {
            return Ok(false);
        };
        let mut recipe = json!({"fit": {
            "target": target, "time": time, "sensor": sensor, "wide": wide, "inputs": inputs,
            "holidays": holidays, "timezone": reading.timezone, "missing": reading.missing,
            "day_first": reading.day_first, "month_first": reading.month_first,
            "decimal_comma": reading.decimal_comma, "decimal_point": reading.decimal_point,
            "columns": reading.columns, "sheet": reading.sheet,
        }});
        let is_given = |value: &Value| ![Value::Null, json!(false), json!([])].contains(value);
        if let Some(keys) = recipe["fit"].as_object_mut() {
            keys.retain(|_, value| is_given(value));
        }
        let (path, body) = (Client::model_path(model), recipe.to_string());
        let body = Some(("application/json", body.as_bytes()));
        let call = Call { method: Method::PUT, path: &path, body, idempotency_key: None };
        client.send(&call, &|notice| eprintln!("{notice}")).map(|_| true)
    }
}

/// Says how the model stands once no fit is due.
pub(super) fn wait_for_fit(client: &Client, model: &str) -> Result<&'static str> {
    let bar = progress_bar("fitting");
    bar.set_length(1000);
    let status = loop {
        let status: Status = parse_reply(&client.get(&Client::model_path(model))?)?;
        if !status.fitting {
            break status;
        } else if let Some(Progress { stage, share }) = status.progress {
            bar.set_message(printable(&stage));
            bar.set_position((1000.0 * share) as u64);
        }
        std::thread::sleep(POLL);
    };
    bar.finish_and_clear();
    match status.fits.last().and_then(|fit| fit.error.as_deref()) {
        Some(why) => {
            Err(Error::invalid(printable(why)).context("the rows are in, but the fit failed"))
        }
        None if status.state == "serving" => Ok("The model is fitted, and keeps itself so."),
        None => Ok("The model gives simple answers until it has rows enough to fit itself."),
    }
}
