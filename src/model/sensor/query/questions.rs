//! What the forecaster and the long range say of each row, and how much they leave to the field.

use rayon::prelude::*;

use super::places::Place;
use crate::error::Result;
use crate::gp::{group_by, scatter};
use crate::model::query::{Method, Options};
use crate::model::sensor::forecast::{
    Forecaster, LongBelief, LongView, Spread, Spreads, advised_forecasts, complete_forecasts,
};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::Grid;
use crate::model::sensor::state::{Baseline, Forecast, SENSORS_PER_TASK};

/// A sensor's forecaster fades out as it falls this many steps behind its neighbours.
const FADES: std::ops::Range<f64> = 2.0..8.0;
/// The long range takes over from the field within this many slots of the present.
const HANDOVER_SLOTS: f64 = 3.0;
/// Rows of one place that are worth a task of their own.
pub(super) const ROWS_PER_TASK: usize = 1024;

/// PITC asks for the global summary alone: the seasons, without the present.
pub(crate) fn uses_blocks(options: &Options) -> bool {
    options.method != Some(Method::Pitc)
}

/// A departure from the profile, and the spread of a reading around it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Belief {
    pub departure: f64,
    pub spread: Spread,
    /// The share of an input's effect that it takes in.
    pub effects: f64,
}

impl Belief {
    pub fn add(&mut self, weight: f64, other: Self) {
        self.effects += weight * other.effects;
        self.departure += weight * other.departure;
        self.spread.add(weight, other.spread);
    }
}

/// A sensor's forecasts at the horizons on either side of the times that are asked about.
struct Trajectory {
    /// The step of the last reading.
    origin: f64,
    /// 1 while it reports, falling to 0 once it is silent.
    trust: f64,
    knots: Vec<Knot>,
}

/// The forecast at one horizon.
#[derive(Clone, Copy)]
struct Knot {
    steps: f64,
    /// Its departure is from the long range's mean.
    belief: Belief,
    long: LongBelief,
}

impl Knot {
    /// Moved to a time of which the long range says `long`. A night's errors are not a rush hour's.
    fn moved_to(&self, long: &LongBelief) -> Belief {
        let (Belief { departure, spread, effects }, ratio) =
            (self.belief, long.size_over(&self.long));
        Belief { departure: departure * ratio.min(1.0), spread: spread.times(ratio), effects }
    }
}

impl Trajectory {
    /// The forecaster's share of the answer `ahead` steps after the origin, and its belief.
    fn at(&self, ahead: f64, long: &LongBelief) -> (f64, Belief) {
        let next = self.knots.partition_point(|knot| knot.steps < ahead);
        let (share, belief) =
            match (next.checked_sub(1).map(|i| self.knots[i]), self.knots.get(next)) {
                (None, None) => (0.0, Belief::default()),
                (None, Some(first)) => ((ahead / first.steps).max(0.0), first.belief),
                (Some(last), None) => {
                    let left = (1.0 - (ahead - last.steps) / (2.0 * last.steps)).max(0.0);
                    (left * left, last.moved_to(long))
                }
                (Some(before), Some(after)) => {
                    let part = (ahead - before.steps) / (after.steps - before.steps);
                    let mut between = Belief::default();
                    between.add(1.0 - part, before.moved_to(long));
                    between.add(part, after.moved_to(long));
                    (1.0, between)
                }
            };
        (self.trust * share, belief)
    }
}

/// One row of a query.
pub(crate) struct Asked {
    /// Its index among the query's places.
    pub place: usize,
    pub time: f64,
    /// Its own inputs, with NaN where it has none.
    pub inputs: Vec<f32>,
}

/// One row of a query, before the field has had its say.
#[derive(Clone)]
pub(crate) struct Question<'a> {
    pub place: &'a Place,
    pub time: f64,
    pub baseline: Baseline,
    pub unseen_variance: f64,
    /// The forecaster's and the long range's shares of the answer together, and what they add up to.
    share: f64,
    pub belief: Belief,
}

impl Question<'_> {
    pub fn field_share(&self) -> f64 {
        (1.0 - self.share).max(0.0)
    }
}

/// All that is known ahead of one place.
struct Prospect<'a> {
    view: Option<LongView<'a>>,
    /// The time from which the long range takes over, and how long that takes.
    handover: [f64; 2],
    forecasts: Vec<(usize, Forecast)>,
    trajectory: Trajectory,
}

