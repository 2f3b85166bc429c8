//! Running work on the right threads, with a panic as an error.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tokio::sync::oneshot;

use crate::cluster;
use crate::error::{Error, ErrorKind, Result};

pub(super) fn stopping() -> Error {
    Error::new(ErrorKind::Unavailable, "the daemon is shutting down")
}

/// Turns a panic into an error. Models are immutable values, so it leaves none half changed.
pub(super) fn contain<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        Err(Error::internal(text.unwrap_or("unknown cause")).context("a fault in krigd"))
    })
}

/// Runs work that waits for disks or ranks. It goes on to its end even if the caller gives up.
///
/// Tokio's blocking pool would not do: the runtime waits for it, and so would a failing rank.
pub(super) async fn on_own_thread<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (done, outcome) = oneshot::channel();
    cluster::spawn(name, move || drop(done.send(contain(work))))?;
    outcome.await.map_err(Error::internal)?
}

/// Runs plain computation in place, or off the runtime's threads if there is much of it.
pub(super) async fn off_runtime_if<T: Send + 'static>(
    is_long: bool,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if !is_long {
        return contain(work);
    }
    let outcome = tokio::task::spawn_blocking(|| contain(work)).await;
    outcome.map_err(|_| stopping())?
}

pub(super) fn thread_pool(name: &'static str, threads: usize) -> Result<rayon::ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
    let pool = pool.thread_name(move |_| name.to_owned()).build();
    pool.map_err(|error| Error::new(ErrorKind::Unavailable, error).context("cannot start threads"))
}
