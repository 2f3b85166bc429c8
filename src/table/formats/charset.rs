//! Text in a declared character set.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::input::{Capped, Input, read_error};
use crate::error::{Error, ErrorKind, Result};
use crate::limits::Limits;
use crate::table::cell::quoted;

/// The `charset` of a `Content-Type`, unless it is UTF-8.
pub(crate) fn charset_of(media_type: &str) -> Option<&str> {
    let mut parameters = media_type.split(';').filter_map(|it| it.split_once('='));
    let (_, charset) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))?;
    (!charset.eq_ignore_ascii_case("utf-8")).then_some(charset)
}

/// A body as plain UTF-8, or `None` if the reader takes it rightly as it is.
pub(crate) fn to_utf8(bytes: &[u8], charset: &str, limits: &Limits) -> Result<Option<Vec<u8>>> {
    let label = charset.trim_matches(['"', ' ']).to_ascii_lowercase();
    // The reader finds the byte order of plain "utf-16" by itself.
    if ["", "utf-16", "binary", "utf-8-sig"].contains(&&*label) {
        return Ok(None);
    }
    let encoding = Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        let message = format!("unknown charset {}; send UTF-8", quoted(charset));
        Error::new(ErrorKind::Unsupported, message)
    })?;
    // Clients declare Latin-1 and ASCII by default, and the reader falls back to those anyway.
    if encoding == UTF_8 || encoding == encoding_rs::WINDOWS_1252 {
        return Ok(None);
    }
    let mut input = Input::of_bytes(bytes).inflated(limits.body_bytes)?;
    if input.container()?.is_some() {
        return Ok(None);
    }
    let decoder =
        DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).build(input);
    let mut text = Vec::new();
    Capped::new(decoder, limits.body_bytes).read_to_end(&mut text).map_err(read_error)?;
    if text.windows(3).any(|bytes| bytes == "\u{FFFD}".as_bytes()) {
        let message = format!("the body is not in its declared charset, {}", encoding.name());
        return Err(Error::new(ErrorKind::Malformed, message));
    }
    Ok(Some(text))
}