impl Prospect<'_> {
    /// The long range's belief, scaled by its share of what the forecaster leaves.
    fn long(&mut self, time: f64, inputs: &[f32]) -> LongBelief {
        let (share, mut belief) =
            (((time - self.handover[0]) / self.handover[1]).min(1.0), LongBelief::default());
        if let Some(view) = self.view.as_mut().filter(|_| share > 0.0) {
            belief.add(share, &view.at(time, inputs));
        }
        belief
    }

    /// The share of the answer at `time` that the field does not give, and the belief times it.
    fn belief(&mut self, time: f64, inputs: &[f32], grid: &Grid) -> (f64, Belief) {
        let stored = self.long(time, &[]);
        let given = if inputs.is_empty() { stored } else { self.long(time, inputs) };
        let (short_share, short) =
            self.trajectory.at(grid.position(time) - self.trajectory.origin, &stored);
        let mut belief = Belief::default();
        let departure = short.departure
            + stored.departure
            + short.effects * (given.departure - stored.departure);
        let widening =
            (1.0 + short.effects * given.widening) / (1.0 + short.effects * stored.widening);
        belief
            .add(short_share, Belief { departure, spread: short.spread.times(widening), ..short });
        belief.add(
            1.0 - short_share,
            Belief { departure: given.departure, spread: given.spread, effects: 1.0 },
        );
        (short_share + (1.0 - short_share) * given.share, belief)
    }
}

/// What all places of a query share.
struct Forecasting<'a> {
    /// By horizon. Only those that some row needs are up to date, and have spreads.
    forecasters: Vec<&'a Forecaster>,
    spreads: Vec<Option<Spreads>>,
    long_spreads: Vec<Spreads>,
    options: &'a Options,
}

/// A place, the rows that ask about it, and a bit for each horizon that they need.
type Subject<'a> = (&'a Place, Vec<usize>, u32);

