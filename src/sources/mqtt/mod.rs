//! A subscription at QoS 1, in a session that the broker keeps while the daemon is away.
//!
//! A kill between a commit and its acknowledgement makes the broker send those messages again. So
//! the bookmark holds fingerprints of the latest, and a new connection passes over them.

mod identity;
mod packets;
mod wire;

use std::collections::{HashSet, VecDeque};
use std::fmt;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::gather::MOST_MESSAGES;
use super::settings::{Settings, parse_url, required};
use super::source::{Content, Message, Source, Start};
use crate::error::{Error, ErrorKind, Result};
use packets::{Connect, Packet, Publish, Version};
use wire::Wire;

/// Unacknowledged messages asked of a broker, and so the fingerprints to keep. With two batches'
/// worth, one arrives while the other is committed.
const WINDOW: usize = 2 * MOST_MESSAGES;

pub(super) struct Broker {
    host: String,
    port: u16,
    is_encrypted: bool,
    filter: String,
    /// Without one, version 5 is tried first.
    version: Option<Version>,
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} at {}:{}", self.filter, self.host, self.port)
    }
}

impl Broker {
    pub fn new(settings: &Settings) -> Result<Self> {
        let uri = parse_url(&settings.url, ["mqtt", "mqtts"])?;
        if !matches!(uri.path(), "" | "/") || uri.query().is_some() {
            return Err(Error::invalid("url ends at the port; the topic has a key of its own"));
        }
        let is_encrypted = uri.scheme_str() == Some("mqtts");
        settings.check_credentials(is_encrypted)?;
        let filter = required(&settings.topic, "topic")?.clone();
        check_filter(&filter)?;
        if settings.client_id.as_deref() == Some("") {
            return Err(Error::invalid("client_id is empty"));
        }
        let version = match settings.version.as_ref().map(|version| version.text()).as_deref() {
            None => None,
            Some("3.1.1") => Some(Version::V311),
            Some("5" | "5.0") => Some(Version::V5),
            Some(_) => return Err(Error::invalid("version must be \"3.1.1\" or \"5\"")),
        };
        Ok(Self {
            host: uri.host().unwrap_or_default().trim_matches(['[', ']']).to_owned(),
            port: uri.port_u16().unwrap_or(if is_encrypted { 8883 } else { 1883 }),
            is_encrypted,
            filter,
            version,
        })
    }

    pub fn connect(
        &self,
        settings: &Settings,
        start: Start,
        is_timed_by_arrival: bool,
    ) -> Result<Subscription> {
        let client_id = match &settings.client_id {
            Some(id) => id.clone(),
            None => identity::client_id(&start.data_dir, &start.label)?,
        };
        let password = settings.password()?;
        let connect = Connect {
            client_id: &client_id,
            username: settings.username.as_deref(),
            password: password.as_deref(),
            window: WINDOW as u16,
        };
        let tls = self.is_encrypted.then(|| settings.tls_client()).transpose()?;
        let open = |version| {
            Wire::open((&self.host, self.port), tls.clone(), version, start.largest_message)
        };
        let mut wire = open(self.version.unwrap_or(Version::V5))?;
        let mut has_session = handshake(&mut wire, &connect);
        // Older brokers answer version 5 in many ways, and some only hang up.
        if has_session.is_err() && self.version.is_none() {
            wire = open(Version::V311)?;
            let second = handshake(&mut wire, &connect);
            if !second.as_ref().is_err_and(|error| error.kind() == ErrorKind::Unsupported) {
                has_session = second;
            }
        }
        let has_session = has_session?;
        if start.place.is_some() && !has_session {
            tracing::warn!(from = %self, "the broker kept no session, so what it got meanwhile is lost");
        }
        wire.send(&packets::subscribe(&self.filter, wire.version)?)?;
        let committed = start.place.as_deref().filter(|_| has_session).map(fingerprints);
        let committed = committed.unwrap_or_default();
        Ok(Subscription {
            wire,
            is_subscribed: false,
            takes_retained: start.place.is_none() && !is_timed_by_arrival,
            is_timed_by_arrival,
            expected_again: committed.iter().copied().collect(),
            committed,
            unsettled: VecDeque::new(),
            failure: None,
        })
    }
}

fn check_filter(filter: &str) -> Result<()> {
    let mut levels = filter.strip_suffix("/#").unwrap_or(filter).split('/');
    let is_sound = filter == "#" || levels.all(|level| level == "+" || !level.contains(['+', '#']));
    if filter.is_empty() || filter.contains('\0') || !is_sound {
        return Err(Error::invalid(format_args!(
            "topic {filter:?} is no filter: `+` stands for one whole level, and `#` for all the rest"
        )));
    }
    Ok(())
}

