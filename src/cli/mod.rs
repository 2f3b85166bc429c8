//! The command line: one module per command.

mod backup;
mod check;
mod demo;
mod evaluate;
mod export;
mod fit;
mod ingest;
mod manual;
mod plain_summary;
mod predict;
mod progress;
mod reading;
mod recipe;
mod restore;
mod sensor_fit;
mod serve;
mod shell;
mod suggestion;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::ErrorKind;

/// Streaming Gaussian-process regression: live forecasts with honest error bars.
#[derive(Parser)]
#[command(name = "krigd", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Watch the daemon learn a simulated road network
    Demo(demo::Args),
    /// Make a model file from a table
    Fit(fit::Args),
    /// Run the daemon
    Serve(serve::Args),
    /// Send a table to a running daemon
    Ingest(ingest::Args),
    /// Learn a table and answer queries, without a daemon
    Predict(predict::Args),
    /// Measure accuracy and speed on held-out rows of a table
    Evaluate(evaluate::Args),
    /// Check the configuration and its model files
    Check(check::Args),
    /// Copy a data directory, also while its daemon runs
    Backup(backup::Args),
    /// Make a data directory from a backup
    Restore(restore::Args),
    /// Write a model's retained rows as CSV
    Export(export::Args),
    /// Write the man pages and shell completions
    Manual(manual::Args),
}

/// Runs the `krigd` binary. Not part of the library's API.
pub fn main() -> ExitCode {
    // ureq is built without cryptography of its own, and takes the process's.
    #[expect(deprecated, reason = "ring lacks post-quantum key exchange, as the docs say")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let outcome = match Cli::parse().command {
        Command::Demo(args) => demo::run(args),
        Command::Fit(args) => fit::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Ingest(args) => ingest::run(args),
        Command::Predict(args) => predict::run(args),
        Command::Evaluate(args) => evaluate::run(args),
        Command::Check(args) => check::run(args),
        Command::Backup(args) => backup::run(args),
        Command::Restore(args) => restore::run(args),
        Command::Export(args) => export::run(args),
        Command::Manual(args) => manual::run(args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(if error.kind() == ErrorKind::Usage { 2 } else { 1 })
        }
    }
}
