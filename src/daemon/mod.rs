//! Starting and stopping the daemon.

pub(crate) mod logging;
pub(crate) mod notify;
