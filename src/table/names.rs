//! The names of columns: matching them, and showing them in a message.

use std::borrow::Cow;

use unicode_normalization::char::is_combining_mark;
use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::cell::quoted;
use super::{number, time};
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

pub(super) fn list(names: impl Iterator<Item = impl AsRef<str>>) -> String {
    const SHOWN: usize = 12;
    let mut names = names.filter(|name| !name.as_ref().is_empty());
    let shown: Vec<String> = names.by_ref().take(SHOWN).map(|name| quoted(name.as_ref())).collect();
    let more = names.count();
    shown.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
}

pub(super) fn no_column(lacking: &[&str], names: &[String]) -> Error {
    let found = match names {
        [] => "there are none".into(),
        _ if looks_like_values(names) => format!(
            "there seems to be no header, since the first row is {}; name the columns with --columns",
            list(names.iter())
        ),
        _ => format!("the columns are {}", list(names.iter())),
    };
    Error::invalid(format_args!("no column {}; {found}", list(lacking.iter())))
}

/// Whether a header is really a row of data.
pub(crate) fn looks_like_values(names: &[String]) -> bool {
    let is_time = |name: &String| time::parse_stamp(name).is_some();
    let is_number = |name: &String| number::is_written(unnumbered(name).unwrap_or(name));
    let numbers = names.iter().filter(|name| is_number(name)).count();
    names.iter().take(3).any(is_time) && numbers > 0
        || names.first().is_some_and(is_number) && 2 * numbers > names.len()
        || names.iter().all(|name| is_number(name) || name.is_empty())
}

/// An exact name outranks a similar one.
pub(super) fn position(names: &[String], name: &str) -> Option<usize> {
    let similar = || names.iter().position(|other| !other.is_empty() && same_name(other, name));
    names.iter().position(|other| other == name).or_else(similar)
}

/// `Energy` for `Energy#2`.
pub(super) fn unnumbered(name: &str) -> Option<&str> {
    let (name, number) = name.rsplit_once('#')?;
    number.parse::<u16>().ok().filter(|_| !name.is_empty()).map(|_| name)
}

/// One spelling for texts that look alike: plain spaces, composed accents, and nothing unseen.
pub(super) fn as_it_looks(text: &str) -> Cow<'_, str> {
    let is_hidden = |c: char| matches!(c, '\0' | '\u{200B}' | '\u{2060}' | '\u{FEFF}');
    let is_odd = |c: char| !c.is_ascii() && c.is_whitespace();
    if !text.contains(|c| is_hidden(c) || is_odd(c)) && (text.is_ascii() || is_nfc(text)) {
        return text.into();
    }
    let plain = text.chars().filter(|&c| !is_hidden(c)).map(|c| if is_odd(c) { ' ' } else { c });
    plain.nfc().collect::<String>().trim().to_owned().into()
}

/// In lower case: `site`, `lat` and `deg` for `siteLat (deg)`.
pub(crate) fn words(name: &str) -> Vec<String> {
    let (mut words, mut last) = (Vec::<String>::new(), ' ');
    for c in name.chars() {
        let goes_on = last.is_alphanumeric() && !(last.is_lowercase() && c.is_uppercase());
        match words.last_mut() {
            _ if !c.is_alphanumeric() => {}
            Some(word) if goes_on => word.extend(c.to_lowercase()),
            _ => words.push(c.to_lowercase().collect()),
        }
        last = c;
    }
    words
}

/// Words in lower case, parted by spaces.
#[derive(Clone, Copy)]
pub(crate) struct Vocabulary(pub &'static str);

impl Vocabulary {
    pub fn words(self) -> impl Iterator<Item = &'static str> + Clone {
        self.0.split(' ')
    }

    pub fn has(self, word: &str) -> bool {
        self.words().any(|known| known == word)
    }

    /// Whether one of them is a word of this name.
    pub fn is_in(self, name: &str) -> bool {
        words(name).iter().any(|word| self.has(word))
    }
}

pub(crate) const TIME_WORDS: Vocabulary =
    Vocabulary("time timestamp stamp date datetime epoch ts datum zeit fecha");

pub(super) const FLAG_WORDS: [&str; 12] = [
    "status", "flag", "flags", "qflag", "quality", "qual", "qc", "cd", "valid", "validity",
    "statut", "estado",
];

/// Whether a word in lower case marks a column that only judges the readings.
pub(crate) fn is_flag_word(word: &str) -> bool {
    FLAG_WORDS.contains(&word)
}

/// In any case. `*` stands for any text and `?` for one character.
pub(crate) fn matches_pattern(pattern: &str, text: &str) -> bool {
    let (mut rest, mut letters) = (pattern.chars(), text.chars());
    // Where the last `*` was, and how much it has taken.
    let mut star = None;
    loop {
        match (rest.next(), letters.clone().next()) {
            (None, None) => return true,
            (Some('*'), _) => star = Some((rest.clone(), letters.clone())),
            (Some(a), Some(b)) if a == '?' || a.to_lowercase().eq(b.to_lowercase()) => {
                _ = letters.next()
            }
            _ => match star.as_mut().and_then(|star| star.1.next().map(|_| star.clone())) {
                Some(again) => (rest, letters) = again,
                None => return false,
            },
        }
    }
}

/// What stands for a pattern's `{}`: the first text that does, and as little as may.
pub(super) fn capture(pattern: &str, text: &str) -> Option<String> {
    let (before, after) = pattern.split_once("{}")?;
    let cuts = || text.char_indices().map(|(at, _)| at).chain([text.len()]);
    let start = cuts().find(|&at| matches_pattern(before, &text[..at]))?;
    let end = cuts().find(|&at| at > start && matches_pattern(after, &text[at..]))?;
    Some(as_it_looks(&text[start..end]).into_owned())
}
