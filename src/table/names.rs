//! The names of columns: matching them, and showing them in a message.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::cell::quoted;
use crate::error::Error;

/// Whether two column names differ only in case, accents, spaces and underscores.
pub(super) fn same_name(a: &str, b: &str) -> bool {
    // NumPy writes its header as a comment, `# a,b`.
    let counts = |c: &char| !(c.is_whitespace() || *c == '_');
    if a.is_ascii() && b.is_ascii() {
        let [a, b] = [a, b].map(|name| {
            let letters = name.trim_start_matches('#').chars().filter(counts);
            letters.map(|c| c.to_ascii_uppercase())
        });
        return a.eq(b);
    }
    let [a, b] = [a, b].map(|name| {
        let letters = name.trim_start_matches('#').nfkd().filter(counts);
        letters.filter(|&c| !is_combining_mark(c)).flat_map(char::to_uppercase)
    });
    a.eq(b)
}

pub(super) fn list(names: impl ExactSizeIterator<Item = impl AsRef<str>>) -> String {
    const SHOWN: usize = 12;
    let more = names.len().saturating_sub(SHOWN);
    let shown: Vec<String> = names.take(SHOWN).map(|name| quoted(name.as_ref())).collect();
    shown.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
}

pub(super) fn no_column(lacking: &[&str], names: &[String]) -> Error {
    let found = match names {
        [] => "there are none".into(),
        _ => format!("the columns are {}", list(names.iter())),
    };
    Error::invalid(format_args!("no column {}; {found}", list(lacking.iter())))
}
