//! Every partition of a Kafka topic, from the offsets in the bookmark.
//!
//! It joins no consumer group and commits nothing to the broker, so each daemon gets every record.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext, Message as _, Offset, TopicPartitionList};

use super::settings::{Brokers, Settings, required};
use super::source::{Content, Message, Source, Start};
use crate::cluster::lock;
use crate::error::{Error, ErrorKind, Result};

const TIMEOUT: Duration = Duration::from_secs(10);
/// How often to ask whether the cluster still answers, and has the same partitions.
const CHECK_EVERY: Duration = Duration::from_secs(10);

/// The next offset of each partition.
type Offsets = BTreeMap<i32, i64>;

pub(super) struct Topic {
    brokers: String,
    name: String,
}

impl fmt::Display for Topic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} at {}", self.name, self.brokers)
    }
}

fn unavailable(error: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Unavailable, error)
}

impl Topic {
    pub fn new(settings: &Settings) -> Result<Self> {
        let brokers = match required(&settings.brokers, "brokers")? {
            Brokers::Joined(text) => text.clone(),
            Brokers::List(list) => list.join(","),
        };
        let name = required(&settings.topic, "topic")?.clone();
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
        if brokers.is_empty() || name.is_empty() || !name.chars().all(is_allowed) {
            return Err(Error::invalid("give brokers as HOST:PORT, and the name of one topic"));
        }
        settings.check_credentials(is_encrypted(settings))?;
        let topic = Self { brokers, name };
        // The error's other parts are the key and its value, which may be secret.
        topic.config(settings)?.create_native_config().map_err(|error| match error {
            KafkaError::ClientConfig(_, reason, ..) => Error::invalid(reason).context("options"),
            other => Error::invalid(other),
        })?;
        Ok(topic)
    }

    fn config(&self, settings: &Settings) -> Result<ClientConfig> {
        let mut config = ClientConfig::new();
        let protocol = match (settings.username.is_some(), is_encrypted(settings)) {
            (false, false) => "plaintext",
            (false, true) => "ssl",
            (true, false) => "sasl_plaintext",
            (true, true) => "sasl_ssl",
        };
        let path = |file: &Option<std::path::PathBuf>| Some(file.as_ref()?.display().to_string());
        for (key, value) in [
            ("client.id", Some(settings.client_id.clone().unwrap_or("krigd".into()))),
            ("sasl.mechanism", settings.username.as_ref().map(|_| "PLAIN".into())),
            ("sasl.username", settings.username.clone()),
            ("sasl.password", settings.password()?),
            ("ssl.ca.location", path(&settings.ca_file)),
            ("ssl.certificate.location", path(&settings.certificate_file)),
            ("ssl.key.location", path(&settings.key_file)),
        ] {
            if let Some(value) = value {
                config.set(key, value);
            }
        }
        config
            .set("bootstrap.servers", &self.brokers)
            .set("security.protocol", protocol)
            // Older releases of librdkafka do not check the host's name unless told to.
            .set("ssl.endpoint.identification.algorithm", "https")
            // librdkafka assigns partitions only with a group's name.
            .set("group.id", "krigd")
            .set("auto.offset.reset", "earliest")
            .set("queued.max.messages.kbytes", "16384")
            .set("fetch.wait.max.ms", "100");
        for (key, value) in settings.options.iter().flatten() {
            config.set(key, value.text());
        }
        config.set("enable.auto.commit", "false").set("enable.partition.eof", "true");
        config.set_log_level(RDKafkaLogLevel::Warning);
        Ok(config)
    }

    pub fn connect(&self, settings: &Settings, start: Start) -> Result<Reader> {
        let consumer = self.config(settings)?.create_with_context(Events::default());
        let offsets = start.place.as_deref().map(serde_json::from_str).transpose();
        let mut reader = Reader {
            consumer: consumer.map_err(unavailable)?,
            topic: self.name.clone(),
            largest: start.largest_message,
            partitions: BTreeSet::new(),
            behind: BTreeSet::new(),
            settled: offsets.map_err(Error::internal)?.unwrap_or_default(),
            unsettled: VecDeque::new(),
            checked: Instant::now(),
        };
        reader.follow_partitions()?;
        Ok(reader)
    }
}

