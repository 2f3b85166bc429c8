//! The packets of MQTT 3.1.1 and 5 that a subscriber at QoS 1 sends and gets.
//!
//! The client crates have one API for each version, and end the connection at a message that is
//! too large, which the broker then sends again for ever.

use crate::error::{Error, ErrorKind, Result};

pub(super) const PING: [u8; 2] = [0xC0, 0];
pub(super) const DISCONNECT: [u8; 2] = [0xE0, 0];

const KEEP_ALIVE_SECONDS: u16 = 60;
/// How long an MQTT 5 broker keeps the messages of a daemon that is away.
const SESSION_SECONDS: u32 = 7 * 86_400;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Version {
    V311,
    V5,
}

pub(super) struct Connect<'a> {
    pub client_id: &'a str,
    pub username: Option<&'a str>,
    pub password: Option<&'a str>,
    /// Unacknowledged messages that an MQTT 5 broker may send.
    pub window: u16,
}

impl Connect<'_> {
    /// It asks for the session to be kept.
    pub fn encode(&self, version: Version) -> Result<Vec<u8>> {
        let flags = u8::from(self.username.is_some()) << 7 | u8::from(self.password.is_some()) << 6;
        let mut body = text("MQTT")?;
        body.extend([if version == Version::V5 { 5 } else { 4 }, flags]);
        body.extend(KEEP_ALIVE_SECONDS.to_be_bytes());
        if version == Version::V5 {
            let (session_expiry, receive_maximum) = (0x11, 0x21);
            let properties = [
                &[session_expiry][..],
                &SESSION_SECONDS.to_be_bytes(),
                &[receive_maximum],
                &self.window.to_be_bytes(),
            ];
            body.extend(with_length(&properties.concat()));
        }
        for field in [Some(self.client_id), self.username, self.password].into_iter().flatten() {
            body.extend(text(field)?);
        }
        Ok([vec![0x10], with_length(&body)].concat())
    }
}

pub(super) fn subscribe(filter: &str, version: Version) -> Result<Vec<u8>> {
    let (packet_id, qos) = ([0, 1], [1]);
    let properties: &[u8] = if version == Version::V5 { &[0] } else { &[] };
    let body = [&packet_id[..], properties, &text(filter)?, &qos].concat();
    Ok([vec![0x82], with_length(&body)].concat())
}

pub(super) fn acknowledge(packet_id: u16) -> [u8; 4] {
    let [high, low] = packet_id.to_be_bytes();
    [0x40, 2, high, low]
}

fn text(text: &str) -> Result<Vec<u8>> {
    let too_long = |_| Error::invalid("MQTT takes no text of over 65,535 bytes");
    Ok([&u16::try_from(text.len()).map_err(too_long)?.to_be_bytes(), text.as_bytes()].concat())
}

/// The length comes first, seven bits to a byte, lowest first.
fn with_length(body: &[u8]) -> Vec<u8> {
    let (mut bytes, mut length) = (Vec::new(), body.len());
    while length >= 0x80 {
        bytes.push(length as u8 | 0x80);
        length >>= 7;
    }
    bytes.push(length as u8);
    bytes.extend(body);
    bytes
}

/// A length and the bytes after it, or nothing if it is not all there yet.
pub(super) fn split_length(bytes: &[u8]) -> Result<Option<(usize, &[u8])>> {
    match bytes.iter().take(4).position(|byte| byte & 0x80 == 0) {
        Some(last) => {
            let digits = bytes[..=last].iter().rev();
            let length = digits.fold(0, |length, byte| length << 7 | usize::from(byte & 0x7F));
            Ok(Some((length, &bytes[last + 1..])))
        }
        None if bytes.len() < 4 => Ok(None),
        None => Err(not_mqtt()),
    }
}

fn not_mqtt() -> Error {
    Error::new(ErrorKind::Malformed, "the other side does not speak MQTT")
}

#[derive(Debug, PartialEq)]
pub(super) enum Packet {
    Connected { has_session: bool },
    Subscribed { qos: u8 },
    Publish(Publish),
    Pong,
}

