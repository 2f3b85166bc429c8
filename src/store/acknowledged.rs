//! A note, outside SQLite, of how far the log had got.
//!
//! SQLite takes any damage in its write-ahead log for a commit torn by a crash, and drops the rest
//! without a word. The note is written after each commit is synced and before it is acknowledged,
//! so a log that is behind its note has lost something. A note that is behind its log is harmless,
//! which is why it needs no sync of its own.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::database::Database;
use super::files;
use super::head::Head;
use crate::error::{Context, Error, ErrorKind, Result};

const FILE: &str = "acknowledged";

#[derive(Clone, Copy)]
pub(super) struct Acknowledged {
    commits: u64,
    last_sequence: u64,
}

impl Acknowledged {
    fn of(head: &Head) -> Self {
        Self { commits: head.commits, last_sequence: head.last_sequence() }
    }

    /// Of one length, so that overwriting it needs no room on the disk.
    fn to_text(self) -> String {
        let counts = format!("{:020} {:020}", self.commits, self.last_sequence);
        format!("{counts} {:08x}\n", crc32fast::hash(counts.as_bytes()))
    }

    /// The note in a model's folder, or a warning of why there is none.
    pub fn read(folder: &Path) -> Result<Self, String> {
        let path = folder.join(FILE);
        let read = || {
            let text = fs::read_to_string(&path).ok()?;
            let mut counts = text.split(' ').map(|count| count.parse().ok());
            let progress = Self { commits: counts.next()??, last_sequence: counts.next()?? };
            (progress.to_text() == text).then_some(progress)
        };
        // A reader can catch a running daemon in the middle of a write.
        (0..3).find_map(|_| read()).ok_or_else(|| {
            let path = path.display();
            format!("{path} is damaged, so the end of the log cannot be checked against it")
        })
    }

    /// Fails if the log has lost commits.
    pub fn check(self, database: &Database, head: &Head) -> Result<()> {
        if head.commits >= self.commits {
            return Ok(());
        }
        let (path, last) = (database.path().display(), head.last_sequence());
        let message = format!(
            "{path} or {path}-wal is damaged: the log ends at batch {last} (commit {}), but \
             batch {} (commit {}) was acknowledged",
            head.commits, self.last_sequence, self.commits
        );
        Err(Error::new(ErrorKind::Damaged, message))
    }
}

pub(super) struct AcknowledgedFile {
    file: File,
    path: PathBuf,
}

impl AcknowledgedFile {
    pub fn create(folder: &Path, head: &Head) -> Result<()> {
        let text = Acknowledged::of(head).to_text();
        files::write_synced(&folder.join(FILE), &[text.as_bytes()])
    }

    pub fn open(folder: &Path, head: &Head) -> Result<Self> {
        let path = folder.join(FILE);
        let file = files::open_private(&path).context(path.display())?;
        let length = Acknowledged::of(head).to_text().len();
        file.set_len(length as u64).context(path.display())?;
        let note = Self { file, path };
        note.record(head);
        Ok(note)
    }

    /// The commit stands even if this fails.
    pub fn record(&self, head: &Head) {
        let text = Acknowledged::of(head).to_text();
        if let Err(error) = self.file.write_all_at(text.as_bytes(), 0) {
            tracing::warn!(file = %self.path.display(), %error, "cannot note the end of the log");
        }
    }
}
