//! Secrets that systemd hands over as credentials.

use std::env::var_os;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

const CREDENTIALS: &str = "CREDENTIALS_DIRECTORY";

pub(super) fn find(name: &str) -> Option<PathBuf> {
    let path = Path::new(&var_os(CREDENTIALS)?).join(name);
    // A unit's `SetCredential=` fallback for a missing file is blank.
    let is_blank = std::fs::read_to_string(&path).is_ok_and(|text| text.trim().is_empty());
    (path.exists() && !is_blank).then_some(path)
}

/// Where a reload finds a secret as it is now. systemd copies a credential only at the start, so
/// the unit's `ExecReload` leaves a newer copy in the runtime directory.
pub(super) fn current(path: &Path) -> Result<PathBuf> {
    let Some(name) = var_os(CREDENTIALS).and_then(|folder| path.strip_prefix(folder).ok()) else {
        return Ok(path.to_owned());
    };
    let copy = var_os("RUNTIME_DIRECTORY").map(|folder| Path::new(&folder).join(name));
    copy.filter(|copy| copy.exists()).ok_or_else(|| {
        Error::invalid(format_args!(
            "{} is a credential, which systemd copies only at the start; restart the service",
            path.display()
        ))
    })
}
