//! Making models from data.

pub(crate) mod closeness;
pub(crate) mod clustering;
pub(crate) mod guess;
pub(crate) mod history;
mod holidays;
pub(crate) mod layout;
pub(crate) mod likelihood;
pub(crate) mod memory;
pub(crate) mod methods;
pub(crate) mod optimise;
pub(crate) mod pipeline;
pub(crate) mod plain;
pub(crate) mod progress;
mod quantile;
pub(crate) mod readings;
mod recipe;
pub(crate) mod refit;
mod refusals;
pub(crate) mod sample;
pub(crate) mod sensor;
pub(crate) mod support;

pub(crate) use recipe::{KernelChoice, Recipe};
