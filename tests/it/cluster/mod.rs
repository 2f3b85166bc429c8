//! The daemon under a real `mpirun`.

mod answers;
mod failures;
mod job;
mod namespaces;
mod sensors;
