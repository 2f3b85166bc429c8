//! The simple forecasts that a model has to beat.

use jiff::{Timestamp, ToSpan};

use super::feed::Feed;
use super::plan::{DAY, WEEK};

/// Five-minute slots. Shorter ones would hold too few readings.
const MOST_SLOTS: usize = 288;
/// Slots shorter than a quarter of an hour are averaged with two on either side.
const SMOOTHED_FROM_SLOTS: usize = 100;

/// Each sensor's last value, and its mean at each local time of day on earlier days.
pub(super) struct Baselines<'a> {
    feed: &'a Feed<'a>,
    slots: usize,
    /// The steps before this one have been observed.
    next: usize,
    last: Vec<f64>,
    /// Sum and count, by sensor and then slot.
    profile: Vec<(f64, f64)>,
}

impl<'a> Baselines<'a> {
    pub fn new(feed: &'a Feed) -> Self {
        let sensors = feed.history.ids.len();
        let slots = ((DAY / feed.history.interval()).round() as usize).clamp(1, MOST_SLOTS);
        let (last, profile) = (vec![f64::NAN; sensors], vec![(0.0, 0.0); sensors * slots]);
        Self { feed, slots, next: 0, last, profile }
    }

    /// Readings join the profile half a day late, which keeps today's out of it.
    pub fn observe_through(&mut self, origin: usize) {
        let delay = (DAY / 2.0 / self.feed.history.interval()) as usize;
        for step in self.next..=origin {
            let earlier = step.checked_sub(delay).map(|step| (step, self.slot(step)));
            for (sensor, last) in self.last.iter_mut().enumerate() {
                *last = self.feed.reading(sensor, step).unwrap_or(*last);
                if let Some((step, slot)) = earlier
                    && let Some(value) = self.feed.reading(sensor, step)
                {
                    let (sum, count) = &mut self.profile[sensor * self.slots + slot];
                    (*sum, *count) = (*sum + value, *count + 1.0);
                }
            }
        }
        self.next = origin + 1;
    }

    pub fn last_value(&self, sensor: usize) -> f64 {
        self.last[sensor]
    }

    pub fn profile(&self, sensor: usize, step: usize) -> f64 {
        let reach = if self.slots > SMOOTHED_FROM_SLOTS { 2 } else { 0 };
        let centre = self.slot(step) + self.slots;
        let slots = (centre - reach..=centre + reach).map(|slot| slot % self.slots);
        let cells = slots.map(|slot| self.profile[sensor * self.slots + slot]);
        let (sum, count) = cells.fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        if count > 0.0 { sum / count } else { self.last[sensor] }
    }

    /// The newest known reading at the same local time of an earlier week, or else the profile.
    /// NaN until a week has been observed, and for readings further apart than a week.
    pub fn last_week(&self, sensor: usize, step: usize) -> f64 {
        let interval = self.feed.history.interval();
        if interval > WEEK || (self.next as f64) * interval < WEEK {
            return f64::NAN;
        }
        let earlier = (1..).map_while(|weeks| self.weeks_before(step, weeks));
        let mut known = earlier.filter(|&step| step < self.next);
        let found = known.find_map(|step| self.feed.reading(sensor, step));
        found.unwrap_or_else(|| self.profile(sensor, step))
    }

    fn weeks_before(&self, step: usize, weeks: i64) -> Option<usize> {
        let history = self.feed.history;
        let time = Timestamp::from_second(history.time(step) as i64).ok()?;
        let then =
            time.to_zoned_datetime(history.grid.zone.clone()).checked_sub(weeks.weeks()).ok()?;
        usize::try_from(history.grid.step(then.timestamp().as_second() as f64) - history.first).ok()
    }

    fn slot(&self, step: usize) -> usize {
        let history = self.feed.history;
        (history.grid.local(history.time(step)).rem_euclid(DAY) / DAY * self.slots as f64) as usize
            % self.slots
    }
}
