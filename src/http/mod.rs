//! The HTTP front door: connections, access, and the routes on an engine.

mod anomalies;
mod asking;
mod batches;
mod budget;
mod connection;
mod csv;
mod export;
mod fits;
mod guard;
mod health;
mod json;
mod models;
mod openapi;
mod page;
mod parameters;
mod predict;
mod predictions;
mod problem;
mod push;
mod router;
mod sensors;
mod server;
mod shared;
mod stall;
mod throttle;
mod total;
mod travel;
mod upload;
mod withdrawal;

pub(crate) use server::{Listener, Server};
