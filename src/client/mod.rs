//! The HTTP client of the commands that talk to a daemon: tokens, TLS, retries and back-off.

use std::io::Read;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::http::header::{AUTHORIZATION, CONTENT_TYPE, RETRY_AFTER};
use ureq::http::{HeaderValue, Method, Request, Response, StatusCode, Uri};
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use ureq::{Body, Proxy};

use crate::error::{BadRow, Context, Error, ErrorKind, Result};

pub(crate) const USER_AGENT: &str = concat!("krigd/", env!("CARGO_PKG_VERSION"));
const HEADING: &str = "Reaching the daemon";
const PATIENCE: Duration = Duration::from_secs(600);
/// For a daemon that has never answered: long enough for one that is starting.
const FIRST_PATIENCE: Duration = Duration::from_secs(5);
/// A connection that carries nothing for this long is taken for dead.
const SILENCE: Duration = Duration::from_secs(300);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Default, clap::Args)]
pub(crate) struct Connection {
    /// Address of the daemon
    #[arg(long, env = "KRIGD_URL", default_value = "http://127.0.0.1:7070", help_heading = HEADING)]
    pub url: String,
    /// File that holds the bearer token; without one, the variable KRIGD_TOKEN is used
    #[arg(long, env = "KRIGD_TOKEN_FILE", value_name = "FILE", help_heading = HEADING)]
    pub token_file: Option<PathBuf>,
    /// PEM certificates to trust for https, in place of the public authorities
    #[arg(long, env = "KRIGD_CA_FILE", value_name = "FILE", help_heading = HEADING)]
    pub ca_file: Option<PathBuf>,
    /// How long to repeat a request while the daemon is away or busy [default: 600, or 5 until it
    /// has answered once]
    #[arg(long, value_name = "SECONDS", help_heading = HEADING)]
    pub retry_seconds: Option<u32>,
}

pub(crate) struct Client {
    agent: ureq::Agent,
    url: String,
    authorization: Option<HeaderValue>,
    patience: Option<Duration>,
    has_answered: AtomicBool,
}

/// One request. It may be sent several times, so it must be harmless to repeat or carry a key.
pub(crate) struct Call<'a> {
    pub method: Method,
    pub path: &'a str,
    /// The content type and the bytes.
    pub body: Option<(&'a str, &'a [u8])>,
    pub idempotency_key: Option<&'a str>,
}

impl<'a> Call<'a> {
    fn get(path: &'a str) -> Self {
        Self { method: Method::GET, path, body: None, idempotency_key: None }
    }
}

struct Failure {
    error: Error,
    /// The least time to wait, if the same request may yet succeed.
    retry_after: Option<Duration>,
}

impl Connection {
    pub fn client(&self) -> Result<Client> {
        let token = match &self.token_file {
            Some(path) => Some(std::fs::read_to_string(path).context(path.display())?),
            None => std::env::var("KRIGD_TOKEN").ok().filter(|token| !token.is_empty()),
        };
        Client::build(self, token.as_deref())
    }
}

impl Client {
    /// A client without a token, whatever the environment says.
    pub fn anonymous(url: &str) -> Result<Self> {
        Self::build(&Connection { url: url.to_owned(), ..Connection::default() }, None)
    }

    fn build(connection: &Connection, token: Option<&str>) -> Result<Self> {
        let (url, uri) = parse_url(&connection.url)?;
        let host = uri.host().unwrap_or_default();
        if token.is_some() && !is_local(&uri) && uri.scheme_str() == Some("http") {
            eprintln!("warning: the token goes to {host} unencrypted; use an https URL");
        }
        let mut config = ureq::Agent::config_builder()
            .user_agent(USER_AGENT)
            .http_status_as_error(false)
            // A redirect would take the rows and the token to an address that the user never gave.
            .max_redirects(0)
            .timeout_connect(Some(Duration::from_secs(10)))
            .timeout_per_read(Some(SILENCE))
            .timeout_per_write(Some(SILENCE));
        config = config.proxy(proxy_for(&uri)?);
        if let Some(path) = &connection.ca_file {
            let roots = authorities(path).context(path.display())?;
            config = config.tls_config(TlsConfig::builder().root_certs(roots).build());
        }
        Ok(Self {
            agent: config.build().into(),
            url,
            authorization: token.map(bearer).transpose()?,
            patience: connection.retry_seconds.map(|seconds| Duration::from_secs(seconds.into())),
            has_answered: AtomicBool::new(false),
        })
    }

