//! `krigd evaluate` on a plain table: the paper's comparison of methods.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::flags::Args;
use super::results;
use crate::cli::plain_summary::describe_table;
use crate::cli::predict::{from_root, read_spec};
use crate::cli::progress::{Terminal, staged_bar};
use crate::cli::reading::read_rows;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::evaluate::study::{Study, Sweeps, hold_out};
use crate::fit::likelihood::Hyper;
use crate::fit::methods::observations;
use crate::fit::plain::{self, Table};
use crate::fit::progress::Progress;
use crate::gp::{Alone, Peers};
use crate::limits::Limits;
use crate::model::Spec;
use crate::table::{Data, Rows, Schema};

pub(super) fn run(args: &Args, cluster: &Cluster) -> Result<()> {
    let peers: &dyn Peers = cluster.peers();
    let (text, train, test) =
        from_root(peers, || args.prepare_outputs().and_then(|()| load(args)))?;
    let Spec::Plain(spec) = Spec::parse(text.as_bytes(), &Limits::NONE)? else {
        return Err(Error::internal("the model file changed while it was read"));
    };
    let model = spec.compile()?;
    let study = Study {
        hyper: Hyper {
            kernel: model.kernel.clone(),
            noise_variance: spec.noise_variance,
            mean: spec.mean,
        },
        model: &model,
        train: &observations(&model, &train),
        test: &observations(&model, &test),
        rule: args.flags.support_rule,
        seeds: (0..args.seeds as u64).map(|n| args.flags.seed.wrapping_add(n)).collect(),
        peers,
    };
    let sweeps = sweeps(args).or_defaults(train.len(), spec.support.len());
    let trials = sweeps.trials();

    let bar = cluster.is_root().then(|| staged_bar("evaluating", trials.len() as u64));
    let mut outcomes = Vec::new();
    for &trial in &trials {
        if let Some(bar) = &bar {
            bar.set_position(outcomes.len() as u64);
            bar.set_message(format!("{} on {} rows", trial.method.name(), trial.rows));
        }
        outcomes.push(study.run(trial)?);
    }
    drop(bar);
    if !cluster.is_root() {
        return Ok(());
    }
    let report = results::table(&outcomes, &spec, peers.share().ranks);
    args.publish(&report, &report.text(&report.columns))?;
    args.plots.as_ref().map_or(Ok(()), |folder| results::plots(folder, &outcomes, &sweeps))
}

fn sweeps(args: &Args) -> Sweeps {
    Sweeps {
        methods: args.methods.clone(),
        rows: args.rows.clone(),
        support: args.flags.support.clone(),
        ranks: args.rank.clone(),
        cells: args.flags.cells.clone(),
    }
}

/// The model file's text, and the rows to learn and to test on. A fit never sees the latter.
fn load(args: &Args) -> Result<(String, Rows, Rows)> {
    let (data, reading) = (Data::new(&args.data), &args.flags.reading);
    if let Some(path) = &args.model {
        let spec = read_spec(path, &Alone)?;
        let schema = reading.adjust(spec.observation_schema());
        let (train, test) = split(args, read_rows(&data, &schema, reading.on_error)?, &schema)?;
        return Ok((spec.to_json(), train, test));
    }
    let recipe = args.flags.recipe(&args.sensor)?;
    let mut table = Table::read(&data, &recipe, true, Progress::new(&Terminal::new("reading")))?;
    eprint!("{}", describe_table(&table));
    let (train, test) = split(args, std::mem::take(&mut table.rows), &table.schema)?;
    table.accepted = 0;
    table.take_in(&train, train.len() as u64, &mut ChaCha8Rng::seed_from_u64(recipe.seed));
    let fit = plain::fit(&table, &recipe.choices(), Progress::new(&Terminal::new("fitting")))?;
    Ok((Spec::Plain(fit.spec.into()).to_json(), train, test))
}

fn split(args: &Args, rows: Rows, schema: &Schema) -> Result<(Rows, Rows)> {
    let (train, test) = match &args.test {
        Some(path) => (rows, read_rows(&Data::new(&[path]), schema, args.flags.reading.on_error)?),
        None => hold_out(&rows, args.holdout, args.flags.seed),
    };
    if train.is_empty() || test.is_empty() {
        return Err(Error::invalid("there are too few rows to both learn and test"));
    }
    sweeps(args).check(train.len())?;
    Ok((train, test))
}
