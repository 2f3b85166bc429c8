//! `krigd export`: the rows that a running daemon's log retains, as CSV.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::client::{Client, Connection};
use crate::error::{Context, Result};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  krigd export --model speed -o rows.csv")]
pub(crate) struct Args {
    /// Name of the model
    #[arg(long, value_name = "NAME")]
    model: String,
    /// Where to write the table [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let route = Client::model_path(&args.model) + "/observations";
    let mut table = args.connection.client()?.download(&route)?;
    match &args.output {
        Some(path) => {
            save(&mut table, path).context(format_args!("{} is not written", path.display()))
        }
        None => match io::copy(&mut table, &mut io::stdout().lock()) {
            // A reader such as `head` has had enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome.map(drop).context("the export is incomplete"),
        },
    }
}

/// A broken download must not look like a short table, nor replace an earlier export.
fn save(table: &mut impl Read, path: &Path) -> io::Result<()> {
    // A device, pipe or link is written through; a rename would replace it.
    if path.symlink_metadata().is_ok_and(|file| !file.is_file()) {
        return io::copy(table, &mut std::fs::File::create(path)?).map(drop);
    }
    let mut file = NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    io::copy(table, &mut file)?;
    file.persist(path)?;
    Ok(())
}
