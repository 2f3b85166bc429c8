//! The queue of small queries. A worker takes the oldest, and all that can share its work.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

use crate::engine::catalog::Published;
use crate::error::Result;
use crate::model::{Options, Predictions};
use crate::table::Rows;

/// More rows at once would gain little speed, and cost the first query time.
const MERGED_ROWS: usize = 1024;

pub(super) struct Query {
    pub version: Arc<Published>,
    pub rows: Rows,
    pub options: Options,
    /// The cell whose large block it reads. Merging it with another cell's queries would save
    /// nothing, and make each wait for the other.
    pub large_block: Option<usize>,
    pub reply: oneshot::Sender<Result<Predictions>>,
}

impl Query {
    fn is_like(&self, other: &Self) -> bool {
        // Copies of one version differ in what they have borrowed.
        Arc::ptr_eq(&self.version, &other.version)
            && (self.large_block, self.options) == (other.large_block, other.options)
    }
}

pub(super) struct Waiting {
    state: Mutex<State>,
    arrived: Condvar,
}

struct State {
    queries: VecDeque<Query>,
    busy_workers: usize,
    is_closed: bool,
}

impl Waiting {
    pub fn new(workers: usize) -> Self {
        let state = State { queries: VecDeque::new(), busy_workers: workers, is_closed: false };
        Self { state: Mutex::new(state), arrived: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn len(&self) -> usize {
        self.lock().queries.len()
    }

    pub fn push(&self, query: Query) {
        self.lock().queries.push_back(query);
        self.arrived.notify_one();
    }

    pub fn close(&self) {
        self.lock().is_closed = true;
        self.arrived.notify_all();
    }

    /// Waits for queries of one version with the same options, and says whether they are the only
    /// ones in the daemon. There are none once the queue is closed and empty.
    pub fn take(&self) -> Option<(Vec<Query>, bool)> {
        let mut state = self.lock();
        state.busy_workers -= 1;
        let is_idle = |state: &mut State| state.queries.is_empty() && !state.is_closed;
        state = self.arrived.wait_while(state, is_idle).unwrap_or_else(PoisonError::into_inner);
        state.busy_workers += 1;

        let mut alike = vec![state.queries.pop_front()?];
        let mut rows = alike[0].rows.len();
        for _ in 0..state.queries.len() {
            let query = state.queries.pop_front()?;
            if rows < MERGED_ROWS && query.is_like(&alike[0]) {
                rows += query.rows.len().max(1);
                alike.push(query);
            } else {
                state.queries.push_back(query);
            }
        }
        Some((alike, state.queries.is_empty() && state.busy_workers == 1))
    }
}
