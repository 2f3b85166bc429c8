//! Private files and folders that survive a power cut.

use std::fmt::Display;
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::error::{Context, Error, ErrorKind, Result};

pub(super) fn damaged(path: &Path, why: impl Display) -> Error {
    let message = format!("{} is damaged: {why}", path.display());
    Error::new(ErrorKind::Damaged, message)
}

/// Opens a file for writing, and if need be creates it for its owner alone.
pub(super) fn open_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(false);
    options.mode(0o600).open(path)
}

/// Writes and syncs a file and its name, or leaves nothing of it.
pub(super) fn write_synced(path: &Path, parts: &[&[u8]]) -> Result<()> {
    fill_synced(path, |file| Ok(parts.iter().try_for_each(|part| file.write_all(part))?))
}

/// The same, with the content from `fill`.
pub(super) fn fill_synced(path: &Path, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let write = || -> Result<()> {
        let mut file = open_private(path)?;
        file.set_len(0)?;
        fill(&mut file)?;
        file.sync_all()?;
        Ok(sync_parent(path)?)
    };
    write().inspect_err(|_| discard(path)).context(format_args!("cannot write {}", path.display()))
}

/// Creates a folder and any missing ancestors.
pub(super) fn create_folder(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    if let Some(parent) = path.parent() {
        create_folder(parent)?;
    }
    let created = DirBuilder::new().mode(0o700).create(path);
    created
        .and_then(|()| sync_parent(path))
        .context(format_args!("cannot create the folder {}", path.display()))
}

/// Renames durably, or not at all.
pub(super) fn rename(from: &Path, to: &Path) -> Result<()> {
    let undo = |_: &io::Error| drop(fs::rename(to, from));
    fs::rename(from, to)
        .and_then(|()| sync_parent(to).inspect_err(undo))
        .context(format_args!("cannot rename {}", from.display()))
}

fn sync_parent(path: &Path) -> io::Result<()> {
    File::open(path.parent().unwrap_or(path))?.sync_all()
}

/// Removes what nothing refers to. A failure only wastes room until the next start.
pub(super) fn discard(path: &Path) {
    let removed = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
    if let Err(error) = removed
        && error.kind() != io::ErrorKind::NotFound
    {
        tracing::warn!(file = %path.display(), %error, "cannot remove an unused file");
    }
}

/// The entries of a folder whose names are `wanted`, in order.
pub(super) fn list(folder: &Path, wanted: impl Fn(&str) -> bool) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut paths: Vec<_> = entries
        .context(format_args!("cannot read the folder {}", folder.display()))?
        .iter()
        .filter(|entry| entry.file_name().to_str().is_some_and(&wanted))
        .map(fs::DirEntry::path)
        .collect();
    paths.sort();
    Ok(paths)
}

/// The room left on the file system of `path`, which is endless if it does not tell.
pub(super) fn available_bytes(path: &Path) -> u64 {
    let disk = rustix::fs::statvfs(path).ok().filter(|disk| disk.f_blocks > 0);
    disk.map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}
