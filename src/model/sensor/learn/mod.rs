//! From a batch to the model's next version.

mod intake;
mod learner;