    /// The path of a model, to which `/spec` and the like may be added.
    pub fn model_path(name: &str) -> String {
        let name: String = form_urlencoded::byte_serialize(name.as_bytes()).collect();
        format!("/v1/models/{}", name.replace('+', "%20"))
    }

    pub fn get(&self, path: &str) -> Result<Vec<u8>> {
        self.send(&Call::get(path), &|notice| eprintln!("{notice}"))
    }

    /// A reply of any size, as a stream. It is retried only until it starts.
    pub fn download(&self, path: &str) -> Result<impl Read + use<>> {
        let body =
            self.retrying(|| self.attempt(&Call::get(path)), &|notice| eprintln!("{notice}"))?;
        Ok(body.into_reader())
    }

    /// The body of a successful reply. `notify` hears of the first failure that is retried.
    pub fn send(&self, call: &Call, notify: &dyn Fn(&str)) -> Result<Vec<u8>> {
        let whole = || {
            let bytes = self.attempt(call)?.into_with_config().limit(1 << 30).read_to_vec();
            bytes.map_err(|error| self.unreachable(&error))
        };
        self.retrying(whole, notify)
    }

    fn retrying<T>(
        &self,
        attempt: impl Fn() -> Result<T, Failure>,
        notify: &dyn Fn(&str),
    ) -> Result<T> {
        let (mut pause, mut failing_since) = (FIRST_PAUSE, None);
        loop {
            let (error, retry_after) = match attempt() {
                Ok(body) => return Ok(body),
                Err(Failure { error, retry_after: None }) => return Err(error),
                Err(Failure { error, retry_after: Some(wait) }) => (error, wait),
            };
            let usual =
                if self.has_answered.load(Ordering::Relaxed) { PATIENCE } else { FIRST_PATIENCE };
            let patience = self.patience.unwrap_or(usual);
            let left =
                patience.saturating_sub(failing_since.get_or_insert_with(Instant::now).elapsed());
            if left.is_zero() || retry_after > left {
                return Err(error);
            }
            if pause == FIRST_PAUSE {
                notify(&format!("{error}; retrying for up to {} s", patience.as_secs()));
            }
            // Jitter keeps clients that failed together from returning together.
            let jittered = pause.mul_f64(rand::random_range(0.5..1.0));
            std::thread::sleep(jittered.max(retry_after).min(left));
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    fn attempt(&self, call: &Call) -> Result<Body, Failure> {
        let mut reply = self.exchange(call).map_err(|error| self.unreachable(&error))?;
        self.has_answered.store(true, Ordering::Relaxed);
        let status = reply.status();
        if status.is_success() {
            return Ok(reply.into_body());
        }
        let seconds =
            reply.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        let retry_after = Duration::from_secs(seconds.unwrap_or(0));
        let body = reply.body_mut().read_to_vec().unwrap_or_default();
        #[derive(Deserialize)]
        struct Problem {
            detail: String,
            #[serde(flatten)]
            bad_row: Option<BadRow>,
        }
        let (mut message, bad_row) = match serde_json::from_slice(&body) {
            Ok(Problem { detail, bad_row }) => (printable(&detail), bad_row),
            Err(_) => (format!("{} answered {status}", self.url), None),
        };
        if status == StatusCode::UNAUTHORIZED {
            message += " (the token comes from --token-file or KRIGD_TOKEN)";
        }
        let kind = match status.as_u16() {
            404 => ErrorKind::NotFound,
            409 => ErrorKind::Conflict,
            413 => ErrorKind::TooLarge,
            429 => ErrorKind::Busy,
            408 | 502..=504 => ErrorKind::Unavailable,
            507 => ErrorKind::StorageFull,
            500.. => ErrorKind::Internal,
            _ => ErrorKind::Invalid,
        };
        let may_pass =
            matches!(kind, ErrorKind::Busy | ErrorKind::Unavailable | ErrorKind::StorageFull);
        let mut error = Error::new(kind, message);
        if let Some(BadRow { row, column, reason }) = bad_row {
            let (column, reason) = (column.as_deref().map(printable), printable(&reason));
            error = error.about(BadRow { row, column, reason });
        }
        Err(Failure { error, retry_after: may_pass.then_some(retry_after) })
    }

    fn exchange(&self, call: &Call) -> Result<Response<Body>, ureq::Error> {
        let mut request =
            Request::builder().method(&call.method).uri(format!("{}{}", self.url, call.path));
        if let Some(authorization) = &self.authorization {
            request = request.header(AUTHORIZATION, authorization);
        }
        if let Some(key) = call.idempotency_key {
            request = request.header("idempotency-key", key);
        }
        match call.body {
            Some((media, bytes)) => {
                // A refusal that comes before a large body would otherwise look like a broken link.
                if bytes.len() > 1 << 20 {
                    request = request.header("expect", "100-continue");
                }
                self.agent.run(request.header(CONTENT_TYPE, media).body(bytes)?)
            }
            None => self.agent.run(request.body(())?),
        }
    }

    fn unreachable(&self, error: &ureq::Error) -> Failure {
        use ureq::Error::{ConnectionFailed, HostNotFound, Io, Protocol, Rustls, Timeout};
        // rustls reports a failed handshake as invalid data.
        let is_tls = matches!(error, Rustls(_))
            || matches!(error, Io(io) if io.kind() == std::io::ErrorKind::InvalidData);
        let may_pass =
            !is_tls && matches!(error, Io(_) | Timeout(_) | ConnectionFailed | HostNotFound);
        let cause = match error {
            Io(io) => io.to_string(),
            other => other.to_string(),
        };
        let advice = match error {
            _ if is_tls && cause.contains("UnknownIssuer") => {
                " (name its authority with --ca-file)"
            }
            _ if is_tls && cause.contains("CaUsedAsEndEntity") => {
                " (the daemon's own certificate must have CA:FALSE)"
            }
            _ if is_tls && cause.contains("corrupt message") => " (if it has no TLS, use http://)",
            Protocol(_) => " (if it has TLS, use https://)",
            _ if may_pass && !self.has_answered.load(Ordering::Relaxed) => {
                " (is `krigd serve` running there? see --url)"
            }
            _ => "",
        };
        let error = Error::new(
            ErrorKind::Unavailable,
            format!("cannot reach {}: {cause}{advice}", self.url),
        );
        Failure { error, retry_after: may_pass.then_some(Duration::ZERO) }
    }
}

/// A daemon's JSON reply.
pub(crate) fn parse_reply<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body)
        .map_err(|error| Error::invalid(format_args!("the reply is not a krigd daemon's: {error}")))
}

