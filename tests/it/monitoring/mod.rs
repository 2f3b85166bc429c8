//! The metrics, and the dashboards and alerts that stand on them.

mod alerts;
mod dashboards;
mod metrics;
mod roads;

use std::path::{Path, PathBuf};

pub use roads::{MARKUP_ID, Roads};

fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn project_text(path: &str) -> String {
    std::fs::read_to_string(project_file(path)).unwrap()
}

/// A config with a source that has nothing to read, and so has every series.
fn config_with_a_source(folder: &Path) -> PathBuf {
    let source =
        "[[source]]\nkind = 'poll'\nurl = 'http://127.0.0.1:1'\nevery = 1\nmodel = 'absent'";
    std::fs::write(folder.join("krigd.toml"), source).unwrap();
    folder.join("krigd.toml")
}

/// Every `krigd_*` word in a text.
fn metric_names(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("krigd_") && !word.ends_with('_'))
}
