//! A sensor's running level, scale and seasonal profile.
//!
//! The profile is three tables of means: over every day, over working days or weekends, and over
//! one weekday. Each is shrunk towards the one before, so finer seasons appear as the data allows.

use crate::model::saved::{Stored, stored, v1};
use crate::model::sensor::spec::{Calendar, Rhythm, Statistics};
use crate::paged::Paged;

/// Cycles of data at which a knot counts as half known.
const HALF_KNOWN: f64 = 0.05;
/// Cycles of data at which a knot's own scale counts as much as the sensor's.
const SCALE_SHRINKAGE: f64 = 2.0;
/// In scales. Larger departures count as this much in the scale.
const LARGEST_DEPARTURE: f64 = 10.0;
/// In scales: what the field hears of one reading, and what a season may add to that.
const LARGEST_FIELD_VALUE: f64 = 5.0;
const LARGEST_SEASON: f64 = 15.0;
/// The finer tables' shares of the memory, so that all three reach back about equally far.
const KIND_MEMORY: f64 = 0.7;
const WEEKDAY_MEMORY: f64 = 0.3;
/// In its own cycles: when the rhythm counts half, and the least that it remembers.
const RHYTHM_SHRINKAGE: f64 = 0.5;
const LEAST_RHYTHM_MEMORY: f64 = 8.0;

/// A mean that forgets once it holds its memory's worth of weight.
#[derive(Clone, Copy, Default)]
pub(crate) struct Running<T> {
    mean: T,
    weight: T,
}

impl Running<f64> {
    fn add(&mut self, value: f64, weight: f64, memory: f64) {
        self.weight = (self.weight + weight).min(memory.max(weight));
        self.mean += weight / self.weight * (value - self.mean);
    }
}

impl Running<f32> {
    fn add(&mut self, value: f64, weight: f64, memory: f64) {
        let mut wide = Running { mean: f64::from(self.mean), weight: f64::from(self.weight) };
        wide.add(value, weight, memory);
        *self = Self { mean: wide.mean as f32, weight: wide.weight as f32 };
    }

    fn shrunk(self, towards: f64, shrinkage: f64) -> f64 {
        let weight = f64::from(self.weight);
        towards + weight / (weight + shrinkage) * (f64::from(self.mean) - towards)
    }
}

/// What is expected of a sensor at one time, before its recent readings are considered.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Baseline {
    pub mean: f64,
    /// The mean over all days, whatever their kind.
    pub any_day: f64,
    /// Standard deviation of a departure from `mean`.
    pub scale: f64,
    /// 1 at a time of day never seen, falling to 0.
    pub unknown: f64,
}

impl Baseline {
    /// A departure in scales, cut off so that one sensor cannot drag its neighbours far.
    pub fn field_value(&self, departure: f64) -> f64 {
        (departure / self.scale).clamp(-self.largest_field_value(), self.largest_field_value())
    }

    /// An unknown profile leaves the whole season in the departure.
    pub fn largest_field_value(&self) -> f64 {
        LARGEST_FIELD_VALUE + LARGEST_SEASON * self.unknown
    }

    pub fn add(&mut self, weight: f64, other: Self) {
        self.mean += weight * other.mean;
        self.any_day += weight * other.any_day;
        self.scale += weight * other.scale;
        self.unknown += weight * other.unknown;
    }
}

/// The tables at one time of the cycle.
#[derive(Clone, Copy, Default)]
struct Means {
    every_day: Running<f32>,
    kinds: [Running<f32>; 2],
    weekdays: [Running<f32>; 7],
    squared_scale: Running<f32>,
}

#[derive(Clone)]
pub(crate) struct Profile {
    /// The tables hold `(value - origin) / unit`, which keeps their single precision enough.
    origin: f64,
    unit: f64,
    level: Running<f64>,
    variance: Running<f64>,
    squared_scale: Running<f64>,
    /// Empty until the first reading.
    knots: Paged<Means, 11>,
    /// By knot of the rhythm, and then over all its knots.
    pub rhythm: Vec<Running<f32>>,
}

impl Profile {
    /// `own` says whether `usual` describes this sensor, or only others like it.
    pub fn new(statistics: &Statistics, own: bool, calendar: &Calendar) -> Self {
        let cycle = calendar.steps_per_cycle().max(12.0);
        let (level, spread) = if own { (cycle, cycle) } else { (0.01, 4.0) };
        Self {
            origin: statistics.mean,
            unit: statistics.scale,
            level: Running { mean: statistics.mean, weight: level },
            variance: Running { mean: statistics.deviation.powi(2), weight: spread },
            squared_scale: Running { mean: statistics.scale.powi(2), weight: spread },
            knots: Paged::default(),
            rhythm: Vec::new(),
        }
    }

