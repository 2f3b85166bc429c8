//! Working with one version on all ranks, however many batches overtake the work.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::messages::Request;
use super::rank::Rank;
use crate::engine::catalog::{HoldId, Published};
use crate::engine::threads::stopping;
use crate::error::{Error, ErrorKind, Result};

impl Rank {
    /// `attempt` gives nothing if another rank has let its version go. That is rare, and it then
    /// starts again with a version that all ranks keep for it.
    pub async fn on_common_version<T, Attempt: Future<Output = Result<Option<T>>>>(
        self: &Arc<Self>,
        published: &Arc<Published>,
        attempt: impl Fn(Arc<Published>) -> Attempt,
    ) -> Result<T> {
        if let Some(outcome) = attempt(published.clone()).await? {
            return Ok(outcome);
        }
        let id = (self.cluster.share().rank, self.last_hold.fetch_add(1, Ordering::Relaxed));
        // A task, so that a client who hangs up cannot make the release overtake the hold.
        let hold = tokio::spawn(Hold(self.clone(), id).newest(published.name.clone()));
        let (_hold, newer) = hold.await.map_err(|_| stopping())??;
        if newer.model.query_schema() == published.model.query_schema()
            && let Some(outcome) = attempt(newer.clone()).await?
        {
            return Ok(outcome);
        }
        let message = "the model changed while the query was on its way; send it again";
        Err(Error::new(ErrorKind::Unavailable, message))
    }
}

/// A version that the other ranks keep until this is dropped.
struct Hold(Arc<Rank>, HoldId);

impl Hold {
    /// Once the others let nothing go, they have this rank's newest version, whichever it is.
    async fn newest(self, name: String) -> Result<(Self, Arc<Published>)> {
        let Rank { caller, catalog, .. } = &*self.0;
        caller.tell_others(&Request::HoldAll(self.1, name.clone())).await?;
        let newest = catalog.require(&name)?;
        drop(caller.tell_others(&Request::HoldOnly(self.1, Some(newest.stamp))));
        Ok((self, newest))
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        drop(self.0.caller.tell_others(&Request::HoldOnly(self.1, None)));
    }
}
