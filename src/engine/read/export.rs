//! The retained rows that a model has learnt, as CSV, for fitting it again.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use tokio::sync::{Semaphore, mpsc, oneshot};

use crate::cluster::{self, lock};
use crate::engine::ranks::{Caller, Request};
use crate::engine::threads::{contain, stopping};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::model::BatchKind;
use crate::store::{Cursor, Logged, ModelStore, Unlearnt};
use crate::table::{self, Schema, Texts};

const CHUNK_BYTES: usize = 256 << 10;
/// Each takes a thread, holds a batch in memory, and keeps the log from being pruned.
const AT_ONCE: usize = 4;

type Chunks = mpsc::Receiver<Result<Vec<u8>>>;

/// Every column that the batches had, the model's own first.
pub(crate) struct Export {
    /// Known ahead, so that a reader can tell a whole table from one that was cut off.
    pub bytes: u64,
    /// An error ends them.
    pub chunks: Chunks,
}

pub(in crate::engine) struct Exports {
    running: Arc<Semaphore>,
    last_id: AtomicU64,
    /// Those that other ranks fetch chunk by chunk.
    remote: Mutex<HashMap<u64, Chunks>>,
}

impl Exports {
    pub fn new() -> Self {
        let running = Arc::new(Semaphore::new(AT_ONCE));
        Self { running, last_id: AtomicU64::new(0), remote: Mutex::default() }
    }

    /// On rank 0.
    pub async fn start(
        &self,
        store: ModelStore,
        kind: BatchKind,
        schema: Schema,
    ) -> Result<Export> {
        let permit = (self.running.clone().try_acquire_owned())
            .map_err(|_| Error::new(ErrorKind::Busy, "too many exports are running"))?;
        let ((measured, bytes), (sender, chunks)) = (oneshot::channel(), mpsc::channel(1));
        cluster::spawn("export", move || {
            // Batches may differ in their columns, so one pass finds them all and another writes.
            let (second_pass, first_pass) = (store.read_after(0), store.read_after(0));
            let mut csv = Csv::new(kind, schema, store.last_sequence());
            let size = contain(|| csv.measure(first_pass, || measured.is_closed()));
            let emit = |chunk| sender.blocking_send(Ok(chunk)).map_err(|_| stopping());
            if measured.send(size.clone()).is_ok()
                && let Err(error) = size.and_then(|_| contain(|| csv.write(second_pass, emit)))
            {
                let _ = sender.blocking_send(Err(error));
            }
            drop(permit);
        })?;
        Ok(Export { bytes: bytes.await.map_err(|_| stopping())??, chunks })
    }

    /// On any other rank.
    pub async fn fetch(caller: Caller, name: String, kind: BatchKind) -> Result<Export> {
        // A task, so that an export is closed on rank 0 even if this call is given up.
        let opened = tokio::spawn(async move {
            let (id, bytes) = caller.ask(0, &Request::OpenExport(name, kind), Vec::new()).await?;
            let (sender, chunks) = mpsc::channel(1);
            tokio::spawn(relay(caller, id, sender));
            Ok(Export { bytes, chunks })
        });
        opened.await.map_err(|_| stopping())?
    }

    /// Keeps an export for another rank. Gives its id and its size.
    pub fn open(&self, export: Export) -> (u64, u64) {
        let id = self.last_id.fetch_add(1, Ordering::Relaxed);
        lock(&self.remote).insert(id, export.chunks);
        (id, export.bytes)
    }

    pub async fn next_chunk(&self, id: u64) -> Result<Option<Vec<u8>>> {
        let chunks = lock(&self.remote).remove(&id);
        let mut chunks = chunks.ok_or_else(|| Error::internal("the export is closed"))?;
        let chunk = chunks.recv().await;
        lock(&self.remote).insert(id, chunks);
        chunk.transpose()
    }

    pub fn close(&self, id: u64) {
        lock(&self.remote).remove(&id);
    }
}

async fn relay(caller: Caller, id: u64, sender: mpsc::Sender<Result<Vec<u8>>>) {
    let next = || caller.ask::<Option<Vec<u8>>>(0, &Request::ContinueExport(id), Vec::new());
    while let Some(chunk) = next().await.transpose() {
        let is_last = chunk.is_err();
        if sender.send(chunk).await.is_err() || is_last {
            break;
        }
    }
    drop(caller.ask::<()>(0, &Request::CloseExport(id), Vec::new()));
}

