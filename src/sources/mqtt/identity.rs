//! The default client id: the same after a restart, and another in any other daemon.

use std::io::Write;
use std::path::Path;

use crate::error::{Context, Result};
use crate::sources::source::digest;

/// A backup leaves it out, so a standby that starts from one gets sessions of its own.
const FILE: &str = "krigd-identity";
/// Every broker must accept a client id of this length.
const LONGEST: usize = 23;

pub(super) fn client_id(data_dir: &Path, source: &str) -> Result<String> {
    let path = data_dir.join(FILE);
    if !path.exists() {
        // Another source may be doing the same.
        create(data_dir, &path).or_else(|error| if path.exists() { Ok(()) } else { Err(error) })?;
    }
    let daemon = std::fs::read(&path).context(path.display())?;
    let mut id = format!("krigd{}", digest([&daemon, source.as_bytes()].concat()));
    id.truncate(LONGEST);
    Ok(id)
}

fn create(folder: &Path, path: &Path) -> Result<()> {
    let create = || {
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        writeln!(file, "{:032x}", rand::random::<u128>())?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path)?;
        std::fs::File::open(folder)?.sync_all()
    };
    // The error would name the temporary file, which is another each time.
    create().map_err(|error| std::io::Error::from(error.kind())).context(path.display())
}
