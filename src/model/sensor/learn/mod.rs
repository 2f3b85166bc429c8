//! From a batch to the model's next version.

mod admission;
mod inputs;
mod intake;
mod learner;
