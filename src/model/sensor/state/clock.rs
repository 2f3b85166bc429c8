//! What time it is in the data, by a vote of the sensors that no minority of wrong stamps can sway.
//!
//! Sensors are weighed by when they were heard, in *ticks*: a tick ends when some sensor reports
//! for the second time in it. Ticks follow the order of arrival, so no stamp can move them.

use crate::model::sensor::spec::LONGEST_GAP;

/// Sensors heard in this many ticks set the time. To make it leap takes those of many more.
const RECENT_TICKS: u64 = 3;
const LEAP_TICKS: u64 = 24;
/// Steps that the time may advance without its being a leap.
const LONGEST_STRIDE: i64 = 5;

/// The step that some sensors last vouched for, and how many ticks ago.
#[derive(Clone, Copy)]
pub(crate) struct Vote {
    pub step: i64,
    pub age: u64,
    pub sensors: usize,
}

/// Steps in ascending order, each with the number of sensors up to and including it.
struct Tally(Vec<(i64, usize)>);

impl Tally {
    fn new(votes: &[Vote], is_counted: impl Fn(&Vote) -> bool) -> Self {
        let counted = votes.iter().filter(|vote| is_counted(vote));
        let mut steps: Vec<_> = counted.map(|vote| (vote.step, vote.sensors)).collect();
        steps.sort_unstable();
        (1..steps.len()).for_each(|i| steps[i].1 += steps[i - 1].1);
        Self(steps)
    }

    fn sensors(&self) -> usize {
        self.0.last().map_or(0, |last| last.1)
    }

    /// The step of the sensor at this place in the order.
    fn at(&self, place: usize) -> i64 {
        self.0[self.0.partition_point(|it| it.1 <= place)].0
    }

    /// The lower one: of two clocks, the later is more often the wrong one.
    fn median(&self) -> usize {
        self.sensors().saturating_sub(1) / 2
    }

    /// The latest step that is in keeping with the one at `middle`. Where sensors report in turn,
    /// their spread before the middle says how far they reach after it.
    fn front(&self, middle: usize) -> i64 {
        let reach = (3 * (self.at(middle) - self.at(middle.div_ceil(2)))).clamp(1, LONGEST_GAP);
        let end = self.at(middle) + reach;
        self.0[self.0.partition_point(|it| it.0 <= end) - 1].0
    }
}

/// The time by these votes, where it was `before`.
pub(crate) fn elect(votes: &[Vote], before: Option<i64>) -> Option<i64> {
    let mut tally = Tally::new(votes, |vote| vote.age < RECENT_TICKS);
    if tally.sensors() == 0 {
        return before;
    }
    if before.is_some_and(|before| tally.at(tally.median()) > before + LONGEST_STRIDE) {
        tally = Tally::new(votes, |vote| vote.age < LEAP_TICKS);
    }
    let (middle, now) = (tally.at(tally.median()), tally.front(tally.median()));
    match before {
        // A backfill is heard alone, but cannot take the time back from all who are past it.
        Some(before) if now < before => {
            let later = Tally::new(votes, |vote| vote.step >= middle);
            Some(later.front(later.sensors() / 2).clamp(now, before))
        }
        _ => Some(now),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From groups of a count, a step and an age.
    fn time(groups: &[(usize, i64, u64)], before: i64) -> i64 {
        let votes = groups.iter().map(|&(sensors, step, age)| Vote { step, age, sensors });
        elect(&votes.collect::<Vec<_>>(), Some(before)).unwrap()
    }

    #[test]
    fn the_first_reading_of_a_step_moves_the_time() {
        assert_eq!(time(&[(99, 100, 1), (1, 101, 0)], 100), 101);
    }

    #[test]
    fn no_minority_moves_it_however_often_it_reports() {
        assert_eq!(time(&[(51, 100, 0), (49, 124, 0)], 99), 100);
        assert_eq!(time(&[(51, 100, 0), (49, 5, 0)], 99), 100);
        assert_eq!(time(&[(5, 100, 12), (1, 124, 0)], 100), 100);
    }

    #[test]
    fn it_goes_on_when_most_sensors_fall_silent() {
        assert_eq!(time(&[(90, 100, 3), (10, 104, 0)], 101), 104);
    }

    #[test]
    fn it_goes_back_with_a_majority_but_not_with_a_backfill() {
        assert_eq!(time(&[(3, 101, 0), (2, 1500, 1)], 1500), 101);
        assert_eq!(time(&[(6, 1500, 900), (1, 101, 0)], 1500), 1500);
    }
}
