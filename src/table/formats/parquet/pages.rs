//! What a Parquet file will take in memory, found before any of it is unpacked.
//!
//! The parquet crate allocates whatever a page's header asks for, and shows no header. So the headers
//! are walked here first.

use std::io::{self, BufReader, Read, Seek};

use flate2::read::MultiGzDecoder;
use parquet::basic::Compression;
use parquet::file::metadata::ColumnChunkMetaData;

use super::thrift::{self, Field};
use crate::error::{Error, ErrorKind, Result};
use crate::table::formats::blob::Blob;
use crate::table::formats::input::{damaged, too_large};

/// What a value of a dictionary takes once decoded, besides its bytes.
const DICTIONARY_ENTRY_BYTES: u64 = 32;

/// The fields of a page header that hold a header of their own.
const DATA: u64 = 5;
const DICTIONARY: u64 = 7;
const DATA_V2: u64 = 8;

/// DELTA_LENGTH_BYTE_ARRAY and DELTA_BYTE_ARRAY, whose decoders size themselves from inside a page.
const UNBOUNDED_ENCODINGS: [u64; 2] = [6, 7];

/// Refuses column chunks whose pages unpack to more than `limit` bytes.
pub(super) fn check<'a>(
    blob: &Blob,
    chunks: impl Iterator<Item = &'a ColumnChunkMetaData>,
    limit: usize,
    is_own: bool,
) -> Result<()> {
    let unsupported = |what: &str| {
        let message = format!("Parquet with {what}; write it with default settings");
        Err(Error::new(ErrorKind::Unsupported, message))
    };
    let mut total = 0_u64;
    for chunk in chunks {
        let codec = chunk.compression();
        if matches!(codec, Compression::LZO | Compression::BROTLI(_) | Compression::LZ4) {
            return unsupported("LZO, Brotli or Hadoop's LZ4 is not read");
        }
        let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()) as u64;
        let mut rest = blob.slice(start..start.saturating_add(chunk.compressed_size() as u64));
        while rest.size() > 0 {
            let (page, bytes) =
                next_page(&mut rest).map_err(|error| damaged("Parquet file", error))?;
            // The packed bytes count too, since chunks may overlap.
            total += page.unpacked.max(page.packed)
                + page.header
                + page.entries * DICTIONARY_ENTRY_BYTES;
            if total > limit as u64 {
                return Err(too_large(limit));
            } else if !is_own && UNBOUNDED_ENCODINGS.contains(&page.encoding) {
                return unsupported("delta-encoded text is read from files, but not from requests");
            } else if matches!(codec, Compression::GZIP(_)) {
                // The one codec that does not stop at the size that the header gives.
                let mut stream =
                    MultiGzDecoder::new(bytes.slice(page.levels..u64::MAX)).take(page.unpacked + 1);
                if io::copy(&mut stream, &mut io::sink()).is_ok_and(|size| size > page.unpacked) {
                    return Err(damaged("Parquet file", "a page is larger than it says"));
                }
            }
        }
    }
    Ok(())
}

/// Sizes are in bytes.
#[derive(Default)]
struct Page {
    header: u64,
    packed: u64,
    unpacked: u64,
    /// What precedes the compressed values.
    levels: u64,
    /// Of a dictionary.
    entries: u64,
    encoding: u64,
    has_kind: bool,
}

/// Takes a page off the start of `rest`.
fn next_page(rest: &mut Blob) -> io::Result<(Page, Blob)> {
    let (mut page, mut reader) = (Page::default(), BufReader::with_capacity(256, rest.clone()));
    thrift::walk(&mut reader, &mut |path, field| page.note(path, field))?;
    page.header = reader.stream_position()?;
    let end = page.header + page.packed;
    let bytes = rest.slice(page.header..end);
    *rest = rest.slice(end..u64::MAX);
    Ok((page, bytes))
}

impl Page {
    /// False for a field that a page's header does not have.
    fn note(&mut self, path: &[u64], field: Field) -> bool {
        match (path, field) {
            ([2], Field::I32(size)) => self.unpacked = size,
            ([3], Field::I32(size)) => self.packed = size,
            ([DICTIONARY, 1], Field::I32(count)) => self.entries = count,
            ([DATA, 2] | [DATA_V2, 4], Field::I32(encoding)) => self.encoding = encoding,
            ([DATA_V2, 5 | 6], Field::I32(size)) => self.levels += size,
            ([DATA | DICTIONARY | DATA_V2], Field::Struct) if !self.has_kind => {
                self.has_kind = true
            }
            ([1 | 4] | [DATA, 1..=4] | [DICTIONARY, 2] | [DATA_V2, 1..=3], Field::I32(_))
            | ([DICTIONARY, 3] | [DATA_V2, 7], Field::Bool) => {}
            // Statistics, which the crate skips by the types that they claim.
            ([DATA, 5] | [DATA_V2, 8], Field::Struct)
            | ([DATA, 5, _] | [DATA_V2, 8, _], Field::Bool | Field::I64 | Field::Binary(_)) => {}
            _ => return false,
        }
        true
    }
}
