//! The features of a forecast. They read nothing later than the sensor's last step.

use std::f64::consts::TAU;

use crate::model::sensor::spec::{Calendar, Feature, HorizonSpec, INPUTS, LONGEST_GAP, OWN_INPUTS};
use crate::model::sensor::state::{
    Advice, Baseline, Cues, Forecast, HorizonState, LARGEST_INPUT, Link, Network, Reading, Signal,
    Track,
};

/// A neighbour's reading this many steps old still stands for the present.
const STALEST_NEIGHBOUR: i64 = 2;
/// A forecast's weight as a training row falls by this much while its profile is unknown.
const UNKNOWN_DISCOUNT: f64 = 0.95;
/// In scales. Below this, a profile is too near zero for a departure to be a factor of it.
const LEAST_FACTOR_BASE: f64 = 0.1;

/// The last value less the means of lag 1, lags 2 to 4 and lags 5 to 11. A gap holds the value before it.
fn changes(track: &Track, last: &Reading) -> [f64; 3] {
    let mut earlier = track.readings.iter().rev().skip(1).peekable();
    let mut held = last;
    let lags: [f64; 11] = std::array::from_fn(|lag| {
        if held.step > last.step - 1 - lag as i64
            && let Some(next) = earlier.next_if(|next| held.step - next.step <= LONGEST_GAP)
        {
            held = next;
        }
        held.value
    });
    [&lags[..1], &lags[1..4], &lags[4..]]
        .map(|span| last.value - span.iter().sum::<f64>() / span.len() as f64)
}

impl Network {
    fn signal(&self, sensor: usize, step: i64) -> Option<Signal> {
        let (read_at, signal) = self.heard_until(sensor, step)?;
        signal.filter(|_| step - read_at <= STALEST_NEIGHBOUR)
    }

    /// The weighted mean of the signals that there are. Without any, others are taken to be where
    /// the sensor itself is, and at rest.
    fn mean_signal(&self, links: &[Link], last: &Reading) -> Signal {
        let (mut sum, mut total) = (Signal::default(), 0.0);
        for link in links {
            if let Some(signal) = self.signal(link.sensor, last.step) {
                let weight = link.weight as f32;
                total += weight;
                sum.height += weight * signal.height;
                sum.departure += weight * signal.departure;
                sum.change += weight * signal.change;
                sum.trend += weight * signal.trend;
                sum.volatility += weight * signal.volatility;
            }
        }
        if total == 0.0 {
            return Signal { change: 0.0, trend: 0.0, ..last.signal };
        }
        Signal {
            height: sum.height / total,
            departure: sum.departure / total,
            change: sum.change / total,
            trend: sum.trend / total,
            volatility: sum.volatility / total,
        }
    }

    /// From the sensor's last reading: a forecast for each horizon that is wanted, with its index.
    /// Only the features are filled in.
    pub fn forecasts(
        &self,
        sensor: usize,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Vec<(usize, Forecast)> {
        let Some(origin) = Origin::new(self, sensor) else {
            return Vec::new();
        };
        let horizons = self.spec().forecaster.horizons.iter().zip(&origin.track.horizons);
        let mut forecasts =
            Vec::with_capacity((0..horizons.len()).filter(|&it| is_wanted(it)).count());
        for (index, (spec, state)) in horizons.enumerate().filter(|(index, _)| is_wanted(*index)) {
            forecasts.push((index, origin.forecast(spec, state)));
        }
        forecasts
    }
}

/// What is known at a sensor's last reading, in the data's units unless it is a [`Signal`].
struct Origin<'a> {
    calendar: &'a Calendar,
    track: &'a Track,
    last: &'a Reading,
    baseline: Baseline,
    unit: f64,
    scale: f64,
    changes: [f64; 3],
    neighbours: Signal,
    leaders: Signal,
    /// The sine and cosine of the time of day.
    phase: (f64, f64),
    /// The regression's inputs from the leaders, which are the same at all horizons.
    inputs: [f32; INPUTS],
    /// Whether the week is its only season. Format 1 made nothing of that.
    is_daily: bool,
}

impl<'a> Origin<'a> {
    fn new(network: &'a Network, sensor: usize) -> Option<Self> {
        let (track, links, calendar) =
            (network.track(sensor), network.links(sensor), network.calendar());
        let last = track.last()?;
        let time = calendar.time(last.step);
        let turn = TAU * calendar.grid.local(time) / calendar.profile.cycle.seconds();
        let mut inputs = [0.0; INPUTS];
        for (pair, link) in inputs[OWN_INPUTS..].chunks_mut(2).zip(&links.leaders) {
            if let Some(signal) = network.signal(link.sensor, last.step) {
                pair.copy_from_slice(&[signal.departure - last.signal.departure, signal.trend]);
            }
        }
        Some(Self {
            calendar,
            track,
            last,
            baseline: track.profile.at(time, calendar),
            unit: track.unit(network.spec()),
            scale: track.profile.scale(),
            changes: changes(track, last),
            neighbours: network.mean_signal(&links.neighbours, last),
            leaders: network.mean_signal(&links.leaders, last),
            // With one step to the cycle, its phase says nothing.
            phase: if calendar.profile.knots > 1 { turn.sin_cos() } else { (0.0, 0.0) },
            inputs,
            is_daily: calendar.profile.knots == 1 && !network.spec().has_first_rules(),
        })
    }

