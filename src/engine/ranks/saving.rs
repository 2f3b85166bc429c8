//! All ranks writing one version to rank 0's disk, beside the batches that follow it.

use std::io::Write;
use std::sync::Arc;

use crate::cluster::Group;
use crate::engine::catalog::Published;
use crate::engine::threads::contain;
use crate::error::{Error, Result};

/// One rank's part. Dropping it unwritten tells the others, which would wait for ever.
pub(in crate::engine) struct Saving {
    group: Group,
    version: Option<Arc<Published>>,
}

impl Saving {
    pub(super) fn new(group: Group, version: Arc<Published>) -> Self {
        Self { group, version: Some(version) }
    }

    /// On any thread, and once. Only rank 0's sink is written to.
    pub fn write(&mut self, sink: &mut dyn Write) -> Result<()> {
        let version = self.version.take().ok_or_else(|| Error::internal("it is saved already"))?;
        let step = self.group.begin();
        self.group.conclude(step, contain(|| version.model.save(sink, &self.group)))
    }
}

impl Drop for Saving {
    fn drop(&mut self) {
        if self.version.is_some() {
            let given_up = Error::internal("a rank gave the snapshot up");
            let _ = self.group.conclude(self.group.begin(), Err(given_up));
        }
    }
}
