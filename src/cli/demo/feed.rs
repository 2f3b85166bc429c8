//! What the demo does as a client of its daemon: fit, send the history, then stream and report.

use std::io::{Write, stdout};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde::Deserialize;
use ureq::http::Method;

use crate::cli::ingest;
use crate::cli::progress::Terminal;
use crate::client::{Call, Client, parse_reply};
use crate::error::Result;
use crate::fit::progress::Progress;
use crate::fit::{Recipe, pipeline};
use crate::simulate::{Export, HEADER, STEPS_PER_DAY, Traffic};
use crate::table::Data;

const MODEL: &str = "roads";
const STEP_PAUSE: Duration = Duration::from_millis(400);
const STEPS_PER_HOUR: u64 = STEPS_PER_DAY / 24;
/// The horizon whose scores are printed.
const HORIZON_SECONDS: u64 = 1800;

pub(super) struct Feed {
    pub client: Client,
    pub url: String,
    pub traffic: Traffic,
    /// Set once the first scores are out.
    pub live_since: Arc<OnceLock<Instant>>,
}

#[derive(Deserialize)]
struct Status {
    rows: u64,
    quality: Vec<Quality>,
}

#[derive(Deserialize)]
struct Quality {
    horizon_seconds: u64,
    rmse: Option<f64>,
    baseline_rmse: Option<f64>,
    coverage: Option<f64>,
}

impl Feed {
    /// Returns only on an error.
    pub fn run(mut self, files: &Export) -> Result<()> {
        writeln!(stdout(), "Fitting a model to their history, as `krigd fit` does.")?;
        self.send(Method::PUT, "", "application/json", fit(files)?.as_bytes())?;
        writeln!(stdout(), "Sending the history to the daemon, as `krigd ingest` does.")?;
        ingest::send_file(&self.client, MODEL, &files.readings, &ingest::Options::default())?;
        let (url, sensor) = (&self.url, self.traffic.first_sensor());
        writeln!(
            stdout(),
            "\nThe page:   {url}/\n\
             A forecast: curl '{url}/v1/models/{MODEL}/forecast?sensor={sensor}&horizon=1h'\n\n\
             Readings now stream in over HTTP, and each is forecast before it is learnt. \
             Ctrl-C stops.\n\n\
             simulated time   readings   RMSE 30 min ahead   RMSE of last value   in 95% interval"
        )?;
        // Reports thin out, so that the addresses stay on the screen.
        let mut next_report = STEPS_PER_HOUR;
        for step in 1.. {
            self.send_step()?;
            if step == next_report {
                self.report()?;
                self.live_since.get_or_init(Instant::now);
                next_report += (step / 2).clamp(STEPS_PER_HOUR, STEPS_PER_DAY) / STEPS_PER_HOUR
                    * STEPS_PER_HOUR;
            }
            // After a day or two the simulation reaches the present, and must keep to real time.
            while self.traffic.time() > Timestamp::now() {
                std::thread::sleep(STEP_PAUSE);
            }
            if step >= STEPS_PER_HOUR {
                std::thread::sleep(STEP_PAUSE);
            }
        }
        Ok(())
    }

    fn send_step(&mut self) -> Result<()> {
        let mut body = HEADER.as_bytes().to_vec();
        self.traffic.write_step(&mut body)?;
        self.send(Method::POST, "/observations", "text/csv", &body)
    }

    fn send(&self, method: Method, route: &str, media: &str, body: &[u8]) -> Result<()> {
        let key = self.traffic.time().to_string();
        let call = Call {
            idempotency_key: (method == Method::POST).then_some(&key),
            method,
            path: &(Client::model_path(MODEL) + route),
            body: Some((media, body)),
        };
        self.client.send(&call, &|_| {}).map(drop)
    }

    fn report(&self) -> Result<()> {
        let Status { rows, quality } = parse_reply(&self.client.get(&Client::model_path(MODEL))?)?;
        let scores = quality.iter().find(|q| q.horizon_seconds == HORIZON_SECONDS);
        let scores = scores.and_then(|q| Some((q.rmse?, q.baseline_rmse?, 100.0 * q.coverage?)));
        if let Some((rmse, baseline, percent)) = scores {
            let time = self.traffic.time().strftime("%a %H:%M").to_string();
            writeln!(
                stdout(),
                "{time:<14} {rows:>10} {rmse:>19.2} {baseline:>20.2} {percent:>16.1}%"
            )?;
        }
        Ok(())
    }
}

/// The text of the model file.
fn fit(files: &Export) -> Result<String> {
    let recipe = Recipe {
        target: "speed".into(),
        time: vec!["time".into()],
        sensor: vec!["sensor".into()],
        edges: Some(files.edges.clone()),
        locations: Some(files.locations.clone()),
        horizon: vec![300.0, HORIZON_SECONDS as f64, 3600.0],
        quick: true,
        ..Recipe::default()
    };
    let (data, bar) = (Data::new(std::slice::from_ref(&files.readings)), Terminal::new("fitting"));
    Ok(pipeline::fit(&data, &recipe, Progress::new(&bar))?.model_file)
}
