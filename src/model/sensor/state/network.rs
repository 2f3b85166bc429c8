//! A network as one rank sees it: its own sensors' tracks, and what it knows of the others.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::echo::{Echo, Heard};
use super::episodes::EpisodeKind;
use super::errors::takes_turn;
use super::inputs::InputSeries;
use super::past::Pooled;
use super::profile::Baseline;
use super::reading::Signal;
use super::recording::{Entry, Recorded, record};
use super::roster::{Card, Member, Roster, Source};
use super::seat::Seat;
use super::topology::{Link, Links, Topology};
use super::track::{Gauge, Track};
use crate::error::Result;
use crate::gp::Share;
use crate::model::saved::damaged;
use crate::model::sensor::spec::{Calendar, DAY, Division, LONGEST_GAP, SensorSpec, SiteSpec};
use crate::paged::Paged;

/// Sensors below which a round is not worth sharing between threads.
pub(crate) const SENSORS_PER_TASK: usize = 48;
/// After this long, a sensor that is not in the model file may have to make room for a new one.
const LONGEST_SILENCE: f64 = 30.0 * DAY;

/// The sensors that were first seen in the stream. Their numbers follow those of the file.
#[derive(Clone, Default)]
struct Newcomers {
    ids: Vec<String>,
    numbers: HashMap<String, usize>,
}

#[derive(Clone)]
pub(crate) struct Network {
    fixed: Arc<Topology>,
    newcomers: Arc<Newcomers>,
    pub(super) seats: Paged<Seat, 256>,
    /// Parts of other ranks' tracks, in a copy that serves one query.
    pub(super) borrowed: Arc<HashMap<usize, Track>>,
    pub roster: Roster,
    pub pooled: Arc<Pooled>,
    /// By input: the values that hold for every sensor.
    pub inputs: Arc<Vec<InputSeries>>,
    /// The step that the network had reached when the current round began.
    pub now: Option<i64>,
}

impl Network {
    pub fn new(spec: Arc<SensorSpec>, share: Share) -> Result<Self> {
        let fixed = Topology::new(spec.clone(), share)?;
        let seat = |(sensor, site): (usize, &SiteSpec)| {
            if fixed.division.owns(sensor) {
                Track::new(site.statistics.as_ref(), &spec, &fixed.calendar).into()
            } else if fixed.links[sensor].hearers.contains(&share.rank) {
                Echo::default().into()
            } else {
                Seat::default()
            }
        };
        let member = |site: &SiteSpec| Member {
            source: if site.statistics.is_some() { Source::Fitted } else { Source::Listed },
            ..Member::default()
        };
        Ok(Self {
            seats: spec.sensors.iter().enumerate().map(seat).collect(),
            fixed: Arc::new(fixed),
            newcomers: Arc::default(),
            borrowed: Arc::default(),
            roster: spec.sensors.iter().map(member).collect(),
            pooled: Arc::default(),
            inputs: Arc::new(vec![InputSeries::default(); spec.inputs.len()]),
            now: None,
        })
    }

    pub fn newcomers(&self) -> &[String] {
        &self.newcomers.ids
    }

    pub fn restore_newcomers(&mut self, ids: &[String]) -> Result<()> {
        match ids.iter().all(|id| self.admit(id, |_| true).is_some()) {
            true => Ok(()),
            false => Err(damaged("it has more sensors than the model file allows")),
        }
    }

    pub fn division(&self) -> &Division {
        &self.fixed.division
    }

    pub fn own_sensors(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(|&sensor| self.division().owns(sensor))
    }

    /// Of a sensor of this rank, or one that it has borrowed.
    pub fn track(&self, sensor: usize) -> &Track {
        let borrowed =
            || self.borrowed.get(&sensor).expect("another rank's track is borrowed first");
        self.seats[sensor].track().unwrap_or_else(borrowed)
    }

    /// `None` for another rank's sensor.
    pub fn change_track<T>(
        &mut self,
        sensor: usize,
        change: impl FnOnce(&mut Track) -> T,
    ) -> Option<T> {
        self.division().owns(sensor).then(|| &mut self.seats[sensor])?.change_track(change)
    }

    pub fn card(&self, sensor: usize) -> &Card {
        &self.roster.member(sensor).card
    }

    /// The newest reading at or before a step, of a sensor that one of this rank's hears.
    pub fn heard_until(&self, sensor: usize, step: i64) -> Option<Heard> {
        self.seats[sensor].until(step)
    }

