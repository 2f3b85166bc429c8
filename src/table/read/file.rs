//! Reads the user's own files, a batch at a time.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use super::reader::Reader;
use super::settle::{Decided, settle};
use crate::error::{Context, Error, Result};
use crate::limits::Limits;
use crate::table::formats::input::Input;
use crate::table::layout::source::Source;
use crate::table::rows::Rows;
use crate::table::schema::{OnError, Schema};

const BATCH_ROWS: usize = 1 << 16;

/// A file that can be read more than once, and that counts the bytes read from it.
pub(super) struct Opened {
    file: Arc<File>,
    /// Fixed at opening, so that every pass over a growing file sees the same rows.
    length: u64,
    done: Arc<AtomicU64>,
}

impl Opened {
    pub fn new(path: &Path) -> Result<Self> {
        let file = open_or_spool(path)?;
        Ok(Self { length: file.metadata()?.len(), file, done: Arc::default() })
    }

    pub fn source(&self, wanted: &[&str]) -> Result<Source<'static>> {
        self.done.store(0, Ordering::Relaxed);
        let pass = Pass { file: self.file.clone(), done: self.done.clone() };
        let source =
            Source::open(Input::of_reader(pass.take(self.length)), None, wanted, &Limits::NONE)?;
        if source.is_blank() {
            return Err(Error::invalid("the file is empty"));
        }
        Ok(source)
    }

    fn reader(
        &self,
        wanted: &Schema,
        schema: &Schema,
        on_error: OnError,
    ) -> Result<Reader<'static>> {
        Reader::new(self.source(&wanted.slots())?, Cow::Owned(schema.clone()), on_error, usize::MAX)
    }
}

struct Pass {
    file: Arc<File>,
    done: Arc<AtomicU64>,
}

impl Read for Pass {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(out, self.done.load(Ordering::Relaxed))?;
        self.done.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}

/// A pipe, or `-` for standard input, can be read only once, so it is copied to a nameless file
/// that serves every later pass of this process.
fn open_or_spool(path: &Path) -> Result<Arc<File>> {
    static SPOOLED: Mutex<Vec<(PathBuf, Arc<File>)>> = Mutex::new(Vec::new());
    let mut spooled = SPOOLED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, file)) = spooled.iter().find(|(known, _)| known == path) {
        return Ok(file.clone());
    }
    let mut stream: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        let file = File::open(path)?;
        match file.metadata()? {
            metadata if metadata.is_file() => return Ok(Arc::new(file)),
            metadata if metadata.is_dir() => {
                return Err(Error::invalid("this is a directory, not a table"));
            }
            _ => Box::new(file),
        }
    };
    let mut copy = tempfile::tempfile().context("making a temporary copy")?;
    io::copy(&mut stream, &mut copy).context("making a temporary copy")?;
    let copy = Arc::new(copy);
    spooled.push((path.to_owned(), copy.clone()));
    Ok(copy)
}

/// A file's rows in batches. Errors name the file.
pub(crate) struct FileRows {
    path: PathBuf,
    file: Opened,
    /// The schema that the header is found by.
    wanted: Schema,
    schema: Schema,
    on_error: OnError,
    reader: Reader<'static>,
    batch_rows: usize,
    ended: bool,
    /// What was guessed or passed over.
    pub warnings: Vec<String>,
}

impl FileRows {
    /// `keep_others` adds a text field for each column that the schema does not name.
    pub fn open(
        path: &Path,
        schema: &Schema,
        on_error: OnError,
        keep_others: bool,
    ) -> Result<Self> {
        let open = || -> Result<Self> {
            let file = Opened::new(path)?;
            let wanted = schema.clone();
            let mut first_pass = file.source(&wanted.slots())?;
            let Decided { format, doubts } = settle(&mut first_pass, schema)?;
            let mut schema = Schema { format, ..schema.clone() };
            if keep_others {
                schema = schema.keeping(&first_pass.names, first_pass.has_header());
            }
            let reader = file.reader(&wanted, &schema, on_error)?;
            Ok(Self {
                path: path.to_owned(),
                file,
                wanted,
                schema,
                on_error,
                reader,
                batch_rows: BATCH_ROWS,
                ended: false,
                warnings: doubts
                    .into_iter()
                    .map(|doubt| doubt.context(path.display()).to_string())
                    .collect(),
            })
        };
        open().context(path.display())
    }

    /// About this many rows to a batch; a line of a wide table is never split.
    pub fn in_batches_of(self, rows: usize) -> Self {
        Self { batch_rows: rows.max(1), ..self }
    }

    /// Starts again from the first row, with the same decisions.
    pub fn rewind(self) -> Result<Self> {
        let reader = self.file.reader(&self.wanted, &self.schema, self.on_error);
        Ok(Self { reader: reader.context(self.path.display())?, ended: false, ..self })
    }

    /// The schema of the batches, with this file's decisions.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    pub fn share_read(&self) -> f64 {
        self.file.done.load(Ordering::Relaxed) as f64 / self.file.length.max(1) as f64
    }

    /// Joins the batches, calling `report` with the share read after each.
    pub fn gather(mut self, report: impl Fn(f64)) -> Result<Rows> {
        let mut all = self.reader.read(0)?;
        while let Some(rows) = self.next() {
            all.append(&rows?);
            report(self.share_read());
        }
        Ok(all)
    }
}

impl Iterator for FileRows {
    type Item = Result<Rows>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ended {
            return None;
        }
        let rows = self.reader.read(self.batch_rows).context(self.path.display());
        let is_end = rows.as_ref().is_ok_and(|rows| rows.is_empty() && rows.skipped().total() == 0);
        self.ended = is_end || rows.is_err();
        (!is_end).then_some(rows)
    }
}

/// Opens a CSV, JSON or NDJSON file, and reads it once for the decisions that its columns need.
pub(crate) fn read_file(path: &Path, schema: &Schema, on_error: OnError) -> Result<FileRows> {
    FileRows::open(path, schema, on_error, false)
}

pub(crate) fn read_all(path: &Path, schema: &Schema, on_error: OnError) -> Result<Rows> {
    read_file(path, schema, on_error)?.gather(|_| {})
}
