//! `krigd backup`: a checked copy of a data directory, whether or not its daemon runs.

use std::path::{Path, PathBuf};

use crate::config::Layers;
use crate::error::Result;
use crate::store::{self, OnDamage};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  krigd backup --data-dir /var/lib/krigd /backups/krigd-monday")]
pub(crate) struct Args {
    /// A new or empty directory for the copy
    #[arg(value_name = "BACKUP")]
    backup: PathBuf,
    #[command(flatten)]
    layers: Layers,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let data_dir = args.layers.load()?.data_dir;
    copy(&data_dir, &args.backup, OnDamage::Refuse)
}

/// Copies a data directory and says what it holds.
pub(super) fn copy(source: &Path, target: &Path, on_damage: OnDamage) -> Result<()> {
    let report = store::copy_directory(source, target, on_damage)?;
    for warning in &report.warnings {
        eprintln!("warning: {warning}");
    }
    for (name, batches) in &report.models {
        println!("{name}: up to batch {batches}");
    }
    let count = report.models.len();
    let models = if count == 1 { "model" } else { "models" };
    println!("Checked and copied {count} {models} to {}", target.display());
    Ok(())
}
