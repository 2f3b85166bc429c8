//! A `[[source]]` table of the config.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::model::BatchKind;

/// `docs/sources.md` explains every key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub kind: Kind,
    pub model: String,
    pub name: Option<String>,
    pub feeds: Option<Feeds>,

    pub url: Option<String>,
    pub topic: Option<String>,
    pub version: Option<Scalar>,
    pub client_id: Option<String>,
    pub every: Option<Scalar>,
    pub brokers: Option<Brokers>,
    pub tls: Option<bool>,
    pub options: Option<BTreeMap<String, Scalar>>,

    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    pub token_file: Option<PathBuf>,
    pub token_header: Option<String>,
    pub ca_file: Option<PathBuf>,
    pub certificate_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,

    pub rows: Option<String>,
    pub sensor: Option<String>,
    pub time: Option<String>,
    pub value: Option<String>,
    pub columns: Option<BTreeMap<String, String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    Mqtt,
    Kafka,
    Poll,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Mqtt => "mqtt",
            Self::Kafka => "kafka",
            Self::Poll => "poll",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Feeds {
    Readings,
    Inputs,
}

/// A value that people write with or without quotes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected text, a number, true or false")]
pub(crate) enum Scalar {
    Text(String),
    Number(serde_json::Number),
    Flag(bool),
}

impl Scalar {
    pub fn text(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Number(number) => number.to_string(),
            Self::Flag(flag) => flag.to_string(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected HOST:PORT, or a list of them")]
pub(crate) enum Brokers {
    Joined(String),
    List(Vec<String>),
}

impl Settings {
    pub fn batch_kind(&self) -> BatchKind {
        match self.feeds {
            Some(Feeds::Inputs) => BatchKind::Inputs,
            Some(Feeds::Readings) | None => BatchKind::Readings,
        }
    }

    /// Refuses a key that this kind of source would ignore.
    pub(super) fn check_keys(&self) -> Result<()> {
        use Kind::{Kafka, Mqtt, Poll};
        let keys: [(&str, bool, &[Kind]); 10] = [
            ("url", self.url.is_some(), &[Mqtt, Poll]),
            ("topic", self.topic.is_some(), &[Mqtt, Kafka]),
            ("version", self.version.is_some(), &[Mqtt]),
            ("client_id", self.client_id.is_some(), &[Mqtt, Kafka]),
            ("every", self.every.is_some(), &[Poll]),
            ("token_file", self.token_file.is_some(), &[Poll]),
            ("token_header", self.token_header.is_some(), &[Poll]),
            ("brokers", self.brokers.is_some(), &[Kafka]),
            ("tls", self.tls.is_some(), &[Kafka]),
            ("options", self.options.is_some(), &[Kafka]),
        ];
        let kind = self.kind.name();
        match keys.iter().find(|(_, is_set, kinds)| *is_set && !kinds.contains(&self.kind)) {
            Some((key, ..)) => Err(Error::invalid(format_args!("kind {kind:?} takes no {key}"))),
            None => Ok(()),
        }
    }
}

pub(super) fn required<'a, T>(value: &'a Option<T>, key: &str) -> Result<&'a T> {
    value.as_ref().ok_or_else(|| Error::invalid(format_args!("{key} is missing")))
}

/// No error repeats the URL, which may hold a password.
pub(super) fn parse_url(url: &Option<String>, schemes: [&str; 2]) -> Result<ureq::http::Uri> {
    let uri = required(url, "url")?.parse::<ureq::http::Uri>().ok().filter(|uri| {
        let has_port_or_none = uri.authority().is_some_and(|authority| {
            authority.port_u16().is_some() || authority.as_str().ends_with(authority.host())
        });
        has_port_or_none && uri.scheme_str().is_some_and(|scheme| schemes.contains(&scheme))
    });
    let [plain, secure] = schemes;
    let shape = format_args!("url must look like {plain}://HOST:PORT or {secure}://HOST:PORT");
    let uri = uri.ok_or_else(|| Error::invalid(shape))?;
    if uri.authority().is_some_and(|authority| authority.as_str().contains('@')) {
        return Err(Error::invalid("url must hold no password; use username and password_file"));
    }
    Ok(uri)
}
