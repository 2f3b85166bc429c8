//! A model's SQLite file, used as a few tables of numbered records with checksums.
//!
//! SQLite has no checksums outside its write-ahead log, and an index can lose a row unnoticed. So
//! there are no indexes: ids are consecutive, and every read asks for a record that must exist.

use std::borrow::Cow;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};

use super::files::{self, damaged};
use crate::error::{Context, Error, ErrorKind, Result};

const FILE: &str = "log.sqlite";

/// Pages of 8 kB keep a small commit small and a large one to few system calls.
const CREATE: &str = "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA journal_mode = OFF; PRAGMA synchronous = FULL;";

/// One sync per commit; the write-ahead log is folded into the main file every 16 MiB.
const WRITE: &str = "PRAGMA synchronous = FULL; PRAGMA cache_size = -4096;
    PRAGMA wal_autocheckpoint = 2048; PRAGMA journal_size_limit = 33554432;";

const PAGE_BYTES: u64 = 8192;

/// SQLite takes no row of over 10^9 bytes, so a longer body goes on in further rows.
const PIECE_BYTES: usize = if cfg!(test) { 100_000 } else { 999_999_000 };
/// The ids set aside for each record's further rows. They are negative, and count down.
const PIECES: i64 = 1 << 10;

#[derive(Clone, Copy)]
pub(super) enum Table {
    Head,
    Model,
    Batches,
    Keys,
}

impl Table {
    const ALL: [Self; 4] = [Self::Head, Self::Model, Self::Batches, Self::Keys];

    fn name(self) -> &'static str {
        match self {
            Self::Head => "head",
            Self::Model => "model",
            Self::Batches => "batches",
            Self::Keys => "keys",
        }
    }
}

pub(super) struct Database {
    connection: Connection,
    path: PathBuf,
}

