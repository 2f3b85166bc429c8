//! The steps at which a sensor has reported, so that no reading is learnt twice.

use crate::model::saved::{stored, v1};
use crate::paged::Paged;

/// Unbroken runs of steps that are remembered. Older steps are closed to late readings.
const MOST_RUNS: usize = 1024;

#[derive(Clone, Default)]
pub(crate) struct ReportedSteps {
    /// First and last step of each run, in order.
    runs: Paged<(i64, i64), 32>,
    closed_through: Option<i64>,
}

impl ReportedSteps {
    /// The first run that does not end before `step`.
    fn run_from(&self, step: i64) -> usize {
        self.runs.partition_point(|&(_, last)| last < step)
    }

    pub fn contains(&self, step: i64) -> bool {
        self.runs.get(self.run_from(step)).is_some_and(|&(first, _)| first <= step)
    }

    pub fn is_closed(&self, step: i64) -> bool {
        self.closed_through.is_some_and(|closed| step <= closed)
    }

    /// The first step after `step` with a reading, and whether there is any before it.
    pub fn next_after(&self, step: i64) -> Option<(i64, bool)> {
        let at = self.run_from(step);
        Some((self.runs.get(at)?.0, at > 0))
    }

    pub fn insert(&mut self, step: i64) {
        let at = self.run_from(step - 1);
        let touching = self.runs.iter_from(at).take_while(|&&(first, _)| first <= step + 1);
        let end = at + touching.clone().count();
        let joined = touching.fold((step, step), |all, run| (all.0.min(run.0), all.1.max(run.1)));
        if end == at {
            self.runs.insert(at, joined);
        } else {
            self.runs[at] = joined;
            (at + 1..end).for_each(|_| self.runs.remove(at + 1));
        }
        if self.runs.len() > MOST_RUNS {
            self.closed_through = Some(self.runs[0].1);
            self.runs.drop_first(1);
        }
    }

    /// Also counts the steps before `end` at which `other` has reported.
    pub fn take_before(&mut self, other: &Self, end: i64) {
        let mut earlier = other.clone();
        earlier.forget_after(end.min(self.runs.get(0).map_or(end, |run| run.0)) - 1);
        self.runs = earlier.runs.iter().chain(self.runs.iter()).copied().collect();
        self.closed_through = self.closed_through.max(earlier.closed_through);
    }

    pub fn forget_after(&mut self, step: i64) {
        let begun = self.runs.iter().filter(|&&(first, _)| first <= step);
        self.runs = begun.map(|&(first, last)| (first, last.min(step))).collect();
        self.closed_through = self.closed_through.map(|closed| closed.min(step));
    }
}

stored!(ReportedSteps as v1::ReportedSteps { runs, closed_through });
#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn holds_the_same_steps_as_a_set() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (mut reported, mut set) = (ReportedSteps::default(), HashSet::new());
        for _ in 0..400 {
            let step = random.random_range(-100..100);
            reported.insert(step);
            set.insert(step);
            assert!((-101..101).all(|step| reported.contains(step) == set.contains(&step)));
        }
    }

    #[test]
    fn closes_the_oldest_steps_to_stay_bounded() {
        let mut reported = ReportedSteps::default();
        (0..5000).for_each(|run| reported.insert(2 * run));
        assert_eq!(reported.runs.len(), MOST_RUNS);
        assert!(reported.is_closed(1) && !reported.is_closed(9997) && reported.contains(9998));
    }
}