/// The export up to batch `last`, less its oldest rows if it has more than about `most` bytes.
pub(in crate::engine) fn newest_rows(
    store: &ModelStore,
    schema: Schema,
    last: u64,
    most: usize,
) -> Result<Vec<u8>> {
    let (second_pass, first_pass) = (store.read_after(0), store.read_after(0));
    let mut csv = Csv::new(BatchKind::Readings, schema, last);
    csv.measure(first_pass, || false)?;
    let (mut chunks, mut bytes) = (VecDeque::new(), 0);
    csv.write_rows(second_pass, |chunk| {
        bytes += chunk.len();
        chunks.push_back(chunk);
        while bytes > most.max(4 * CHUNK_BYTES) && chunks.len() > 2 {
            bytes -= chunks.pop_front().map_or(0, |chunk| chunk.len());
        }
        Ok(())
    })?;
    chunks.push_front(csv.header()?);
    Ok(chunks.make_contiguous().concat())
}

/// The batches of one kind, up to the `last`, as one table.
struct Csv {
    kind: BatchKind,
    schema: Schema,
    last: u64,
    /// The columns found so far, each with its position.
    positions: HashMap<String, usize>,
    rows: u64,
    /// Those of the rows so far, which had only the columns known at their time.
    cells: u64,
}

impl Csv {
    fn new(kind: BatchKind, schema: Schema, last: u64) -> Self {
        let positions = schema.fields.iter().map(|field| field.name.clone()).zip(0..).collect();
        Self { kind, schema, last, positions, rows: 0, cells: 0 }
    }

    /// Finds all columns, and gives the size of the table with them.
    fn measure(&mut self, log: Cursor, is_given_up: impl Fn() -> bool) -> Result<u64> {
        let mut bytes = 0;
        self.write_rows(log, |chunk| {
            bytes += chunk.len() as u64;
            if is_given_up() { Err(stopping()) } else { Ok(()) }
        })?;
        // A column that turned up later adds a comma to each earlier row.
        let commas = self.rows * self.positions.len() as u64 - self.cells;
        Ok(self.header()?.len() as u64 + bytes + commas)
    }

    fn write(&mut self, log: Cursor, mut emit: impl FnMut(Vec<u8>) -> Result<()>) -> Result<()> {
        emit(self.header()?)?;
        self.write_rows(log, emit)
    }

    fn header(&self) -> Result<Vec<u8>> {
        let mut names = vec![""; self.positions.len()];
        self.positions.iter().for_each(|(name, &position)| names[position] = name);
        let mut csv = new_chunk();
        write_row(&mut csv, names.into_iter())?;
        take_chunk(&mut csv)
    }

    fn write_rows(
        &mut self,
        log: Cursor,
        mut emit: impl FnMut(Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let mut csv = new_chunk();
        for logged in log {
            let Logged { sequence, batch, unlearnt } = logged?;
            if sequence > self.last {
                break;
            } else if batch.kind != self.kind || unlearnt == Unlearnt::all() {
                continue;
            }
            let table = table::columns_of(&batch.body, batch.media, &self.schema, batch.received);
            let (names, columns) = table.context(format_args!("batch {sequence}"))?;
            let by_position = self.arrange(names, &columns);
            let rows = 0..columns.first().map_or(0, |column| column.codes.len());
            for row in rows.filter(|&row| !unlearnt.contains(row)) {
                write_row(&mut csv, by_position.iter().map(|it| it.map_or("", |it| it.get(row))))?;
                self.rows += 1;
                self.cells += by_position.len() as u64;
                if csv.get_ref().len() >= CHUNK_BYTES {
                    emit(take_chunk(&mut csv)?)?;
                }
            }
        }
        emit(take_chunk(&mut csv)?)
    }

    fn arrange<'a>(&mut self, names: Vec<String>, columns: &'a [Texts]) -> Vec<Option<&'a Texts>> {
        let mut by_position = vec![None; self.positions.len()];
        for (name, column) in names.into_iter().zip(columns) {
            let position = *self.positions.entry(name).or_insert(by_position.len());
            by_position.resize(self.positions.len(), None);
            by_position[position] = Some(column);
        }
        by_position
    }
}

fn new_chunk() -> csv::Writer<Vec<u8>> {
    csv::WriterBuilder::new().flexible(true).from_writer(Vec::new())
}

fn write_row<'a>(
    csv: &mut csv::Writer<Vec<u8>>,
    cells: impl Iterator<Item = &'a str>,
) -> Result<()> {
    for cell in cells {
        (csv.write_field(&*table::safe_cell(cell))).map_err(Error::internal)?;
    }
    csv.write_record(None::<&[u8]>).map_err(Error::internal)
}

fn take_chunk(csv: &mut csv::Writer<Vec<u8>>) -> Result<Vec<u8>> {
    std::mem::replace(csv, new_chunk()).into_inner().map_err(Error::internal)
}
