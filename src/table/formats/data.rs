//! The files, folders and archives that a command or a request gives, as a list of tables.

use std::cell::RefCell;
use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::blob::Blob;
use super::input::Input;
use super::part::{Part, no_table};
use super::unpack::{Unpacker, table_stem};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::limits::Limits;

/// A user's file may unpack to this many times its size. Real tables stay under 50, and deflate
/// reaches 1,032.
const MOST_GROWTH: u64 = 200;
/// Enough for any real table, and a bound on the memory that one row takes.
const FILE_COLUMNS: usize = 1 << 20;
const FILE_CELL_BYTES: usize = 16 << 20;

/// Containers are unpacked once, to a nameless file, however many passes read them.
pub(crate) struct Data {
    pub paths: Vec<PathBuf>,
    /// With the sheet that they were unpacked for.
    parts: RefCell<Option<(Option<String>, Vec<Part>)>>,
}

impl Data {
    /// `-` is standard input.
    pub fn new(paths: &[impl AsRef<Path>]) -> Self {
        Self {
            paths: paths.iter().map(|path| path.as_ref().to_owned()).collect(),
            parts: RefCell::default(),
        }
    }

    /// A table in memory, or a container of some. Nothing of it is ever looked for on a disk.
    pub fn of_body(bytes: Vec<u8>, limits: &Limits) -> Result<Self> {
        let parts = Part::of_body(&bytes, None, limits)?.unwrap_or_else(|| {
            let (name, size, limits) = ("-".to_owned(), bytes.len() as u64, limits.clone());
            let (blob, path) = (Some(Blob::of_bytes(bytes)), PathBuf::new());
            vec![Part { name, size, was_found: false, choice_in: None, limits, blob, path }]
        });
        Ok(Self { paths: Vec::new(), parts: Some((None, parts)).into() })
    }

    /// Whether it is a single file of text, whose name cannot tell sensors apart.
    pub fn is_one_file(&self) -> bool {
        self.parts.borrow().as_ref().is_some_and(|(_, parts)| parts.len() == 1)
    }

    /// Whether `path` is one of those given, or lies in one.
    pub fn holds(&self, path: &Path) -> bool {
        let is_in =
            |own: &PathBuf| Some(path.canonicalize().ok()?.starts_with(own.canonicalize().ok()?));
        self.paths.iter().any(|own| own == path || is_in(own) == Some(true))
    }

    pub(in crate::table) fn parts(&self, sheet: Option<&str>) -> Result<Vec<Part>> {
        let mut known = self.parts.borrow_mut();
        let suits = |known: &Option<String>| known.as_deref() == sheet || self.paths.is_empty();
        if let Some((_, parts)) = known.as_ref().filter(|(known, _)| suits(known)) {
            return Ok(parts.clone());
        }
        let mut lister = Lister { sheet, parts: Vec::new(), spool: None };
        for path in &self.paths {
            let before = lister.parts.len();
            lister.add(path, false)?;
            if lister.parts.len() == before {
                return Err(no_table().context(path.display()));
            }
        }
        Ok(known.insert((sheet.map(str::to_owned), lister.parts)).1.clone())
    }
}

impl fmt::Display for Data {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.paths[..] {
            [] => write!(f, "the table"),
            [only] => write!(f, "{}", only.display()),
            [first, rest @ ..] => write!(f, "{} and {} more", first.display(), rest.len()),
        }
    }
}

struct Lister<'a> {
    sheet: Option<&'a str>,
    parts: Vec<Part>,
    spool: Option<(File, Blob)>,
}

impl Lister<'_> {
    fn add(&mut self, path: &Path, was_found: bool) -> Result<()> {
        if !path.is_dir() {
            return self.add_file(path, was_found).context(path.display());
        }
        let entries = path.read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let mut entries = entries.context(path.display())?;
        entries.sort_by_key(|entry| entry.file_name());
        for entry in entries {
            let name = entry.file_name().to_string_lossy().into_owned();
            // Links to folders are not followed, as they may lead in a circle.
            let is_folder = entry.file_type()?.is_dir() && !name.starts_with('.');
            if is_folder || (table_stem(&name).is_some() && entry.path().is_file()) {
                self.add(&entry.path(), true)?;
            }
        }
        Ok(())
    }

    fn add_file(&mut self, path: &Path, was_found: bool) -> Result<()> {
        let (blob, is_copy) = open_or_copy(path)?;
        let (name, size) = (path.display().to_string(), blob.size());
        let limits = Limits {
            body_bytes: Limits::default().body_bytes.max(size.saturating_mul(MOST_GROWTH) as usize),
            columns: FILE_COLUMNS,
            cell_bytes: FILE_CELL_BYTES,
            ..Limits::NONE
        };
        if Input::of_reader(blob.clone()).inflated(usize::MAX)?.container()?.is_none() {
            let (blob, path) = (is_copy.then_some(blob), path.to_owned());
            self.parts.push(Part { name, size, was_found, choice_in: None, limits, blob, path });
            return Ok(());
        }
        let (file, spool) = match &mut self.spool {
            Some(spool) => spool,
            None => {
                let file = tempfile::tempfile().context("making a temporary file")?;
                let blob = Blob::of_file(file.try_clone()?)?;
                self.spool.insert((file, blob))
            }
        };
        let (start, mut out) = (file.metadata()?.len(), BufWriter::new(&*file));
        let members = Unpacker::new(&mut out, self.sheet, &limits, true).unpack(&name, blob);
        let members = members.map_err(|error| grown_too_much(error, &limits))?;
        out.flush().context("unpacking to a temporary file")?;
        let unpacked = spool.grown_to(file.metadata()?.len()).slice(start..u64::MAX);
        self.parts.extend(members.into_iter().map(|member| Part::of(member, &unpacked, &limits)));
        Ok(())
    }
}

/// The daemon's limits are not the reason when it is the user's own file.
fn grown_too_much(error: Error, limits: &Limits) -> Error {
    if error.kind() != ErrorKind::TooLarge {
        return error;
    }
    let message = format!(
        "it is too large unpacked: more than {} MiB, and over {MOST_GROWTH} times its size. If that is right, unpack it or save it as CSV first",
        limits.body_bytes >> 20
    );
    Error::new(ErrorKind::TooLarge, message)
}

/// A pipe, or `-` for standard input, can be read only once, so it is copied to a nameless file
/// that serves every later pass of this process. Also says whether this is such a copy.
fn open_or_copy(path: &Path) -> Result<(Blob, bool)> {
    static COPIES: Mutex<Vec<(PathBuf, Blob)>> = Mutex::new(Vec::new());
    let mut copies = COPIES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, copy)) = copies.iter().find(|(known, _)| known == path) {
        return Ok((copy.clone(), true));
    }
    let mut stream: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        let file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Ok((Blob::of_file(file)?, false));
        }
        Box::new(file)
    };
    let mut copy = tempfile::tempfile().context("making a temporary copy")?;
    io::copy(&mut stream, &mut copy).context("making a temporary copy")?;
    let copy = Blob::of_file(copy)?;
    copies.push((path.to_owned(), copy.clone()));
    Ok((copy, true))
}