fn is_encrypted(settings: &Settings) -> bool {
    settings.tls.unwrap_or(settings.has_tls_files())
}

/// Keeps librdkafka's latest complaint, which names a cause where its error codes do not.
#[derive(Default)]
struct Events(Mutex<Option<String>>);

impl ConsumerContext for Events {}

impl ClientContext for Events {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        match facility {
            // Records that the broker dropped before they were read.
            "OFFSET" => tracing::warn!(detail = message, "Kafka"),
            _ => tracing::debug!(facility, detail = message, "Kafka"),
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            // Timings follow, which would make each attempt's cause a new one.
            *lock(&self.0) = reason.split(" (after ").next().map(str::to_owned);
        }
    }
}

pub(super) struct Reader {
    consumer: BaseConsumer<Events>,
    topic: String,
    largest: usize,
    partitions: BTreeSet<i32>,
    /// Those that have not been read to their end.
    behind: BTreeSet<i32>,
    settled: Offsets,
    /// Each message's partition, and the offset after it.
    unsettled: VecDeque<(i32, i64)>,
    checked: Instant,
}

impl Reader {
    /// Only while nothing is unsettled, since it starts again from the settled offsets.
    fn follow_partitions(&mut self) -> Result<()> {
        let metadata =
            self.consumer.fetch_metadata(Some(&self.topic), TIMEOUT).map_err(|error| {
                // Serves the events. The connection ends here, so a message that it gives comes again.
                self.consumer.poll(Duration::ZERO);
                unavailable(lock(&self.consumer.context().0).take().unwrap_or(error.to_string()))
            })?;
        self.checked = Instant::now();
        let topic =
            metadata.topics().first().ok_or_else(|| unavailable("there is no such topic"))?;
        if let Some(code) = topic.error() {
            return Err(unavailable(RDKafkaErrorCode::from(code)));
        }
        let partitions: BTreeSet<_> = topic.partitions().iter().map(|it| it.id()).collect();
        if partitions != self.partitions {
            let mut list = TopicPartitionList::new();
            for partition in &partitions {
                let offset =
                    self.settled.get(partition).map_or(Offset::Beginning, |&it| Offset::Offset(it));
                list.add_partition_offset(&self.topic, *partition, offset).map_err(unavailable)?;
            }
            self.consumer.assign(&list).map_err(unavailable)?;
            (self.behind, self.partitions) = (partitions.clone(), partitions);
        }
        Ok(())
    }
}

impl Source for Reader {
    fn receive(&mut self, wait: Duration) -> Result<Option<Message>> {
        if self.unsettled.is_empty() && self.checked.elapsed() > CHECK_EVERY {
            self.follow_partitions()?;
        }
        let deadline = Instant::now() + wait;
        loop {
            let record =
                match self.consumer.poll(deadline.saturating_duration_since(Instant::now())) {
                    None => return Ok(None),
                    Some(Ok(record)) => record,
                    Some(Err(KafkaError::PartitionEOF(partition))) => {
                        self.behind.remove(&partition);
                        continue;
                    }
                    Some(Err(error)) => return Err(unavailable(error)),
                };
            self.behind.insert(record.partition());
            self.unsettled.push_back((record.partition(), record.offset() + 1));
            let content = match record.payload().unwrap_or_default() {
                payload if payload.len() > self.largest => Content::TooLarge,
                payload => Content::Bytes(payload.to_vec()),
            };
            let mut message = Message::new(content, self.topic.clone());
            message.key = record.key().map(|key| String::from_utf8_lossy(key).into_owned());
            if let Some(milliseconds) = record.timestamp().to_millis() {
                message.arrival = milliseconds as f64 / 1e3;
            }
            return Ok(Some(message));
        }
    }

    fn place_after(&self, count: usize) -> String {
        let mut offsets = self.settled.clone();
        offsets.extend(self.unsettled.iter().take(count).copied());
        serde_json::to_string(&offsets).expect("numbers can be keys")
    }

    fn settle(&mut self, count: usize) {
        self.settled.extend(self.unsettled.drain(..count));
    }

    fn has_backlog(&self) -> Option<bool> {
        Some(!self.behind.is_empty())
    }
}
