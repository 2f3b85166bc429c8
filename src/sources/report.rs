//! What a source says of itself, in its metrics and in the log.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::columns::sample;
use super::kinds::Plan;
use super::source::Message;
use crate::error::Error;
use crate::metrics::SourceMetrics;
use crate::table::Skips;

/// Lines about bad data in each period. The metrics count all of it.
const LINES: u32 = 10;
const PERIOD: Duration = Duration::from_secs(60);

pub(super) struct Report {
    pub metrics: Arc<SourceMetrics>,
    source: String,
    address: String,
    period: (Instant, u32),
}

impl Report {
    pub fn new(plan: &Plan) -> Self {
        Self {
            metrics: SourceMetrics::add(
                &plan.name,
                plan.settings.kind.name(),
                &plan.settings.model,
            ),
            source: plan.name.clone(),
            address: plan.address.clone(),
            period: (Instant::now(), 0),
        }
    }

    pub fn up(&self) {
        let was_down = self.metrics.update(|status| {
            status.up = true;
            status.error.take().is_some()
        });
        if was_down {
            tracing::info!(source = self.source, from = self.address, "reading a source");
        }
    }

    /// Logs a cause once, however often it comes in a row.
    pub fn down(&self, error: &Error) {
        let error = error.to_string();
        let before = self.metrics.update(|status| {
            (status.up, status.errors) = (false, status.errors + 1);
            status.error.replace(error.clone())
        });
        if before.as_ref() != Some(&error) {
            tracing::warn!(source = self.source, from = self.address, error, "a source is held up");
        }
    }

    pub fn bad(&mut self, message: &Message, error: &Error) {
        self.metrics.update(|status| status.bad += 1);
        if self.may_log() {
            let (topic, sample) = (sample(message.topic.as_bytes()), sample(message.bytes()));
            tracing::warn!(source = self.source, topic, %error, sample, "skipped a bad message");
        }
    }

    pub fn skipped(&mut self, skips: &Skips) {
        self.metrics.update(|status| status.skipped_rows += skips.total());
        for skip in skips.reasons() {
            if self.may_log() {
                let (rows, reason, example) = (skip.count, &skip.reason, skip.examples.first());
                tracing::warn!(source = self.source, rows, reason, example, "skipped rows");
            }
        }
    }

    fn may_log(&mut self) -> bool {
        if self.period.0.elapsed() >= PERIOD {
            self.period = (Instant::now(), 0);
        }
        self.period.1 = self.period.1.saturating_add(1);
        self.period.1 <= LINES
    }
}
