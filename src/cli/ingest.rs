//! `krigd ingest`: a file to a daemon, in batches that are safe to send again.

use std::collections::HashMap;
use std::fmt;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use indicatif::ProgressBar;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use ureq::http::Method;

use super::progress::progress_bar;
use super::reading::Reading;
use super::recipe::{RecipeFlags, wait_for_fit};
use crate::client::{Call, Client, Connection, parse_reply, printable};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::limits::Limits;
use crate::model::Spec;
use crate::table::{self, Data, FileRows, Kind, OnError, Rows, Schema, Skip, Skips, Sorter};

const BATCH_ROWS: NonZeroUsize = NonZeroUsize::new(10_000).unwrap();
/// A file whose rows are never further out of order than this is sent as it is.
const DISORDER_SECONDS: f64 = 900.0;
/// Rows that are read at once for sorting.
const SORTED_ROWS: usize = 1 << 16;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The table: text, JSON, Excel or Parquet, perhaps gzipped. Or several, a folder or a zip
    /// archive; - for standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The model that learns the rows
    #[arg(long, value_name = "NAME")]
    model: String,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    recipe: RecipeFlags,
}

#[derive(Clone, clap::Args)]
pub(crate) struct Options {
    /// Rows to a request. A rerun must use the same number to recognise what was learnt
    #[arg(long, value_name = "N", default_value_t = BATCH_ROWS)]
    pub batch_rows: NonZeroUsize,
    /// Have rows learnt again although a run with another id, or none, has sent them
    #[arg(long, value_name = "TEXT")]
    pub run_id: Option<String>,
    #[command(flatten)]
    pub reading: Reading,
}

impl Default for Options {
    fn default() -> Self {
        Self { batch_rows: BATCH_ROWS, run_id: None, reading: Reading::default() }
    }
}

/// What became of every row of a file.
#[derive(Default)]
pub(crate) struct Report {
    pub accepted: u64,
    /// Of the accepted rows, those that the daemon had from an earlier run or attempt.
    pub known: u64,
    pub skipped: Skips,
    pub surprising: u64,
}

#[derive(Deserialize)]
struct Receipt {
    accepted: u64,
    duplicate: bool,
    #[serde(default)]
    skipped_reasons: Vec<Skip>,
    #[serde(default)]
    surprising_count: u64,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (client, data) = (args.connection.client()?, Data::new(&args.data));
    check_paths(&data)?;
    let fits_itself = args.recipe.create(&client, &args.model, &args.options.reading)?;
    print!("{}", send(&client, &args.model, &data, &args.options)?);
    if fits_itself {
        println!("{}", wait_for_fit(&client, &args.model)?);
    }
    Ok(())
}

fn check_paths(data: &Data) -> Result<()> {
    let mut files = data.paths.iter().filter(|&path| path != Path::new("-"));
    files.try_for_each(|path| path.metadata().map(drop).context(path.display()))
}

pub(crate) fn send_file(
    client: &Client,
    model: &str,
    path: &Path,
    options: &Options,
) -> Result<Report> {
    send(client, model, &Data::new(&[path]), options)
}

/// Checks all the data as the model reads it, then sends it, oldest rows first.
fn send(client: &Client, model: &str, data: &Data, options: &Options) -> Result<Report> {
    let model_path = Client::model_path(model);
    let spec = client.get(&format!("{model_path}/spec"))?;
    let spec = Spec::parse(&spec, &Limits::NONE).context("the daemon's model file")?;
    let schema = options.reading.adjust(spec.observation_schema());
    let time = schema.fields.iter().position(|field| matches!(field.kind, Kind::Time { .. }));

    let (on_error, batch_rows) = (options.reading.on_error, options.batch_rows.get());
    let bar = progress_bar("checking");
    // Other columns go along, so that the daemon's log can serve a later model with more inputs.
    let mut file = FileRows::open(data, &schema, on_error, true)?.in_batches_of(batch_rows);
    file.warnings.iter().for_each(|warning| bar.suspend(|| eprintln!("warning: {warning}")));
    let (rows, in_order) = check(&mut file, time, &bar)?;
    let file = file.rewind()?;

    bar.reset();
    bar.set_prefix("sending");
    bar.set_length(rows);
    let query = if on_error == OnError::Skip { "?on_error=skip" } else { "" };
    let mut sender = Sender {
        client,
        path: format!("{model_path}/observations{query}"),
        schema: file.schema().clone(),
        files: file.names(),
        run_id: options.run_id.as_deref().unwrap_or_default(),
        sent: HashMap::new(),
        report: Report::default(),
        bar,
    };
    let outcome = match time.filter(|_| !in_order) {
        None => file.into_iter().try_for_each(|rows| sender.send(&rows?)),
        Some(time) => sender.send_sorted(file, time, batch_rows),
    };
    sender.bar.finish_and_clear();
    outcome.map_err(|error| interrupted(error, data, &sender.report))?;
    Ok(sender.report)
}

