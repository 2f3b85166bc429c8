//! Messages into batches, since a commit costs milliseconds however little it holds.

use std::time::{Duration, Instant};

use super::source::{Message, Source};
use crate::error::Error;

/// At this size a commit's fixed cost is a few microseconds a message.
pub(super) const MOST_MESSAGES: usize = 2048;
const MOST_BYTES: usize = 4 << 20;
/// The longest that a message waits for others.
const DELAY: Duration = Duration::from_millis(100);
/// A broker stops sending once so many messages are unacknowledged, or more: RabbitMQ's 10 is the
/// least default. From here on a short silence ends the batch.
const SMALLEST_WINDOW: usize = 10;
const SILENCE: Duration = Duration::from_millis(2);
/// A short silence may be a full window or a gap in the feed. This often, a batch waits to see.
const PATIENT_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Gathered {
    pub messages: Vec<Message>,
    /// The other side has nothing more, as far as can be told.
    pub is_all: bool,
    /// What ended the connection after these messages.
    pub failure: Option<Error>,
}

pub(super) struct Gatherer {
    was_patient: Instant,
}

impl Gatherer {
    pub fn new() -> Self {
        Self { was_patient: Instant::now() }
    }

    /// Returns within two delays, if the source keeps to its waits.
    pub fn gather(&mut self, source: &mut dyn Source) -> Gathered {
        let is_patient = self.was_patient.elapsed() >= PATIENT_EVERY;
        let (mut messages, mut bytes, mut failure) = (Vec::new(), 0, None);
        let (mut deadline, mut latest) = (Instant::now() + DELAY, Instant::now());
        let is_full = |count, bytes| count >= MOST_MESSAGES || bytes >= MOST_BYTES;
        while !is_full(messages.len(), bytes)
            && let Some(left) = deadline.checked_duration_since(Instant::now())
        {
            let may_be_held_back = messages.len() >= SMALLEST_WINDOW && !is_patient;
            match source.receive(if may_be_held_back { left.min(SILENCE) } else { left }) {
                Ok(Some(message)) => {
                    latest = Instant::now();
                    if messages.is_empty() {
                        deadline = latest + DELAY;
                    }
                    bytes += message.bytes().len();
                    messages.push(message);
                }
                Ok(None) => break,
                Err(error) => {
                    failure = Some(error);
                    break;
                }
            }
        }
        if is_patient {
            self.was_patient = Instant::now();
        }
        // A broker with a backlog sends all that it may at once, and then nothing.
        let is_steady = is_patient && latest + DELAY / 2 > deadline;
        let seems_all = messages.len() < SMALLEST_WINDOW || is_steady;
        let seems_all = seems_all && !is_full(messages.len(), bytes);
        let is_all = failure.is_none() && source.has_backlog().map_or(seems_all, |more| !more);
        Gathered { messages, is_all, failure }
    }
}
