//! `krigd restore`: a data directory from a backup, or from what is left of a damaged one.

use std::path::PathBuf;

use crate::config::Layers;
use crate::error::Result;
use crate::store::OnDamage;

#[derive(clap::Args)]
#[command(after_help = "The data directory must hold no models: nothing is ever overwritten.

Examples:
  krigd restore /backups/krigd-monday --data-dir /var/lib/krigd
  krigd restore --salvage /var/lib/krigd.damaged --data-dir /var/lib/krigd")]
pub(crate) struct Args {
    /// What `krigd backup` made, or any other data directory
    #[arg(value_name = "BACKUP")]
    backup: PathBuf,
    /// Keep what is intact in a damaged directory, and list what is lost
    #[arg(long)]
    salvage: bool,
    #[command(flatten)]
    layers: Layers,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let on_damage = if args.salvage { OnDamage::Salvage } else { OnDamage::Refuse };
    super::backup::copy(&args.backup, &args.layers.load()?.data_dir, on_damage)
}