/// Text from the network, without what a terminal would act on.
pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn parse_url(given: &str) -> Result<(String, Uri)> {
    let scheme = if given.contains("://") { "" } else { "http://" };
    let url = format!("{scheme}{}", given.trim().trim_end_matches('/'));
    let is_plain = |uri: &Uri| {
        let has_host = uri.authority().is_some_and(|authority| !authority.as_str().contains('@'));
        has_host && matches!(uri.scheme_str(), Some("http" | "https")) && uri.query().is_none()
    };
    // The URL is not repeated, as it may hold a password.
    let refusal = || Error::usage("--url must look like http://HOST:PORT or https://HOST:PORT");
    let uri = url.parse().ok().filter(is_plain).ok_or_else(refusal)?;
    Ok((url, uri))
}

fn is_local(uri: &Uri) -> bool {
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// The proxy that the environment names for this URL. ureq would take that of any scheme.
pub(crate) fn proxy_for(uri: &Uri) -> Result<Option<Proxy>> {
    let own = format!("{}_proxy", uri.scheme_str().unwrap_or_default());
    let names = [own.clone(), own.to_uppercase(), "all_proxy".into(), "ALL_PROXY".into()];
    let setting = |name| Some((std::env::var(name).ok().filter(|url| !url.is_empty())?, name));
    let is_exempt = is_local(uri) || Proxy::try_from_env().is_some_and(|any| any.is_no_proxy(uri));
    let Some((url, name)) = names.iter().find_map(setting).filter(|_| !is_exempt) else {
        return Ok(None);
    };
    let refusal = |_| Error::usage(format_args!("{name} is not the URL of a proxy"));
    Proxy::new(&url).map(Some).map_err(refusal)
}

fn bearer(token: &str) -> Result<HeaderValue> {
    let token = token.trim_start_matches('\u{FEFF}').trim();
    let is_word = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    let value = HeaderValue::try_from(format!("Bearer {token}")).ok().filter(|_| is_word);
    let mut value = value
        .ok_or_else(|| Error::invalid("give one token alone, without its scopes or any spaces"))?;
    value.set_sensitive(true);
    Ok(value)
}

pub(crate) fn authorities(path: &Path) -> Result<RootCerts> {
    let (pem, mut certificates) = (std::fs::read(path)?, Vec::new());
    for item in ureq::tls::parse_pem(&pem) {
        if let PemItem::Certificate(certificate) = item.map_err(Error::invalid)? {
            certificates.push(certificate);
        }
    }
    if certificates.is_empty() {
        return Err(Error::invalid("holds no PEM certificate"));
    }
    Ok(RootCerts::new_with_certs(&certificates))
}
