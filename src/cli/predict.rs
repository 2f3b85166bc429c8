//! `krigd predict`: learn one table and answer another, in one process or across ranks.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::fit::count;
use super::reading::{Reading, read_with_progress};
use crate::cluster::{self, Cluster};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::fit::methods::{Method, Setup, observations};

use crate::gp::{Peers, Prior, all_gather};
use crate::limits::Limits;
use crate::model::{self, Batch, BatchKind, Model, Options, PlainSpec, Spec};
use crate::table::{OnError, Rows};

const DEFAULT_RANK: usize = 1024;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The table of queries. The answer is CSV, with `mean` and `variance` for each in order
    queries: PathBuf,
    /// The model file
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
    /// The table to learn
    #[arg(long, value_name = "DATA")]
    train: PathBuf,
    /// How to approximate [default: the model file's]
    #[arg(long, value_enum)]
    method: Option<Method>,
    /// The rank of icf [default: 1024]
    #[arg(long, value_name = "R", value_parser = count())]
    rank: Option<usize>,
    #[command(flatten)]
    reading: Reading,
}

/// Runs `make` on the first rank and gives all ranks the result, so that only it needs the files.
pub(super) fn from_root<T: Serialize + DeserializeOwned>(
    peers: &dyn Peers,
    make: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let own = (peers.share().rank == 0).then(make).transpose()?;
    all_gather(peers, own)?
        .swap_remove(0)
        .ok_or_else(|| Error::internal("the first rank sent nothing"))
}

pub(super) fn read_spec(path: &Path, peers: &dyn Peers) -> Result<Spec> {
    let bytes = from_root(peers, || std::fs::read(path).context(path.display()))?;
    match Spec::parse(&bytes, &Limits::NONE) {
        Ok(Spec::Recipe(_)) => Err(Error::usage("this is a recipe, which only the daemon fits")),
        spec => spec,
    }
    .context(path.display())
}

pub(crate) fn run(args: Args) -> Result<()> {
    if args.rank.is_some() && args.method != Some(Method::Icf) {
        return Err(Error::usage("--rank belongs to --method icf"));
    }
    cluster::run(&cluster::Settings::default(), |cluster| predict(&args, cluster))
}

fn predict(args: &Args, cluster: &Cluster) -> Result<()> {
    let peers = cluster.peers();
    let spec = read_spec(&args.model, peers)?;
    let read = |path, schema, on_error| {
        from_root(peers, || read_with_progress(path, &args.reading.adjust(schema), on_error))
    };
    // A skipped query would put every later answer on the wrong line.
    let queries = read(&args.queries, spec.query_schema(), OnError::Refuse)?;
    let train = read(&args.train, spec.observation_schema(), args.reading.on_error)?;
    let (mean, variance) = match (args.method, &spec) {
        (Some(method @ (Method::Exact | Method::Icf)), Spec::Plain(spec)) => {
            let rank = args.rank.unwrap_or(DEFAULT_RANK);
            in_batch(spec, method, rank, &train, &queries, peers)?
        }
        (Some(Method::Exact | Method::Icf), Spec::Sensor(_)) => {
            return Err(Error::usage("a sensor model answers by pic or pitc only"));
        }
        _ => as_served(args, spec, &train, &queries, cluster)?,
    };
    if !cluster.is_root() {
        return Ok(());
    }
    if let Some(row) = (0..mean.len()).find(|&row| !(mean[row] + variance[row]).is_finite()) {
        let message = format_args!("{}: the answer is not finite", queries.place(row));
        return Err(Error::new(ErrorKind::Numerical, message));
    }
    if train.is_empty() {
        let path = args.train.display();
        eprintln!("warning: {path} has no row to learn, so the answers are the model's prior");
    }
    let negative = variance.iter().filter(|&&variance| variance < 0.0).count();
    if negative > 0 {
        let (all, rank) = (variance.len(), args.rank.unwrap_or(DEFAULT_RANK));
        eprintln!(
            "warning: {negative} of {all} variances are negative, since rank {rank} is too low for these rows; try a higher --rank, or --method pic"
        );
    }
    let mut out = BufWriter::new(std::io::stdout().lock());
    let mut lines = mean.iter().zip(&variance);
    let written = writeln!(out, "mean,variance")
        .and_then(|()| {
            lines.try_for_each(|(mean, variance)| writeln!(out, "{mean:?},{variance:?}"))
        })
        .and_then(|()| out.flush());
    match written {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        written => Ok(written?),
    }
}

fn in_batch(
    spec: &PlainSpec,
    method: Method,
    rank: usize,
    train: &Rows,
    queries: &Rows,
    peers: &dyn Peers,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let model = spec.compile()?;
    let prior = Prior::new(model.kernel.clone(), spec.mean, spec.noise_variance, &model.support)?;
    let setup = Setup {
        prior: Arc::new(prior),
        cells: &model.cells,
        noise: &model.noise,
        sizes: model.sizes,
        rank,
    };
    let answer =
        setup.run(method, &observations(&model, train), &model.encoder.encode(queries), peers)?;
    Ok((answer.mean, answer.variance))
}

/// What the daemon would answer after one batch of all rows.
fn as_served(
    args: &Args,
    spec: Spec,
    train: &Rows,
    queries: &Rows,
    cluster: &Cluster,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let (peers, share) = (cluster.peers(), cluster.share());
    let received = from_root(peers, || Ok(jiff::Timestamp::now().as_second() as f64))?;
    let batch = Batch {
        kind: BatchKind::Readings,
        rows: train,
        received,
        on_error: args.reading.on_error,
        score: false,
    };
    let (model, learnt) =
        Model::new(Arc::new(spec), share)?.learn(&batch, peers).context(args.train.display())?;
    if cluster.is_root() && learnt.skipped.total() > train.skipped().total() {
        eprint!(
            "{}: the model learnt {} rows, and skipped\n{}",
            args.train.display(),
            learnt.accepted,
            learnt.skipped
        );
    }
    let method = args.method.map(|method| {
        if method == Method::Pitc { model::Method::Pitc } else { model::Method::Pic }
    });
    let options = Options { method, ..Options::default() };
    let owners = model.owners(queries, &options).context(args.queries.display())?;
    // A rank names itself for a row that any can answer, so each decides for an equal share.
    let owners = all_gather(peers, owners[share.part_of(queries.len())].to_vec())?.concat();
    let own: Vec<usize> = (0..queries.len()).filter(|&row| owners[row] == share.rank).collect();
    let rows = queries.select(&own);
    let answer = model.ready_to_answer(&rows, peers)?.answer(&rows, &options)?;
    let answers = model.combine(queries, all_gather(peers, (own, answer))?, &options)?;
    Ok((answers.mean, answers.variance))
}
