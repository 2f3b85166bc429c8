//! The threads that answer queries. Small queries that wait together become one matrix operation.
//!
//! Small and large queries have their own threads, apart from each other and from learning, so
//! that neither kind waits in another's queue. Each worker lives inside its own rayon pool, which
//! the model's parallel loops then use. That costs a lone query one hop there and one back.

use std::ops::Range;
use std::sync::Arc;

use crossbeam_channel::{Sender, unbounded};
use tokio::sync::oneshot;

use super::waiting::{Query, Waiting};
use crate::engine::catalog::Published;
use crate::engine::threads::{contain, stopping, thread_pool};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Options, Predictions};
use crate::table::Rows;

/// The most rows of a query that counts as small.
pub(super) const QUICK_ROWS: usize = 64;
/// There is a worker per core. Its second thread serves a query that has the daemon to itself.
const THREADS_PER_QUICK_WORKER: usize = 2;
/// With two, one huge query does not hold up all other large ones.
const BULK_WORKERS: usize = 2;

pub(super) struct Dispatcher {
    quick: Arc<Waiting>,
    bulk: Sender<Task>,
    capacity: usize,
}

type Task = Box<dyn FnOnce() + Send>;

impl Dispatcher {
    pub fn start(threads: usize, capacity: usize) -> Result<Self> {
        let quick = Arc::new(Waiting::new(threads));
        for _ in 0..threads {
            let queries = quick.clone();
            // A dropped pool lives on until its jobs end, as these do when their queue closes.
            let pool = thread_pool("query", threads.min(THREADS_PER_QUICK_WORKER))?;
            pool.spawn(move || answer_queries(&queries));
        }
        let (bulk, tasks) = unbounded::<Task>();
        for _ in 0..BULK_WORKERS {
            let tasks = tasks.clone();
            thread_pool("bulk-query", threads)?.spawn(move || tasks.iter().for_each(|task| task()));
        }
        Ok(Self { quick, bulk, capacity: capacity.max(1) })
    }

    /// For rows that this rank owns.
    pub async fn predict(
        &self,
        version: Arc<Published>,
        rows: Rows,
        options: Options,
    ) -> Result<Predictions> {
        if rows.len() > QUICK_ROWS || options.covariance {
            let predict = move || version.model.predict(&rows, &options);
            return self.compute(predict).await;
        }
        self.check_room()?;
        let (reply, outcome) = oneshot::channel();
        let large_block = version.model.large_block(&rows, &options);
        self.quick.push(Query { version, rows, options, large_block, reply });
        outcome.await.map_err(|_| stopping())?
    }

    /// Runs linear algebra that cannot be merged with other queries.
    pub async fn compute<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.check_room()?;
        let (reply, outcome) = oneshot::channel();
        let _ = self.bulk.send(Box::new(move || {
            if !reply.is_closed() {
                let _ = reply.send(contain(work));
            }
        }));
        outcome.await.map_err(|_| stopping())?
    }

    fn check_room(&self) -> Result<()> {
        if self.quick.len() + self.bulk.len() < self.capacity {
            return Ok(());
        }
        let message = "too many queries are waiting (engine.query_queue)";
        Err(Error::new(ErrorKind::Busy, message))
    }
}

impl Drop for Dispatcher {
    fn drop(&mut self) {
        self.quick.close();
    }
}

fn answer_queries(queue: &Waiting) {
    while let Some((mut queries, is_lone)) = queue.take() {
        queries.retain(|query| !query.reply.is_closed());
        if let Some(first) = queries.first() {
            let options = Options { is_lone, ..first.options };
            answer_alike(queries, &options);
        }
    }
}

/// Answers queries of one version with the same options. After a failure each half is tried on
/// its own, so that a bad query gets its own error and costs its neighbours little.
fn answer_alike(mut queries: Vec<Query>, options: &Options) {
    if queries.len() == 1 {
        let query = queries.remove(0);
        let outcome = contain(|| query.version.model.predict(&query.rows, options));
        let _ = query.reply.send(outcome);
        return;
    }
    let merged = contain(|| {
        let mut rows = Rows::default();
        queries.iter().for_each(|query| rows.append(&query.rows));
        queries[0].version.model.predict(&rows, options)
    });
    let Ok(merged) = merged else {
        let second_half = queries.split_off(queries.len() / 2);
        answer_alike(queries, options);
        return answer_alike(second_half, options);
    };
    let mut start = 0;
    for query in queries {
        let end = start + query.rows.len();
        let _ = query.reply.send(Ok(slice(&merged, start..end)));
        start = end;
    }
}

fn slice(all: &Predictions, rows: Range<usize>) -> Predictions {
    // Columns that the options leave out are empty.
    let column = |values: &[f64]| values.get(rows.clone()).unwrap_or_default().to_vec();
    Predictions {
        mean: column(&all.mean),
        variance: column(&all.variance),
        lower: column(&all.lower),
        upper: column(&all.upper),
        intervals: all.intervals.iter().map(|ends| ends[rows.clone()].to_vec()).collect(),
        covariance: None,
    }
}
