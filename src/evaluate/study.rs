//! The paper's study: the accuracy and time of each method as one size varies.

use std::sync::Arc;
use std::time::Instant;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::error::{Error, Result};
use crate::fit::layout::{self, Metric, SupportRule};
use crate::fit::likelihood::Hyper;
use crate::fit::methods::{Method, Scores, Setup, exact_fits};
use crate::fit::sample;
use crate::gp::{Alone, BlockSizes, Observations, Peers, all_gather};
use crate::model::plain::Compiled;
use crate::table::Rows;

/// The most rows on which the exact GP runs unasked. It takes some seconds there.
const EXACT_ROWS: usize = 10_000;
const HOLDOUT: f64 = 0.1;

/// The rows to learn, and a random share to test on.
pub(crate) fn hold_out(rows: &Rows, share: Option<f64>, seed: u64) -> (Rows, Rows) {
    let mut order = sample::rows(rows.len(), rows.len(), &mut ChaCha8Rng::seed_from_u64(seed));
    let tested = (share.unwrap_or(HOLDOUT) * rows.len() as f64).ceil() as usize;
    let (test, train) = order.split_at_mut(tested);
    train.sort_unstable();
    (rows.select(train), rows.select(test))
}

/// One method at one set of sizes. A size that the method does not have is `None`, and so is a
/// support set or a set of cells that is taken from the model file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Trial {
    pub method: Method,
    pub rows: usize,
    /// Support points, or the rank of ICF.
    pub size: Option<usize>,
    pub cells: Option<usize>,
}

impl Trial {
    /// Whether it draws a support set or cells of its own.
    fn has_layout(self) -> bool {
        self.method != Method::Icf && (self.size.is_some() || self.cells.is_some())
    }
}

/// Each list is swept while the others stay at their last value.
pub(crate) struct Sweeps {
    /// If empty: all, but the exact GP only where it is quick.
    pub methods: Vec<Method>,
    pub rows: Vec<usize>,
    pub support: Vec<usize>,
    pub ranks: Vec<usize>,
    pub cells: Vec<usize>,
}

impl Sweeps {
    /// Refuses sizes that these rows to learn, or the memory, do not allow.
    pub fn check(&self, rows: usize) -> Result<()> {
        let most = self.rows.iter().copied().max().unwrap_or(rows);
        if most > rows {
            return Err(Error::usage(format_args!(
                "--rows {most} is more than the {rows} rows there are to learn"
            )));
        }
        if self.methods.contains(&Method::Exact) { exact_fits(most) } else { Ok(()) }
    }

    /// Where no rows or ranks are listed: all these rows, and the support sizes or else the model's.
    pub fn or_defaults(mut self, rows: usize, support: usize) -> Self {
        if self.rows.is_empty() {
            let for_exact = (self.methods.is_empty() && rows > EXACT_ROWS).then_some(EXACT_ROWS);
            self.rows = for_exact.into_iter().chain([rows]).collect();
        }
        if self.ranks.is_empty() {
            let has_sizes = !self.support.is_empty();
            self.ranks = if has_sizes { self.support.clone() } else { vec![support.max(1)] };
        }
        self
    }

    /// In order of rows.
    pub fn trials(&self) -> Vec<Trial> {
        let is_wanted = |trial: &Trial| match self.methods.is_empty() {
            true => trial.method != Method::Exact || trial.rows <= EXACT_ROWS,
            false => self.methods.contains(&trial.method),
        };
        let methods = [Method::Exact, Method::Pitc, Method::Pic, Method::Icf].into_iter();
        let mut trials: Vec<_> =
            methods.flat_map(|method| self.trials_of(method)).filter(is_wanted).collect();
        trials.sort_by_key(|trial| trial.rows);
        trials
    }

    /// The method's lists of sizes and of cells.
    fn lists(&self, method: Method) -> (&[usize], &[usize]) {
        match method {
            Method::Exact => (&[], &[]),
            Method::Icf => (&self.ranks, &[]),
            Method::Pic | Method::Pitc => (&self.support, &self.cells),
        }
    }

    /// The trial at which all sweeps meet.
    pub fn base(&self, method: Method) -> Trial {
        let ((sizes, cells), rows) = (self.lists(method), self.rows.last().copied().unwrap_or(0));
        Trial { method, rows, size: sizes.last().copied(), cells: cells.last().copied() }
    }

    fn trials_of(&self, method: Method) -> Vec<Trial> {
        let ((sizes, cells), base) = (self.lists(method), self.base(method));
        let swept = self.rows.iter().map(|&rows| Trial { rows, ..base });
        let swept = swept.chain(sizes.iter().map(|&size| Trial { size: Some(size), ..base }));
        let swept = swept.chain(cells.iter().map(|&cells| Trial { cells: Some(cells), ..base }));
        let mut trials: Vec<Trial> = swept.collect();
        trials.sort_by_key(|trial| (trial.rows, trial.size, trial.cells));
        trials.dedup();
        trials
    }
}