impl Database {
    /// Makes the file in a folder that does not count yet, so `fill` needs no journal.
    pub fn create(folder: &Path, fill: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        // SQLite gives its side files the permissions of this one.
        files::write_synced(&folder.join(FILE), &[])?;
        let database = Self::connect(folder, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        database.run(CREATE)?;
        database.transaction(|| {
            for table in Table::ALL {
                let columns = "id INTEGER PRIMARY KEY, checksum INTEGER, header BLOB, body BLOB";
                database.run(&format!("CREATE TABLE {} ({columns})", table.name()))?;
            }
            fill(&database)
        })?;
        // The read makes the side files, without which a read-only copy could not be opened.
        database.run("PRAGMA journal_mode = WAL; SELECT count(*) FROM head;")
    }

    pub fn open(folder: &Path) -> Result<Self> {
        let database = Self::existing(folder, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        database.run(WRITE)?;
        Ok(database)
    }

    /// A view that stays as it is at its first read, whatever a daemon commits meanwhile.
    pub fn open_frozen(folder: &Path) -> Result<Self> {
        let database = Self::existing(folder, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        database.run("BEGIN")?;
        Ok(database)
    }

    fn existing(folder: &Path, flags: OpenFlags) -> Result<Self> {
        let path = folder.join(FILE);
        // SQLite would take an empty file for a new database, and delete its write-ahead log.
        match path.metadata() {
            Ok(file) if file.len() > 0 => Self::connect(folder, flags),
            Ok(_) => Err(damaged(&path, "it is empty")),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                Err(damaged(&path, "it is missing"))
            }
            Err(error) => Err(error).context(path.display()),
        }
    }

    fn connect(folder: &Path, flags: OpenFlags) -> Result<Self> {
        let path = folder.join(FILE);
        let connect = || {
            let flags = flags | OpenFlags::SQLITE_OPEN_NO_MUTEX;
            let connection = Connection::open_with_flags(&path, flags)?;
            // Closing must not rewrite a damaged log, nor delete the side files: with them in
            // place, a daemon can start on a full disk.
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
            Ok(connection)
        };
        let connection = connect().map_err(|error| explain(&path, &error))?;
        Ok(Self { connection, path })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn check<T>(&self, outcome: rusqlite::Result<T>) -> Result<T> {
        outcome.map_err(|error| explain(&self.path, &error))
    }

    /// Runs statements to their ends. Some pragmas do their work a row at a time.
    fn run(&self, statements: &str) -> Result<()> {
        for statement in statements.split_terminator(';') {
            let mut statement = self.check(self.connection.prepare(statement))?;
            let mut rows = statement.raw_query();
            while self.check(rows.next())?.is_some() {}
        }
        Ok(())
    }

    /// Applies and syncs all of `change`, or none of it.
    pub fn transaction(&self, change: impl FnOnce() -> Result<()>) -> Result<()> {
        let outcome =
            (self.run("BEGIN IMMEDIATE")).and_then(|()| change()).and_then(|()| self.run("COMMIT"));
        if outcome.is_err() {
            // SQLite may have rolled back already, and then refuses to again.
            let _ = self.run("ROLLBACK");
            self.checkpoint();
        }
        outcome
    }

    pub fn put(&self, table: Table, id: u64, header: &[u8], body: &[u8]) -> Result<()> {
        let sql = format!("REPLACE INTO {} VALUES (?, ?, ?, ?)", table.name());
        let mut statement = self.check(self.connection.prepare_cached(&sql))?;
        let (first, rest) = body.split_at(body.len().min(PIECE_BYTES));
        let values = (id.cast_signed(), checksum(id, header, body), header, first);
        self.check(statement.execute(values))?;
        for (piece, number) in rest.chunks(PIECE_BYTES).zip(0..) {
            self.check(statement.execute((first_piece(id) - number, 0, [], piece)))?;
        }
        Ok(())
    }

    /// Gives the header and body of a record to `decode`. A record that is missing or fails its
    /// checksum is damage. One that passes it and cannot be decoded is a newer krigd's.
    pub fn get<T>(
        &self,
        table: Table,
        id: u64,
        decode: impl FnOnce(&[u8], &[u8]) -> Option<T>,
    ) -> Result<T> {
        let name = table.name();
        let sql = format!("SELECT checksum, header, body FROM {name} WHERE id = ?");
        let mut statement = self.check(self.connection.prepare_cached(&sql))?;
        let record = statement.query_row([id.cast_signed()], |row| {
            let header = row.get_ref(1)?.as_blob()?;
            let mut body = Cow::Borrowed(row.get_ref(2)?.as_blob()?);
            if body.len() == PIECE_BYTES {
                self.append_pieces(table, id, body.to_mut())?;
            }
            if row.get::<_, u32>(0)? != checksum(id, header, &body) {
                return Ok(Err("fails its checksum"));
            }
            Ok(Ok(decode(header, &body)))
        });
        let record = self.check(record.optional())?.unwrap_or(Err("is missing"));
        let what = format_args!("record {id} of `{name}`");
        record.map_err(|why| damaged(&self.path, format_args!("{what} {why}")))?.ok_or_else(|| {
            let message = format_args!("{what} is from a newer krigd; upgrade this one");
            Error::new(ErrorKind::Unsupported, message).context(self.path.display())
        })
    }

    fn append_pieces(&self, table: Table, id: u64, body: &mut Vec<u8>) -> rusqlite::Result<()> {
        let name = table.name();
        let sql = format!("SELECT body FROM {name} WHERE id <= ? AND id > ? ORDER BY id DESC");
        let mut statement = self.connection.prepare(&sql)?;
        let mut pieces = statement.query([first_piece(id), first_piece(id + 1)])?;
        while let Some(piece) = pieces.next()? {
            body.extend_from_slice(piece.get_ref(0)?.as_blob()?);
        }
        Ok(())
    }

    pub fn delete(&self, table: Table, ids: Range<u64>) -> Result<()> {
        let sql = format!("DELETE FROM {} WHERE id >= ? AND id < ?", table.name());
        let records = [ids.start.cast_signed(), ids.end.cast_signed()];
        let pieces = [first_piece(ids.end) + 1, first_piece(ids.start) + 1];
        self.check(self.connection.execute(&sql, records))?;
        self.check(self.connection.execute(&sql, pieces)).map(drop)
    }

    /// Bytes inside the file that no record uses.
    pub fn unused_bytes(&self) -> Result<u64> {
        let pages = (self.connection).query_row("PRAGMA freelist_count", [], |row| row.get(0));
        Ok(u64::from(self.check::<u32>(pages)?) * PAGE_BYTES)
    }

    /// Moves so many bytes from the end of the file into unused pages. The file system gets them
    /// back at the next checkpoint.
    pub fn shrink(&self, bytes: u64) -> Result<()> {
        self.run(&format!("PRAGMA incremental_vacuum({})", bytes.div_ceil(PAGE_BYTES)))
    }

    /// The size of the write-ahead log, which a checkpoint may add to the main file.
    pub fn pending_bytes(&self) -> u64 {
        self.path.with_extension("sqlite-wal").metadata().map_or(0, |file| file.len())
    }

    /// Checks what no record's checksum covers: the trees and the list of free pages.
    pub fn check_structure(&self) -> Result<()> {
        let verdict = (self.connection).query_row("PRAGMA quick_check(1)", [], |row| row.get(0));
        match self.check::<String>(verdict)?.as_str() {
            "ok" => Ok(()),
            fault => Err(damaged(&self.path, fault.replace('\n', " "))),
        }
    }

    /// Syncs the write-ahead log and folds it into the main file, as far as there is room and no
    /// backup is reading it.
    pub fn checkpoint(&self) {
        let _ = self.connection.busy_timeout(Duration::ZERO);
        if let Err(error) = self.run("PRAGMA wal_checkpoint(TRUNCATE)") {
            tracing::debug!(%error, "the write-ahead log stays as it is");
        }
        let _ = self.connection.busy_timeout(Duration::from_secs(5));
    }
}

fn first_piece(id: u64) -> i64 {
    -id.cast_signed() * PIECES
}

fn checksum(id: u64, header: &[u8], body: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&id.to_le_bytes());
    hasher.update(&(header.len() as u64).to_le_bytes());
    hasher.update(header);
    hasher.update(body);
    hasher.finalize()
}

fn explain(path: &Path, error: &rusqlite::Error) -> Error {
    let kind = match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => ErrorKind::StorageFull,
        Some(ErrorCode::TooBig) => ErrorKind::TooLarge,
        // The statements are fixed, so a wrong type or an unknown column comes from the file.
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) | None => {
            return damaged(path, error);
        }
        Some(_) => ErrorKind::Unavailable,
    };
    Error::new(kind, format_args!("{}: {error}", path.display()))
}
