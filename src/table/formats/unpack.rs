//! Archives, workbooks and Parquet to tables of text, within a limit on the bytes unpacked.

use std::io::{self, BufReader, Read, Write};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use zip::ZipArchive;

use super::blob::Blob;
use super::input::{Capped, Container, Input, damaged, read_error, too_large};
use super::parquet;
use super::workbook::Workbook;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::limits::Limits;

/// An archive of archives of workbooks.
const DEEPEST: usize = 2;
/// Files of one archive, each of which takes memory however small it is.
const MOST_MEMBERS: usize = 100_000;
/// Decoded, a workbook's styles and shared strings take up to this many times their XML.
const WORKBOOK_GROWTH: usize = 4;

/// The endings of the files that a folder or an archive is searched for, perhaps before `.gz`.
const TABLE_ENDINGS: [&str; 16] = [
    "csv", "tsv", "tab", "txt", "dat", "asc", "rdb", "json", "ndjson", "jsonl", "xlsx", "xlsm",
    "xls", "parquet", "pq", "zip",
];

/// A file's name without its endings, or `None` if they are not a table's.
pub(crate) fn table_stem(name: &str) -> Option<&str> {
    let (stem, ending) = name.rsplit_once('.').filter(|_| !name.starts_with(['.', '~']))?;
    match &*ending.to_ascii_lowercase() {
        "gz" => table_stem(stem).or(Some(stem)),
        ending => TABLE_ENDINGS.contains(&ending).then_some(stem),
    }
}

/// One table among the unpacked bytes.
pub(super) struct Member {
    /// The container's name, and the path within it.
    pub name: String,
    pub range: Range<u64>,
    /// The workbook, if this is one of its sheets and none was named.
    pub choice_in: Option<String>,
}

pub(super) struct Unpacker<'a> {
    out: Capped<&'a mut dyn Write>,
    sheet: Option<&'a str>,
    limits: &'a Limits,
    /// The user's own file, and not a request. It may use parsers that no limit can hold.
    is_own: bool,
    members: Vec<Member>,
}

impl<'a> Unpacker<'a> {
    pub fn new(
        out: &'a mut dyn Write,
        sheet: Option<&'a str>,
        limits: &'a Limits,
        is_own: bool,
    ) -> Self {
        Self {
            out: Capped::new(out, limits.body_bytes),
            sheet,
            limits,
            is_own,
            members: Vec::new(),
        }
    }

