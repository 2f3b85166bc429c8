//! Text to records, whatever parts its cells.

use crate::error::Result;
use crate::limits::Limits;
use crate::table::cell::Record;
use crate::table::formats::aligned::Aligned;
use crate::table::formats::delimited::Tokeniser;
use crate::table::formats::input::Input;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Byte(u8),
    /// At least this many.
    Spaces(usize),
}

pub(super) enum Splitter {
    Delimited(Tokeniser),
    Aligned(Aligned),
}

impl Splitter {
    pub fn new(separator: Separator, limits: &Limits) -> Self {
        match separator {
            Separator::Byte(delimiter) => Self::Delimited(Tokeniser::new(delimiter, limits)),
            Separator::Spaces(gap) => Self::Aligned(Aligned::new(gap, limits)),
        }
    }

    #[inline]
    pub fn next(&mut self, input: &mut Input, record: &mut Record) -> Result<bool> {
        match self {
            Self::Delimited(tokeniser) => tokeniser.next(input, record),
            Self::Aligned(aligned) => aligned.next(input, record),
        }
    }
}