    /// Leaves the level and the scales.
    pub fn drop_tables(&mut self) {
        (self.knots, self.rhythm) = Default::default();
    }

    pub fn fits(&self, calendar: &Calendar) -> bool {
        let rhythm = calendar.profile.rhythm.map_or(0, |rhythm| rhythm.knots + 1);
        [0, calendar.profile.knots].contains(&self.knots.len())
            && [0, rhythm].contains(&self.rhythm.len())
    }

    pub fn level(&self) -> f64 {
        self.level.mean
    }

    /// The floor keeps a sensor that stays constant for years from dividing by zero.
    pub fn deviation(&self) -> f64 {
        self.variance.mean.sqrt().max(1e-3 * self.unit)
    }

    pub fn scale(&self) -> f64 {
        self.squared_scale.mean.sqrt().max(1e-3 * self.unit)
    }

    pub fn at(&self, time: f64, calendar: &Calendar) -> Baseline {
        let (seasons, rhythm) = (self.seasons_at(time, calendar), self.rhythm_at(time, calendar));
        Baseline { mean: seasons.mean + rhythm, any_day: seasons.any_day + rhythm, ..seasons }
    }

    /// The rhythm's two knots around a time, with their shares.
    fn rhythm_knots(time: f64, rhythm: &Rhythm, calendar: &Calendar) -> [(usize, f64); 2] {
        let position = calendar.rhythm_position(time, rhythm);
        let (before, past) = (position.floor() as i64, position - position.floor());
        [(before, 1.0 - past), (before + 1, past)]
            .map(|(knot, share)| (knot.rem_euclid(rhythm.knots as i64) as usize, share))
    }

    /// What the rhythm adds, which averages zero.
    pub fn rhythm_at(&self, time: f64, calendar: &Calendar) -> f64 {
        let Some((rhythm, overall)) = calendar.profile.rhythm.zip(self.rhythm.last()) else {
            return 0.0;
        };
        let overall = f64::from(overall.mean);
        let part = |(knot, share): (usize, f64)| {
            share * (self.rhythm[knot].shrunk(overall, RHYTHM_SHRINKAGE) - overall)
        };
        self.unit * Self::rhythm_knots(time, &rhythm, calendar).map(part).iter().sum::<f64>()
    }

    fn absorb_rhythm(&mut self, time: f64, value: f64, calendar: &Calendar) {
        let Some(rhythm) = calendar.profile.rhythm else { return };
        self.rhythm.resize(rhythm.knots + 1, Running::default());
        let rest = (value - self.seasons_at(time, calendar).mean) / self.unit;
        let memory = (calendar.memory_steps() * calendar.grid.interval / rhythm.seconds)
            .max(LEAST_RHYTHM_MEMORY);
        // A full cycle of readings gives each knot a weight of 1.
        let weight = calendar.grid.interval / rhythm.seconds;
        self.rhythm[rhythm.knots].add(rest, weight, memory);
        for (knot, share) in
            Self::rhythm_knots(time, &rhythm, calendar).into_iter().filter(|knot| knot.1 > 1e-6)
        {
            self.rhythm[knot].add(rest, share * weight * rhythm.knots as f64, memory);
        }
    }

    /// Without the rhythm.
    pub fn seasons_at(&self, time: f64, calendar: &Calendar) -> Baseline {
        if self.knots.is_empty() {
            return Baseline {
                mean: self.level(),
                any_day: self.level(),
                scale: self.scale(),
                unknown: 1.0,
            };
        }
        let position = calendar.knot_position(time);
        let before = position.floor();
        let mut baseline = Baseline::default();
        baseline.add(1.0 - (position - before), self.at_knot(before as i64, calendar));
        baseline.add(position - before, self.at_knot(before as i64 + 1, calendar));
        baseline
    }

    fn at_knot(&self, number: i64, calendar: &Calendar) -> Baseline {
        let (knot, shrinkage) = (calendar.knot(number), calendar.profile.shrinkage);
        let Means { every_day, kinds, weekdays, squared_scale } = &self.knots[knot.of_cycle];
        let any_day = every_day.shrunk((self.level() - self.origin) / self.unit, shrinkage[0]);
        let kind = kinds[knot.kind].shrunk(any_day, shrinkage[1]);
        let mean = weekdays[knot.weekday].shrunk(kind, shrinkage[2]);
        let overall = (self.scale() / self.unit).powi(2);
        Baseline {
            mean: self.origin + self.unit * mean,
            any_day: self.origin + self.unit * any_day,
            scale: self.unit * squared_scale.shrunk(overall, SCALE_SHRINKAGE).sqrt(),
            unknown: HALF_KNOWN / (HALF_KNOWN + f64::from(every_day.weight)),
        }
    }

