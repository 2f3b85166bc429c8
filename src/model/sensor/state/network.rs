//! All sensors' tracks, and the links between them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use rayon::prelude::*;

use super::clock::{Vote, elect};
use super::episodes::Sighting;
use super::inputs::InputSeries;
use super::past::Pooled;
use super::pending::Forecast;
use super::profile::Baseline;
use super::reading::{Reading, Standing};
use super::track::{Gauge, Track};
use crate::error::Result;
use crate::model::saved::damaged;
use crate::model::sensor::spec::{Calendar, DAY, LONGEST_GAP, SensorSpec, SiteSpec, Statistics};

/// Sensors below which a round is not worth sharing between threads.
pub(crate) const SENSORS_PER_TASK: usize = 48;
/// In units. No one sensor counts for more than this in the network's sums.
const LARGEST_POOLED: f32 = 5.0;
/// After this long, a sensor that is not in the model file may have to make room for a new one.
const LONGEST_SILENCE: f64 = 30.0 * DAY;

#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub sensor: usize,
    /// The weights of a list add up to 1.
    pub weight: f64,
}

/// Heaviest first.
#[derive(Default)]
pub(crate) struct Links {
    pub neighbours: Vec<Link>,
    pub leaders: Vec<Link>,
}

struct Fixed {
    spec: Arc<SensorSpec>,
    calendar: Calendar,
    numbers: HashMap<String, usize>,
    /// One more than there are sites: the last, empty, serves new sensors.
    links: Vec<Links>,
}

/// The sensors that were first seen in the stream. Their numbers follow those of the file.
#[derive(Clone, Default)]
struct Newcomers {
    ids: Vec<String>,
    numbers: HashMap<String, usize>,
}

#[derive(Clone)]
pub(crate) struct Network {
    fixed: Arc<Fixed>,
    newcomers: Arc<Newcomers>,
    pub tracks: Vec<Arc<Track>>,
    pub pooled: Arc<Pooled>,
    /// By input: the values that hold for every sensor.
    pub inputs: Arc<Vec<InputSeries>>,
    /// Of the vote on the time.
    pub tick: u64,
    /// The step that the network had reached when the current round began.
    pub now: Option<i64>,
}

/// A reading to record, with the forecasts from its sensor's previous step if it is fresh.
pub(crate) struct Entry {
    pub sensor: usize,
    pub time: f64,
    pub value: f64,
    pub forecasts: Vec<Forecast>,
}

pub(crate) struct Recorded {
    pub reading: Reading,
    pub baseline: Baseline,
    /// The forecasts that fell due, each with the index of its horizon.
    pub settled: Vec<(usize, Forecast)>,
    /// What it adds to [`Pooled`].
    pooled: Option<[f32; 2]>,
}

impl Recorded {
    /// The forecasts that may be learnt from.
    pub fn sound(&self) -> impl Iterator<Item = &(usize, Forecast)> {
        let sound = self.reading.standing == Standing::Sound;
        self.settled
            .iter()
            .filter(move |(_, forecast)| sound && forecast.standing == Standing::Sound)
    }
}

impl Network {
    pub fn new(spec: Arc<SensorSpec>) -> Result<Self> {
        let calendar = Calendar::new(&spec)?;
        let numbers: HashMap<_, _> =
            spec.sensors.iter().map(|site| site.id.clone()).zip(0..).collect();
        let resolve = |weights: &BTreeMap<String, f64>| {
            let total: f64 = weights.values().sum();
            let link = |(id, weight): (&String, &f64)| Link {
                sensor: numbers[id],
                weight: weight / total,
            };
            let mut links: Vec<_> = weights.iter().map(link).collect();
            links.sort_by(|a, b| b.weight.total_cmp(&a.weight));
            links
        };
        let of_site = |site: &SiteSpec| Links {
            neighbours: resolve(&site.neighbours),
            leaders: resolve(&site.leaders),
        };
        let links = spec.sensors.iter().map(of_site).chain([Links::default()]).collect();
        let track =
            |site: &SiteSpec| Arc::new(Track::new(site.statistics.as_ref(), &spec, &calendar));
        let tracks = spec.sensors.iter().map(track).collect();
        let inputs = Arc::new(vec![InputSeries::default(); spec.inputs.len()]);
        let fixed = Arc::new(Fixed { spec, calendar, numbers, links });
        Ok(Self {
            fixed,
            newcomers: Arc::default(),
            tracks,
            pooled: Arc::default(),
            inputs,
            tick: 0,
            now: None,
        })
    }

    pub fn newcomers(&self) -> &[String] {
        &self.newcomers.ids
    }

    pub fn restore(&mut self, newcomers: Vec<String>, tracks: Vec<Arc<Track>>) -> Result<()> {
        let horizons = self.spec().forecaster.horizons.len();
        let fits = |track: &Arc<Track>| {
            track.horizons.len() == horizons
                && track.profile.fits(self.calendar())
                && track.is_in_order()
                && [0, self.spec().inputs.len()].contains(&track.inputs.len())
        };
        let count = self.len() + newcomers.len();
        if tracks.len() != count || count > self.spec().max_sensors || !tracks.iter().all(fits) {
            return Err(damaged("its sensors are not those of the model file"));
        }
        let numbers = newcomers.iter().cloned().zip(self.len()..).collect();
        self.newcomers = Arc::new(Newcomers { ids: newcomers, numbers });
        self.tracks = tracks;
        Ok(())
    }

