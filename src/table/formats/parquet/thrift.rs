//! A strict walk over Thrift structs in the compact encoding, in which Parquet describes itself.
//!
//! Fields must come in order, and the caller must approve each with its type. So the parquet crate,
//! which reads a known field whatever type it claims, can find no other meaning in the same bytes.

use std::io::{self, Read};

/// The head of a list gives its length apart from this one on.
const LONG_LIST: u8 = 15;
const STRUCT: u8 = 12;

#[derive(Clone, Copy)]
pub(super) enum Field {
    Bool,
    Byte,
    /// A negative one counts as very large.
    I32(u64),
    I64,
    /// Its length.
    Binary(u64),
    /// Its fields follow.
    Struct,
}

pub(super) fn unexpected() -> io::Error {
    io::Error::other("its description of itself is not as the format has it")
}

/// `approve` is given each field with its number, after those of the structs around it.
pub(super) fn walk(
    reader: &mut impl Read,
    approve: &mut dyn FnMut(&[u64], Field) -> bool,
) -> io::Result<()> {
    let mut path = vec![0];
    while let Some(last) = path.last_mut() {
        let head = byte(reader)?;
        if head == 0 {
            path.pop();
            continue;
        }
        let number = if head < 16 { int(reader)? } else { *last + u64::from(head >> 4) };
        if number <= std::mem::replace(last, number) || number > i16::MAX as u64 {
            return Err(unexpected());
        }
        let field = value(reader, head & 15)?;
        if !approve(&path, field) {
            return Err(unexpected());
        } else if let Field::Struct = field {
            path.push(0);
        }
    }
    Ok(())
}

fn value(reader: &mut impl Read, wire_type: u8) -> io::Result<Field> {
    match wire_type {
        1 | 2 => Ok(Field::Bool),
        3 => byte(reader).map(|_| Field::Byte),
        5 => int(reader).map(Field::I32),
        6 => varint(reader).map(|_| Field::I64),
        8 => {
            let length = varint(reader)?;
            io::copy(&mut reader.take(length), &mut io::sink()).map(Field::Binary)
        }
        STRUCT => Ok(Field::Struct),
        _ => Err(unexpected()),
    }
}

/// Reads a struct's first field, an integer, and the head of its second, a list of structs.
/// Returns the list's length.
pub(super) fn up_to_first_list(reader: &mut impl Read) -> io::Result<u64> {
    const NEXT_IS_I32: u8 = 0x15;
    const NEXT_IS_LIST: u8 = 0x19;
    let (first, _, second, list) = (byte(reader)?, int(reader)?, byte(reader)?, byte(reader)?);
    match (first, second, list & 15, list >> 4) {
        (NEXT_IS_I32, NEXT_IS_LIST, STRUCT, LONG_LIST) => varint(reader),
        (NEXT_IS_I32, NEXT_IS_LIST, STRUCT, length) => Ok(length.into()),
        _ => Err(unexpected()),
    }
}

fn byte(reader: &mut impl Read) -> io::Result<u8> {
    let mut byte = [0];
    reader.read_exact(&mut byte).map(|()| byte[0])
}

fn int(reader: &mut impl Read) -> io::Result<u64> {
    let zigzag = u32::try_from(varint(reader)?).map_err(|_| unexpected())?;
    Ok(u64::from((zigzag >> 1) ^ (zigzag & 1).wrapping_neg()))
}

fn varint(reader: &mut impl Read) -> io::Result<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = byte(reader)?;
        value |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(unexpected())
}
