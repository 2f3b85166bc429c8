//! Bytes that can be read at any place, by several readers at once.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;

/// A range of a file or of memory, with a position of its own.
#[derive(Clone)]
pub(crate) struct Blob {
    store: Store,
    range: Range<u64>,
    position: u64,
}

#[derive(Clone)]
enum Store {
    Memory(Bytes),
    File(Arc<File>),
}

impl Blob {
    pub fn of_bytes(bytes: Vec<u8>) -> Self {
        Self { range: 0..bytes.len() as u64, store: Store::Memory(bytes.into()), position: 0 }
    }

    /// The length is fixed now, so that every pass over a growing file sees the same rows.
    pub fn of_file(file: File) -> io::Result<Self> {
        Ok(Self { range: 0..file.metadata()?.len(), store: Store::File(file.into()), position: 0 })
    }

    /// The same file, after more was written to it.
    pub fn grown_to(&self, size: u64) -> Self {
        Self { range: 0..size, ..self.clone() }
    }

    pub fn size(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// As much of `range` as there is.
    pub fn slice(&self, range: Range<u64>) -> Self {
        let end = range.end.min(self.size());
        let range = self.range.start + range.start.min(end)..self.range.start + end;
        Self { store: self.store.clone(), range, position: 0 }
    }
}

impl Read for Blob {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let position = self.position.min(self.size());
        let wanted = (self.size() - position).min(out.len() as u64) as usize;
        let (out, start) = (&mut out[..wanted], self.range.start + position);
        let length = match &self.store {
            Store::Memory(bytes) => (&bytes[start as usize..]).read(out)?,
            Store::File(file) => file.read_at(out, start)?,
        };
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for Blob {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.size().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
