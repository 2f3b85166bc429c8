//! Rows in order of time, in bounded memory: sorted runs go to a temporary file and are merged.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io::{Read, Seek, SeekFrom, Write};

use tempfile::SpooledTempFile;

use super::rows::Rows;
use crate::error::{Context, Error, Result};

/// Cells that are sorted at once, and of those, the share that a merge holds of each run.
const RUN_CELLS: usize = 4 << 20;
const CHUNKS_PER_RUN: usize = 512;
/// Up to this many bytes, no file is made.
const MEMORY_BYTES: usize = 32 << 20;

/// Rows of one time keep their order.
pub(crate) struct Sorter {
    time: usize,
    run_cells: usize,
    unsorted: Rows,
    file: SpooledTempFile,
    runs: Vec<Run>,
}

#[derive(Default)]
struct Run {
    /// The offset and length of each chunk that is still in the file.
    chunks: VecDeque<(u64, usize)>,
    chunk: Rows,
    /// The chunk's rows that the next batch has taken.
    taken: std::ops::Range<usize>,
    /// Those that it took from earlier chunks.
    earlier: Rows,
}

impl Sorter {
    /// `time` is the field to sort by.
    pub fn new(time: usize) -> Self {
        Self {
            time,
            run_cells: RUN_CELLS,
            unsorted: Rows::default(),
            file: SpooledTempFile::new(MEMORY_BYTES),
            runs: Vec::new(),
        }
    }

    pub fn add(&mut self, rows: &Rows) -> Result<()> {
        self.unsorted.append(rows);
        if self.unsorted.len() * rows.columns().len() >= self.run_cells {
            self.end_run()
        } else {
            Ok(())
        }
    }

    fn end_run(&mut self) -> Result<()> {
        let (rows, mut run) = (std::mem::take(&mut self.unsorted), Run::default());
        if rows.is_empty() {
            return Ok(());
        }
        for chunk in self.order(&rows).chunks(rows.len().div_ceil(CHUNKS_PER_RUN)) {
            let bytes = postcard::to_stdvec(&rows.select(chunk)).map_err(Error::internal)?;
            run.chunks.push_back((self.file.stream_position()?, bytes.len()));
            self.file.write_all(&bytes).context("sorting in a temporary file")?;
        }
        self.runs.push(run);
        Ok(())
    }

    fn order(&self, rows: &Rows) -> Vec<usize> {
        let (times, mut order) = (rows.numbers(self.time), (0..rows.len()).collect::<Vec<_>>());
        order.sort_by_key(|&row| key(times[row]));
        order
    }

    /// Gives all rows to `take`, `batch_rows` at a time.
    pub fn drain(
        mut self,
        batch_rows: usize,
        mut take: impl FnMut(&Rows) -> Result<()>,
    ) -> Result<()> {
        self.end_run()?;
        let mut heads = BinaryHeap::new();
        for run in 0..self.runs.len() {
            heads.extend(self.head(run)?);
        }
        while !heads.is_empty() {
            for _ in 0..batch_rows {
                let Some(Reverse((_, run))) = heads.pop() else { break };
                self.runs[run].taken.end += 1;
                heads.extend(self.head(run)?);
            }
            let mut batch = Rows::default();
            for run in
                self.runs.iter_mut().filter(|run| !run.taken.is_empty() || !run.earlier.is_empty())
            {
                run.set_aside();
                batch.append(&std::mem::take(&mut run.earlier));
            }
            take(&batch.select(&self.order(&batch)))?;
        }
        Ok(())
    }

    /// The time of a run's next row, for the heap.
    fn head(&mut self, index: usize) -> Result<Option<Reverse<(i64, usize)>>> {
        let run = &mut self.runs[index];
        if run.taken.end == run.chunk.len() {
            run.set_aside();
            let Some((offset, length)) = run.chunks.pop_front() else {
                return Ok(None);
            };
            let mut bytes = vec![0; length];
            self.file.seek(SeekFrom::Start(offset))?;
            self.file.read_exact(&mut bytes)?;
            (run.chunk, run.taken) = (postcard::from_bytes(&bytes).map_err(Error::internal)?, 0..0);
        }
        Ok(Some(Reverse((key(run.chunk.numbers(self.time)[run.taken.end]), index))))
    }
}

impl Run {
    fn set_aside(&mut self) {
        self.earlier.append(&self.chunk.select(&self.taken.clone().collect::<Vec<_>>()));
        self.taken.start = self.taken.end;
    }
}

/// Microseconds, which is as fine as times are sent.
fn key(time: f64) -> i64 {
    (time * 1e6).round() as i64
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::table::rows::Column;

    #[test]
    fn many_runs_merge_to_a_stable_sort() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let times: Vec<f64> = (0..9000).map(|_| random.random_range(-200..200).into()).collect();
        let ids = (0..times.len()).map(|row| row.to_string()).collect();
        let rows = Rows::from_columns(vec![Column::Texts(ids), Column::Numbers(times.clone())]);
        let mut order: Vec<usize> = (0..times.len()).collect();
        let mut sorter = Sorter { run_cells: 4000, ..Sorter::new(1) };
        order.chunks(700).for_each(|batch| sorter.add(&rows.select(batch)).unwrap());
        assert_eq!(sorter.runs.len(), 4);

        let mut batches = Vec::new();
        let keep = |batch: &Rows| {
            batches.push(batch.clone());
            Ok(())
        };
        sorter.drain(1234, keep).unwrap();
        order.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
        assert!(batches.into_iter().eq(order.chunks(1234).map(|batch| rows.select(batch))));
    }
}
