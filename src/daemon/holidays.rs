//! Says in the log when a model's built-in holidays are about to run out.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::engine::Engine;

const LOOK_EVERY: Duration = Duration::from_secs(5);
const REMIND_EVERY: Duration = Duration::from_secs(24 * 3600);

pub(super) async fn warn_while_running(engine: Engine) {
    let mut warned: HashMap<String, Instant> = HashMap::new();
    while engine.is_ready() {
        warned.retain(|_, at| at.elapsed() < REMIND_EVERY);
        for published in engine.models().unwrap_or_default() {
            let status = published.model.sensor_status();
            if let Some(warning) = status.and_then(|it| it.holidays_warning(crate::store::now())) {
                warned.entry(published.name.clone()).or_insert_with(|| {
                    tracing::warn!(model = published.name, "{warning}");
                    Instant::now()
                });
            }
        }
        tokio::time::sleep(LOOK_EVERY).await;
    }
}
