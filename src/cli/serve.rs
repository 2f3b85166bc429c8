//! `krigd serve`, whose flags `check` shares.

use std::net::SocketAddr;
use std::path::PathBuf;

use crate::config::{Config, Layers, LogFormat, LogLevel, parse_address};
use crate::daemon;
use crate::error::Result;

#[derive(clap::Args)]
#[command(after_help = "Every key of the config file is also a variable: limits.rows is \
    KRIGD_LIMITS_ROWS. A flag beats a variable, which beats the file. `krigd check --print` shows \
    all keys with the values in force.")]
pub(crate) struct Args {
    /// Address and port [default: 127.0.0.1:7070]
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    listen: Option<SocketAddr>,
    /// Create this model at start-up, unless it exists
    #[arg(long = "model", value_name = "NAME=FILE", value_parser = parse_model)]
    models: Vec<(String, PathBuf)>,
    #[command(flatten)]
    layers: Layers,
    /// File of bearer tokens, with lines such as "read,write TOKEN"
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Listen beyond loopback without tokens
    #[arg(long)]
    allow_anonymous: bool,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, value_name = "FILE")]
    tls_certificate_file: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE")]
    tls_key_file: Option<PathBuf>,
    /// Under mpirun, serve HTTP on every rank; those on one host take consecutive ports
    #[arg(long)]
    every_rank: bool,
    /// Least severe events to log; debug adds every request [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<LogLevel>,
    /// Form of the log's lines [default: auto]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    daemon::serve(args.config()?)
}

impl Args {
    pub fn config(self) -> Result<Config> {
        let mut config = self.layers.load()?;
        config.listen = self.listen.unwrap_or(config.listen);
        config.models.extend(self.models);
        config.access.token_file = self.token_file.or(config.access.token_file);
        config.access.allow_anonymous |= self.allow_anonymous;
        config.tls.certificate_file = self.tls_certificate_file.or(config.tls.certificate_file);
        config.tls.key_file = self.tls_key_file.or(config.tls.key_file);
        config.http.every_rank |= self.every_rank;
        config.log.level = self.log_level.unwrap_or(config.log.level);
        config.log.format = self.log_format.unwrap_or(config.log.format);
        config.validate()?;
        Ok(config)
    }
}

fn parse_model(text: &str) -> Result<(String, PathBuf), &'static str> {
    match text.split_once('=') {
        Some((name, file)) if !name.is_empty() && !file.is_empty() => {
            Ok((name.into(), file.into()))
        }
        _ => Err("expected NAME=FILE, such as traffic=model.json"),
    }
}
