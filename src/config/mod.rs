//! The daemon's settings, from flags, `KRIGD_*` variables and a TOML file.

mod access;
mod credentials;
mod keys;
mod layers;
mod settings;
mod tokens;

pub(crate) use access::Access;
pub(crate) use layers::Layers;
pub(crate) use settings::{Config, Log, LogFormat, LogLevel, parse_address};
pub(crate) use tokens::{Scope, Tokens};
