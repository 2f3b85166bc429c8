//! One table among the files of a command, or in the body of a request.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::blob::Blob;
use super::input::Input;
use super::unpack::{Member, Unpacker};
use crate::error::{Error, Result};
use crate::limits::Limits;

const BODY: &str = "the body";
/// A body that unpacks to more is first only measured, so that refusing it takes no more memory.
const UNMEASURED_BYTES: usize = 16 << 20;

/// One table as text, perhaps gzipped.
#[derive(Clone)]
pub(crate) struct Part {
    /// A path, which goes on inside an archive or a workbook.
    pub name: String,
    pub size: u64,
    /// It was found in a folder or a container, so it may be something else than the data.
    pub was_found: bool,
    /// The workbook, if this is one of its sheets and none was named.
    pub choice_in: Option<String>,
    pub limits: Limits,
    /// `None` for the file at `path`, which is not held open: a folder may have thousands.
    pub(super) blob: Option<Blob>,
    pub(super) path: PathBuf,
}

pub(super) fn no_table() -> Error {
    Error::invalid(
        "it holds no table: no file ends in .csv, .txt, .json, .xlsx, .parquet or the like",
    )
}

impl Part {
    pub(super) fn of(
        Member { name, range, choice_in }: Member,
        unpacked: &Blob,
        limits: &Limits,
    ) -> Self {
        let blob = unpacked.slice(range);
        Self {
            name,
            size: blob.size(),
            was_found: true,
            choice_in,
            limits: limits.clone(),
            blob: Some(blob),
            path: PathBuf::new(),
        }
    }

    /// The tables of a request's body, or `None` if it is text.
    pub(in crate::table) fn of_body(
        bytes: &[u8],
        sheet: Option<&str>,
        limits: &Limits,
    ) -> Result<Option<Vec<Self>>> {
        if Input::of_bytes(bytes).inflated(limits.body_bytes)?.container()?.is_none() {
            return Ok(None);
        }
        let body = Blob::of_bytes(bytes.to_vec());
        let unpack =
            |out: &mut Gauge| Unpacker::new(out, sheet, limits, false).unpack(BODY, body.clone());
        let mut text = Gauge { kept: Vec::new(), room: UNMEASURED_BYTES, size: 0 };
        let members = unpack(&mut text)?;
        if text.size > text.room {
            text = Gauge { kept: Vec::with_capacity(text.size), room: text.size, size: 0 };
            unpack(&mut text)?;
        }
        if members.is_empty() {
            return Err(no_table().context(BODY));
        }
        let text = Blob::of_bytes(text.kept);
        Ok(Some(members.into_iter().map(|member| Self::of(member, &text, limits)).collect()))
    }

    /// The name that may tell the sensor. A pipe and a request have none.
    pub(in crate::table) fn file_name(&self) -> Option<&str> {
        Some(self.choice_in.as_deref().unwrap_or(&self.name))
            .filter(|name| !["-", BODY].contains(name))
    }

    pub(in crate::table) fn short_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }

    /// Adds the bytes that are read to `counter`.
    pub(in crate::table) fn open(&self, counter: &Arc<AtomicU64>) -> Result<Input<'static>> {
        let blob = match &self.blob {
            Some(blob) => blob.clone(),
            None => Blob::of_file(File::open(&self.path)?)?.slice(0..self.size),
        };
        Ok(Input::of_reader(Counted(blob, counter.clone())))
    }
}

struct Counted(Blob, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(out)?;
        self.1.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}

/// Counts all that is written, and keeps it if it fits.
struct Gauge {
    kept: Vec<u8>,
    room: usize,
    size: usize,
}

impl Write for Gauge {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.size += bytes.len();
        if self.size <= self.room {
            self.kept.extend_from_slice(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
