//! What can be found wrong with the settings before a start.

use std::path::{Path, PathBuf};

use rustix::fs::Access;

use super::logging;
use crate::config::{Config, Layers};
use crate::error::{Context, Error, Result};
use crate::sources::{self, Columns};

/// Fails where a start would. Gives a line for each thing found in order.
pub(crate) fn check(config: &Config) -> Result<Vec<String>> {
    start_logging(config)?;
    config.access.check_address(config.listen)?;
    warn_if_exposed(config);
    let tokens = config.access.load_tokens()?;
    let scheme = config.tls.load()?.map_or("http", |_| "https");
    let data_dir = config.data_dir.display();
    check_data_dir(&config.data_dir).context(format_args!("data_dir {data_dir}"))?;
    let mut lines = vec![
        format!("listen    {scheme}://{}", config.listen),
        format!("data_dir  {data_dir}"),
        if tokens.is_empty() {
            "tokens    none".into()
        } else {
            format!("tokens    {}", tokens.len())
        },
    ];
    if config.models.len() > config.limits.models {
        let limit = config.limits.models;
        let message = format_args!("there are more than {limit} models (limits.models)");
        return Err(Error::invalid(message));
    }
    let plans = sources::plan(&config.sources)?;
    for (name, file) in read_model_files(config)? {
        crate::engine::check_name(&name).context(format_args!("model {name:?}"))?;
        let place = format!("model {name}: {}", config.models[&name].display());
        let spec = crate::engine::check_file(&file, &config.limits).context(place)?;
        let schema = spec.query_schema();
        let inputs: Vec<_> = schema.fields.iter().map(|field| &field.name).collect();
        let target = spec.target();
        lines.push(format!("model     {name}: {target:?} from {inputs:?}"));
        for plan in plans.iter().filter(|plan| plan.settings.model == name) {
            let columns = Columns::of(&spec, plan.settings.batch_kind());
            let fits = columns.and_then(|columns| plan.check_against(&columns));
            fits.context(format_args!("source {:?}", plan.name))?;
        }
    }
    for plan in &plans {
        let (name, kind, model) = (&plan.name, plan.settings.kind.name(), &plan.settings.model);
        lines.push(format!("source    {name}: {kind} {}, into {model}", plan.address));
    }
    Ok(lines)
}

/// The directory, or the nearest one above it that exists, must be one that this user can write.
fn check_data_dir(path: &Path) -> Result<()> {
    let path = std::path::absolute(path)?;
    let existing = path.ancestors().find(|path| path.exists()).unwrap_or(&path);
    if !existing.is_dir() {
        let message = format_args!("{} is not a directory", existing.display());
        return Err(Error::invalid(message));
    }
    // Only a warning, since the service's user and state directory may differ from the caller's.
    if rustix::fs::access(existing, Access::WRITE_OK).is_err() {
        tracing::warn!(directory = %existing.display(), "this user cannot write the data directory");
    }
    Ok(())
}

/// Each model's name and the bytes of its file.
pub(super) fn read_model_files(config: &Config) -> Result<Vec<(String, Vec<u8>)>> {
    let read = |(name, path): (&String, &PathBuf)| {
        let file = std::fs::read(path).context(format_args!("model {name}: {}", path.display()));
        Ok((name.clone(), file?))
    };
    config.models.iter().map(read).collect()
}

pub(super) fn start_logging(config: &Config) -> Result<()> {
    logging::init(&config.log);
    for variable in Layers::unknown_variables()? {
        tracing::warn!(variable, "ignoring a variable that is no setting");
    }
    Ok(())
}

pub(super) fn warn_if_exposed(config: &Config) {
    if !config.listen.ip().to_canonical().is_loopback() {
        if !config.access.has_tokens() {
            tracing::warn!("anyone who can reach this address may change or delete models");
        } else if !config.tls.is_on() {
            tracing::warn!("without TLS, tokens cross the network in the clear");
        }
    }
}
