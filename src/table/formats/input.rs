//! Bytes to ASCII-compatible text: gzip, byte-order marks and UTF-16, within a size limit.

use std::borrow::Cow;
use std::io::{self, Read, Write};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use crate::error::{Error, ErrorKind, Result};

const CHUNK_BYTES: usize = 64 << 10;

/// A file that must be unpacked whole before it is text.
#[derive(Clone, Copy)]
pub(crate) enum Container {
    /// An archive, or an `.xlsx` workbook.
    Zip,
    OldWorkbook,
    Parquet,
}

const CONTAINERS: [(&[u8], Container); 4] = [
    (b"PK\x03\x04", Container::Zip),
    (b"PK\x05\x06", Container::Zip),
    (b"\xD0\xCF\x11\xE0", Container::OldWorkbook),
    (b"PAR1\x15", Container::Parquet),
];

const FOREIGN_FORMATS: [(&[u8], &str); 6] = [
    (b"7z\xBC\xAF", "a 7z archive"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd"),
    (b"\xFD7zXZ", "compressed with xz"),
    (b"\x1F\x8B", "compressed twice"),
    (b"\xFF\xFE\0\0", "UTF-32"),
    (b"\0\0\xFE\xFF", "UTF-32"),
];

/// A buffered stream that can look ahead. Bytes already in memory are not copied.
pub(crate) struct Input<'a> {
    buffer: Cow<'a, [u8]>,
    position: usize,
    source: Option<Box<dyn Read + Send + 'a>>,
    failed: bool,
}

impl<'a> Input<'a> {
    pub fn of_bytes(bytes: &'a [u8]) -> Self {
        Self { buffer: Cow::Borrowed(bytes), position: 0, source: None, failed: false }
    }

    pub fn of_reader(source: impl Read + Send + 'a) -> Self {
        Self { buffer: Cow::default(), position: 0, source: Some(Box::new(source)), failed: false }
    }

    /// Undoes gzip. `limit` bounds the decompressed bytes.
    pub fn inflated(mut self, limit: usize) -> Result<Self> {
        if self.buffer.len() > limit {
            return Err(too_large(limit));
        }
        if self.look_ahead(2)?.starts_with(b"\x1F\x8B") {
            self = Self::of_reader(Capped::new(Gzip(MultiGzDecoder::new(self)), limit));
        }
        Ok(self)
    }

    pub fn container(&mut self) -> Result<Option<Container>> {
        self.known_by_start(&CONTAINERS)
    }

    fn known_by_start<T: Copy>(&mut self, kinds: &[(&[u8], T)]) -> Result<Option<T>> {
        let start = self.look_ahead(8)?;
        Ok(kinds.iter().find(|(magic, _)| start.starts_with(magic)).map(|found| found.1))
    }

    /// Undoes gzip and UTF-16.
    pub fn decoded(mut self, limit: usize) -> Result<Self> {
        self = self.inflated(limit)?;
        if let Some(name) = self.known_by_start(&FOREIGN_FORMATS)? {
            let message = format!("this is {name}; save it as CSV or JSON, plain or gzipped");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let start = self.look_ahead(64)?;
        let (encoding, mark) = Encoding::for_bom(start).unzip();
        let encoding = encoding.or_else(|| unmarked_utf16(start));
        self.consume(mark.unwrap_or(0));
        if encoding.is_some_and(|encoding| !encoding.is_ascii_compatible()) {
            self = Self::of_reader(DecodeReaderBytesBuilder::new().encoding(encoding).build(self));
        }
        Ok(self)
    }

    /// Some of the next bytes; none only at the end.
    #[inline]
    pub fn chunk(&mut self) -> Result<&[u8]> {
        if self.position == self.buffer.len() {
            self.fill(1)?;
        }
        Ok(&self.buffer[self.position..])
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.chunk()?.first().copied())
    }

    #[inline]
    pub fn consume(&mut self, bytes: usize) {
        self.position += bytes;
    }

