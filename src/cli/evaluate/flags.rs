//! The flags of `krigd evaluate`, and the files that they name.

use std::io::Write;
use std::path::PathBuf;

use super::report::Report;
use crate::cli::fit::{ModelFlags, check_output, count};
use crate::cli::sensor_fit::SensorArgs;
use crate::error::{Context, Result};
use crate::fit::methods::Method;

#[derive(clap::Args)]
#[command(
    after_help = "--rows, --support, --rank and --cells take lists. Each list is swept while the others stay at their last value."
)]
pub(crate) struct Args {
    /// The table: files, folders or zip archives, as for `fit`
    #[arg(required = true)]
    pub data: Vec<PathBuf>,
    /// Take the hyperparameters from this model file instead of fitting them
    #[arg(long, value_name = "FILE", conflicts_with_all = ["inputs", "kernel"])]
    pub model: Option<PathBuf>,
    /// The share of the table to test on [default: 0.1 at random; of a sensor table, the last 0.2
    /// or all after the first eight weeks]
    #[arg(long, value_name = "SHARE", value_parser = share)]
    pub holdout: Option<f64>,
    /// Test on this table instead
    #[arg(long, value_name = "DATA", conflicts_with_all = ["holdout", "time"])]
    pub test: Option<PathBuf>,
    /// The methods to compare [default: all, but exact only up to 10000 rows]
    #[arg(
        long,
        alias = "method",
        value_enum,
        value_name = "METHOD,...",
        value_delimiter = ',',
        conflicts_with = "time"
    )]
    pub methods: Vec<Method>,
    /// Numbers of rows to learn [default: all, and 10000 for the exact GP's sake]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = count(), conflicts_with = "time")]
    pub rows: Vec<usize>,
    /// Ranks of icf [default: the support sizes]
    #[arg(long, value_name = "R,...", value_delimiter = ',', value_parser = count(), conflicts_with = "time")]
    pub rank: Vec<usize>,
    /// Draws of rows, support points and cells to average over
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = count().range(1..=1000), conflicts_with = "time")]
    pub seeds: usize,
    /// Also write the table as CSV
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
    /// Also write the table as JSON
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Write SVG plots to this directory
    #[arg(long, value_name = "DIR")]
    pub plots: Option<PathBuf>,
    #[command(flatten)]
    pub flags: ModelFlags,
    #[command(flatten)]
    pub sensor: SensorArgs,
    /// Silence every fifth sensor in the held-out period, and score the estimates of its readings
    #[arg(long, help_heading = "Sensor tables")]
    pub outage: bool,
}

fn share(text: &str) -> Result<f64, String> {
    let share = text.parse().ok().filter(|&share: &f64| share > 0.0 && share < 1.0);
    share.ok_or("expected a number between 0 and 1".into())
}

impl Args {
    /// Prints the text, and writes the table where `--csv` and `--json` say.
    pub(super) fn publish(&self, report: &Report, text: &str) -> Result<()> {
        for (path, text) in [(&self.csv, report.csv()), (&self.json, report.json())] {
            if let Some(path) = path {
                std::fs::write(path, text).context(path.display())?;
            }
        }
        Ok(std::io::stdout().write_all(text.as_bytes())?)
    }

    pub fn prepare_outputs(&self) -> Result<()> {
        if let Some(folder) = &self.plots {
            std::fs::create_dir_all(folder).context(folder.display())?;
        }
        let mut outputs = self.csv.iter().chain(&self.json);
        outputs.try_for_each(|path| self.data.iter().try_for_each(|data| check_output(path, data)))
    }
}
