//! Gathered messages into the engine: each is committed or found bad, and only then settled.

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use tokio::runtime::Handle;

use super::columns::Columns;
use super::kinds::Plan;
use super::mapping::Piece;
use super::report::Report;
use super::source::{Message, Source};
use crate::engine::{Engine, Submission};
use crate::error::{Error, ErrorKind, Result};
use crate::store::{self, Bookmark, RawBatch, Receipt};
use crate::table::{Media, OnError};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// Between two attempts at a full queue or disk.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// How often a waiting source looks up.
const TICK: Duration = Duration::from_millis(50);

/// Pauses that double, each cut by up to half so that daemons do not move in step.
pub(super) struct BackOff {
    next: Duration,
    longest: Duration,
}

impl BackOff {
    pub fn up_to(longest: Duration) -> Self {
        Self { next: FIRST_PAUSE, longest }
    }

    /// Ends early if the daemon stops.
    pub fn pause(&mut self, engine: &Engine, mut meanwhile: impl FnMut()) {
        let end = Instant::now() + self.next.mul_f64(rand::random_range(0.5..=1.0));
        self.next = (self.next * 2).min(self.longest);
        while engine.is_ready() && Instant::now() < end {
            std::thread::sleep(TICK);
            meanwhile();
        }
    }
}

pub(super) struct Delivery {
    pub plan: Plan,
    pub report: Report,
    pub engine: Engine,
    pub runtime: Handle,
    pub data_dir: PathBuf,
    pub largest_message: usize,
}

impl Delivery {
    /// Looked up anew each time, as the model may be replaced.
    pub fn columns(&self) -> Result<Columns> {
        let published = self.engine.model(&self.plan.settings.model)?;
        Columns::of(published.model.spec(), self.plan.settings.batch_kind())
    }

    /// On an error the rest stays unsettled, and comes again with the next connection.
    pub fn deliver(&mut self, source: &mut dyn Source, messages: &[Message]) -> Result<()> {
        let columns = self.columns()?;
        let mapping = self.plan.mapping.bind(&columns)?;
        let pieces: Vec<_> =
            messages.iter().map(|message| mapping.apply(message, self.largest_message)).collect();
        // A refused batch is halved until the message at fault stands alone.
        let (mut done, mut most) = (0, messages.len());
        while done < messages.len() {
            let end = messages.len().min(done + most);
            let (count, body) = join(&pieces[done..end], &messages[done..end]);
            let outcome = match body {
                Some((media, body)) => self.commit(source, count, media, body)?,
                None => Ok(Receipt::default()),
            };
            if outcome.is_err() && count > 1 {
                most = count / 2;
                continue;
            }
            source.settle(count);
            self.account(&pieces[done..done + count], &messages[done..], &outcome);
            (done, most) = (done + count, messages.len().min(most * 2));
        }
        Ok(())
    }

    fn account(&mut self, pieces: &[Piece], messages: &[Message], outcome: &Result<Receipt>) {
        for (piece, message) in pieces.iter().zip(messages) {
            match (piece, outcome) {
                (Piece::Repeat, _) => self.report.metrics.update(|status| status.repeated += 1),
                (Piece::Bad(error), _) | (_, Err(error)) => self.report.bad(message, error),
                _ => self.report.metrics.update(|status| status.taken += 1),
            }
        }
        if let Ok(receipt) = outcome {
            self.report.skipped(&receipt.skipped);
        }
    }

    /// Waits for as long as there is no room. The inner error is the batch's own fault.
    fn commit(
        &self,
        source: &mut dyn Source,
        count: usize,
        media: Media,
        body: Vec<u8>,
    ) -> Result<Result<Receipt>> {
        use ErrorKind::{Busy, Conflict, Damaged, NotFound, StorageFull, Unavailable};
        let (kind, on_error) = (self.plan.settings.batch_kind(), OnError::Skip);
        let batch = RawBatch { kind, body, media, on_error, received: store::now() };
        let bookmark =
            Bookmark { source: self.plan.stream.clone(), place: source.place_after(count) };
        let mut back_off = BackOff::up_to(LONGEST_PAUSE);
        loop {
            let (batch, bookmark) = (batch.clone(), Some(bookmark.clone()));
            let error = match self.ingest(source, Submission { batch, key: None, bookmark }) {
                Ok(receipt) => return Ok(Ok(receipt)),
                Err(error) => error,
            };
            match error.kind() {
                _ if !self.engine.is_ready() => return Err(error),
                NotFound => return Err(error),
                Busy | Conflict | Damaged | StorageFull | Unavailable => self.report.down(&error),
                _ => return Ok(Err(error)),
            }
            back_off.pause(&self.engine, || source.keep_alive());
        }
    }

    fn ingest(&self, source: &mut dyn Source, submission: Submission) -> Result<Receipt> {
        let (engine, model) = (self.engine.clone(), self.plan.settings.model.clone());
        let (reply, outcome) = mpsc::channel();
        self.runtime.spawn(async move { reply.send(engine.ingest(&model, submission).await) });
        loop {
            match outcome.recv_timeout(TICK) {
                Ok(outcome) => return outcome,
                Err(RecvTimeoutError::Timeout) => source.keep_alive(),
                Err(closed) => return Err(Error::new(ErrorKind::Unavailable, closed)),
            }
        }
    }
}

/// How many of the first pieces make one body, and that body unless they hold no rows.
fn join(pieces: &[Piece], messages: &[Message]) -> (usize, Option<(Media, Vec<u8>)>) {
    let mut joined: Option<(Media, Vec<u8>)> = None;
    for (index, piece) in pieces.iter().enumerate() {
        match (piece, &mut joined) {
            (Piece::Repeat | Piece::Bad(_), _) => {}
            (Piece::Lines(lines), _) if lines.is_empty() => {}
            (Piece::Whole(media), None) => {
                return (index + 1, Some((*media, messages[index].bytes().to_vec())));
            }
            (Piece::Lines(lines), None) => joined = Some((Media::Ndjson, lines.clone())),
            (Piece::Lines(lines), Some((Media::Ndjson, body))) => body.extend(lines),
            (Piece::CsvRow { header, row }, None) => {
                joined = Some((Media::Csv, [&header[..], row].concat()));
            }
            (Piece::CsvRow { header, row }, Some((Media::Csv, body)))
                if body.starts_with(header) =>
            {
                body.extend(row);
            }
            _ => return (index, joined),
        }
    }
    (pieces.len(), joined)
}
