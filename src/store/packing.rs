//! A body in fewer bytes, from which exactly the same bytes come back.
//!
//! A table's column resembles itself far more than its neighbours, so each is compressed alone.
//! The cut needs no parser: a comma inside quotes only sends a cell to the wrong column.

use super::format::v2::Packing;

const LEVEL: i32 = 3;
/// Below this, nothing is saved.
const LEAST_PACKED: usize = 128;
/// Below this, the columns' own frames cost more than they save.
const LEAST_FOR_COLUMNS: usize = 2048;
/// The last column takes the rest of a longer row.
const COLUMNS: usize = 64;
/// The bytes that show what parts the cells.
const SAMPLE_BYTES: usize = 4096;

/// `None` if it gets no smaller, as when it came compressed.
pub(super) fn pack(body: &[u8]) -> Option<(Packing, Vec<u8>)> {
    if body.len() < LEAST_PACKED {
        return None;
    }
    let whole = compress(body).map(|bytes| (Packing::Zstd, bytes));
    let is_text = whole.as_ref().is_some_and(|(_, bytes)| bytes.len() < body.len() / 10 * 9);
    let columns = (is_text && body.len() >= LEAST_FOR_COLUMNS).then(|| pack_columns(body));
    let columns = columns.flatten().map(|bytes| (Packing::Columns, bytes));
    let smallest = whole.into_iter().chain(columns).min_by_key(|(_, bytes)| bytes.len());
    smallest.filter(|(_, bytes)| bytes.len() < body.len())
}

pub(super) fn unpack(packing: Packing, bytes: &[u8]) -> Option<Vec<u8>> {
    match packing {
        Packing::AsSent => Some(bytes.to_vec()),
        Packing::Zstd => zstd::decode_all(bytes).ok(),
        Packing::Columns => unpack_columns(bytes),
    }
}

fn compress(bytes: &[u8]) -> Option<Vec<u8>> {
    zstd::bulk::compress(bytes, LEVEL).ok()
}

/// The bytes that end a cell and a row. A cell includes its ending.
#[derive(Clone, Copy)]
struct Endings {
    cell: u8,
    row: u8,
}

impl Endings {
    fn of(body: &[u8]) -> Self {
        let sample = &body[..body.len().min(SAMPLE_BYTES)];
        let count = |wanted: &u8| sample.iter().filter(|&byte| byte == wanted).count();
        let is_json = matches!(sample.trim_ascii_start().first(), Some(b'[' | b'{'));
        Self {
            cell: b",;\t".iter().copied().max_by_key(count).unwrap_or(b','),
            row: if is_json { b'}' } else { b'\n' },
        }
    }

    fn first_cell(self, bytes: &[u8]) -> &[u8] {
        let end = bytes.iter().position(|&byte| byte == self.cell || byte == self.row);
        &bytes[..end.map_or(bytes.len(), |end| end + 1)]
    }

    fn column_after(self, column: usize, cell: &[u8]) -> usize {
        if cell.last() == Some(&self.row) { 0 } else { (column + 1).min(COLUMNS - 1) }
    }
}

/// The two endings, then for each column: whether it is front-coded, its length, and its frame.
fn pack_columns(body: &[u8]) -> Option<Vec<u8>> {
    let (endings, mut columns) = (Endings::of(body), Vec::<Vec<u8>>::new());
    let (mut rest, mut column) = (body, 0);
    while !rest.is_empty() {
        let cell = endings.first_cell(rest);
        columns.resize_with(columns.len().max(column + 1), Vec::new);
        columns[column].extend_from_slice(cell);
        (rest, column) = (&rest[cell.len()..], endings.column_after(column, cell));
    }
    let mut packed = vec![endings.cell, endings.row];
    for column in columns {
        let (plain, coded) = (compress(&column)?, compress(&front_code(&column, endings))?);
        let is_coded = coded.len() < plain.len();
        let frame = if is_coded { coded } else { plain };
        packed.push(is_coded.into());
        packed.extend(u32::try_from(frame.len()).ok()?.to_le_bytes());
        packed.extend(frame);
    }
    Some(packed)
}