    pub fn spec(&self) -> &SensorSpec {
        &self.fixed.spec
    }

    pub fn calendar(&self) -> &Calendar {
        &self.fixed.calendar
    }

    pub fn len(&self) -> usize {
        self.tracks.len()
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
        let (listed, track) =
            (self.spec().sensors.len(), Track::new(None, self.spec(), self.calendar()));
        if self.len() < self.spec().max_sensors {
            self.tracks.push(Arc::new(track));
            let newcomers = Arc::make_mut(&mut self.newcomers);
            newcomers.ids.push(id.to_owned());
            newcomers.numbers.insert(id.to_owned(), self.tracks.len() - 1);
            return Some(self.len() - 1);
        }
        let longest =
            ((LONGEST_SILENCE / self.calendar().grid.interval) as i64).max(2 * LONGEST_GAP);
        let gone_before = self.now? - longest;
        let heard = (listed..self.len())
            .filter_map(|sensor| Some((self.tracks[sensor].newest()?.0, sensor)));
        let (_, sensor) = heard
            .filter(|&(step, sensor)| step < gone_before && !is_spared(self.id(sensor)))
            .min()?;
        self.tracks[sensor] = Arc::new(track);
        let Newcomers { ids, numbers } = Arc::make_mut(&mut self.newcomers);
        numbers.remove(&std::mem::replace(&mut ids[sensor - listed], id.to_owned()));
        numbers.insert(id.to_owned(), sensor);
        Some(sensor)
    }

    /// The step that a sensor's neighbours have reached: the second latest, as one may be wrong.
    pub fn company(&self, sensor: usize) -> Option<i64> {
        let steps = self
            .links(sensor)
            .neighbours
            .iter()
            .filter_map(|link| Some(self.tracks[link.sensor].last()?.step));
        let [first, second] = steps.fold([None, None], |[first, second], step| {
            [first.max(Some(step)), second.max(first.min(Some(step)))]
        });
        second.or(first)
    }

    /// The step that the network has reached, by the votes as they stand.
    pub fn clock(&self) -> Option<i64> {
        let vote = |track: &Arc<Track>| {
            let step = track.dissent.or_else(|| Some(track.newest()?.0))?;
            Some(Vote { step, age: self.tick.saturating_sub(track.heard) })
        };
        elect(&self.tracks.iter().filter_map(vote).collect::<Vec<_>>(), self.now)
    }

    /// Notes that a sensor vouches for its newest step, or else for the earlier one in `dissent`.
    pub fn vote(&mut self, sensor: usize, dissent: Option<i64>) {
        let track = Arc::make_mut(&mut self.tracks[sensor]);
        self.tick += u64::from(track.heard == self.tick && track.newest().is_some());
        (track.heard, track.dissent) = (self.tick, dissent);
    }

    /// Raises an episode for each sensor that the time has left behind. One that was heard in
    /// this tick or the last is catching up.
    pub fn note_silences(&mut self) {
        let (Fixed { spec, calendar, .. }, Some(now)) = (&*self.fixed, self.now) else { return };
        for track in &mut self.tracks {
            if self.tick.saturating_sub(track.heard) > 1 && track.review.watch.falls_silent(now) {
                Arc::make_mut(track).review.watch.raise_silence(now, spec, calendar);
            }
        }
    }

    pub fn gauge(&self, sensor: usize) -> Gauge {
        let own = self.site(sensor).and_then(|site| site.statistics.as_ref());
        self.tracks[sensor].gauge(own.unwrap_or(&self.spec().statistics))
    }

    /// Sets an input of one sensor, or of all. Returns false if there is no room so far ahead.
    pub fn set_input(
        &mut self,
        sensor: Option<usize>,
        input: usize,
        step: i64,
        value: f32,
        now: Option<i64>,
    ) -> bool {
        let Fixed { spec, calendar, .. } = &*self.fixed;
        let series = if let Some(sensor) = sensor.filter(|_| spec.sensor.is_some()) {
            let own = &mut Arc::make_mut(&mut self.tracks[sensor]).inputs;
            own.resize(spec.inputs.len(), InputSeries::default());
            &mut own[input]
        } else {
            let slot = calendar.slot(step);
            let has_own = |track: &&mut Arc<Track>| {
                track.inputs.get(input).is_some_and(|own| !own.slots.get(slot).is_nan())
            };
            for track in self.tracks.iter_mut().filter(has_own) {
                Arc::make_mut(track).inputs[input].clear(slot);
            }
            &mut Arc::make_mut(&mut self.inputs)[input]
        };
        let now = now.map(|step| calendar.last_whole_slot(step));
        series.set(step, value, now, spec.kept_slots(), calendar)
    }

