//! `krigd check`: all that `serve` would refuse about its settings, without starting it.

use std::io::Write;
use std::path::Path;

use rustix::fs::Access;

use super::serve;
use crate::config::Config;
use crate::daemon::logging;
use crate::error::{Context, Error, Result};
use crate::model::Spec;

#[derive(clap::Args)]
#[group(id = "check")]
pub(crate) struct Args {
    /// Print every setting in force, as a config file
    #[arg(long)]
    print: bool,
    #[command(flatten)]
    serve: serve::Args,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let config = args.serve.config()?;
    logging::init(&config.log);
    serve::warn_of_mistakes(&config)?;
    let summary = check(&config)?;
    let report = if args.print {
        toml::to_string(&config).map_err(Error::internal)?
    } else {
        summary.join("\n") + "\nThe configuration is valid.\n"
    };
    Ok(std::io::stdout().write_all(report.as_bytes())?)
}

/// A line for each thing found in order.
fn check(config: &Config) -> Result<Vec<String>> {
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
    for (name, file) in serve::read_model_files(config)? {
        crate::engine::check_name(&name).context(format_args!("model {name:?}"))?;
        let place = format!("model {name}: {}", config.models[&name].display());
        let spec = Spec::parse(&file, &config.limits).context(place)?;
        let schema = spec.query_schema();
        let inputs: Vec<_> = schema.fields.iter().map(|field| &field.name).collect();
        let target = spec.target();
        lines.push(format!("model     {name}: {target:?} from {inputs:?}"));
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
