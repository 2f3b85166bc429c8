//! From a batch to the model's next version.

mod admission;
mod field;
mod inputs;
mod intake;
mod learner;
mod report;
mod turn;