/// Whether the broker has kept the session.
fn handshake(wire: &mut Wire, connect: &Connect) -> Result<bool> {
    wire.send(&connect.encode(wire.version)?)?;
    match wire.receive(Instant::now() + wire::TIMEOUT)? {
        Some(Packet::Connected { has_session }) => Ok(has_session),
        _ => Err(Error::new(ErrorKind::Unavailable, "no MQTT broker answers there")),
    }
}

fn fingerprints(place: &str) -> VecDeque<u32> {
    let bytes = BASE64_STANDARD.decode(place).unwrap_or_default();
    bytes.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes)).collect()
}

struct Unsettled {
    packet_id: Option<u16>,
    /// If it is new, and could come again.
    fingerprint: Option<u32>,
}

pub(super) struct Subscription {
    wire: Wire,
    is_subscribed: bool,
    /// A retained message comes with every connection, so only a source without a past takes it.
    takes_retained: bool,
    is_timed_by_arrival: bool,
    /// The latest fingerprints, oldest first.
    committed: VecDeque<u32>,
    /// Those of earlier connections. A broker resends first, so this empties at the first new one.
    expected_again: HashSet<u32>,
    unsettled: VecDeque<Unsettled>,
    /// Of a write, kept for the next `receive` so that what has arrived is still committed.
    failure: Option<Error>,
}

impl Subscription {
    fn admit(&mut self, publish: Publish) -> Message {
        let Publish { topic, packet_id, is_resent, is_retained, payload } = publish;
        let fingerprint = packet_id.map(|id| {
            let mut hasher = crc32fast::Hasher::new_with_initial(id.into());
            hasher.update(topic.as_bytes());
            hasher.update(payload.as_deref().unwrap_or_default());
            hasher.finalize()
        });
        // A broker that restarts may forget what it has sent. But where a message has no time of
        // its own, the same bytes under a reused packet id may well be a new reading.
        let may_be_repeat = is_resent || !self.is_timed_by_arrival;
        let is_repeat =
            fingerprint.is_some_and(|it| may_be_repeat && self.expected_again.remove(&it));
        if fingerprint.is_some() && !is_repeat && !is_resent {
            self.expected_again.clear();
        }
        let is_old = is_repeat || (is_retained && !self.takes_retained);
        let fingerprint = fingerprint.filter(|_| !is_old);
        self.unsettled.push_back(Unsettled { packet_id, fingerprint });
        let content = payload.map_or(Content::TooLarge, Content::Bytes);
        Message::new(if is_old { Content::Repeat } else { content }, topic)
    }
}

impl Source for Subscription {
    fn receive(&mut self, wait: Duration) -> Result<Option<Message>> {
        self.keep_alive();
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        let deadline = Instant::now() + wait;
        while let Some(packet) = self.wire.receive(deadline)? {
            match packet {
                Packet::Publish(publish) => return Ok(Some(self.admit(publish))),
                Packet::Subscribed { qos } => {
                    self.is_subscribed = true;
                    if qos == 0 {
                        tracing::warn!("a broker grants only QoS 0, so messages can be lost");
                    }
                }
                Packet::Connected { .. } | Packet::Pong => {}
            }
        }
        Ok(None)
    }

    fn place_after(&self, count: usize) -> String {
        let new = self.unsettled.iter().take(count).filter_map(|it| it.fingerprint);
        let all: Vec<_> = self.committed.iter().copied().chain(new).map(u32::to_le_bytes).collect();
        BASE64_STANDARD.encode(all[all.len().saturating_sub(WINDOW)..].as_flattened())
    }

    fn settle(&mut self, count: usize) {
        let mut acknowledgements = Vec::new();
        for Unsettled { packet_id, fingerprint } in self.unsettled.drain(..count) {
            acknowledgements.extend(packet_id.into_iter().flat_map(packets::acknowledge));
            self.committed.extend(fingerprint);
        }
        self.committed.drain(..self.committed.len().saturating_sub(WINDOW));
        if self.failure.is_none() {
            self.failure = self.wire.send(&acknowledgements).err();
        }
    }

    fn keep_alive(&mut self) {
        if self.failure.is_none() {
            self.failure = self.wire.ping_if_due().err();
        }
    }

    fn has_backlog(&self) -> Option<bool> {
        (!self.is_subscribed).then_some(true)
    }
}
