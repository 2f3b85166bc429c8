//! Users' text as words of a command that they can paste.

use std::ffi::OsStr;

pub(super) fn shell_words(words: &[impl AsRef<OsStr>]) -> String {
    let quoted =
        |text: &str| match text.chars().all(|c| c.is_alphanumeric() || "/._-,=+:".contains(c)) {
            true if !text.is_empty() => text.to_owned(),
            _ => format!("'{}'", text.replace('\'', r"'\''").replace(char::is_control, "?")),
        };
    let words: Vec<_> = words.iter().map(|word| quoted(&word.as_ref().to_string_lossy())).collect();
    words.join(" ")
}
