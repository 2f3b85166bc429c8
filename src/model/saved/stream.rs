//! A state on its way between all ranks and rank 0's file, a parcel at a time.
//!
//! Each parcel is asked for, so no rank holds more than a few besides its own part of the model.

use std::io::{self, Cursor, Read, Write};

use super::state::{Piece, Saved, damaged, decode, newer};
use super::{v1, v2};
use crate::error::Result;
use crate::gp::{Peers, exchange};

/// The first byte of a state.
const FORMAT: u8 = 2;
const PARCEL_BYTES: usize = 1 << 20;

impl Piece {
    fn add_to(&self, parcel: &mut Vec<u8>) {
        parcel.extend((self.0.len() as u64).to_le_bytes());
        parcel.extend(&self.0);
    }

    /// `None` at the end.
    fn read(from: &mut dyn Read) -> Result<Option<Self>> {
        let mut up_to = |count: u64| {
            let mut bytes = Vec::with_capacity(count.min(PARCEL_BYTES as u64) as usize);
            (&mut *from).take(count).read_to_end(&mut bytes).map(|_| bytes).map_err(damaged)
        };
        let length = match <[u8; 8]>::try_from(up_to(8)?) {
            Ok(length) => u64::from_le_bytes(length),
            Err(rest) if rest.is_empty() => return Ok(None),
            Err(_) => u64::MAX,
        };
        let bytes = Some(up_to(length)?).filter(|bytes| bytes.len() as u64 == length);
        bytes.map(Self).map(Some).ok_or_else(|| damaged("it is cut short"))
    }
}

/// All ranks call this with their own pieces. Only rank 0's sections and sink are used.
pub(crate) fn write(
    shared: &Saved,
    mut pieces: impl Iterator<Item = Piece>,
    sink: &mut dyn Write,
    peers: &dyn Peers,
) -> Result<()> {
    let mut own_parcel = || {
        let mut parcel = Vec::new();
        while parcel.len() < PARCEL_BYTES
            && let Some(piece) = pieces.next()
        {
            piece.add_to(&mut parcel);
        }
        parcel
    };
    while peers.share().rank > 0 {
        let parcel = own_parcel();
        let is_last = parcel.is_empty();
        peers.receive(0)?;
        peers.send(&[0], parcel);
        if is_last {
            return Ok(());
        }
    }
    let mut head = vec![FORMAT];
    Piece::new(v2::SHARED, 0, shared).add_to(&mut head);
    sink.write_all(&head)?;
    for rank in 0..peers.share().ranks {
        let mut next_parcel = || match rank {
            0 => Ok(own_parcel()),
            _ => {
                peers.send(&[rank], Vec::new());
                peers.receive(rank)
            }
        };
        while let Some(parcel) = Some(next_parcel()?).filter(|parcel| !parcel.is_empty()) {
            sink.write_all(&parcel)?;
        }
    }
    Ok(())
}

/// A state that is being read.
pub(crate) struct Source<'a> {
    pub shared: Saved,
    pub peers: &'a dyn Peers,
    pieces: Box<dyn Read + 'a>,
}

impl<'a> Source<'a> {
    /// All ranks call this, and then [`Self::deal`]. Only rank 0's `state` is read, in any released format.
    pub fn open(state: &'a mut dyn Read, peers: &'a dyn Peers) -> Result<Self> {
        let (shared, pieces) = match peers.share().rank {
            0 => read_head(state)?,
            _ => (Saved::default(), Box::new(io::empty()) as _),
        };
        Ok(Self { shared: exchange(peers, &[0], shared)?.remove(0), peers, pieces })
    }

