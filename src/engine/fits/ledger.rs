//! What is kept about a model's fits. It reaches disk as JSON, in the commit that changes it, so
//! fields may be added with defaults but never renamed.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

const FITS_KEPT: usize = 10;
/// Every commit rewrites the ledger, so it stays short.
const LONGEST_ERROR: usize = 500;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::engine) struct Ledger {
    /// As it was given, once the first fit has taken its place as the model file.
    pub recipe: Option<String>,
    /// The model as it was when a fit last fell due.
    pub mark: Mark,
    /// Live scores since the last fit: of the windows that have ended, and of the open one.
    pub earlier: Losses,
    pub window: Losses,
    pub window_began: Option<f64>,
    pub due: Option<Due>,
    /// Oldest first.
    pub fits: Vec<Fit>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::engine) struct Mark {
    pub rows: u64,
    pub time: Option<f64>,
    /// Those in the model file, and the newcomers that have readings enough.
    pub sensors: usize,
}

/// Of negative log probabilities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(in crate::engine) struct Losses {
    pub sum: f64,
    pub count: f64,
}

/// A fit that waits or runs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::engine) struct Due {
    pub reason: Reason,
    /// The last batch that it reads, and the model's rows and time with that batch.
    pub sequence: u64,
    pub rows: u64,
    pub time: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reason {
    First,
    Growth,
    Schedule,
    NewSensors,
    Decay,
    Request,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fit {
    pub reason: Reason,
    pub rows: u64,
    pub time: Option<f64>,
    /// Of the model in use, and of the candidate. A first fit has no rival.
    pub scores: Option<[f64; 2]>,
    pub adopted: bool,
    pub error: Option<String>,
}

impl Due {
    pub fn ended(self, scores: Option<[f64; 2]>, outcome: Result<bool>) -> Fit {
        let Self { reason, rows, time, .. } = self;
        let error = outcome.as_ref().err().map(|error| error.to_string());
        let error = error.map(|error| error.chars().take(LONGEST_ERROR).collect());
        Fit { reason, rows, time, scores, adopted: outcome == Ok(true), error }
    }
}

impl Ledger {
    pub fn parse(text: &str) -> Result<Self> {
        let ledger = serde_json::from_str(if text.is_empty() { "{}" } else { text });
        ledger.map_err(|error| Error::invalid(error).context("its record of fits"))
    }

    /// Empty for a model that has never had to do with fits.
    pub fn text(&self) -> String {
        let is_empty = *self == Self::default();
        serde_json::to_string(self).ok().filter(|_| !is_empty).unwrap_or_default()
    }

    /// Notes how a fit ended. Another may have fallen due meanwhile.
    pub fn conclude(&mut self, due: Due, fit: Fit) {
        self.due.take_if(|waiting| *waiting == due);
        (self.earlier, self.window, self.window_began) = Default::default();
        self.fits.push(fit);
        self.fits.drain(..self.fits.len().saturating_sub(FITS_KEPT));
    }
}
