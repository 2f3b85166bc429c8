//! What makes a fit due: the data's time and content, and never the clock on the wall.

use super::ledger::{Due, Ledger, Losses, Mark, Reason};
use crate::engine::catalog::Published;
use crate::model::sensor::{DAY, SensorModel};
use crate::model::{Refit, Score};

/// A first fit needs two days of readings, within these numbers of steps; or this many rows.
const FIRST_DAYS: f64 = 2.0;
const FIRST_STEPS: [f64; 2] = [24.0, 288.0];
const FIRST_ROWS: f64 = 50.0;
/// With this growth, the fifth that is held out is new to the model in use as well.
const GROWTH: f64 = 1.5;
const LONGEST_REST: f64 = 91.0 * DAY;

/// Live accuracy is compared by whole weeks, as weekends differ, and by no fewer scores than this.
const WINDOW_SECONDS: f64 = 7.0 * DAY;
const WINDOW_SCORES: f64 = 300.0;
/// In nats a reading. Errors that grow by half cost about this much.
const DECAY: f64 = 0.4;

impl Ledger {
    /// Follows a batch, whose live scores are `scores`.
    pub fn observe(&mut self, tip: &Published, scores: &[Score]) {
        let (refit, is_collecting) = (tip.model.spec().refit(), tip.model.is_collecting());
        if refit.is_never() && !is_collecting {
            return;
        }
        let (now, sensors) = (mark_of(tip), tip.model.sensors());
        let has_decayed = refit == Refit::Auto && self.has_decayed(now.time, scores);
        // A schedule counts from the first reading, and from where a wrong clock came back to.
        if self.mark.time.is_none() || now.time < self.mark.time {
            self.mark.time = now.time;
        }
        let enough = sensors.map_or(FIRST_ROWS, first_rows);
        let has_grown = now.rows as f64 >= enough.max(GROWTH * self.mark.rows as f64);
        let rested = now.time.zip(self.mark.time).map_or(0.0, |(now, then)| now - then);
        let has_newcomers = sensors.is_some_and(|model| {
            now.sensors > self.mark.sensors.max(model.spec().sensors.len())
                && now.rows.saturating_sub(self.mark.rows) as f64 >= enough
        });
        let reason = match refit {
            _ if is_collecting => has_grown.then_some(Reason::First),
            _ if (now.rows as f64) < enough => None,
            Refit::Every(seconds) => (rested >= seconds).then_some(Reason::Schedule),
            _ if has_newcomers => Some(Reason::NewSensors),
            _ if has_grown => Some(Reason::Growth),
            _ if has_decayed => Some(Reason::Decay),
            _ => {
                let steps = sensors.map_or(0.0, |model| rested / model.spec().interval_seconds);
                (rested >= LONGEST_REST && steps >= FIRST_STEPS[0]).then_some(Reason::Schedule)
            }
        };
        if let Some(reason) = reason {
            self.make_due(tip, reason);
        }
    }

    /// It takes the place of any fit that still waits.
    pub fn make_due(&mut self, tip: &Published, reason: Reason) {
        if self.due.is_none_or(|due| due.sequence != tip.sequence) {
            self.mark = mark_of(tip);
            let Mark { rows, time, .. } = self.mark;
            self.due = Some(Due { reason, sequence: tip.sequence, rows, time });
        }
    }

    /// Whether these scores end a window that was clearly worse than those before.
    fn has_decayed(&mut self, time: Option<f64>, scores: &[Score]) -> bool {
        let is_sound = |score: &&Score| score.negative_log_probability.is_finite();
        let Some(nearest) = scores.first().filter(is_sound) else {
            return false;
        };
        self.window.sum += nearest.negative_log_probability;
        self.window.count += nearest.count;
        self.window_began = self.window_began.or(time);
        let span = time.zip(self.window_began).map(|(now, began)| (now - began).abs());
        if self.window.count < WINDOW_SCORES || span.is_some_and(|span| span < WINDOW_SECONDS) {
            return false;
        }
        let (window, earlier) = (std::mem::take(&mut self.window), self.earlier);
        self.earlier =
            Losses { sum: earlier.sum + window.sum, count: earlier.count + window.count };
        self.window_began = None;
        earlier.count > 0.0 && window.sum / window.count > earlier.sum / earlier.count + DECAY
    }
}

fn first_rows(model: &SensorModel) -> f64 {
    let steps = FIRST_DAYS * DAY / model.spec().interval_seconds;
    let reporting = model.network.roster.reporting();
    steps.clamp(FIRST_STEPS[0], FIRST_STEPS[1]) * reporting.max(1) as f64
}

fn mark_of(tip: &Published) -> Mark {
    let count =
        |model: &SensorModel| model.spec().sensors.len() + model.network.roster.telling_newcomers();
    let sensors = tip.model.sensors();
    let time = sensors.and_then(SensorModel::latest_time);
    Mark { rows: tip.rows, time, sensors: sensors.map_or(0, count) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accuracy_has_decayed_when_a_whole_week_is_clearly_worse() {
        let mut ledger = Ledger::default();
        let mut days_of_decay = Vec::new();
        for day in 0..40 {
            // One bad day, and later a lasting change.
            let loss = if day == 10 || day >= 24 { 2.0 } else { 1.0 };
            let score =
                Score { count: 100.0, negative_log_probability: 100.0 * loss, ..Score::default() };
            if ledger.has_decayed(Some(f64::from(day) * DAY), &[score]) {
                days_of_decay.push(day);
            }
        }
        assert_eq!(days_of_decay, [31, 39]);
    }
}
