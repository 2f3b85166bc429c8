//! Progress bars on standard error. Off a terminal they draw nothing, and they go when dropped.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::fit::progress::Watcher;

/// A bar for work that reports through a [`Progress`](crate::fit::progress::Progress).
pub(super) struct Terminal(ProgressBar, Mutex<HashSet<String>>);

impl Terminal {
    const STEPS: u64 = 1000;

    pub fn new(action: &str) -> Self {
        Self(staged_bar(action, Self::STEPS), Mutex::default())
    }
}

impl Watcher for Terminal {
    fn advance(&self, stage: &str, share: f64) {
        self.0.set_message(stage.to_owned());
        self.0.set_position((share * Self::STEPS as f64) as u64);
    }

    /// Once, however many passes find the same.
    fn warn(&self, warning: &str) {
        if self.1.lock().is_ok_and(|mut given| given.insert(warning.to_owned())) {
            self.0.suspend(|| eprintln!("warning: {warning}"));
        }
    }
}

/// For even work, such as reading bytes, whose remaining time can be told.
pub(super) fn progress_bar(action: &str) -> ProgressBar {
    bar(action, 1, "({eta} left)")
}

/// For work in uneven stages, which `set_message` names.
pub(super) fn staged_bar(action: &str, total: u64) -> ProgressBar {
    bar(action, total, "{wide_msg}")
}

fn bar(action: &str, total: u64, tail: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(&format!("{{prefix}} [{{bar:30}}] {{percent:>3}}% {tail}"));
    let style = style.expect("a fixed template").progress_chars("=> ");
    let bar = ProgressBar::new(total).with_style(style).with_prefix(action.to_owned());
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar.with_finish(ProgressFinish::AndClear)
}
