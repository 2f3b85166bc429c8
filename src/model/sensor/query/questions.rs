//! What the forecaster and the long range say of each row, and how much they leave to the field.

use rayon::prelude::*;

use super::places::Place;
use crate::gp::scatter;
use crate::model::query::{Method, Options};
use crate::model::sensor::forecast::{
    LongBelief, LongView, Spread, Spreads, advised_forecasts, complete_forecasts,
};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::Grid;
use crate::model::sensor::state::{Baseline, Forecast, SENSORS_PER_TASK};

/// A sensor's forecaster fades out as it falls this many steps behind its neighbours.
const FADES: std::ops::Range<f64> = 2.0..8.0;
/// The long range takes over from the field within this many slots of the present.
const HANDOVER_SLOTS: f64 = 3.0;
/// Rows of one place that are worth a task of their own.
const ROWS_PER_TASK: usize = 1024;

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

/// A sensor's forecasts at its horizons.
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
    forecasts: Vec<Forecast>,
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
        let (stored, given) = (self.long(time, &[]), self.long(time, inputs));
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

impl SensorModel {
    pub fn questions<'a>(
        &self,
        places: &'a [Place],
        asked: &[Asked],
        options: &Options,
    ) -> Vec<Question<'a>> {
        let tails = self
            .long_range
            .horizons
            .iter()
            .filter(|_| options.variance)
            .map(|horizon| &horizon.calibration.tails);
        let long_spreads: Vec<_> = tails.map(|tails| tails.spreads(options.level)).collect();
        let prospect = |place| self.prospect(place, &long_spreads, options);
        let mut prospects: Vec<_> =
            places.par_iter().with_min_len(SENSORS_PER_TASK).map(prospect).collect();
        complete_forecasts(
            &self.serving.forecasters,
            prospects.iter_mut().map(|prospect| &mut prospect.forecasts),
        );

        let mut rows = vec![Vec::new(); places.len()];
        asked.iter().enumerate().for_each(|(row, asked)| rows[asked.place].push(row));
        let spreads = self.short_spreads(options.level);
        let of_place = |((place, mut prospect), rows): ((&'a Place, Prospect), &Vec<usize>)| {
            self.place_knots(place, &mut prospect, &spreads);
            let question = |&row: &usize| {
                let Asked { time, ref inputs, .. } = asked[row];
                let (baseline, unseen_variance) = self.baseline(place, time);
                let (share, belief) = prospect.belief(time, inputs, &self.network.calendar().grid);
                Some(Question { place, time, baseline, unseen_variance, share, belief })
            };
            rows.iter().map(question).collect::<Vec<_>>()
        };
        let per_task =
            (ROWS_PER_TASK * places.len() / asked.len().max(1)).clamp(1, SENSORS_PER_TASK);
        let parts: Vec<_> = places
            .par_iter()
            .zip(prospects)
            .zip(&rows)
            .with_min_len(per_task)
            .map(of_place)
            .collect();
        let mut questions = Vec::new();
        rows.iter()
            .zip(parts)
            .for_each(|(rows, part)| scatter(&mut questions, asked.len(), rows, part));
        questions.into_iter().flatten().collect()
    }

    fn prospect<'a>(
        &'a self,
        place: &Place,
        spreads: &'a [Spreads],
        options: &Options,
    ) -> Prospect<'a> {
        let (network, calendar, sensor) = (&self.network, self.network.calendar(), place.sensor);
        let trajectory = Trajectory { origin: 0.0, trust: 0.0, knots: Vec::new() };
        let mut prospect =
            Prospect { view: None, handover: [0.0, 1.0], forecasts: Vec::new(), trajectory };
        let Some(last) =
            network.tracks[sensor].last().filter(|_| place.is_sensor() && uses_blocks(options))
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
                &self.serving.forecasters,
                sensor,
                prospect.view.as_mut(),
            );
            prospect.trajectory = Trajectory { origin: last.step as f64, trust, knots: Vec::new() };
        }
        prospect
    }

    fn place_knots(&self, place: &Place, prospect: &mut Prospect, spreads: &[Spreads]) {
        for (index, forecast) in std::mem::take(&mut prospect.forecasts).iter().enumerate() {
            let (forecaster, time) =
                (&self.serving.forecasters[index], self.network.calendar().time(forecast.due));
            let (mean, spread) = forecaster.distribution(forecast, &spreads[index]);
            let long = prospect.long(time, &[]);
            let departure = mean - self.network.baseline(place.sensor, time).mean - long.departure;
            let belief = Belief { departure, spread, effects: forecaster.blend.share_of_effects() };
            let steps = self.spec().forecaster.horizons[index].steps.into();
            prospect.trajectory.knots.push(Knot { steps, belief, long });
        }
    }
}
