//! The mathematics: kernels, blocks, summaries and posteriors. It knows no I/O and no sensors.

mod block;
mod cached;
pub(crate) mod exact;
pub(crate) mod gradient;
pub(crate) mod icf;
pub(crate) mod kernel;
pub(crate) mod linalg;
mod peers;
mod pic;
mod placement;
mod points;
mod prediction;
mod prior;
mod summary;

pub(crate) use block::Block;
pub(crate) use cached::cached;
pub(crate) use kernel::{Centres, Factor, Kernel, Shape, Term, matern32_and_decay};
pub(crate) use peers::{Alone, Peers, Share, all_gather, deliver, exchange};
pub(crate) use pic::{Arrivals, BlockSizes, Pic};
pub(crate) use placement::Placement;
pub(crate) use points::{Observations, Points, group_by, scatter};
pub(crate) use prediction::{Detail, Prediction, normal_quantile};
pub(crate) use prior::Prior;
pub(crate) use summary::{Posterior, Summary};
