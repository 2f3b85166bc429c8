//! One quantity known ahead, of one sensor or of all: its latest values, and what they replaced.

use super::series::{Series, mean_of};
use crate::model::saved::{stored, v2};
use crate::model::sensor::spec::Calendar;

/// Slots that can wait for their readings: over a year of hours.
const SLOTS_AHEAD: usize = 10_000;
/// Beyond this many values by step, those furthest ahead are kept only as their slots' means.
const MOST_REVISIONS: usize = 16_384;

#[derive(Clone, Copy)]
pub(crate) struct Revision {
    step: i64,
    slot: i64,
    /// The network's last whole slot when it came.
    sent: i64,
    value: f32,
}

#[derive(Clone, Default)]
pub(crate) struct InputSeries {
    /// The mean over each slot's steps of their latest values.
    pub slots: Series,
    /// For slots that are not over, by step and then in the order sent.
    revisions: Vec<Revision>,
}

impl InputSeries {
    fn of_slot(&self, slot: i64) -> impl Iterator<Item = &[Revision]> {
        let from = self.revisions.partition_point(|revision| revision.slot < slot);
        let end = self.revisions.partition_point(|revision| revision.slot <= slot);
        self.revisions[from..end.max(from)].chunk_by(|a, b| a.step == b.step)
    }

    /// `now` is the network's last whole slot. Returns false if there is no room so far ahead.
    pub fn set(
        &mut self,
        step: i64,
        value: f32,
        now: Option<i64>,
        kept: usize,
        calendar: &Calendar,
    ) -> bool {
        let slot = calendar.slot(step);
        if let Some(now) = now {
            self.slots.forget_before(now.min(slot) - kept as i64);
            // The slot after `now` is still to be learnt from, and `now` itself may be.
            self.revisions.retain(|revision| revision.slot >= now - 1 || revision.slot == slot);
        }
        if !self.slots.has_room(slot, kept + SLOTS_AHEAD) {
            return false;
        }
        if self.revisions.len() >= MOST_REVISIONS {
            let furthest = self.revisions[MOST_REVISIONS / 2].slot;
            self.revisions.retain(|revision| revision.slot < furthest || revision.slot == slot);
        }
        let new = Revision { step, slot, sent: now.unwrap_or(i64::MIN), value };
        let end = self.revisions.partition_point(|old| (old.slot, old.step) <= (slot, step));
        // One revision is kept for each doubling of the lead.
        let lead = |revision: &Revision| slot.saturating_sub(revision.sent).max(1).ilog2();
        match self.revisions[..end].last_mut().filter(|old| old.step == step) {
            Some(old) if old.value == value => {}
            Some(old) if lead(old) <= lead(&new) => old.value = value,
            _ => self.revisions.insert(end, new),
        }
        let latest = mean_of(self.of_slot(slot).map(|sent| sent[sent.len() - 1].value));
        self.slots.set(slot, latest, kept + SLOTS_AHEAD);
        true
    }

    /// The slot's value as it stood at `origin`, or else as it was first sent. NaN if not on record.
    pub fn as_of(&self, slot: i64, origin: i64) -> f32 {
        let then = |sent: &[Revision]| {
            sent.iter().rfind(|old| old.sent <= origin).unwrap_or(&sent[0]).value
        };
        mean_of(self.of_slot(slot).map(then))
    }

    /// Lets a newer value for all sensors show through.
    pub fn clear(&mut self, slot: i64) {
        self.revisions.retain(|revision| revision.slot != slot);
        if !self.slots.get(slot).is_nan() {
            self.slots.set(slot, f32::NAN, 0);
        }
    }
}

stored!(Revision as v2::Revision { step, slot, sent, value });
stored!(InputSeries as v2::InputSeries { slots, revisions });
