//! The paper's study: the accuracy and time of each method as one size varies.

use std::sync::Arc;
use std::time::Instant;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::error::Result;
use crate::fit::layout::{self, Metric, SupportRule};
use crate::fit::likelihood::Hyper;
use crate::fit::methods::{Method, Scores, Setup};
use crate::fit::sample;
use crate::gp::{Alone, BlockSizes, Observations, Peers, all_gather};
use crate::model::plain::Compiled;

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
    pub rows: Vec<usize>,
    pub support: Vec<usize>,
    pub ranks: Vec<usize>,
    pub cells: Vec<usize>,
}

impl Sweeps {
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

    pub fn trials(&self, method: Method) -> Vec<Trial> {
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
                negative: average(&|run| run.scores.negative),
            },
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
        let scores = Scores::new(&self.test.y, &run(peers)?);
        let seconds = start.elapsed().as_secs_f64();

        let mut seconds_alone = None;
        if peers.share().ranks > 1 && peers.share().rank == 0 && trial.method != Method::Exact {
            let start = Instant::now();
            run(&Alone)?;
            seconds_alone = Some(start.elapsed().as_secs_f64());
        }
        Ok(Outcome { trial, scores, seconds, setup_seconds, seconds_alone })
    }

    fn start_together(&self) -> Result<Instant> {
        all_gather(self.peers, ()).map(|_| Instant::now())
    }
}
