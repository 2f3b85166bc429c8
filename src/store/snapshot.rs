//! Snapshot files: a model's state as opaque bytes, between a header and a checksum.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Take, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::files::{self, damaged};
use super::format::v2;
use crate::error::{Context, Result};

pub(super) const PREFIX: &str = "snapshot-";
const CHECKSUM_BYTES: u64 = 4;
const BUFFER_BYTES: usize = 1 << 18;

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
    pub state: Take<BufReader<File>>,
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

/// Passes bytes on, and keeps their checksum and count.
struct Checked<W> {
    inner: W,
    hasher: crc32fast::Hasher,
    bytes: u64,
}

impl<W> Checked<W> {
    fn new(inner: W) -> Self {
        Self { inner, hasher: crc32fast::Hasher::new(), bytes: 0 }
    }
}

impl<W: Write> Write for Checked<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        self.bytes += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

impl SnapshotFile {
    pub fn write(
        folder: &Path,
        position: Position,
        state: impl FnOnce(&mut dyn Write) -> Result<()>,
        now: f64,
    ) -> Result<Self> {
        let mut file = Self { position, nonce: rand::random(), checksum: 0, bytes: 0, saved: now };
        files::fill_synced(&file.path(folder), |open| {
            let mut checked = Checked::new(&mut *open);
            checked.write_all(&v2::snapshot_header(&position.into()))?;
            state(&mut checked)?;
            (file.checksum, file.bytes) =
                (checked.hasher.finalize(), checked.bytes + CHECKSUM_BYTES);
            Ok(open.write_all(&file.checksum.to_le_bytes())?)
        })?;
        Ok(file)
    }

    /// Another file with the state of `snapshot`.
    pub fn copy(mut snapshot: Snapshot, folder: &Path, saved: f64) -> Result<Self> {
        let state = |sink: &mut dyn Write| Ok(io::copy(&mut snapshot.state, sink).map(drop)?);
        Self::write(folder, snapshot.position, state, saved)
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

    /// Checks what [`Self::open`] gave.
    pub fn read(&self, folder: &Path, file: File) -> Result<Snapshot> {
        let path = self.path(folder);
        let length = file.metadata().context(path.display())?.len();
        if length != self.bytes {
            let why = format!("it has {length} bytes where {} were written", self.bytes);
            return Err(damaged(&path, why));
        }
        let mut file = BufReader::with_capacity(BUFFER_BYTES, file);
        // A bad sector is damage like any other.
        let state = self.check(&mut file).map_err(|why| damaged(&path, why))?;
        Ok(Snapshot { position: self.position, state: file.take(state), path })
    }

    /// Reads the whole file, and goes back to the start of the state. Returns the state's length.
    fn check(&self, file: &mut BufReader<File>) -> io::Result<u64> {
        let header = v2::snapshot_header(&self.position.into());
        let state = self.bytes.checked_sub(header.len() as u64 + CHECKSUM_BYTES);
        let state = state.ok_or_else(|| io::Error::other("it is too short"))?;
        let (mut found, mut checked, mut checksum) =
            (vec![0; header.len()], Checked::new(io::sink()), [0; 4]);
        file.read_exact(&mut found)?;
        io::copy(&mut found.chain(file.take(state)), &mut checked)?;
        file.read_exact(&mut checksum)?;
        let checksum = u32::from_le_bytes(checksum);
        if checked.hasher.finalize() != checksum {
            return Err(io::Error::other("it fails its checksum"));
        }
        if checksum != self.checksum || found != header {
            return Err(io::Error::other("it is not the snapshot that the log lists"));
        }
        file.seek(SeekFrom::Start(header.len() as u64)).map(|_| state)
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
