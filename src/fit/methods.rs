//! The paper's four methods on a table in memory, across any number of ranks, and their scores.

use std::sync::Arc;

use super::memory;
use crate::error::Result;

use crate::gp::{BlockSizes, Detail, Observations, Peers, Pic, Points, Prediction, Prior};
use crate::gp::{all_gather, exact, icf, normal_quantile};
use crate::model::Score;
use crate::model::plain::{Cells, Compiled, Noise};
use crate::table::Rows;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Method {
    /// The full Gaussian process: the yardstick, at a cost that grows with the cube of the rows
    Exact,
    /// The global summary alone
    Pitc,
    /// The global summary and the rows of the query's own cell
    Pic,
    /// A low-rank factor of the rows' covariance; its variances can be negative
    Icf,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Pitc => "pitc",
            Self::Pic => "pic",
            Self::Icf => "icf",
        }
    }
}

/// What the methods work with, beside the rows. Each takes the parts that it needs.
#[derive(Clone)]
pub(crate) struct Setup<'a> {
    pub prior: Arc<Prior>,
    pub cells: &'a Cells,
    pub noise: &'a Noise,
    pub sizes: BlockSizes,
    pub rank: usize,
}

/// The rows of a plain model's observation schema, as its kernel sees them.
pub(crate) fn observations(model: &Compiled, rows: &Rows) -> Observations {
    let x = model.encoder.encode(rows);
    let y = rows.numbers(x.dimension()).to_vec();
    Observations::new(x, y)
}

pub(crate) fn exact_fits(rows: usize) -> Result<()> {
    let advice = "use the method pic, whose memory grows only in step with the rows";
    memory::require(exact::bytes(rows), format_args!("the exact GP on {rows} rows"), advice)
}

impl Setup<'_> {
    /// The mean and variance of a new reading at each query. Every rank passes everything, and
    /// gets everything. The exact GP runs on the first rank.
    pub fn run(
        &self,
        method: Method,
        rows: &Observations,
        queries: &Points,
        peers: &dyn Peers,
    ) -> Result<Prediction> {
        let prediction = match method {
            Method::Pic | Method::Pitc => {
                return self.answer(&self.learn(rows, peers)?, method, queries, peers);
            }
            Method::Icf => {
                let bytes =
                    icf::bytes(rows.len().div_ceil(peers.share().ranks), self.rank.min(rows.len()));
                memory::require(bytes, format_args!("ICF at rank {}", self.rank), "lower --rank")?;
                icf::predict(&self.prior, rows, queries, self.rank, peers)?
            }
            Method::Exact => {
                let mut own = Prediction::default();
                if peers.share().rank == 0 {
                    exact_fits(rows.len())?;
                    own = exact::predict(&self.prior, rows, queries)?;
                }
                all_gather(peers, own)?.swap_remove(0)
            }
        };
        Ok(self.noise.add_to(prediction, queries))
    }

    pub fn learn(&self, rows: &Observations, peers: &dyn Peers) -> Result<Pic> {
        let model = Pic::new(self.prior.clone(), self.sizes, peers.share().ranks);
        model.learn(rows, &self.cells.assign(&rows.x), peers)
    }

    /// Under PIC a rank answers for its own cells, and under PITC for an equal share of the queries.
    pub fn answer(
        &self,
        model: &Pic,
        method: Method,
        queries: &Points,
        peers: &dyn Peers,
    ) -> Result<Prediction> {
        let (own, cells): (Vec<usize>, Option<Vec<usize>>) = if method == Method::Pic {
            let is_own = |&(_, cell): &(usize, usize)| {
                model.placement().owner(cell).unwrap_or(0) == peers.share().rank
            };
            let (own, cells) =
                self.cells.assign(queries).into_iter().enumerate().filter(is_own).unzip();
            (own, Some(cells))
        } else {
            (peers.share().part_of(queries.len()).collect(), None)
        };
        let prediction =
            model.predict(&queries.select(&own), cells.as_deref(), Detail::Variance)?;
        Ok(self.noise.add_to(Prediction::combine(all_gather(peers, (own, prediction))?), queries))
    }
}

/// The averages of a [`Score`]'s sums. They are NaN if nothing was scored.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scores {
    pub rmse: f64,
    /// The mean negative log probability; NaN if a variance is negative.
    pub mnlp: f64,
    /// The share of readings inside their 95% interval.
    pub coverage: f64,
    pub baseline_rmse: f64,
}

impl From<Score> for Scores {
    fn from(sums: Score) -> Self {
        Self {
            rmse: (sums.squared_error / sums.count).sqrt(),
            mnlp: sums.negative_log_probability / sums.count,
            coverage: sums.covered / sums.count,
            baseline_rmse: (sums.baseline_squared_error / sums.count).sqrt(),
        }
    }
}

impl Scores {
    /// Of Gaussian predictions, with no baseline. A negative variance gives no interval.
    pub fn new(truth: &[f64], prediction: &Prediction) -> Self {
        let (mut sums, z) = (Score::default(), normal_quantile(0.95));
        for ((&y, &mean), &variance) in truth.iter().zip(&prediction.mean).zip(&prediction.variance)
        {
            sums.add(y, mean, variance, (y - mean).powi(2) <= z * z * variance, f64::NAN);
        }
        sums.into()
    }
}
