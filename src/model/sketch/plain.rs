//! The sketch of a plain model: the mean of the targets, whatever the inputs.

use serde_json::json;

use super::{LARGEST_VALUE, LEVEL_SHARE, Sketch, UNKNOWN_DEVIATION};
use crate::error::Result;
use crate::gp::Share;
use crate::model::plain::PlainModel;
use crate::model::recipe::RecipeSpec;
use crate::model::{Batch, Learnt, State};

/// Student's t at 95% is about `1 + 4 / n` times as wide as the normal, in variance, from n = 5 on.
const WIDENING_ROWS: f64 = 6.0;

impl Sketch {
    pub(super) fn draw_plain(&mut self, share: Share) -> Result<State> {
        let guess = (LEVEL_SHARE * self.mean.abs()).max(1e-9).powi(2);
        let variance = match self.rows {
            0.0 => UNKNOWN_DEVIATION.powi(2),
            _ if self.squares == 0.0 && self.mean == 0.0 => 1.0,
            // The guess weighs as one row at first, and soon as none.
            rows => (self.squares + guess / rows) / rows * (1.0 + WIDENING_ROWS / rows),
        };
        let unsure = variance / (self.rows + 1.0);
        let spec = self.adopt(&json!({
            "target": "target",
            "inputs": ["any"],
            "categories": {"any": {}},
            "mean": self.mean,
            "noise_variance": variance,
            "kernel": [{"variance": unsure}],
            "support": [[0.0]],
        }))?;
        Ok(State::Plain(PlainModel::new(spec, share)?.into()))
    }

    pub(super) fn learn_plain(
        &mut self,
        recipe: &RecipeSpec,
        batch: &Batch,
        share: Share,
    ) -> Result<(State, Learnt)> {
        let mut learnt = Learnt { skipped: batch.rows.skipped().clone(), ..Learnt::default() };
        for row in 0..batch.rows.len() {
            let value = batch.rows.numbers(batch.rows.columns().len() - 1)[row];
            if value.abs() > LARGEST_VALUE {
                let why = || format!("{value:e} is far beyond the scale of the model");
                batch.reject(
                    &mut learnt.skipped,
                    row,
                    &recipe.target,
                    "value out of range",
                    why,
                )?;
                learnt.unlearnt.push(row as u32);
                continue;
            }
            let before = value - self.mean;
            self.rows += 1.0;
            self.mean += before / self.rows;
            self.squares += before * (value - self.mean);
            learnt.accepted += 1;
        }
        Ok((self.draw_plain(share)?, learnt))
    }
}
