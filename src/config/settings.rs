//! Every setting, with its default.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use serde::{Deserialize, Deserializer, Serialize};

use super::access::{Access, Tls};
use crate::error::{Error, Result};
use crate::limits::Limits;
use crate::store::Retention;
use crate::{cluster, engine, sources};

/// `config/krigd.toml` explains every key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    #[serde(deserialize_with = "address")]
    pub listen: SocketAddr,
    pub data_dir: PathBuf,
    /// Model files to create at start-up, by model name.
    pub models: BTreeMap<String, PathBuf>,
    pub log: Log,
    pub access: Access,
    pub tls: Tls,
    pub http: Http,
    pub limits: Limits,
    pub engine: engine::Settings,
    pub retention: Retention,
    pub cluster: cluster::Settings,
    /// Only the file can set these.
    #[serde(skip_deserializing, skip_serializing_if = "Vec::is_empty", rename = "source")]
    pub sources: Vec<sources::Settings>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 7070).into(),
            data_dir: "krigd-data".into(),
            models: BTreeMap::new(),
            log: Log::default(),
            access: Access::default(),
            tls: Tls::default(),
            http: Http::default(),
            limits: Limits::default(),
            engine: engine::Settings::default(),
            retention: Retention::default(),
            cluster: cluster::Settings::default(),
            sources: Vec::new(),
        }
    }
}

impl Config {
    /// Checks what no single key shows.
    pub fn validate(&self) -> Result<()> {
        self.access.validate()?;
        self.tls.validate()?;
        if self.http.header_bytes < Http::LEAST_HEADER_BYTES {
            return Err(Error::invalid(format_args!(
                "http.header_bytes must be at least {}",
                Http::LEAST_HEADER_BYTES
            )));
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Auto,
    Text,
    Json,
    Journal,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Http {
    pub every_rank: bool,
    pub connections: usize,
    pub header_bytes: usize,
    pub in_flight_bytes: usize,
    pub idle_timeout_seconds: u32,
    pub stall_timeout_seconds: u32,
    pub slowest_bytes_per_second: u32,
    pub drain_timeout_seconds: u32,
}

impl Http {
    const LEAST_HEADER_BYTES: usize = 1024;
}

impl Default for Http {
    fn default() -> Self {
        Self {
            every_rank: false,
            connections: 4096,
            header_bytes: 64 << 10,
            in_flight_bytes: 1 << 30,
            // Longer than the five minutes between two steps of a usual traffic feed.
            idle_timeout_seconds: 600,
            stall_timeout_seconds: 30,
            slowest_bytes_per_second: 1024,
            drain_timeout_seconds: 20,
        }
    }
}

/// `HOST:PORT`, where the host is an address or a name such as `localhost`.
pub(crate) fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().map_err(|error| {
        format!("{text:?} is not an address and port such as 127.0.0.1:7070 ({error})")
    })?;
    let preferred = found.min_by_key(SocketAddr::is_ipv6);
    preferred.ok_or_else(|| format!("{text:?} has no address"))
}

fn address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    parse_address(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}