fn unpack_columns(packed: &[u8]) -> Option<Vec<u8>> {
    let (&[cell, row], mut rest) = packed.split_first_chunk::<2>()?;
    let (endings, mut columns) = (Endings { cell, row }, Vec::new());
    while let Some((&is_coded, after)) = rest.split_first() {
        let (length, after) = after.split_first_chunk()?;
        let (frame, after) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        let bytes = zstd::decode_all(frame).ok()?;
        columns.push(if is_coded == 1 { front_decode(&bytes, endings)? } else { bytes });
        rest = after;
    }
    let mut unread: Vec<&[u8]> = columns.iter().map(Vec::as_slice).collect();
    let length = unread.iter().map(|column| column.len()).sum();
    let (mut body, mut column) = (Vec::with_capacity(length), 0);
    while body.len() < length {
        let rest = *unread.get(column).filter(|rest| !rest.is_empty())?;
        let cell = endings.first_cell(rest);
        body.extend_from_slice(cell);
        unread[column] = &rest[cell.len()..];
        column = endings.column_after(column, cell);
    }
    Some(body)
}

/// Each cell as the length of the start that it shares with the one before, and its rest. Sorted
/// ids and stamps then differ in a byte or two.
fn front_code(mut column: &[u8], endings: Endings) -> Vec<u8> {
    let (mut coded, mut before) = (Vec::new(), &[][..]);
    while !column.is_empty() {
        let cell = endings.first_cell(column);
        let shared = cell.iter().zip(before).take_while(|(a, b)| a == b).count();
        let shared = shared.min(cell.len() - 1).min(u8::MAX.into());
        coded.push(shared as u8);
        coded.extend_from_slice(&cell[shared..]);
        (column, before) = (&column[cell.len()..], cell);
    }
    coded
}

fn front_decode(mut coded: &[u8], endings: Endings) -> Option<Vec<u8>> {
    let (mut column, mut before) = (Vec::new(), 0);
    while let Some((&shared, rest)) = coded.split_first() {
        let (start, end) = (column.len(), before + usize::from(shared));
        column.get(before..end)?;
        column.extend_from_within(before..end);
        let own = endings.first_cell(rest);
        column.extend_from_slice(own);
        (coded, before) = (&rest[own.len()..], start);
    }
    Some(column)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn any_bytes_come_back_as_they_were() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for alphabet in [&b"a1,\n"[..], b"{}:,\"x\n", b";;;;;;;;;\t\0\x01\xff", b"z"] {
            for length in (0..400).step_by(7) {
                let byte = |_| alphabet[random.random_range(0..alphabet.len())];
                let body: Vec<u8> = (0..length).map(byte).collect();
                assert_eq!(unpack_columns(&pack_columns(&body).unwrap()).unwrap(), body);
            }
        }
    }

    #[test]
    fn a_step_of_a_large_network_takes_under_an_eighth() {
        let mut random = ChaCha8Rng::seed_from_u64(2);
        let (mut csv, mut json) = (String::from("time,sensor,speed\n"), String::from("["));
        for sensor in 0..10_000 {
            let (time, speed) = ("2024-01-01T08:05:00Z", random.random_range(20.0..120.0));
            csv += &format!("{time},S{sensor:05},{speed:.1}\n");
            json += &format!(r#"{{"time":"{time}","sensor":"S{sensor:05}","speed":{speed:.1}}},"#);
        }
        for body in [csv, json] {
            let (packing, packed) = pack(body.as_bytes()).unwrap();
            println!("{} bytes became {}", body.len(), packed.len());
            assert!(8 * packed.len() < body.len());
            assert_eq!(unpack(packing, &packed).unwrap(), body.as_bytes());
        }
    }
}