    /// Notes a reading that has been recorded, if it is another rank's and is heard on this one.
    pub fn hear(&mut self, sensor: usize, step: i64, signal: Option<Signal>) {
        if self.seats[sensor].is_echo() {
            self.seats[sensor].change_echo(|echo| echo.record(step, signal));
        }
    }

    /// Drops what a sensor stamped at `step` or later. Its card is still to be told.
    pub fn rewind(&mut self, sensor: usize, step: i64) {
        self.seats[sensor].change_track(|track| track.rewind(step, &self.fixed.calendar));
        self.seats[sensor].change_echo(|echo| echo.rewind(step));
    }

    /// Whether it is a sensor's turn to teach the forecaster and the intervals.
    pub fn teaches(&self, sensor: usize, step: i64) -> bool {
        takes_turn(sensor, step, self.spec().teaching_stride())
    }

    pub fn spec(&self) -> &SensorSpec {
        &self.fixed.spec
    }

    pub fn calendar(&self) -> &Calendar {
        &self.fixed.calendar
    }

    pub fn len(&self) -> usize {
        self.roster.len()
    }

    /// `None` for a sensor first seen in the stream.
    pub fn site(&self, sensor: usize) -> Option<&SiteSpec> {
        self.spec().sensors.get(sensor)
    }

    pub fn links(&self, sensor: usize) -> &Links {
        &self.fixed.links[sensor.min(self.fixed.links.len() - 1)]
    }

    pub fn id(&self, sensor: usize) -> &str {
        self.site(sensor).map_or_else(
            || &self.newcomers.ids[sensor - self.spec().sensors.len()],
            |site| &site.id,
        )
    }

    pub fn number(&self, id: &str) -> Option<usize> {
        self.fixed.numbers.get(id).or_else(|| self.newcomers.numbers.get(id)).copied()
    }

    /// The number of a new sensor. A full model gives it that of the newcomer that has been silent
    /// longest, if that is very long, and `is_spared` does not name it.
    pub fn admit(&mut self, id: &str, is_spared: impl Fn(&str) -> bool) -> Option<usize> {
        let listed = self.spec().sensors.len();
        if self.len() < self.spec().max_sensors {
            self.seats.push(self.new_seat(self.len()));
            self.roster.add_newcomer();
            let newcomers = Arc::make_mut(&mut self.newcomers);
            newcomers.ids.push(id.to_owned());
            newcomers.numbers.insert(id.to_owned(), self.roster.len() - 1);
            return Some(self.len() - 1);
        }
        let longest =
            ((LONGEST_SILENCE / self.calendar().grid.interval) as i64).max(2 * LONGEST_GAP);
        let gone_before = self.now? - longest;
        let heard = (listed..self.len())
            .filter_map(|sensor| Some((self.card(sensor).newest_step()?, sensor)));
        let (_, sensor) = heard
            .filter(|&(step, sensor)| step < gone_before && !is_spared(self.id(sensor)))
            .min()?;
        self.seats[sensor] = self.new_seat(sensor);
        self.roster.change(sensor, |member| *member = Member::default());
        let Newcomers { ids, numbers } = Arc::make_mut(&mut self.newcomers);
        numbers.remove(&std::mem::replace(&mut ids[sensor - listed], id.to_owned()));
        numbers.insert(id.to_owned(), sensor);
        Some(sensor)
    }

    fn new_seat(&self, sensor: usize) -> Seat {
        match self.division().owns(sensor) {
            true => Track::new(None, self.spec(), self.calendar()).into(),
            false => Seat::default(),
        }
    }

    /// The step that a sensor's neighbours have reached: the second latest, as one may be wrong.
    pub fn company(&self, sensor: usize) -> Option<i64> {
        let steps = self
            .links(sensor)
            .neighbours
            .iter()
            .filter_map(|link| self.card(link.sensor).last_step);
        let [first, second] = steps.fold([None, None], |[first, second], step| {
            [first.max(Some(step)), second.max(first.min(Some(step)))]
        });
        second.or(first)
    }

    /// The step that the network has reached, by the votes as they stand.
    pub fn clock(&self) -> Option<i64> {
        self.roster.clock(self.now)
    }

