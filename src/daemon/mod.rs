//! Starting and stopping the daemon.

mod check;
mod embedded;
mod holidays;
mod logging;
mod notify;
mod run;

pub(crate) use check::check;
pub(crate) use embedded::Daemon;
pub(crate) use run::serve;
