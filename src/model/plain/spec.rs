//! The model file of a plain table: a target as a function of input columns.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Cells;
use super::encoding::{Coordinate, Encoder, Warp};
use super::noise::{Noise, NoiseFactor};
use crate::error::{Context, Result};
use crate::gp::{Block, BlockSizes, Kernel, Points, Prior};
use crate::limits::Limits;
use crate::model::checks::{self, Columns, require, within_limit};
use crate::model::{KernelSpec, Method, Refit};
use crate::table::{Field, Format, Kind, Missing, Schema};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PlainSpec {
    #[serde(default = "first_version")]
    pub format_version: u32,
    pub target: String,
    #[serde(default, skip_serializing_if = "Refit::is_never")]
    pub refit: Refit,
    pub inputs: Vec<String>,
    #[serde(default, skip_serializing_if = "Format::is_default")]
    pub format: Format,
    #[serde(default)]
    pub method: Method,
    #[serde(default)]
    pub mean: f64,
    pub noise_variance: f64,
    /// By input, or by the target for its predicted mean.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub noise_factors: BTreeMap<String, NoiseFactor>,
    pub kernel: KernelSpec,
    /// Text inputs, with the number that stands for each known text.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub categories: BTreeMap<String, BTreeMap<String, f64>>,
    /// What stands for an empty cell.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub fill: BTreeMap<String, Coordinate>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub warps: BTreeMap<String, Warp>,
    #[serde(default)]
    pub cells: CellsSpec,
    pub support: Vec<Vec<Coordinate>>,
}

fn first_version() -> u32 {
    1
}

/// Without centres, all rows share one cell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CellsSpec {
    pub inputs: Vec<String>,
    pub scales: Vec<f64>,
    pub block_rows: usize,
    /// A quarter of `block_rows`, if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub context_rows: Option<usize>,
    pub centers: Vec<Vec<Coordinate>>,
}

impl Default for CellsSpec {
    fn default() -> Self {
        Self {
            inputs: Vec::new(),
            scales: Vec::new(),
            block_rows: 1024,
            context_rows: None,
            centers: Vec::new(),
        }
    }
}

/// A checked model file, in the terms of the mathematics.
pub(crate) struct Compiled {
    pub encoder: Encoder,
    pub kernel: Kernel,
    pub support: Points,
    pub cells: Cells,
    pub noise: Noise,
    pub sizes: BlockSizes,
}

impl PlainSpec {
    pub fn check(&self, limits: &Limits) -> Result<()> {
        within_limit("inputs", self.inputs.len(), "columns", "columns", limits.columns)?;
        within_limit("support", self.support.len(), "points", "support", limits.support)?;
        within_limit(
            "cells",
            self.block_bytes(),
            "bytes of full blocks",
            "block_bytes",
            limits.block_bytes,
        )?;
        self.format.time_zone().context("format.timezone")?;
        self.compile().map(drop)
    }

    /// What the blocks take when all are full.
    pub fn block_bytes(&self) -> usize {
        let block = Block::bytes_when_full(self.cells.block_rows, self.support.len());
        block.saturating_mul(self.cells.centers.len().max(1))
    }

    pub fn compile(&self) -> Result<Compiled> {
        let columns = Columns::new(&self.inputs);
        let all = columns.indexes("inputs", &self.inputs)?;
        require(!self.target.trim().is_empty(), "target", "is empty")?;
        require(
            !self.inputs.iter().any(|name| name.trim().is_empty()),
            "inputs",
            "has an empty name",
        )?;
        require(!self.inputs.contains(&self.target), "target", "is also an input")?;
        checks::number("mean", self.mean)?;
        checks::positive("noise_variance", self.noise_variance)?;

        let encoder = Encoder::new(self, &columns)?;
        let support = encoder.listed("support", &all, &self.support)?;
        let kernel = self.kernel.compile("kernel", &columns, &support)?;
        let stationary =
            kernel.terms.iter().filter(|term| term.is_stationary()).map(|term| term.variance);
        let signal = kernel.diagonal(&support).into_iter().fold(stationary.sum(), f64::max);
        let least = signal / Prior::LARGEST_SIGNAL_TO_NOISE;
        let too_small = format_args!(
            "must be at least {least:e}, or rounding in a kernel of variance {signal:e} drowns it"
        );
        require(self.noise_variance >= least, "noise_variance", too_small)?;

        let CellsSpec { block_rows: rows, context_rows, .. } = self.cells;
        let context = context_rows.unwrap_or(rows / 4);
        require(rows > 0, "cells.block_rows", "must be at least 1")?;
        // Each sealing appends the context again, so a larger share would multiply the work.
        require(
            context <= rows - rows.div_ceil(4),
            "cells.context_rows",
            "must be at most three quarters of block_rows",
        )?;
        let cells = self.cells.compile(&columns, &encoder)?;
        let noise = Noise::new(self, &columns)?;
        Ok(Compiled { encoder, kernel, support, cells, noise, sizes: BlockSizes { rows, context } })
    }

    /// The inputs in order, then the target.
    pub fn observation_schema(&self) -> Schema {
        let mut schema = self.query_schema();
        schema.fields.push(Field::new(&self.target, Kind::Number, Missing::SkipRow));
        schema
    }

    pub fn query_schema(&self) -> Schema {
        let field = |name: &String| {
            let kind = if self.categories.contains_key(name) { Kind::Text } else { Kind::Number };
            let missing =
                if self.fill.contains_key(name) { Missing::Allow } else { Missing::Refuse };
            Field::new(name, kind, missing)
        };
        Schema {
            fields: self.inputs.iter().map(field).collect(),
            format: self.format.clone(),
            wide: None,
        }
    }
}

impl CellsSpec {
    fn compile(&self, columns: &Columns, encoder: &Encoder) -> Result<Cells> {
        if self.centers.is_empty() && self.inputs.is_empty() && self.scales.is_empty() {
            return Ok(Cells::single());
        }
        let inputs = columns.indexes("cells.inputs", &self.inputs)?;
        checks::scales("cells.scales", &self.scales, inputs.len())?;
        require(!self.centers.is_empty(), "cells.centers", "is empty")?;
        let centers = encoder.listed("cells.centers", &inputs, &self.centers)?;
        Ok(Cells::new(inputs, self.scales.clone(), centers))
    }
}
