//! From the config's tables to checked plans, each of which knows how to connect.

use std::time::Duration;

use super::columns::Columns;
use super::mapping::Mapping;
use super::settings::{Kind, Settings};
use super::source::{Source, Start, digest};
use super::{mqtt, poll};
use crate::engine::check_name;
use crate::error::{Context, Error, Result};

/// Between two attempts to reach a broker.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// The pauses for a URL that fails grow to its `every`, or to this.
const LONGEST_POLL_PAUSE: Duration = Duration::from_secs(300);

pub(crate) struct Plan {
    pub name: String,
    pub settings: Settings,
    /// Where it reads, without anything secret.
    pub address: String,
    /// Names its bookmark. It follows what is read, so a source may be renamed or moved in the file.
    pub(super) stream: String,
    pub(super) mapping: Mapping,
    endpoint: Endpoint,
}

enum Endpoint {
    Mqtt(mqtt::Broker),
    Poll(poll::Target),
    #[cfg(feature = "kafka")]
    Kafka(super::kafka::Topic),
}

/// Finds all that is wrong without the network.
pub(crate) fn plan(sources: &[Settings]) -> Result<Vec<Plan>> {
    let mut plans: Vec<Plan> = Vec::new();
    for (settings, number) in sources.iter().zip(1..) {
        let plan = Plan::new(settings, &plans, sources).context(format_args!("source {number}"))?;
        plans.push(plan);
    }
    Ok(plans)
}

/// `stem`, or else the first of `stem-2`, `stem-3` and so on that is free.
fn numbered(stem: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let (mut name, mut number) = (stem.to_owned(), 1);
    while is_taken(&name) {
        number += 1;
        name = format!("{stem}-{number}");
    }
    name
}

impl Plan {
    fn new(settings: &Settings, earlier: &[Self], all: &[Settings]) -> Result<Self> {
        settings.check_keys()?;
        check_name(&settings.model).context("model")?;
        let is_used = |name: &str| earlier.iter().any(|plan| plan.name == name);
        let is_claimed = |name: &str| all.iter().any(|it| it.name.as_deref() == Some(name));
        let name = match &settings.name {
            Some(name) if name.is_empty() || name.contains(char::is_control) || is_used(name) => {
                return Err(Error::invalid(format_args!("name {name:?} is empty or taken")));
            }
            Some(name) => name.clone(),
            None => numbered(&settings.model, |name| is_used(name) || is_claimed(name)),
        };
        let shares_id = |other: &Self| {
            let (ours, theirs) = (settings, &other.settings);
            ours.kind == Kind::Mqtt
                && ours.client_id.is_some()
                && (&ours.url, &ours.client_id) == (&theirs.url, &theirs.client_id)
        };
        if earlier.iter().any(shares_id) {
            return Err(Error::invalid("client_id is that of another source at this broker"));
        }
        let (endpoint, address) = Endpoint::new(settings)?;
        let read = settings.topic.as_ref().or(settings.url.as_ref());
        let read = digest(read.map_or("", String::as_str));
        let feeds =
            if settings.batch_kind() == crate::model::BatchKind::Inputs { "-inputs" } else { "" };
        let stream = numbered(&format!("{}-{read}{feeds}", settings.kind.name()), |stream| {
            earlier.iter().any(|it| it.stream == stream && it.settings.model == settings.model)
        });
        let (mapping, settings) = (Mapping::new(settings)?, settings.clone());
        Ok(Self { name, settings, address, stream, mapping, endpoint })
    }

    /// Fails if the mapping names a column that the model has not got.
    pub fn check_against(&self, columns: &Columns) -> Result<()> {
        self.mapping.bind(columns).map(drop)
    }

    pub(super) fn connect(&self, start: Start) -> Result<Box<dyn Source>> {
        let (settings, is_timed) = (&self.settings, self.mapping.is_timed_by_arrival());
        Ok(match &self.endpoint {
            Endpoint::Mqtt(broker) => Box::new(broker.connect(settings, start, is_timed)?),
            Endpoint::Poll(target) => Box::new(target.connect(settings, start, is_timed)?),
            #[cfg(feature = "kafka")]
            Endpoint::Kafka(topic) => Box::new(topic.connect(settings, start)?),
        })
    }

    pub(super) fn longest_pause(&self) -> Duration {
        match &self.endpoint {
            Endpoint::Poll(target) => target.every.min(LONGEST_POLL_PAUSE),
            _ => LONGEST_PAUSE,
        }
    }
}

impl Endpoint {
    /// With its address.
    fn new(settings: &Settings) -> Result<(Self, String)> {
        match settings.kind {
            Kind::Mqtt => {
                let broker = mqtt::Broker::new(settings)?;
                let address = broker.to_string();
                Ok((Self::Mqtt(broker), address))
            }
            Kind::Poll => {
                let target = poll::Target::new(settings)?;
                let address = target.to_string();
                Ok((Self::Poll(target), address))
            }
            #[cfg(feature = "kafka")]
            Kind::Kafka => {
                let topic = super::kafka::Topic::new(settings)?;
                let address = topic.to_string();
                Ok((Self::Kafka(topic), address))
            }
            #[cfg(not(feature = "kafka"))]
            Kind::Kafka => Err(Error::invalid(
                "this krigd was built without Kafka; use the Debian package, or --features kafka",
            )),
        }
    }
}
