//! Tests of the built binary and the public library, in one executable so that it links once.

mod access;
mod api;
#[cfg(feature = "mpi")]
mod cluster;
mod common;
mod demo;
mod durability;
mod engine;
mod files;
mod fit;
mod fixtures;
mod ingest;
mod layouts;
mod library;
mod limits;
mod methods;
mod monitoring;
mod network;
mod page;
mod proxies;
mod refit;
mod sensor;
mod sources;
mod streaming;
mod systemd;
