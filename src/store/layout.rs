//! What a data directory holds at its top: its lock, its format's number and its model folders.

use std::collections::HashMap;
use std::fs::{self, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};

use super::files::{self, damaged};
use super::format::CURRENT;
use crate::error::{Context, Error, ErrorKind, Result};

pub(super) const FORMAT_FILE: &str = "krigd-format";
pub(super) const LOCK_FILE: &str = "krigd-lock";
/// The extension of a model folder that is being made or removed.
pub(super) const UNUSED: &str = "unused";

/// Released by the system when the process ends, however it ends.
pub(super) struct Lock {
    file: File,
}

impl Lock {
    /// Makes the directory if need be, and locks it.
    pub fn take(directory: &Path) -> Result<Self> {
        files::create_folder(directory)?;
        if files::list(directory, |_| true)?.is_empty() {
            // Only an owner may do this, and what we put inside is private anyway.
            let _ = fs::set_permissions(directory, Permissions::from_mode(0o700));
        }
        let path = directory.join(LOCK_FILE);
        let failure = format!("cannot lock {}", path.display());
        let file = files::open_private(&path).context(&failure)?;
        match file.try_lock() {
            Ok(()) => Ok(Self { file }),
            Err(TryLockError::Error(error)) => Err(error).context(failure),
            Err(TryLockError::WouldBlock) => Err(Error::new(
                ErrorKind::Conflict,
                format_args!(
                    "the data directory {} is in use: another krigd holds its lock",
                    directory.display()
                ),
            )),
        }
    }

    /// Makes the disk work, whatever comes of it. Only a write gets past the kernel's cache.
    pub fn write_through(&self) {
        let _ = self.file.write_all_at(b"\n", 0).and_then(|()| self.file.sync_data());
    }
}

/// The format that a daemon's directory says it has.
pub(super) struct FormatFile {
    path: PathBuf,
    format: AtomicU32,
}

impl FormatFile {
    /// Writes the file in a new directory.
    pub fn open(directory: &Path) -> Result<Self> {
        let format = match read_format(directory)? {
            Some(format) => format,
            None => write_format(directory, CURRENT).map(|()| CURRENT)?,
        };
        Ok(Self { path: directory.join(FORMAT_FILE), format: format.into() })
    }

    /// Comes before anything is stored that an older release could misread, and no sooner. One
    /// digit changes in place, so a kill leaves either format, and a full disk is no obstacle.
    pub fn upgrade(&self) -> Result<()> {
        if self.format.load(Ordering::Acquire) == CURRENT {
            return Ok(());
        }
        let file = files::open_private(&self.path).context(self.path.display())?;
        let written = file.write_all_at(format!("{CURRENT}\n").as_bytes(), 0);
        written.and_then(|()| file.sync_all()).context(self.path.display())?;
        if self.format.swap(CURRENT, Ordering::Release) != CURRENT {
            tracing::info!(format = CURRENT, "upgraded the data directory");
        }
        Ok(())
    }
}

/// Nothing if this is no data directory yet. Fails if it is one that this release cannot read.
pub(super) fn read_format(directory: &Path) -> Result<Option<u32>> {
    let path = directory.join(FORMAT_FILE);
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            if model_folders(directory)?.is_empty() {
                return Ok(None);
            }
            let why = "it is missing, as after a backup or restore that did not finish";
            return Err(damaged(&path, why));
        }
        bytes => bytes.context(format_args!("cannot read {}", path.display()))?,
    };
    match String::from_utf8_lossy(&bytes).trim().parse::<u32>() {
        Ok(format @ 1..=CURRENT) => Ok(Some(format)),
        Ok(format) if format > CURRENT => Err(Error::new(
            ErrorKind::Unsupported,
            format_args!(
                "{} says that the data has format {format}, from a newer krigd; this one reads \
                 up to format {CURRENT}. Upgrade krigd, or restore an older backup",
                path.display()
            ),
        )),
        _ => Err(damaged(&path, "it does not hold a format number")),
    }
}

pub(super) fn write_format(directory: &Path, format: u32) -> Result<()> {
    let path = directory.join(FORMAT_FILE);
    let unused = path.with_extension(UNUSED);
    files::write_synced(&unused, &[format!("{format}\n").as_bytes()])?;
    files::rename(&unused, &path)
}

/// Strict, because the directory may hold the user's own files too.
fn is_model_folder(name: &str) -> bool {
    let id = name.strip_prefix("model-");
    id.is_some_and(|id| id.len() == 16 && id.bytes().all(|digit| digit.is_ascii_hexdigit()))
}

pub(super) fn model_folders(directory: &Path) -> Result<Vec<PathBuf>> {
    files::list(directory, is_model_folder)
}

pub(super) fn discard_unused(directory: &Path) -> Result<()> {
    let unused = |name: &str| {
        let parts = name.split_once('.');
        parts.is_some_and(|(stem, extension)| is_model_folder(stem) && extension == UNUSED)
    };
    for folder in files::list(directory, unused)? {
        files::discard(&folder);
    }
    Ok(())
}

/// Adds a model folder whole or not at all. Its name is random, never the model's.
pub(super) fn build_model_folder(
    directory: &Path,
    fill: impl FnOnce(&Path) -> Result<()>,
) -> Result<PathBuf> {
    let folder = directory.join(format!("model-{:016x}", rand::random::<u64>()));
    let unused = folder.with_extension(UNUSED);
    files::create_folder(&unused)
        .and_then(|()| fill(&unused))
        .and_then(|()| files::rename(&unused, &folder))
        .inspect_err(|_| files::discard(&unused))?;
    Ok(folder)
}

/// Catches two folders with one model's name, as when someone has copied one in.
#[derive(Default)]
pub(super) struct Names(HashMap<String, PathBuf>);

impl Names {
    pub fn claim(&mut self, name: &str, folder: &Path) -> Result<()> {
        let Some(other) = self.0.insert(name.to_owned(), folder.to_owned()) else {
            return Ok(());
        };
        let (one, other) = (folder.display(), other.display());
        let message = format!("{one} and {other} both hold the model {name:?}; move one away");
        Err(Error::new(ErrorKind::Conflict, message))
    }
}