impl SensorModel {
    pub fn questions<'a>(
        &self,
        places: &'a [Place],
        asked: &[Asked],
        options: &Options,
    ) -> Result<Vec<Question<'a>>> {
        let subject = |(place, rows): (usize, Vec<usize>)| {
            let horizons =
                rows.iter().map(|&row| self.horizons_around(&places[place], asked[row].time));
            let horizons = horizons.fold(0, |all, horizons| all | horizons);
            (&places[place], rows, horizons)
        };
        let groups = group_by(&asked.iter().map(|asked| asked.place).collect::<Vec<_>>());
        let subjects: Vec<Subject> =
            groups.into_par_iter().with_min_len(ROWS_PER_TASK).map(subject).collect();
        let forecasting =
            self.forecasting(subjects.iter().fold(0, |all, it| all | it.2), options)?;
        let per_task =
            (ROWS_PER_TASK * subjects.len() / asked.len().max(1)).clamp(1, SENSORS_PER_TASK);
        let of_part = |subjects: &[Subject<'a>]| self.questions_of(subjects, asked, &forecasting);
        let parts: Vec<_> = subjects.par_chunks(per_task).map(of_part).collect();
        let mut questions = Vec::new();
        for ((_, rows, _), part) in subjects.iter().zip(parts.into_iter().flatten()) {
            scatter(&mut questions, asked.len(), rows, part);
        }
        Ok(questions.into_iter().flatten().collect())
    }

    /// A bit for the horizon at a time, or else for those on either side of it.
    fn horizons_around(&self, place: &Place, time: f64) -> u32 {
        let (horizons, grid) = (&self.spec().forecaster.horizons, &self.network.calendar().grid);
        let last = self.network.card(place.sensor).last_step.filter(|_| place.is_sensor());
        let Some(ahead) =
            last.map(|last| grid.position(time) - last as f64).filter(|&ahead| ahead > 0.0)
        else {
            return 0;
        };
        let next = horizons.partition_point(|horizon| f64::from(horizon.steps) < ahead);
        let is_hit = horizons.get(next).is_some_and(|horizon| f64::from(horizon.steps) == ahead);
        1 << next | u32::from(!is_hit) << next >> 1
    }

    fn forecasting<'a>(&'a self, horizons: u32, options: &'a Options) -> Result<Forecasting<'a>> {
        let serving = |(index, learning)| match horizons >> index & 1 {
            1 => self
                .serving_forecaster(index)
                .map(|it| (it, Some(it.spreads(options.level, self.spec())))),
            _ => Ok((learning, None)),
        };
        let (forecasters, spreads) =
            self.forecasters.iter().enumerate().map(serving).collect::<Result<_>>()?;
        let long = self.long_range.horizons.iter().filter(|_| options.variance);
        let long_spreads = long.map(|it| it.calibration.tails.spreads(options.level)).collect();
        Ok(Forecasting { forecasters, spreads, long_spreads, options })
    }

    /// For each subject's rows.
    fn questions_of<'a>(
        &self,
        subjects: &[Subject<'a>],
        asked: &[Asked],
        forecasting: &Forecasting,
    ) -> Vec<Vec<Option<Question<'a>>>> {
        let prospect =
            |&(place, _, horizons): &Subject| self.prospect(place, horizons, forecasting);
        let mut prospects: Vec<_> = subjects.iter().map(prospect).collect();
        complete_forecasts(
            &forecasting.forecasters,
            prospects.iter_mut().flat_map(|it| &mut it.forecasts),
        );
        let of_place = |(&(place, ref rows, _), mut prospect): (&Subject<'a>, Prospect)| {
            self.place_knots(place, &mut prospect, forecasting);
            let question = |&row: &usize| {
                let Asked { time, ref inputs, .. } = asked[row];
                let (baseline, unseen_variance) = self.baseline(place, time);
                let (share, belief) = prospect.belief(time, inputs, &self.network.calendar().grid);
                Some(Question { place, time, baseline, unseen_variance, share, belief })
            };
            rows.iter().map(question).collect()
        };
        subjects.iter().zip(prospects).map(of_place).collect()
    }

    fn prospect<'a>(
        &'a self,
        place: &Place,
        horizons: u32,
        forecasting: &'a Forecasting,
    ) -> Prospect<'a> {
        let Forecasting { forecasters, long_spreads: spreads, options, .. } = forecasting;
        let (network, calendar, sensor) = (&self.network, self.network.calendar(), place.sensor);
        let trajectory = Trajectory { origin: 0.0, trust: 0.0, knots: Vec::new() };
        let mut prospect =
            Prospect { view: None, handover: [0.0, 1.0], forecasts: Vec::new(), trajectory };
        let Some(last) =
            network.track(sensor).last().filter(|_| place.is_sensor() && uses_blocks(options))
        else {
            return prospect;
        };
        let behind = (network.company(sensor).unwrap_or(last.step) - last.step) as f64;
        let trust = ((FADES.end - behind) / (FADES.end - FADES.start)).clamp(0.0, 1.0);
        // A silent sensor's long range starts from the network's present.
        let now =
            if trust > 0.0 { last.step } else { self.clock.unwrap_or(last.step).max(last.step) };
        prospect.view = LongView::new(network, &self.long_range, spreads, sensor, now);
        // A sensor that is reporting hands over within a step, as its forecaster covers that time.
        let takes = if trust == 1.0 {
            calendar.grid.interval
        } else {
            HANDOVER_SLOTS * calendar.slots.seconds
        };
        prospect.handover = [calendar.time(now), takes];
        if trust > 0.0 {
            prospect.forecasts = advised_forecasts(
                network,
                forecasters,
                sensor,
                |index| horizons >> index & 1 == 1,
                prospect.view.as_mut(),
            );
            prospect.trajectory = Trajectory { origin: last.step as f64, trust, knots: Vec::new() };
        }
        prospect
    }

    fn place_knots(&self, place: &Place, prospect: &mut Prospect, forecasting: &Forecasting) {
        for &(index, ref forecast) in &std::mem::take(&mut prospect.forecasts) {
            let Some(spreads) = &forecasting.spreads[index] else { continue };
            let (forecaster, time) =
                (forecasting.forecasters[index], self.network.calendar().time(forecast.due));
            let (mean, spread) = forecaster.distribution(forecast, spreads);
            let long = prospect.long(time, &[]);
            let departure = mean - self.network.baseline(place.sensor, time).mean - long.departure;
            let belief = Belief { departure, spread, effects: forecaster.blend.share_of_effects() };
            let steps = self.spec().forecaster.horizons[index].steps.into();
            prospect.trajectory.knots.push(Knot { steps, belief, long });
        }
    }
}
