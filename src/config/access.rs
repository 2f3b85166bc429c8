//! The `[access]` and `[tls]` tables, and the secrets that they name.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use rustls::ServerConfig;
use serde::{Deserialize, Serialize};

use super::credentials;
use super::tokens::{Secret, Tokens};
use crate::error::{Context, Error, Result};
use crate::secrets::{cryptography, read_chain, read_key, warn_if_public};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Access {
    pub token_file: Option<PathBuf>,
    /// From `KRIGD_ACCESS_TOKENS` only: config files and command lines are seldom private.
    #[serde(skip)]
    pub tokens: Option<Secret>,
    pub allow_anonymous: bool,
    pub public_metrics: bool,
    pub allowed_hosts: Vec<String>,
    pub cors_origins: Vec<String>,
}

impl Access {
    pub fn has_tokens(&self) -> bool {
        self.token_file.is_some() || self.tokens.is_some()
    }

    /// Only for a process that listens: the other ranks of a cluster need no tokens.
    pub fn check_address(&self, listen: SocketAddr) -> Result<()> {
        let is_loopback = listen.ip().to_canonical().is_loopback();
        if !is_loopback && !self.has_tokens() && !self.allow_anonymous {
            return Err(Error::invalid(format_args!(
                "refusing to listen on {listen} without tokens, since anyone who can reach it \
                 could change or delete models; give --token-file, or --allow-anonymous on a \
                 network that you trust"
            )));
        }
        if self.cors_origins.iter().any(|origin| origin == "*") && !self.has_tokens() {
            return Err(Error::invalid(
                "access.cors_origins: \"*\" needs tokens, or any web page could use the daemon",
            ));
        }
        Ok(())
    }

    pub(super) fn validate(&self) -> Result<()> {
        if let Some(host) = self.allowed_hosts.iter().find(|h| h.contains([':', '/'])) {
            return Err(Error::invalid(format_args!(
                "access.allowed_hosts: {host:?} is not a bare host name such as krigd.example.org"
            )));
        }
        for origin in &self.cors_origins {
            if origin != "*" && !is_origin(origin) {
                return Err(Error::invalid(format_args!(
                    "access.cors_origins: {origin:?} is not an origin such as \
                     https://maps.example.org (lower case, no path)"
                )));
            }
        }
        Ok(())
    }

    pub fn reload_tokens(&self) -> Result<Tokens> {
        Self { token_file: current(&self.token_file)?, ..self.clone() }.load_tokens()
    }

    pub fn load_tokens(&self) -> Result<Tokens> {
        let mut tokens = Tokens::default();
        if let Some(path) = &self.token_file {
            let place = format!("token file {}", path.display());
            let text = std::fs::read_to_string(path).context(&place)?;
            tokens.add(text.lines(), "line").context(&place)?;
            warn_if_public(path);
        }
        if let Some(secret) = &self.tokens {
            let entries = secret.reveal().split([';', '\n']);
            let added = tokens.add(entries, "entry");
            added.context("KRIGD_ACCESS_TOKENS")?;
        }
        Ok(tokens)
    }
}

fn current(file: &Option<PathBuf>) -> Result<Option<PathBuf>> {
    file.as_deref().map(credentials::current).transpose()
}

fn is_origin(text: &str) -> bool {
    let in_authority = |c| matches!(c, 'a'..='z' | '0'..='9' | '.' | '-' | '_' | ':' | '[' | ']');
    matches!(text.split_once("://"), Some(("http" | "https", authority))
        if !authority.is_empty() && authority.chars().all(in_authority))
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Tls {
    pub certificate_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

impl Tls {
    pub fn is_on(&self) -> bool {
        self.certificate_file.is_some()
    }

    pub(super) fn validate(&self) -> Result<()> {
        if self.certificate_file.is_some() != self.key_file.is_some() {
            return Err(Error::invalid("TLS needs both tls.certificate_file and tls.key_file"));
        }
        Ok(())
    }

    pub fn reload(&self) -> Result<Option<Arc<ServerConfig>>> {
        let (certificate_file, key_file) =
            (current(&self.certificate_file)?, current(&self.key_file)?);
        Self { certificate_file, key_file }.load()
    }

    pub fn load(&self) -> Result<Option<Arc<ServerConfig>>> {
        let (Some(chain_file), Some(key_file)) = (&self.certificate_file, &self.key_file) else {
            return Ok(None);
        };
        let chain = read_chain(chain_file);
        let chain = chain.context(format_args!("TLS certificate {}", chain_file.display()))?;
        let key = read_key(key_file).context(format_args!("TLS key {}", key_file.display()))?;
        warn_if_public(key_file);
        let mut server = ServerConfig::builder_with_provider(cryptography())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| {
                let (key, chain) = (key_file.display(), chain_file.display());
                Error::invalid(format_args!("TLS key {key} does not fit {chain}: {error}"))
            })?;
        server.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Some(Arc::new(server)))
    }
}
