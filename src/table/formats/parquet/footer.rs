//! A Parquet file's schema, once it is known to be safe to decode.
//!
//! The parquet crate recurses as deep as a schema nests, and gives each column a copy of its path.

use std::io::{self, Read};

use parquet::file::metadata::ParquetMetaDataReader;
use parquet::schema::types::SchemaDescPtr;

use super::thrift::{self, Field};
use crate::error::Result;
use crate::table::formats::blob::Blob;
use crate::table::formats::input::{damaged, too_large};

/// Decoded, a footer takes up to this many times its size.
const GROWTH: u64 = 64;
/// What a name in a path takes besides its letters.
const NAME_BYTES: u64 = 32;
/// Levels of lists and structs. Each takes a frame of the stack.
const DEEPEST: usize = 64;

/// The fields of a schema's element.
const NAME: u64 = 4;
const CHILDREN: u64 = 5;
const LOGICAL_TYPE: u64 = 10;

/// `limit` bounds the memory that the footer will take.
pub(super) fn schema(blob: &Blob, limit: usize) -> Result<SchemaDescPtr> {
    let broken = |error: io::Error| damaged("Parquet file", error);
    let (end, mut tail) = (blob.size().saturating_sub(8), [0; 8]);
    blob.slice(end..u64::MAX).read_exact(&mut tail).map_err(broken)?;
    let [a, b, c, d, mark @ ..] = tail;
    let length = u64::from(u32::from_le_bytes([a, b, c, d]));
    if mark != *b"PAR1" || length > end {
        return Err(damaged("Parquet file", "it does not end in a footer"));
    } else if length * GROWTH > limit as u64 {
        return Err(too_large(limit));
    }
    let mut footer = Vec::new();
    blob.slice(end - length..end).read_to_end(&mut footer)?;
    if path_bytes(&mut &footer[..]).map_err(broken)? > limit as u64 {
        return Err(too_large(limit));
    }
    ParquetMetaDataReader::decode_schema(&footer).map_err(|error| damaged("Parquet file", error))
}

/// The elements come depth first, each with the number of its children.
fn path_bytes(footer: &mut &[u8]) -> io::Result<u64> {
    // For each open group: the children still to come, and the bytes of its path.
    let (mut groups, mut total) = (Vec::<(u64, u64)>::new(), 0_u64);
    for _ in 0..thrift::up_to_first_list(footer)? {
        let (mut bytes, mut children) = (NAME_BYTES, 0);
        thrift::walk(footer, &mut |path, field| {
            match (path, field) {
                ([NAME], Field::Binary(length)) => bytes += length,
                ([CHILDREN], Field::I32(count)) => children = count,
                ([1..=3 | 6..=9], Field::I32(_)) => {}
                ([LOGICAL_TYPE, within @ ..], _) => return is_of_logical_type(within, field),
                _ => return false,
            }
            true
        })?;
        while groups.pop_if(|(left, _)| *left == 0).is_some() {}
        if let Some((left, above)) = groups.last_mut() {
            (*left, bytes) = (*left - 1, bytes + *above);
        }
        total = total.saturating_add(bytes);
        groups.extend((children > 0).then_some((children, bytes)));
        if groups.len() > DEEPEST {
            return Err(io::Error::other("its columns nest too deeply"));
        }
    }
    Ok(total)
}

fn is_of_logical_type(path: &[u64], field: Field) -> bool {
    const DECIMAL: u64 = 5;
    const TIME: u64 = 7;
    const TIMESTAMP: u64 = 8;
    const INTEGER: u64 = 10;
    const VARIANT: u64 = 16;
    const GEOMETRY: u64 = 17;
    const GEOGRAPHY: u64 = 18;
    matches!(
        (path, field),
        ([] | [_] | [TIME | TIMESTAMP, 2] | [TIME | TIMESTAMP, 2, _], Field::Struct)
            | ([DECIMAL, 1 | 2] | [GEOGRAPHY, 2], Field::I32(_))
            | ([TIME | TIMESTAMP, 1] | [INTEGER, 2], Field::Bool)
            | ([INTEGER | VARIANT, 1], Field::Byte)
            | ([GEOMETRY | GEOGRAPHY, 1], Field::Binary(_))
    )
}