    /// Gives each piece to `take` on its rank. A piece without an `owner` is not the model's.
    pub fn deal(
        mut self,
        owner: impl Fn(&str, usize) -> Option<usize>,
        mut take: impl FnMut(Piece) -> Result<()>,
    ) -> Result<()> {
        let peers = self.peers;
        while peers.share().rank > 0 {
            peers.send(&[0], Vec::new());
            let mut parcel = Cursor::new(peers.receive(0)?);
            if parcel.get_ref().is_empty() {
                return Ok(());
            }
            while let Some(piece) = Piece::read(&mut parcel)? {
                take(piece)?;
            }
        }
        let mut parcels = vec![Vec::new(); peers.share().ranks];
        let send = |rank: usize, parcel: &mut Vec<u8>| {
            peers.receive(rank).map(|_| peers.send(&[rank], std::mem::take(parcel)))
        };
        while let Some(piece) = Piece::read(&mut self.pieces)? {
            let (name, number) = piece.name()?;
            if !v2::PIECES.contains(&name) {
                return Err(newer(format_args!("the piece {name:?}")));
            }
            match owner(name, number) {
                None => return Err(damaged(format_args!("the model file has no {name} {number}"))),
                Some(0) => take(piece)?,
                Some(rank) => {
                    piece.add_to(&mut parcels[rank]);
                    if parcels[rank].len() >= PARCEL_BYTES {
                        send(rank, &mut parcels[rank])?;
                    }
                }
            }
        }
        for (rank, parcel) in parcels.iter_mut().enumerate().skip(1) {
            if !parcel.is_empty() {
                send(rank, parcel)?;
            }
            send(rank, parcel)?;
        }
        Ok(())
    }
}

/// The sections, and the pieces that follow them.
fn read_head<'a>(state: &'a mut dyn Read) -> Result<(Saved, Box<dyn Read + 'a>)> {
    let mut format = [0];
    state.read_exact(&mut format).map_err(|_| damaged("it is empty"))?;
    match format {
        [1] => {
            let (mut bytes, mut pieces) = (Vec::new(), Vec::new());
            state.read_to_end(&mut bytes).map_err(damaged)?;
            let v1::State { core, cells } = decode(&bytes)?;
            for cell in &cells {
                Piece::new(v2::BLOCK, cell.cell, &decode::<v1::Block>(&cell.bytes)?)
                    .add_to(&mut pieces);
            }
            let loads: v2::Loads = cells.iter().map(|cell| (cell.cell, cell.load)).collect();
            let shared = Saved(vec![(v2::CORE.to_owned(), core)]).with(v2::LOADS, &loads);
            Ok((shared, Box::new(Cursor::new(pieces))))
        }
        [2] => {
            let shared: Saved =
                Piece::read(state)?.ok_or_else(|| damaged("it is empty"))?.value()?;
            match shared.0.iter().find(|(name, _)| !v2::SECTIONS.contains(&&name[..])) {
                Some((name, _)) => Err(newer(format_args!("the section {name:?}"))),
                None => Ok((shared, Box::new(state))),
            }
        }
        [0] => Err(damaged("it has no format")),
        [format] => Err(newer(format_args!("format {format}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;
    use crate::gp::Alone;

    /// The core, and the pieces' values.
    fn read(mut state: &[u8]) -> Result<(u8, Vec<u8>)> {
        let (source, mut values) = (Source::open(&mut state, &Alone)?, Vec::new());
        let core = source.shared.core()?;
        source.deal(|_, _| Some(0), |piece| piece.value().map(|value| values.push(value)))?;
        Ok((core, values))
    }

    fn written(section: &str, piece: &str) -> Vec<u8> {
        let (mut state, pieces) = (Vec::new(), (0..3).map(|it| Piece::new(piece, it, &(it as u8))));
        write(&Saved::default().with(section, &42_u8), pieces, &mut state, &Alone).unwrap();
        state
    }

    #[test]
    fn format_1_is_the_core_section() {
        // A core of one byte, and no cells.
        assert_eq!(read(&[1, 1, 42, 0]).unwrap(), (42, vec![]));
        assert_eq!(read(&written(v2::CORE, v2::TRACK)).unwrap(), (42, vec![0, 1, 2]));
    }

    #[test]
    fn a_newer_format_section_or_piece_is_refused_and_not_taken_for_damage() {
        for newer in [written("future", v2::TRACK), written(v2::CORE, "future"), vec![3, 0, 0]] {
            assert_eq!(read(&newer).unwrap_err().kind(), ErrorKind::Unsupported);
        }
        let whole = written(v2::CORE, v2::TRACK);
        for cut in [&whole[..0], &whole[..2], &whole[..whole.len() - 1]] {
            assert_eq!(read(cut).unwrap_err().kind(), ErrorKind::Damaged);
        }
    }
}