    /// Moves bytes to `out` and returns the first for which `stop` holds, without consuming it.
    /// It gives up, returning `None` as it does at the end, once `out` is longer than `limit`.
    #[inline]
    pub fn copy_until(
        &mut self,
        out: &mut Vec<u8>,
        limit: usize,
        stop: impl Fn(u8) -> bool,
    ) -> Result<Option<u8>> {
        while out.len() <= limit {
            let chunk = self.chunk()?;
            let chunk = &chunk[..chunk.len().min(CHUNK_BYTES)];
            let length = chunk.iter().position(|&byte| stop(byte)).unwrap_or(chunk.len());
            out.extend_from_slice(&chunk[..length]);
            let next = chunk.get(length).copied();
            self.consume(length);
            if next.is_some() || length == 0 {
                return Ok(next);
            }
        }
        Ok(None)
    }

    /// Consumes the line end that is next: LF, CR or CR LF.
    pub fn end_line(&mut self) -> Result<()> {
        let first = self.peek()?;
        self.consume(1);
        if first == Some(b'\r') && self.peek()? == Some(b'\n') {
            self.consume(1);
        }
        Ok(())
    }

    /// The next `bytes` bytes, or all that are left.
    pub fn look_ahead(&mut self, bytes: usize) -> Result<&[u8]> {
        self.fill(bytes)?;
        let rest = &self.buffer[self.position..];
        Ok(&rest[..rest.len().min(bytes)])
    }

    /// Whether the source gave an error, after which nothing that follows can be trusted.
    pub fn has_failed(&self) -> bool {
        self.failed
    }

    #[cold]
    fn fill(&mut self, bytes: usize) -> Result<()> {
        let held = self.buffer.len() - self.position;
        let Some(source) = self.source.as_mut().filter(|_| held < bytes) else {
            return Ok(());
        };
        let buffer = self.buffer.to_mut();
        buffer.drain(..self.position);
        self.position = 0;
        let wanted = (bytes - held).max(CHUNK_BYTES);
        let read = source.take(wanted as u64).read_to_end(buffer);
        self.failed |= read.is_err();
        if read.map_err(read_error)? < wanted {
            self.source = None;
        }
        Ok(())
    }
}

impl Read for Input<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.chunk().map_err(io::Error::other)?.read(out)?;
        self.consume(length);
        Ok(length)
    }
}

/// A table starts with mostly Latin text, whose UTF-16 has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    (even.abs_diff(odd) > start.len() / 4).then_some(if odd > even { UTF_16LE } else { UTF_16BE })
}

pub(crate) fn damaged(what: &str, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Malformed, format_args!("the {what} is damaged or cut short: {cause}"))
}

pub(crate) fn too_large(limit: usize) -> Error {
    let message =
        format!("the table is larger than {limit} bytes uncompressed (limits.body_bytes)");
    Error::new(ErrorKind::TooLarge, message)
}

/// Takes back an [`Error`] that passed through a reader or a writer.
pub(crate) fn read_error(error: io::Error) -> Error {
    error.downcast::<Error>().unwrap_or_else(Error::from)
}

/// A stream that fails once more than `limit` bytes have passed.
pub(crate) struct Capped<S> {
    stream: S,
    total: usize,
    limit: usize,
}

impl<S> Capped<S> {
    pub fn new(stream: S, limit: usize) -> Self {
        Self { stream, total: 0, limit }
    }

    pub fn passed(&self) -> u64 {
        self.total as u64
    }

    pub fn room(&self) -> usize {
        self.limit.saturating_sub(self.total)
    }

    /// Lowers the limit by bytes that are held elsewhere.
    pub fn reserve(&mut self, bytes: usize) {
        self.limit = self.limit.saturating_sub(bytes);
    }

    fn count(&mut self, bytes: usize) -> io::Result<usize> {
        self.total = self.total.saturating_add(bytes);
        if self.total > self.limit {
            Err(io::Error::other(too_large(self.limit)))
        } else {
            Ok(bytes)
        }
    }
}

impl<R: Read> Read for Capped<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(out)?;
        self.count(length)
    }
}

impl<W: Write> Write for Capped<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.count(bytes.len())?;
        self.stream.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

struct Gzip<R>(MultiGzDecoder<R>);

impl<R: Read> Read for Gzip<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).map_err(|error| {
            io::Error::other(
                error.downcast::<Error>().unwrap_or_else(|error| damaged("gzip data", error)),
            )
        })
    }
}
