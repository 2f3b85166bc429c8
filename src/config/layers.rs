//! Where settings come from: a flag beats a variable, which beats the file, which beats the default.

use std::env::{self, VarError};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::credentials;
use super::keys::{self, Tree};
use super::settings::Config;
use super::tokens::Secret;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::sources;

const MODELS_VARIABLE: &str = "KRIGD_MODELS";
const TOKENS_VARIABLE: &str = "KRIGD_ACCESS_TOKENS";

/// Variables that are not keys: the daemon's own, and those of the client commands.
const OTHER_VARIABLES: [&str; 7] = [
    MODELS_VARIABLE,
    TOKENS_VARIABLE,
    "KRIGD_CONFIG",
    "KRIGD_URL",
    "KRIGD_TOKEN",
    "KRIGD_TOKEN_FILE",
    "KRIGD_CA_FILE",
];

#[derive(Default, clap::Args)]
pub(crate) struct Layers {
    /// TOML file of settings
    #[arg(long, env = "KRIGD_CONFIG", value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Directory of the log and snapshots [default: krigd-data]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    /// Any key of the config file, such as limits.body_bytes=1GiB
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

impl Layers {
    pub fn load(&self) -> Result<Config> {
        let mut tree = Tree::of_defaults()?;
        let sources = match &self.config {
            Some(path) => apply_file(&mut tree, path).context(path.display())?,
            None => Vec::new(),
        };
        apply_variables(&mut tree)?;
        for assignment in &self.set {
            let (key, value) = split(assignment, "KEY=VALUE").map_err(as_usage)?;
            tree.set(key, value.into()).map_err(as_usage)?;
        }
        let mut config = Config { sources, ..tree.config()? };
        if let Some(data_dir) = &self.data_dir {
            config.data_dir = data_dir.clone();
        }
        config.access.tokens = variable(TOKENS_VARIABLE)?.map(Secret::new);
        if config.access.token_file.is_none() {
            config.access.token_file = credentials::find("tokens");
        }
        Ok(config)
    }

    /// Names that look like ours and are not. Container platforms set such names, so they only warn.
    pub fn unknown_variables() -> Result<Vec<String>> {
        let tree = Tree::of_defaults()?;
        let known: Vec<_> = tree.keys().map(keys::variable_name).collect();
        let names = env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        let ours = names.filter(|name| name.starts_with("KRIGD_") && !name.contains("_TEST_"));
        let unknown = |name: &String| !known.contains(name) && !OTHER_VARIABLES.contains(&&**name);
        Ok(ours.filter(unknown).collect())
    }
}

/// Gives its `[[source]]` tables, which are no part of the tree.
fn apply_file(tree: &mut Tree, path: &Path) -> Result<Vec<sources::Settings>> {
    let text = std::fs::read_to_string(path)?;
    // The parser's own message quotes the line, which could be a token in the wrong file.
    let mut file: Value = toml::from_str(&text).map_err(|error| {
        let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start.min(text.len()))];
        let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
        let message = format_args!("line {line}: {}", error.message());
        Error::new(ErrorKind::Malformed, message)
    })?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let tables = match file.as_object_mut().and_then(|file| file.shift_remove("source")) {
        Some(Value::Array(tables)) => tables,
        Some(_) => {
            return Err(Error::invalid("each source starts with [[source]], in two brackets"));
        }
        None => Vec::new(),
    };
    for (key, mut value) in keys::leaves(&file) {
        place_in(folder, &key, &mut value);
        tree.set(&key, value)?;
    }
    let source = |(mut table, number): (Value, usize)| {
        for (key, value) in table.as_object_mut().into_iter().flatten() {
            place_in(folder, key, value);
        }
        let settings = serde_path_to_error::deserialize(table).map_err(Error::invalid);
        settings.context(format_args!("source {number}"))
    };
    tables.into_iter().zip(1..).map(source).collect()
}

/// Makes a relative path start at `folder`.
fn place_in(folder: &Path, key: &str, value: &mut Value) {
    if let Some(path) = value.as_str().filter(|path| keys::is_path(key) && !path.is_empty()) {
        *value = folder.join(path).to_string_lossy().into();
    }
}

fn apply_variables(tree: &mut Tree) -> Result<()> {
    for key in tree.keys().map(str::to_owned).collect::<Vec<_>>() {
        let name = keys::variable_name(&key);
        if let Some(text) = variable(&name)? {
            tree.set(&key, text.into()).context(name)?;
        }
    }
    let models = variable(MODELS_VARIABLE)?.unwrap_or_default();
    for model in models.split_terminator(',') {
        let (name, file) = split(model, "NAME=FILE").context(MODELS_VARIABLE)?;
        let key = format!("models.{name}");
        tree.set(&key, file.into()).context(MODELS_VARIABLE)?;
    }
    Ok(())
}

/// An empty variable counts as unset.
fn variable(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Ok(text) => Ok(Some(text).filter(|text| !text.is_empty())),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => Err(Error::invalid(format_args!("{name} is not UTF-8"))),
    }
}

fn split<'a>(assignment: &'a str, form: &str) -> Result<(&'a str, &'a str)> {
    let (left, right) = assignment
        .split_once('=')
        .ok_or_else(|| Error::invalid(format_args!("{assignment:?} is not {form}")))?;
    Ok((left.trim(), right))
}

fn as_usage(error: Error) -> Error {
    Error::usage(error).context("--set")
}