    /// Raises an episode for each sensor that the time has left behind. One that was heard in
    /// this tick or the last is catching up.
    pub fn note_silences(&mut self) {
        let (fixed, Some(now)) = (self.fixed.clone(), self.now) else { return };
        for sensor in 0..self.len() {
            let Member { card, ballot, .. } = self.roster.member(sensor);
            if self.roster.tick.saturating_sub(ballot.heard) > 1
                && card.silent_at.is_some_and(|step| now >= step)
            {
                self.roster.change(sensor, |Member { card, .. }| {
                    (card.has_episodes, card.open_episode, card.silent_at) =
                        (true, Some(EpisodeKind::Silent), None);
                });
                self.change_track(sensor, |track| {
                    track.review.watch.raise_silence(now, &fixed.spec, &fixed.calendar)
                });
            }
        }
    }

    pub fn gauge(&self, sensor: usize) -> Gauge {
        self.track(sensor).gauge(self.spec().statistics_of(sensor))
    }

    /// Sets an input of one sensor, or of all. Returns false if this rank has no room so far ahead.
    pub fn set_input(
        &mut self,
        sensor: Option<usize>,
        input: usize,
        step: i64,
        value: f32,
        now: Option<i64>,
    ) -> bool {
        let Topology { spec, calendar, .. } = &*self.fixed;
        let now = now.map(|step| calendar.last_whole_slot(step));
        let set =
            |series: &mut InputSeries| series.set(step, value, now, spec.kept_slots(), calendar);
        if let Some(sensor) = sensor.filter(|_| spec.sensor.is_some()) {
            let set_own = |track: &mut Track| {
                track.inputs.resize(spec.inputs.len(), InputSeries::default());
                set(&mut track.inputs[input])
            };
            return self.seats[sensor].change_track(set_own).unwrap_or(true);
        }
        let slot = calendar.slot(step);
        for sensor in 0..self.seats.len() {
            let own = self.seats[sensor].track().and_then(|track| track.inputs.get(input));
            if own.is_some_and(|own| !own.slots.get(slot).is_nan()) {
                self.seats[sensor].change_track(|track| track.inputs[input].clear(slot));
            }
        }
        set(&mut Arc::make_mut(&mut self.inputs)[input])
    }

    pub fn is_unseen(&self, sensor: usize) -> bool {
        self.roster.member(sensor).is_unseen()
    }

    /// The neighbours whose profiles stand in for that of a sensor while it is unseen.
    pub fn profile_lenders(&self, sensor: usize) -> &[Link] {
        if self.is_unseen(sensor) { &self.links(sensor).neighbours } else { &[] }
    }

    pub fn baseline(&self, sensor: usize, time: f64) -> Baseline {
        let own = |sensor: usize| self.track(sensor).profile.at(time, self.calendar());
        let lenders = self.profile_lenders(sensor);
        if lenders.is_empty() {
            return own(sensor);
        }
        let mut borrowed = Baseline::default();
        lenders.iter().for_each(|link| borrowed.add(link.weight, own(link.sensor)));
        borrowed
    }

    /// Records readings of different sensors of this rank in their tracks. The roster and the
    /// network's sums are still to be told.
    pub fn record(&mut self, entries: Vec<Entry>) -> Vec<Recorded> {
        let sensors: Vec<_> = entries.iter().map(|entry| entry.sensor).collect();
        let mut seats: Vec<_> =
            sensors.iter().map(|&sensor| std::mem::take(&mut self.seats[sensor])).collect();
        let Topology { spec, calendar, .. } = &*self.fixed;
        let record = |(seat, entry): (&mut Seat, Entry)| {
            seat.change_track(|track| record(track, entry, spec, calendar)).expect("its own sensor")
        };
        let recorded =
            seats.par_iter_mut().zip(entries).with_min_len(SENSORS_PER_TASK).map(record).collect();
        sensors.into_iter().zip(seats).for_each(|(sensor, seat)| self.seats[sensor] = seat);
        recorded
    }

    /// Adds [`Recorded::pooled`] of a reading at `step`.
    pub fn pool(&mut self, step: i64, sums: Option<[f32; 2]>) {
        // Stamps from a wrong clock would be there when their time came.
        let is_timely = self.now.is_none_or(|now| step <= now + LONGEST_GAP);
        if let Some(sums) = sums.filter(|_| is_timely) {
            let Topology { spec, calendar, .. } = &*self.fixed;
            Arc::make_mut(&mut self.pooled).add(calendar.slot(step), sums, spec.kept_slots());
        }
    }
}