#[derive(Debug, PartialEq)]
pub(super) struct Publish {
    pub topic: String,
    /// None at QoS 0.
    pub packet_id: Option<u16>,
    pub is_resent: bool,
    /// Sent because of the subscription, and not because it is new.
    pub is_retained: bool,
    /// None if it is too large.
    pub payload: Option<Vec<u8>>,
}

impl Packet {
    /// A broker's refusal is an error. `body` is only the packet's start unless it `is_whole`.
    pub fn decode(first: u8, body: &[u8], is_whole: bool, version: Version) -> Result<Self> {
        match (first >> 4, body) {
            (2, [flags, 0, ..]) => Ok(Self::Connected { has_session: flags & 1 == 1 }),
            (2, [_, code, ..]) => Err(refusal(*code).context("the broker refused the connection")),
            (3, _) => {
                publish(first, body, is_whole, version).map(Self::Publish).ok_or_else(not_mqtt)
            }
            (9, [_, _, .., qos @ 0..=2]) => Ok(Self::Subscribed { qos: *qos }),
            (9, [_, _, .., code]) => Err(refusal(*code).context("the broker refused the topic")),
            (13, _) => Ok(Self::Pong),
            (14, _) => {
                let code = body.first().copied().unwrap_or_default();
                Err(refusal(code).context("the broker ended the connection"))
            }
            _ => Err(not_mqtt()),
        }
    }
}

fn publish(first: u8, body: &[u8], is_whole: bool, version: Version) -> Option<Publish> {
    let (length, rest) = body.split_first_chunk()?;
    let (topic, mut rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
    let packet_id = match first >> 1 & 3 {
        0 => None,
        1 => Some(u16::from_be_bytes(*rest.split_off(..2)?.first_chunk()?)),
        _ => return None,
    };
    if is_whole && version == Version::V5 {
        let (properties, after) = split_length(rest).ok()??;
        rest = after.get(properties..)?;
    }
    Some(Publish {
        topic: String::from_utf8_lossy(topic).into_owned(),
        packet_id,
        is_resent: first & 8 != 0,
        is_retained: first & 1 != 0,
        payload: is_whole.then(|| rest.to_vec()),
    })
}

/// Version 3.1.1 has the codes up to 5, and version 5 those from 0x80.
fn refusal(code: u8) -> Error {
    let reason = match code {
        1 | 0x84 => return Error::new(ErrorKind::Unsupported, "it lacks this version of MQTT"),
        2 | 0x85 => "it does not accept the client_id",
        3 | 0x88 | 0x89 | 0x8B => "it is unavailable",
        4 | 0x86 => "the username or password is wrong",
        5 | 0x87 => "not authorised",
        0x8E => "another client has the same client_id",
        0x8F | 0xA2 => "it does not accept this topic filter",
        0x97 => "a quota is exceeded",
        _ => "no reason is given",
    };
    Error::new(ErrorKind::Unavailable, format_args!("{reason} (code {code:#04x})"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn lengths_change_size_at_the_powers_of_128() {
        for (length, start) in [(127, &[0x7F][..]), (128, &[0x80, 1]), (16_384, &[0x80, 0x80, 1])] {
            let bytes = with_length(&vec![7; length]);
            assert!(bytes.starts_with(start));
            assert_eq!(split_length(&bytes), Ok(Some((length, &bytes[start.len()..]))));
            assert_eq!(split_length(&start[..start.len() - 1]), Ok(None));
        }
        assert!(split_length(&[0xFF; 4]).is_err());
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        #[test]
        fn a_payload_is_always_the_end_of_its_packet(
            first in 0x30..0x40_u8,
            body in proptest::collection::vec(prop_oneof![0..3_u8, any::<u8>()], 0..12),
        ) {
            for version in [Version::V311, Version::V5] {
                if let Ok(Packet::Publish(it)) = Packet::decode(first, &body, true, version) {
                    prop_assert!(body.ends_with(&it.payload.unwrap()));
                }
            }
        }
    }
}