    pub fn knows_weekday(&self, time: f64, calendar: &Calendar) -> bool {
        let knot = calendar.knot(calendar.knot_position(time).round() as i64);
        self.knots.get(knot.of_cycle).is_some_and(|means| means.weekdays[knot.weekday].weight > 0.0)
    }

    pub fn shift(&mut self, amount: f64) {
        self.origin += amount;
        self.level.mean += amount;
    }

    /// Counts a reading in the level and deviation, which follow at once.
    pub fn note(&mut self, value: f64, calendar: &Calendar) {
        let (before, memory) = (value - self.level(), calendar.memory_steps());
        self.level.add(value, 1.0, memory);
        self.variance.add(before * (value - self.level()), 1.0, memory);
    }

    /// Counts a reading in the profile and scale. `departure` and `unknown` are as it found them.
    pub fn absorb(
        &mut self,
        time: f64,
        value: f64,
        departure: f64,
        unknown: f64,
        calendar: &Calendar,
    ) {
        self.absorb_rhythm(time, value, calendar);
        let (spec, value) = (&calendar.profile, value - self.rhythm_at(time, calendar));
        if self.knots.is_empty() {
            self.knots = std::iter::repeat_n(Means::default(), spec.knots).collect();
        }
        let known = (1.0 - unknown).powi(4).max(1e-3);
        let departure = departure.abs().min(LARGEST_DEPARTURE * self.scale());
        self.squared_scale.add(departure.powi(2), known, calendar.memory_steps());

        let position = calendar.knot_position(time);
        let reach =
            (position - spec.smoothing).ceil() as i64..=(position + spec.smoothing).floor() as i64;
        let nearness = |number: i64| 1.0 - (number as f64 - position).abs() / spec.smoothing;
        // A full cycle of readings gives each knot a weight of 1.
        let share = spec.knots as f64
            / calendar.steps_per_cycle()
            / reach.clone().map(nearness).sum::<f64>();
        let value = (value - self.origin) / self.unit;
        for number in reach.filter(|&number| nearness(number) > 1e-6) {
            let (knot, weight) = (calendar.knot(number), share * nearness(number));
            let means = &mut self.knots[knot.of_cycle];
            means.every_day.add(value, weight, spec.memory);
            means.kinds[knot.kind].add(value, weight, spec.memory * KIND_MEMORY);
            means.weekdays[knot.weekday].add(value, weight, spec.memory * WEEKDAY_MEMORY);
            means.squared_scale.add((departure / self.unit).powi(2), weight * known, spec.memory);
        }
    }
}

stored!(Running<f32> as v1::Running<f32> { mean, weight });
stored!(Running<f64> as v1::Running<f64> { mean, weight });

/// On disk, each table lists one day's knots after another's. The rhythm is stored apart.
impl Stored for Profile {
    type Disk = v1::Profile;

    fn to_disk(&self) -> v1::Profile {
        let table = |days: usize, mean: fn(&Means, usize) -> Running<f32>| {
            let of_day = |day| self.knots.iter().map(move |means| mean(means, day).to_disk());
            (0..days).flat_map(of_day).collect()
        };
        v1::Profile {
            origin: self.origin,
            unit: self.unit,
            level: self.level.to_disk(),
            variance: self.variance.to_disk(),
            squared_scale: self.squared_scale.to_disk(),
            every_day: table(1, |means, _| means.every_day),
            kinds: table(2, |means, day| means.kinds[day]),
            weekdays: table(7, |means, day| means.weekdays[day]),
            squared_scales: table(1, |means, _| means.squared_scale),
        }
    }

    fn from_disk(disk: v1::Profile) -> Self {
        let count = disk.every_day.len();
        let means = |knot: usize| {
            let mean = |table: &[v1::Running<f32>], day: usize| {
                let found = table.get(day * count + knot);
                found
                    .map(|&v1::Running { mean, weight }| Running { mean, weight })
                    .unwrap_or_default()
            };
            Means {
                every_day: mean(&disk.every_day, 0),
                kinds: std::array::from_fn(|day| mean(&disk.kinds, day)),
                weekdays: std::array::from_fn(|day| mean(&disk.weekdays, day)),
                squared_scale: mean(&disk.squared_scales, 0),
            }
        };
        Self {
            knots: (0..count).map(means).collect(),
            origin: disk.origin,
            unit: disk.unit,
            level: Stored::from_disk(disk.level),
            variance: Stored::from_disk(disk.variance),
            squared_scale: Stored::from_disk(disk.squared_scale),
            rhythm: Vec::new(),
        }
    }
}