    fn forecast(&self, spec: &HorizonSpec, state: &HorizonState) -> Forecast {
        let due = self.last.step + i64::from(spec.steps);
        let then = self.track.profile.at(self.calendar.time(due), self.calendar);
        let mut target = Target { then, regressions: [0.0; 2] };
        let mut inputs = self.inputs;
        for (input, feature) in inputs.iter_mut().zip(REGRESSED) {
            let value = self.feature(feature, &target) / self.scale;
            *input = value.clamp(-LARGEST_INPUT, LARGEST_INPUT) as f32;
        }
        target.regressions = [
            Forecast::network_regression(&inputs, &spec.regression),
            state.regression.predict(&inputs).into(),
        ];
        let cues = self.cues(&target, state.errors.unwrap_or([spec.error as f32; 2]));
        Forecast {
            due,
            last: self.last.value,
            unit: self.unit,
            standing: self.last.standing,
            weight: self.weight(due, &then) as f32,
            features: std::array::from_fn(|i| {
                self.in_units(self.feature(Feature::ALL[i], &target))
            }),
            inputs,
            scale: self.scale,
            cues,
            served: 0.0,
            reference: 0.0,
            error: spec.error,
            advice: Advice::default(),
        }
    }

    /// As a training row.
    fn weight(&self, due: i64, then: &Baseline) -> f64 {
        let Self { calendar, track, last, .. } = self;
        let is_known = |step| track.profile.knows_weekday(calendar.time(step), calendar);
        let is_blind = self.is_daily && !(is_known(last.step) && is_known(due));
        let doubt = if is_blind { calendar.doubt_of_unseen_weekday() } else { 1.0 };
        (1.0 - UNKNOWN_DISCOUNT * self.baseline.unknown.max(then.unknown)) / doubt
    }

    #[inline(always)]
    fn feature(&self, feature: Feature, Target { then, regressions }: &Target) -> f64 {
        let Self { last, neighbours, leaders, .. } = self;
        let own = |signal: f32| f64::from(signal) * self.scale;
        let profile_change = then.mean - self.baseline.mean;
        match feature {
            Feature::Change1 => self.changes[0],
            Feature::Change2To4 => self.changes[1],
            Feature::Change5To11 => self.changes[2],
            Feature::Height => last.value - self.track.profile.level(),
            Feature::Deviation => self.track.profile.deviation(),
            Feature::Volatility => last.volatility.into(),
            Feature::LastingDeparture => {
                f64::from(last.lasting_departure) - f64::from(last.departure)
            }
            Feature::RecentDeparture => {
                f64::from(last.recent_departure) - f64::from(last.departure)
            }
            Feature::NeighboursHeight => {
                f64::from(neighbours.height - last.signal.height) * self.unit
            }
            Feature::NeighboursDeparture => own(neighbours.departure - last.signal.departure),
            Feature::NeighboursChange => own(neighbours.change),
            Feature::NeighboursTrend => own(neighbours.trend),
            Feature::LeadersDeparture => own(leaders.departure - last.signal.departure),
            Feature::LeadersChange => own(leaders.change),
            Feature::LeadersTrend => own(leaders.trend),
            Feature::CycleSine => self.phase.0 * self.unit,
            Feature::CycleCosine => self.phase.1 * self.unit,
            Feature::ProfileChange => profile_change,
            // Counts depart from their profile by a factor, not by an amount.
            Feature::ScaledProfileChange => {
                let base = self.baseline.mean.abs() + LEAST_FACTOR_BASE * self.scale;
                profile_change * (f64::from(last.recent_departure) / base).clamp(-1.0, 1.0)
            }
            Feature::ToProfile => then.mean - last.value,
            Feature::ToAnyDay => then.any_day - last.value,
            Feature::ProfileScale => then.scale,
            Feature::NetworkRegression => regressions[0] * self.scale,
            Feature::OwnRegression => regressions[1] * self.scale,
        }
    }

    fn cues(&self, target: &Target, errors: [f32; 2]) -> Cues {
        let of = |feature| self.feature(feature, target);
        let sizes = [
            of(Feature::Volatility),
            f64::from(self.neighbours.volatility) * self.scale,
            of(Feature::ProfileScale),
            self.last.departure.into(),
            of(Feature::Change1),
            of(Feature::LeadersTrend),
            of(Feature::ProfileChange),
        ];
        Cues {
            errors,
            sizes: sizes.map(|size| self.in_units(size)),
            height: self.in_units(of(Feature::Height)),
            deviation: self.in_units(of(Feature::Deviation)),
            last: self.in_units(self.last.value),
            unknown: self.baseline.unknown.max(target.then.unknown) as f32,
        }
    }

    fn in_units(&self, value: f64) -> f32 {
        (value / self.unit).clamp(-1e12, 1e12) as f32
    }
}

/// What depends on the horizon.
struct Target {
    then: Baseline,
    /// The changes by the network's regression and by the sensor's own, in scales.
    regressions: [f64; 2],
}

/// The inputs that a sensor's regression takes from the sensor itself.
const REGRESSED: [Feature; OWN_INPUTS] = [
    Feature::Change1,
    Feature::Change2To4,
    Feature::Change5To11,
    Feature::ProfileChange,
    Feature::ToProfile,
    Feature::LastingDeparture,
    Feature::RecentDeparture,
    Feature::NeighboursDeparture,
];