    /// Whether it has neither a reading nor statistics of its own.
    pub fn is_unseen(&self, sensor: usize) -> bool {
        self.tracks[sensor].last().is_none()
            && self.site(sensor).is_none_or(|site| site.statistics.is_none())
    }

    /// From the sensor's profile or, if it is unseen, from those of its neighbours.
    pub fn baseline(&self, sensor: usize, time: f64) -> Baseline {
        let own = |sensor: usize| self.tracks[sensor].profile.at(time, self.calendar());
        let neighbours = &self.links(sensor).neighbours;
        if !self.is_unseen(sensor) || neighbours.is_empty() {
            return own(sensor);
        }
        let mut borrowed = Baseline::default();
        neighbours.iter().for_each(|link| borrowed.add(link.weight, own(link.sensor)));
        borrowed
    }

    /// Records a round: readings of different sensors.
    pub fn record(&mut self, entries: Vec<Entry>) -> Vec<Recorded> {
        let mut sensors: Vec<_> = entries.iter().map(|entry| entry.sensor).zip(0..).collect();
        sensors.sort_unstable();
        let (mut rest, mut next) = (self.tracks.iter_mut(), 0);
        let mut tracks: Vec<_> = entries.iter().map(|_| None).collect();
        for (sensor, index) in sensors {
            (tracks[index], next) = (rest.nth(sensor - next), sensor + 1);
        }
        let pairs: Vec<_> = tracks.into_iter().flatten().zip(entries).collect();
        let Fixed { spec, calendar, .. } = &*self.fixed;
        let record = |(track, entry): (&mut Arc<Track>, Entry)| {
            let track = Arc::make_mut(track);
            let step = calendar.step(entry.time);
            let fresh = track.last().is_none_or(|last| last.step < step);
            let is_update = track.last().is_some_and(|last| last.step == step);
            let (reading, baseline) = track.record(entry.time, entry.value, spec, calendar);
            let own = spec.sensors.get(entry.sensor).and_then(|site| site.statistics.as_ref());
            let pooled = remember(
                track,
                &reading,
                is_update,
                own.unwrap_or(&spec.statistics),
                spec,
                calendar,
            );
            let mut recorded = Recorded { reading, baseline, settled: Vec::new(), pooled };
            if fresh {
                settle(track, entry.forecasts, &mut recorded, spec, calendar);
                let (scale, stuck_steps) = (track.profile.scale(), track.stuck_steps);
                let sighting =
                    Sighting { reading: &reading, expected: baseline, scale, stuck_steps };
                track.review.add(sighting, &recorded.settled, spec, calendar);
            }
            recorded
        };
        let recorded: Vec<_> =
            pairs.into_par_iter().with_min_len(SENSORS_PER_TASK).map(record).collect();
        for Recorded { reading, pooled, .. } in &recorded {
            // Stamps from a wrong clock would be there when their time came.
            let is_timely = self.now.is_none_or(|now| reading.step <= now + LONGEST_GAP);
            if let Some(sums) = pooled.filter(|_| is_timely) {
                Arc::make_mut(&mut self.pooled).add(
                    calendar.slot(reading.step),
                    sums,
                    spec.kept_slots(),
                );
            }
        }
        recorded
    }
}

/// Adds a reading to its sensor's [`Past`], and returns what it tells of the network.
fn remember(
    track: &mut Track,
    reading: &Reading,
    is_update: bool,
    statistics: &Statistics,
    spec: &SensorSpec,
    calendar: &Calendar,
) -> Option<[f32; 2]> {
    let (room, gauge) = (spec.kept_slots(), track.gauge(statistics));
    if room == 0 || !matches!(reading.standing, Standing::Sound | Standing::Strange) {
        return None;
    }
    let value =
        (reading.value - gauge.zero - track.profile.rhythm_at(reading.time, calendar)) as f32;
    let base = track.past.add(reading.step, value, is_update, room, calendar) / gauge.unit as f32;
    let departure = (value / gauge.unit as f32 - base).clamp(-LARGEST_POOLED, LARGEST_POOLED);
    let is_telling = reading.standing == Standing::Sound && !is_update && departure.is_finite();
    is_telling.then(|| [departure, gauge.size(base).min(LARGEST_POOLED)])
}

/// Queues the new forecasts, and lets the sensor learn from those that fall due.
fn settle(
    track: &mut Track,
    forecasts: Vec<Forecast>,
    recorded: &mut Recorded,
    spec: &SensorSpec,
    calendar: &Calendar,
) {
    let Reading { step, value, .. } = recorded.reading;
    for (ahead, forecast) in track.horizons.iter_mut().zip(forecasts) {
        ahead.waiting.push_back(forecast);
    }
    for (index, ahead) in track.horizons.iter_mut().enumerate() {
        while let Some(forecast) = ahead.waiting.pop_front_if(|forecast| forecast.due <= step) {
            recorded.settled.extend((forecast.due == step).then_some((index, forecast)));
        }
    }
    for (index, forecast) in recorded.sound() {
        let horizon = &spec.forecaster.horizons[*index];
        track.horizons[*index].learn(forecast, value, horizon, calendar.memory_steps());
    }
}
