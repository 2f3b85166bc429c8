//! `krigd evaluate`: the paper's comparison of methods, on the user's own table.

mod plot;
pub(super) mod report;
mod results;
mod sensor;

use std::io::Write;
use std::path::PathBuf;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::sensor::BacktestArgs;
use super::fit::{ModelFlags, check_output, count, describe_table};
use super::predict::{from_root, read_spec};
use super::progress::staged_bar;
use super::reading::read_with_progress;
use super::sensor_fit::SensorArgs;
use crate::cluster::{self, Cluster};
use crate::error::{Context, Error, Result};
use crate::evaluate::study::{Study, Sweeps};
use crate::fit::likelihood::Hyper;
use crate::fit::methods::{Method, exact_fits, observations};
use crate::fit::sample;
use crate::gp::{Alone, Peers};
use crate::limits::Limits;
use crate::model::{PlainSpec, Spec};
use crate::table::Rows;
use report::Report;

/// The most rows on which the exact GP runs unasked. It takes some seconds there.
const EXACT_ROWS: usize = 10_000;

#[derive(clap::Args)]
#[command(
    after_help = "--rows, --support, --rank and --cells take lists. Each list is swept while the others stay at their last value."
)]
pub(crate) struct Args {
    /// The table: CSV, JSON or NDJSON, perhaps gzipped
    pub(super) data: PathBuf,
    /// Take the hyperparameters from this model file instead of fitting them
    #[arg(long, value_name = "FILE", conflicts_with_all = ["inputs", "kernel"])]
    pub(super) model: Option<PathBuf>,
    /// The share of the table to test on [default: 0.1 at random; the last 0.2 of a sensor table]
    #[arg(long, value_name = "SHARE", value_parser = share)]
    pub(super) holdout: Option<f64>,
    /// Test on this table instead
    #[arg(long, value_name = "DATA", conflicts_with_all = ["holdout", "time"])]
    test: Option<PathBuf>,
    /// The methods to compare [default: all, but exact only up to 10000 rows]
    #[arg(
        long,
        alias = "method",
        value_enum,
        value_name = "METHOD,...",
        value_delimiter = ',',
        conflicts_with = "time"
    )]
    methods: Vec<Method>,
    /// Numbers of rows to learn [default: all, and 10000 for the exact GP's sake]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = count(), conflicts_with = "time")]
    rows: Vec<usize>,
    /// Ranks of icf [default: the support sizes]
    #[arg(long, value_name = "R,...", value_delimiter = ',', value_parser = count(), conflicts_with = "time")]
    rank: Vec<usize>,
    /// Draws of rows, support points and cells to average over
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = count().range(1..=1000), conflicts_with = "time")]
    seeds: usize,
    /// Also write the table as CSV
    #[arg(long, value_name = "FILE")]
    pub(super) csv: Option<PathBuf>,
    /// Also write the table as JSON
    #[arg(long, value_name = "FILE")]
    pub(super) json: Option<PathBuf>,
    /// Write SVG plots to this directory
    #[arg(long, value_name = "DIR")]
    pub(super) plots: Option<PathBuf>,
    #[command(flatten)]
    pub(super) flags: ModelFlags,
    #[command(flatten)]
    pub(super) sensor: SensorArgs,
    #[command(flatten)]
    pub(super) backtest: BacktestArgs,
}

fn share(text: &str) -> Result<f64, String> {
    let share = text.parse().ok().filter(|&share: &f64| share > 0.0 && share < 1.0);
    share.ok_or("expected a number between 0 and 1".into())
}

impl Args {
    /// Prints the table, and writes it where `--csv` and `--json` say.
    pub(super) fn publish(&self, report: &Report) -> Result<()> {
        for (path, text) in [(&self.csv, report.csv()), (&self.json, report.json())] {
            if let Some(path) = path {
                std::fs::write(path, text).context(path.display())?;
            }
        }
        Ok(std::io::stdout().write_all(report.text().as_bytes())?)
    }

    fn prepare_outputs(&self) -> Result<()> {
        if let Some(folder) = &self.plots {
            std::fs::create_dir_all(folder).context(folder.display())?;
        }
        self.csv.iter().chain(&self.json).try_for_each(|path| check_output(path, &self.data))
    }

