//! Streaming Gaussian-process regression: the online PIC and PITC approximations of Chen et al.
//! (UAI 2013), as a library and as the `krigd` daemon.
//!
//! A [`Regressor`] learns batches as they come, at a cost that does not grow with what it has
//! seen, and its answers do not depend on how the rows were cut into batches.
//!
//! ```
//! use krigd::nalgebra::{DMatrix, DVector};
//! use krigd::{Factor, Regressor, Term};
//!
//! let kernel = [Term::new(1.0, [Factor::squared_exponential(&[0], &[1.0])])];
//! let support = DMatrix::from_fn(8, 1, |i, _| i as f64);
//! let mut model = Regressor::builder(kernel, 1e-4, &support).build()?;
//!
//! for batch in 0..7 {
//!     let x = DMatrix::from_fn(10, 1, |i, _| batch as f64 + i as f64 / 10.0);
//!     let y = DVector::from_fn(10, |i, _| x[(i, 0)].sin());
//!     model.learn(&x, &y)?;
//! }
//!
//! let prediction = model.predict(&DMatrix::from_column_slice(2, 1, &[2.55, 50.0]))?;
//! let (lower, upper) = prediction.interval(0.95)?;
//! assert!(lower[0] < 2.55_f64.sin() && 2.55_f64.sin() < upper[0]);
//! assert!(upper[0] - lower[0] < 0.05);
//! // Far from all data, the answer is the prior.
//! assert!(prediction.mean()[1].abs() < 1e-9);
//! assert!((prediction.variance()[1] - 1.0001).abs() < 1e-9);
//! # Ok::<(), krigd::Error>(())
//! ```

#![warn(missing_docs)]

mod cli;
mod client;
mod cluster;
mod config;
mod daemon;
mod engine;
mod error;
mod evaluate;
mod fit;
#[cfg(any(test, fuzzing))]
#[path = "../fuzz/targets.rs"]
mod fuzz;
mod gp;
mod holidays;
mod http;
mod library;
mod limits;
mod metrics;
mod model;
mod paged;
mod secrets;
mod simulate;
mod sources;
mod store;
mod table;

#[doc(hidden)]
pub use cli::main as run_command_line;
pub use error::{Error, ErrorKind, Result};
pub use library::{Builder, Factor, Prediction, Regressor, Term};
pub use model::Method;
/// The version of nalgebra whose matrices the API takes and returns.
pub use nalgebra;