    pub fn unpack(mut self, name: &str, blob: Blob) -> Result<Vec<Member>> {
        // The parsers of these formats panic on some damaged files.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            match Input::of_reader(blob.clone()).container()? {
                Some(container) => self.add_container(name, container, blob, 0),
                None => self.add_stream(name, blob, 0),
            }
        }));
        outcome.unwrap_or_else(|_| Err(damaged("file", "its parser gave up")))?;
        Ok(self.members)
    }

    fn add_stream(&mut self, name: &str, stream: impl Read + Send, depth: usize) -> Result<()> {
        let mut input = Input::of_reader(stream).inflated(self.limits.body_bytes)?;
        let Some(container) = input.container()? else {
            return self.add(name.to_owned(), None, |out| {
                io::copy(&mut input, out).map(drop).map_err(read_error)
            });
        };
        let mut bytes = Vec::new();
        let room = self.out.room().min(Limits::default().body_bytes);
        Capped::new(input, room).read_to_end(&mut bytes).map_err(read_error)?;
        self.out.reserve(bytes.len());
        self.add_container(name, container, Blob::of_bytes(bytes), depth)
    }

    fn add_container(
        &mut self,
        name: &str,
        container: Container,
        blob: Blob,
        depth: usize,
    ) -> Result<()> {
        match container {
            Container::Zip => self.add_archive(name, blob, depth),
            Container::Parquet => {
                let limits = Limits { body_bytes: self.out.room(), ..self.limits.clone() };
                let is_own = self.is_own;
                self.add(name.to_owned(), None, |out| parquet::write(&blob, &limits, is_own, out))
            }
            Container::OldWorkbook if self.is_own => self.add_sheets(name, Workbook::xls(blob)?),
            Container::OldWorkbook => Err(Error::new(
                ErrorKind::Unsupported,
                "this is an Excel 97 or encrypted workbook; send it with `krigd ingest`, or save it as .xlsx",
            )),
        }
    }

    fn add_archive(&mut self, name: &str, blob: Blob, depth: usize) -> Result<()> {
        let broken = |error| damaged("zip archive", error);
        if !self.is_own && most_entries(&blob)? > MOST_MEMBERS {
            return Err(too_many_files());
        }
        let mut archive = ZipArchive::new(BufReader::new(blob.clone())).map_err(broken)?;
        let mut files = Vec::new();
        for index in 0..archive.len() {
            let file = archive.by_index_raw(index).map_err(broken)?;
            files.push((file.name().map_err(broken)?.replace('\\', "/"), index, file.size()));
        }
        let holds = |name: &str| files.iter().any(|(path, ..)| path.eq_ignore_ascii_case(name));
        let is_workbook = holds("[Content_Types].xml") && holds("xl/workbook.xml");
        if holds("xl/workbook.bin") || holds("META-INF/manifest.xml") {
            let message = "this is an .xlsb or OpenDocument file; save it as .xlsx or CSV";
            return Err(Error::new(ErrorKind::Unsupported, message));
        } else if !is_workbook {
            files
                .retain(|(path, ..)| table_stem(path.rsplit('/').next().unwrap_or(path)).is_some());
            files.sort();
        }
        // What calamine keeps in memory counts more than the sheets, which it streams.
        let cost = |(path, _, size): &(String, usize, u64)| {
            let is_kept = is_workbook && !self.is_own && !path.starts_with("xl/worksheets/");
            (*size as usize).saturating_mul(if is_kept { WORKBOOK_GROWTH } else { 1 })
        };
        if files.iter().map(cost).fold(0, usize::saturating_add) > self.out.room() {
            return Err(too_large(self.limits.body_bytes));
        } else if (depth >= DEEPEST && !is_workbook)
            || self.members.len() + files.len() > MOST_MEMBERS
        {
            return Err(too_many_files());
        }
        for (path, index, size) in files {
            let file = archive.by_index(index).map_err(broken).context(&path)?;
            let mut file = Declared { file, left: size };
            if is_workbook {
                io::copy(&mut file, &mut io::sink()).map_err(read_error)?;
            } else {
                self.add_stream(&format!("{name}/{path}"), file, depth + 1).context(&path)?;
            }
        }
        if is_workbook { self.add_sheets(name, Workbook::xlsx(blob)?) } else { Ok(()) }
    }

    fn add_sheets(&mut self, name: &str, mut workbook: Workbook) -> Result<()> {
        for sheet in workbook.sheets(self.sheet)? {
            let choice_in = self.sheet.is_none().then(|| name.to_owned());
            self.add(format!("{name}/{sheet}"), choice_in, |out| workbook.write(&sheet, out))?;
        }
        Ok(())
    }

    fn add(
        &mut self,
        name: String,
        choice_in: Option<String>,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        let start = self.out.passed();
        write(&mut self.out)?;
        self.members.push(Member { name, range: start..self.out.passed(), choice_in });
        Ok(())
    }
}

fn too_many_files() -> Error {
    Error::new(ErrorKind::Unsupported, "the archive has too many files or levels; unpack it first")
}

/// Counts the marks that start an entry of the directory, which the zip crate reads whole.
fn most_entries(archive: &Blob) -> io::Result<usize> {
    const MARK: u32 = u32::from_be_bytes(*b"PK\x01\x02");
    let (mut last, mut count) = (0, 0);
    for byte in BufReader::new(archive.clone()).bytes() {
        last = last << 8 | u32::from(byte?);
        count += usize::from(last == MARK);
    }
    Ok(count)
}

/// A file of an archive, held to the size that the archive's directory gives it.
struct Declared<R> {
    file: R,
    left: u64,
}

impl<R: Read> Read for Declared<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let broken = |why: &dyn std::fmt::Display| io::Error::other(damaged("zip archive", why));
        let length = self.file.read(out).map_err(|error| broken(&error))?;
        self.left = self
            .left
            .checked_sub(length as u64)
            .ok_or_else(|| broken(&"a file is larger than it says"))?;
        Ok(length)
    }
}