/// Reads the file through, so that a bad row stops the command before any row is sent. Returns the
/// number of rows to send, and whether its batches follow one another in time.
fn check(file: &mut FileRows, time: Option<usize>, bar: &ProgressBar) -> Result<(u64, bool)> {
    let (mut count, mut latest, mut in_order) = (0, f64::NEG_INFINITY, true);
    while let Some(rows) = file.next() {
        let rows = rows.map_err(|error| match error.kind() {
            ErrorKind::Invalid => Error::invalid(format_args!(
                "{error}; nothing was sent (--on-error skip leaves such rows out)"
            )),
            _ => error,
        })?;
        count += rows.len() as u64;
        let times = time.map_or(&[][..], |time| rows.numbers(time));
        in_order &= !times.iter().any(|&time| time < latest - DISORDER_SECONDS);
        latest = times.iter().copied().fold(latest, f64::max);
        bar.set_length(1000);
        bar.set_position((1000.0 * file.share_read()) as u64);
    }
    Ok((count, in_order))
}

struct Sender<'a> {
    client: &'a Client,
    path: String,
    schema: Schema,
    files: Vec<String>,
    run_id: &'a str,
    /// How often each body has gone out in this run.
    sent: HashMap<u128, u64>,
    report: Report,
    bar: ProgressBar,
}

impl Sender<'_> {
    /// Exports sorted by sensor, or newest first, would otherwise arrive as late readings.
    fn send_sorted(&mut self, file: FileRows, time: usize, batch_rows: usize) -> Result<()> {
        let mut sorter = Sorter::new(time);
        for rows in file.in_batches_of(SORTED_ROWS) {
            let rows = rows?;
            self.report.skipped.merge(rows.skipped());
            sorter.add(&rows)?;
        }
        sorter.drain(batch_rows, |rows| self.send(rows))
    }

    fn send(&mut self, rows: &Rows) -> Result<()> {
        self.report.skipped.merge(rows.skipped());
        if rows.is_empty() {
            return Ok(());
        }
        let body = table::to_csv(rows, &self.schema)?;
        let key = self.key(&body);
        let call = Call {
            method: Method::POST,
            path: &self.path,
            body: Some(("text/csv", &body)),
            idempotency_key: Some(&key),
        };
        let reply = self.client.send(&call, &|notice| self.bar.suspend(|| eprintln!("{notice}")));
        let reply = reply.map_err(|error| {
            Error::new(error.kind(), in_file(&error.to_string(), rows, &self.files))
        })?;
        let receipt: Receipt = parse_reply(&reply)?;
        self.report.accepted += receipt.accepted;
        self.report.known += if receipt.duplicate { receipt.accepted } else { 0 };
        self.report.surprising += receipt.surprising_count;
        for Skip { reason, count, examples } in receipt.skipped_reasons {
            let examples = examples
                .iter()
                .map(|example| in_file(&printable(example), rows, &self.files))
                .collect();
            self.report.skipped.include(&Skip { reason: printable(&reason), count, examples });
        }
        self.bar.inc(rows.len() as u64);
        Ok(())
    }

    /// The key depends on the rows alone, so it is the same on a rerun, under any file name. The
    /// count keeps apart batches that a file really holds twice.
    fn key(&mut self, body: &[u8]) -> String {
        let digest =
            Sha256::new().chain_update(self.run_id).chain_update([0]).chain_update(body).finalize();
        let digest = u128::from_be_bytes(std::array::from_fn(|i| digest[i]));
        let count = self.sent.entry(digest).or_default();
        *count += 1;
        format!("ingest-{digest:032x}-{count}")
    }
}

/// Replaces the place in a batch that the daemon names with that row's place in the file.
fn in_file(message: &str, batch: &Rows, files: &[String]) -> String {
    let replace = || {
        let (before, rest) = message.split_once("row ")?;
        let (number, mut after) =
            rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        if after.starts_with(" (line ") {
            after = after.split_once(')')?.1;
        }
        let row = number.parse::<usize>().ok()?.checked_sub(1).filter(|&row| row < batch.len())?;
        let place = batch.place(row);
        let file = if files.len() > 1 {
            format!(" (in {})", files[place.file as usize])
        } else {
            String::new()
        };
        Some(format!("{before}{place}{after}{file}"))
    };
    replace().unwrap_or_else(|| message.to_owned())
}

fn interrupted(error: Error, data: &Data, report: &Report) -> Error {
    let advice = match error.kind() {
        ErrorKind::TooLarge if report.accepted == 0 => "A smaller --batch-rows may fit.",
        _ => "Run the command again to go on: they will not be learnt twice.",
    };
    let error = error.context(data);
    match report.accepted {
        0 if error.kind() != ErrorKind::TooLarge => error,
        rows => Error::new(
            error.kind(),
            format_args!("{error}\n{rows} rows were accepted before this. {advice}"),
        ),
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{} rows accepted, {} skipped", self.accepted, self.skipped.total())?;
        if self.known > 0 {
            writeln!(
                f,
                "  {} of the accepted rows had been sent before, and were not learnt again",
                self.known
            )?;
        }
        if self.surprising > 0 {
            writeln!(
                f,
                "  {} of the accepted rows were far from their prediction",
                self.surprising
            )?;
        }
        write!(f, "{}", self.skipped)
    }
}
