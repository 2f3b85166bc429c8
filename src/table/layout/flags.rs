//! The columns of a wide table that only judge the readings beside them.

use crate::table::names::{self, is_flag_word, unnumbered};

/// Those of `columns` that hold flags, each with the column that it is about if that can be told.
pub(super) fn flag_columns(names: &[String], columns: &[usize]) -> Vec<(usize, Option<usize>)> {
    let may_be = |&column: &usize| {
        let name = names[column].to_ascii_lowercase();
        names::FLAG_WORDS.iter().any(|word| name.contains(word))
    };
    let suspects: Vec<usize> = columns.iter().copied().filter(may_be).collect();
    if suspects.is_empty() {
        return Vec::new();
    }
    let mut sorted: Vec<_> = columns
        .iter()
        .map(|&column| (names::words(&names[column]).join(" ") + " ", column))
        .collect();
    sorted.sort();
    suspects
        .into_iter()
        .filter_map(|column| Some((column, flagged(column, &names[column], &sorted)?)))
        .collect()
}

/// `Some` if this is a column of flags, with the column that it is about if that can be told.
/// `sorted` has each column's words, in order.
fn flagged(column: usize, name: &str, sorted: &[(String, usize)]) -> Option<Option<usize>> {
    let words = names::words(unnumbered(name).unwrap_or(name));
    let about = |stem: &[String]| {
        let stem = stem.join(" ") + " ";
        let like = sorted[sorted.partition_point(|(words, _)| *words < stem)..].iter();
        let mut like = like.take(8).take_while(|(words, _)| words.starts_with(&stem));
        like.find(|(words, other)| {
            *other != column && !words[stem.len()..].split(' ').any(is_flag_word)
        })
        .map(|(_, other)| *other)
    };
    match &words[..] {
        _ if !words.is_empty() && words.iter().all(|word| is_flag_word(word)) => {
            Some(column.checked_sub(1))
        }
        // "Air quality" is a flag only beside a column "Air".
        [stem @ .., last] if is_flag_word(last) => {
            about(stem).map(Some).or(["status", "flag"].contains(&&**last).then_some(None))
        }
        [first, stem @ ..] if is_flag_word(first) => about(stem).map(Some),
        _ => None,
    }
}