/// A trial's averages over the seeds.
pub(crate) struct Outcome {
    pub trial: Trial,
    pub scores: Scores,
    /// The share of variances below zero.
    pub negative: f64,
    /// To learn the rows and answer the test rows.
    pub seconds: f64,
    /// To choose the support set and the cells.
    pub setup_seconds: f64,
    /// What `seconds` is on the first rank alone, if there are others.
    pub seconds_alone: Option<f64>,
}

pub(crate) struct Study<'a> {
    pub hyper: Hyper,
    pub model: &'a Compiled,
    pub train: &'a Observations,
    pub test: &'a Observations,
    pub rule: SupportRule,
    pub seeds: Vec<u64>,
    pub peers: &'a dyn Peers,
}

impl Study<'_> {
    /// A seed draws the rows, the support set and the cells. Where there is none to draw, one run does.
    pub fn run(&self, trial: Trial) -> Result<Outcome> {
        let count =
            if trial.has_layout() || trial.rows < self.train.len() { self.seeds.len() } else { 1 };
        let runs = self.seeds[..count]
            .iter()
            .map(|&seed| self.run_once(trial, seed))
            .collect::<Result<Vec<_>>>()?;
        let average =
            |of: &dyn Fn(&Outcome) -> f64| runs.iter().map(of).sum::<f64>() / count as f64;
        Ok(Outcome {
            trial,
            scores: Scores {
                rmse: average(&|run| run.scores.rmse),
                mnlp: average(&|run| run.scores.mnlp),
                coverage: average(&|run| run.scores.coverage),
                ..runs[0].scores
            },
            negative: average(&|run| run.negative),
            seconds: average(&|run| run.seconds),
            setup_seconds: average(&|run| run.setup_seconds),
            seconds_alone: runs[0]
                .seconds_alone
                .map(|_| average(&|run| run.seconds_alone.unwrap_or(0.0))),
        })
    }

    fn run_once(&self, trial: Trial, seed: u64) -> Result<Outcome> {
        let (peers, kernel) = (self.peers, &self.hyper.kernel);
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut taken = sample::rows(self.train.len(), trial.rows, random);
        taken.sort_unstable();
        let rows = self.train.select(&taken);

        let start = self.start_together()?;
        let (mut support, mut cells, mut sizes) =
            (self.model.support.clone(), None, self.model.sizes);
        if trial.has_layout() {
            let metric = Metric::new(kernel, &rows.x, random)?;
            // A stream of its own, so that the cells stay put while the support size varies.
            let cell_random = &mut ChaCha8Rng::from_rng(random);
            if let Some(size) = trial.size {
                support = self.rule.choose(kernel, &metric, &rows.x, size, random, peers)?;
            }
            if let Some(count) = trial.cells {
                let made = metric.cells(metric.centers(&rows.x, count, cell_random, peers)?);
                sizes = BlockSizes { rows: layout::fullest(&made.assign(&rows.x)), context: 0 };
                let plan = layout::Plan { support: support.len(), cells: count };
                let bytes = plan.bytes(rows.len() / count) / peers.share().ranks.min(count);
                crate::fit::memory::require(
                    bytes,
                    format_args!("PIC with {count} cells"),
                    "raise --cells",
                )?;
                cells = Some(made);
            }
        }
        let setup_seconds = f64::from(trial.has_layout()) * start.elapsed().as_secs_f64();

        let run = |peers: &dyn Peers| {
            let prior = Arc::new(self.hyper.prior(&support)?);
            let cells = cells.as_ref().unwrap_or(&self.model.cells);
            let setup = Setup {
                prior,
                cells,
                noise: &self.model.noise,
                sizes,
                rank: trial.size.unwrap_or(0),
            };
            setup.run(trial.method, &rows, &self.test.x, peers)
        };
        let start = self.start_together()?;
        let prediction = run(peers)?;
        let seconds = start.elapsed().as_secs_f64();
        let scores = Scores::new(&self.test.y, &prediction);
        let negative = prediction.variance.iter().filter(|&&variance| variance < 0.0).count();
        let negative = negative as f64 / self.test.len() as f64;

        let mut seconds_alone = None;
        if peers.share().ranks > 1 && peers.share().rank == 0 && trial.method != Method::Exact {
            let start = Instant::now();
            run(&Alone)?;
            seconds_alone = Some(start.elapsed().as_secs_f64());
        }
        Ok(Outcome { trial, scores, negative, seconds, setup_seconds, seconds_alone })
    }

    fn start_together(&self) -> Result<Instant> {
        all_gather(self.peers, ()).map(|_| Instant::now())
    }
}