    /// The rows to learn and the rows to test on.
    fn split(
        &self,
        rows: &Rows,
        read: impl FnOnce(&PathBuf) -> Result<Rows>,
    ) -> Result<(Rows, Rows)> {
        let (train, test) = if let Some(path) = &self.test {
            (rows.clone(), read(path)?)
        } else {
            let mut order = sample::rows(
                rows.len(),
                rows.len(),
                &mut ChaCha8Rng::seed_from_u64(self.flags.seed),
            );
            let (test, train) = order
                .split_at_mut((self.holdout.unwrap_or(0.1) * rows.len() as f64).ceil() as usize);
            train.sort_unstable();
            (rows.select(train), rows.select(test))
        };
        if train.is_empty() || test.is_empty() {
            return Err(Error::invalid("there are too few rows to both learn and test"));
        }
        if let Some(rows) = self.rows.iter().find(|&&rows| rows > train.len()) {
            return Err(Error::usage(format_args!(
                "--rows {rows} is more than the {} rows there are to learn",
                train.len()
            )));
        }
        if self.methods.contains(&Method::Exact) {
            exact_fits(self.rows.iter().copied().max().unwrap_or(train.len()))?;
        }
        Ok((train, test))
    }

    /// The model file's text, and the rows to learn and to test on. A fit never sees the latter.
    fn load(&self) -> Result<(String, Rows, Rows)> {
        let reading = &self.flags.reading;
        let read = |path: &PathBuf, schema: &_| read_with_progress(path, schema, reading.on_error);
        if let Some(path) = &self.model {
            let spec = read_spec(path, &Alone)?;
            let schema = reading.adjust(spec.observation_schema());
            let (train, test) =
                self.split(&read(&self.data, &schema)?, |path| read(path, &schema))?;
            return Ok((spec.to_json(), train, test));
        }
        let mut table = self.flags.read_table(&self.data, true)?;
        eprint!("{}", describe_table(&table));
        let (train, test) = self.split(&table.rows, |path| read(path, &table.schema))?;
        (table.rows, table.accepted) = (Rows::default(), 0);
        table.take_in(&train, train.len() as u64, &mut ChaCha8Rng::seed_from_u64(self.flags.seed));
        let fit = self.flags.fit(
            &table,
            self.flags.support.last().copied(),
            self.flags.cells.last().copied(),
        )?;
        Ok((Spec::Plain(fit.spec.into()).to_json(), train, test))
    }

    fn sweeps(&self, spec: &PlainSpec, rows: usize) -> Sweeps {
        let or = |given: &[usize], default: Vec<usize>| {
            if given.is_empty() { default } else { given.to_vec() }
        };
        let for_exact = (self.methods.is_empty() && rows > EXACT_ROWS).then_some(EXACT_ROWS);
        Sweeps {
            rows: or(&self.rows, for_exact.into_iter().chain([rows]).collect()),
            support: self.flags.support.clone(),
            ranks: or(&self.rank, or(&self.flags.support, vec![spec.support.len().max(1)])),
            cells: self.flags.cells.clone(),
        }
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    let is_sensor_model = |path: &PathBuf| matches!(read_spec(path, &Alone), Ok(Spec::Sensor(_)));
    if args.sensor.is_given() || args.model.as_ref().is_some_and(is_sensor_model) {
        args.prepare_outputs()?;
        return sensor::run(args);
    }
    if args.backtest.outage {
        return Err(Error::usage("--outage is for sensor tables, which --time reads"));
    }
    cluster::run(&cluster::Settings::default(), |cluster| evaluate(&args, cluster))
}

fn evaluate(args: &Args, cluster: &Cluster) -> Result<()> {
    let peers: &dyn Peers = cluster.peers();
    let (text, train, test) =
        from_root(peers, || args.prepare_outputs().and_then(|()| args.load()))?;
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
    let sweeps = args.sweeps(&spec, train.len());
    let methods = [Method::Exact, Method::Pitc, Method::Pic, Method::Icf].into_iter();
    let methods = methods.filter(|method| args.methods.is_empty() || args.methods.contains(method));
    let mut trials: Vec<_> = methods.flat_map(|method| sweeps.trials(method)).collect();
    trials.retain(|trial| {
        trial.method != Method::Exact || trial.rows <= EXACT_ROWS || !args.methods.is_empty()
    });
    trials.sort_by_key(|trial| trial.rows);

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
    args.publish(&results::table(&outcomes, &spec, peers.share().ranks))?;
    args.plots.as_ref().map_or(Ok(()), |folder| results::plots(folder, &outcomes, &sweeps))
}
