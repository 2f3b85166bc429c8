//! All sensors' tracks, and the links between them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use rayon::prelude::*;

use super::pending::Forecast;
use super::profile::Baseline;
use super::reading::{Reading, Standing};
use super::track::Track;
use crate::error::Result;
use crate::model::saved::damaged;
use crate::model::sensor::spec::{Calendar, LONGEST_GAP, SensorSpec, SiteSpec};

/// Sensors below which a round is not worth sharing between threads.
pub(crate) const SENSORS_PER_TASK: usize = 48;
/// Sensors heard within this many rounds have a say in what time it is.
const VOTING_ROUNDS: u64 = 24;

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
    /// Rounds with a fresh reading so far. A round is the readings of one step in one batch.
    pub rounds: u64,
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
        let fixed = Arc::new(Fixed { spec, calendar, numbers, links });
        Ok(Self { fixed, newcomers: Arc::default(), tracks, rounds: 0 })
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

    /// The number of a new sensor, unless the model is full.
    pub fn admit(&mut self, id: &str) -> Option<usize> {
        let sensor = Some(self.len()).filter(|&sensor| sensor < self.spec().max_sensors)?;
        let newcomers = Arc::make_mut(&mut self.newcomers);
        newcomers.ids.push(id.to_owned());
        newcomers.numbers.insert(id.to_owned(), sensor);
        self.tracks.push(Arc::new(Track::new(None, self.spec(), self.calendar())));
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

    /// The latest step that several of the sensors lately heard from agree on.
    pub fn clock(&self) -> Option<i64> {
        let voters = self
            .tracks
            .iter()
            .filter(|track| self.rounds.saturating_sub(track.heard) < VOTING_ROUNDS);
        let mut steps: Vec<i64> = voters.filter_map(|track| Some(track.last()?.step)).collect();
        steps.sort_unstable_by(|a, b| b.cmp(a));
        let quorum = (steps.len() / 2 + 1).min(3);
        steps
            .windows(quorum)
            .find(|run| run[0] - run[quorum - 1] <= LONGEST_GAP)
            .map(|run| run[0])
            .or(steps.last().copied())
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

    /// Records a round: readings of different sensors, in ascending order of sensor.
    pub fn record(&mut self, entries: Vec<Entry>) -> Vec<Recorded> {
        let (mut rest, mut next) = (self.tracks.iter_mut(), 0);
        let pair = |entry: Entry| {
            let track = rest.nth(entry.sensor - next).expect("entries are in order of sensor");
            next = entry.sensor + 1;
            (track, entry)
        };
        let pairs: Vec<_> = entries.into_iter().map(pair).collect();
        let (Fixed { spec, calendar, .. }, round) = (&*self.fixed, self.rounds);
        let record = |(track, entry): (&mut Arc<Track>, Entry)| {
            let track = Arc::make_mut(track);
            let step = calendar.step(entry.time);
            let fresh = track.last().is_none_or(|last| last.step < step);
            let (reading, baseline) = track.record(entry.time, entry.value, spec, calendar);
            let mut recorded = Recorded { reading, baseline, settled: Vec::new() };
            if fresh {
                track.heard = round;
                settle(track, entry.forecasts, &mut recorded, spec, calendar);
            }
            recorded
        };
        pairs.into_par_iter().with_min_len(SENSORS_PER_TASK).map(record).collect()
    }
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
