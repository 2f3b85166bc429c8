//! `krigd check`: all that `serve` would refuse about its settings, without starting it.

use std::io::Write;

use super::serve;
use crate::daemon;
use crate::error::{Error, Result};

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
    let summary = daemon::check(&config)?;
    let report = if args.print {
        toml::to_string(&config).map_err(Error::internal)?
    } else {
        summary.join("\n") + "\nThe configuration is valid.\n"
    };
    Ok(std::io::stdout().write_all(report.as_bytes())?)
}
