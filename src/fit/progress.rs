//! How long work tells of its progress and learns that it should stop.

use crate::error::{Error, ErrorKind, Result};
use crate::table::{FileRows, Rows};

/// Whoever waits for the work: a terminal, or a daemon.
pub(crate) trait Watcher: Sync {
    /// `share` of the whole is done, and `stage` is under way.
    fn advance(&self, stage: &str, share: f64);

    /// Something was guessed or passed over, and the work goes on.
    fn warn(&self, warning: &str);

    fn is_cancelled(&self) -> bool {
        false
    }
}

/// One part of the work that a [`Watcher`] waits for.
#[derive(Clone, Copy)]
pub(crate) struct Progress<'a> {
    watcher: Option<&'a dyn Watcher>,
    start: f64,
    length: f64,
}

impl<'a> Progress<'a> {
    pub const UNWATCHED: Self = Self { watcher: None, start: 0.0, length: 1.0 };

    pub fn new(watcher: &'a dyn Watcher) -> Self {
        Self { watcher: Some(watcher), ..Self::UNWATCHED }
    }

    /// The work between two shares of this part.
    pub fn part(self, from: f64, to: f64) -> Self {
        Self { start: self.start + from * self.length, length: (to - from) * self.length, ..self }
    }

    /// Says that `share` of this part is done. Fails once the work is cancelled.
    pub fn report(self, stage: &str, share: f64) -> Result<()> {
        let Some(watcher) = self.watcher else {
            return Ok(());
        };
        if watcher.is_cancelled() {
            return Err(Error::new(ErrorKind::Unavailable, "the work was cancelled"));
        }
        watcher.advance(stage, self.start + share * self.length);
        Ok(())
    }

    pub fn warn(self, warning: &str) {
        self.watcher.inspect(|watcher| watcher.warn(warning));
    }

    /// A file's batches, with reading them as this part.
    pub fn reading(self, mut file: FileRows) -> impl Iterator<Item = Result<Rows>> {
        file.warnings.iter().for_each(|warning| self.warn(warning));
        std::iter::from_fn(move || {
            let rows = file.next()?;
            Some(self.report("reading", file.share_read()).and(rows))
        })
    }
}
