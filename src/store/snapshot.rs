//! Snapshot files: a model's state as opaque bytes, between a header and a checksum.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::files::{self, damaged};
use super::format::v2;
use crate::error::{Context, Result};

pub(super) const PREFIX: &str = "snapshot-";

/// A point in a model's history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Position {
    /// The last batch learnt; 0 before the first.
    pub sequence: u64,
    pub version: u64,
    pub rows: u64,
}

pub(crate) struct Snapshot {
    pub position: Position,
    pub state: Vec<u8>,
    pub path: PathBuf,
}

/// What the log's head knows of a snapshot. A file counts only once the head lists it.
#[derive(Clone, PartialEq)]
pub(super) struct SnapshotFile {
    pub position: Position,
    /// Tells apart two files of one version.
    nonce: u32,
    checksum: u32,
    pub bytes: u64,
    /// Seconds since the epoch.
    pub saved: f64,
}

impl SnapshotFile {
    pub fn write(folder: &Path, position: Position, state: &[u8], now: f64) -> Result<Self> {
        let header = v2::snapshot_header(&position.into());
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&header);
        hasher.update(state);
        let file = Self {
            position,
            nonce: rand::random(),
            checksum: hasher.finalize(),
            bytes: (header.len() + state.len() + size_of::<u32>()) as u64,
            saved: now,
        };
        let parts = [&header, state, &file.checksum.to_le_bytes()];
        files::write_synced(&file.path(folder), &parts)?;
        Ok(file)
    }

    pub fn path(&self, folder: &Path) -> PathBuf {
        let (version, nonce) = (self.position.version, self.nonce);
        folder.join(format!("{PREFIX}{version:012}-{nonce:08x}"))
    }

    pub fn open(&self, folder: &Path) -> Result<File> {
        let path = self.path(folder);
        File::open(&path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => damaged(&path, "it is missing"),
            _ => crate::Error::from(error).context(path.display()),
        })
    }

    /// Reads and checks what [`Self::open`] gave.
    pub fn read(&self, folder: &Path, mut file: File) -> Result<Snapshot> {
        let path = self.path(folder);
        let length = file.metadata().context(path.display())?.len();
        if length != self.bytes {
            let why = format!("it has {length} bytes where {} were written", self.bytes);
            return Err(damaged(&path, why));
        }
        let mut state = Vec::new();
        // A bad sector is damage like any other.
        (file.read_to_end(&mut state)).map_err(|error| damaged(&path, error))?;
        self.strip(&mut state).map_err(|why| damaged(&path, why))?;
        Ok(Snapshot { position: self.position, state, path })
    }

    /// Checks a whole file's bytes, and leaves only the state.
    fn strip(&self, bytes: &mut Vec<u8>) -> Result<(), &'static str> {
        let (content, checksum) = bytes.split_last_chunk().ok_or("it is too short")?;
        let checksum = u32::from_le_bytes(*checksum);
        if crc32fast::hash(content) != checksum {
            return Err("it fails its checksum");
        }
        let header = v2::snapshot_header(&self.position.into());
        if checksum != self.checksum || !content.starts_with(&header) {
            return Err("it is not the snapshot that the log lists");
        }
        bytes.truncate(content.len());
        bytes.drain(..header.len());
        Ok(())
    }
}

impl From<Position> for v2::Position {
    fn from(Position { sequence, version, rows }: Position) -> Self {
        Self { sequence, version, rows }
    }
}

impl From<&SnapshotFile> for v2::SnapshotFile {
    fn from(&SnapshotFile { position, nonce, checksum, bytes, saved }: &SnapshotFile) -> Self {
        Self { position: position.into(), nonce, checksum, bytes, saved }
    }
}

impl From<v2::SnapshotFile> for SnapshotFile {
    fn from(
        v2::SnapshotFile { position, nonce, checksum, bytes, saved }: v2::SnapshotFile,
    ) -> Self {
        let v2::Position { sequence, version, rows } = position;
        Self { position: Position { sequence, version, rows }, nonce, checksum, bytes, saved }
    }
}
