//! A URL that is fetched at intervals. Each reply is one message.

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::{Span, SpanRelativeTo};
use ureq::http::header::{AUTHORIZATION, CONTENT_TYPE};
use ureq::http::{HeaderName, HeaderValue, Uri};
use ureq::tls::{Certificate, ClientCert, PrivateKey, TlsConfig};

use super::credentials;
use super::settings::{Settings, parse_url, required};
use super::source::{Content, Message, Source, Start, digest};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::limits::Limits;
use crate::{client, secrets, table};

/// For a whole fetch.
const TIMEOUT: Duration = Duration::from_secs(60);
const REDIRECTS: u32 = 5;
/// An older reply comes back after an error page, or from a cache that is behind.
const REMEMBERED: usize = 16;
/// The range of `every`, in seconds.
const INTERVALS: std::ops::RangeInclusive<f64> = 0.1..=366.0 * 86_400.0;

pub(super) struct Target {
    uri: Uri,
    pub every: Duration,
}

/// Without the query string, where keys often are.
impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let url = self.uri.to_string();
        write!(f, "{} every {:?}", url.split('?').next().unwrap_or_default(), self.every)
    }
}

impl Target {
    pub fn new(settings: &Settings) -> Result<Self> {
        let uri = parse_url(&settings.url, ["http", "https"])?;
        settings.check_credentials(uri.scheme_str() == Some("https"))?;
        secret_header(settings)?;
        let every = required(&settings.every, "every")?.text();
        let span =
            || every.parse::<Span>().ok()?.to_duration(SpanRelativeTo::days_are_24_hours()).ok();
        let seconds = every.parse().ok().or_else(|| Some(span()?.as_secs_f64()));
        let seconds = seconds.filter(|seconds| INTERVALS.contains(seconds)).ok_or_else(|| {
            Error::invalid(format_args!("every must be a time such as 30s or 5m, not {every:?}"))
        })?;
        Ok(Self { uri, every: Duration::from_secs_f64(seconds) })
    }

    pub fn connect(
        &self,
        settings: &Settings,
        start: Start,
        takes_repeats: bool,
    ) -> Result<Poller> {
        let mut tls = TlsConfig::builder();
        if let Some(roots) = credentials::read("ca_file", &settings.ca_file, client::authorities)? {
            tls = tls.root_certs(roots);
        }
        let key = |path: &Path| PrivateKey::from_pem(&std::fs::read(path)?).map_err(Error::invalid);
        let chain =
            credentials::read("certificate_file", &settings.certificate_file, secrets::read_chain)?;
        if let Some((chain, key)) =
            chain.zip(credentials::read("key_file", &settings.key_file, key)?)
        {
            let chain: Vec<_> =
                chain.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
            tls = tls.client_cert(Some(ClientCert::new_with_certs(&chain, key)));
        }
        let header = secret_header(settings)?;
        let config = ureq::Agent::config_builder()
            .user_agent(client::USER_AGENT)
            .proxy(client::proxy_for(&self.uri)?)
            .tls_config(tls.build())
            .timeout_global(Some(TIMEOUT))
            .http_status_as_error(false)
            // A redirect would take the secret to an address that the user never gave.
            .max_redirects(if header.is_some() { 0 } else { REDIRECTS })
            .max_idle_connections(0);
        Ok(Poller {
            agent: config.build().into(),
            uri: self.uri.clone(),
            header,
            every: self.every,
            due: Instant::now(),
            largest: start.largest_message,
            takes_repeats,
            latest: start.place.iter().flat_map(|it| it.split(',')).map(String::from).collect(),
            is_unsettled: false,
        })
    }
}

fn secret_header(settings: &Settings) -> Result<Option<(HeaderName, HeaderValue)>> {
    let token = credentials::read("token_file", &settings.token_file, secrets::read_line)?;
    let (name, value) = match (token, &settings.token_header, &settings.username) {
        (None, None, None) => return Ok(None),
        (Some(_), _, Some(_)) => {
            return Err(Error::invalid("give token_file or username, not both"));
        }
        (None, Some(_), _) => return Err(Error::invalid("token_header needs a token_file")),
        (Some(token), None, _) => (AUTHORIZATION, format!("Bearer {token}")),
        (Some(token), Some(name), _) => {
            (name.parse().map_err(Error::invalid).context("token_header")?, token)
        }
        (None, None, Some(user)) => {
            let pair = format!("{user}:{}", settings.password()?.unwrap_or_default());
            (AUTHORIZATION, format!("Basic {}", BASE64_STANDARD.encode(pair)))
        }
    };
    let mut value = HeaderValue::try_from(value).map_err(Error::invalid).context("token_file")?;
    value.set_sensitive(true);
    Ok(Some((name, value)))
}

pub(super) struct Poller {
    agent: ureq::Agent,
    uri: Uri,
    header: Option<(HeaderName, HeaderValue)>,
    every: Duration,
    due: Instant,
    largest: usize,
    takes_repeats: bool,
    /// Digests of the latest replies, oldest first. They are the bookmark.
    latest: Vec<String>,
    is_unsettled: bool,
}

impl Poller {
    fn fetch(&mut self) -> Result<Content> {
        let mut request = self.agent.get(&self.uri);
        if let Some((name, value)) = &self.header {
            request = request.header(name, value);
        }
        let unavailable = |why: String| Error::new(ErrorKind::Unavailable, why);
        let mut reply = request.call().map_err(|error| unavailable(error.to_string()))?;
        if !reply.status().is_success() {
            return Err(unavailable(format!("the server answered {}", reply.status())));
        }
        let mut body = Vec::new();
        let mut reader = reply.body_mut().as_reader().take((self.largest as u64).saturating_add(1));
        reader.read_to_end(&mut body).context("the reply did not arrive whole")?;
        drop(reader);
        if body.len() > self.largest {
            return Ok(Content::TooLarge);
        }
        let digest = digest(&body);
        if self.latest.contains(&digest) && !self.takes_repeats {
            return Ok(Content::Repeat);
        }
        self.latest.push(digest);
        self.latest.drain(..self.latest.len().saturating_sub(REMEMBERED));
        let media_type = reply.headers().get(CONTENT_TYPE).and_then(|it| it.to_str().ok());
        if let Some(charset) = media_type.and_then(crate::table::charset_of) {
            let limits = Limits { body_bytes: self.largest, ..Limits::default() };
            body = table::to_utf8(&body, charset, &limits)?.unwrap_or(body);
        }
        Ok(Content::Bytes(body))
    }
}

impl Source for Poller {
    fn receive(&mut self, wait: Duration) -> Result<Option<Message>> {
        if self.is_unsettled {
            return Ok(None);
        }
        if let Some(left) = self.due.checked_duration_since(Instant::now()) {
            std::thread::sleep(left.min(wait));
            return Ok(None);
        }
        self.due = (self.due + self.every).max(Instant::now() + self.every / 2);
        let content = self.fetch()?;
        self.is_unsettled = true;
        Ok(Some(Message::new(content, String::new())))
    }

    fn place_after(&self, _: usize) -> String {
        self.latest.join(",")
    }

    fn settle(&mut self, _: usize) {
        self.is_unsettled = false;
    }

    fn has_backlog(&self) -> Option<bool> {
        Some(false)
    }
}
