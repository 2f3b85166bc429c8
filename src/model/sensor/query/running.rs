//! Running totals: the last one known, plus the gains forecast since.

use super::estimate::Estimate;
use super::persistence::Persistence;
use super::places::{Place, Places};
use super::questions::Asked;
use crate::error::{Error, Result};
use crate::model::query::Options;
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::TIME;
use crate::model::sensor::state::Meter;
use crate::table::Rows;

/// Steps whose gains are forecast one by one. Later ones repeat the mean of the latter half.
const MOST_STEPS: usize = 4032;
/// Gains that one query may take.
const MOST_GAINS: usize = 2_000_000;

/// A total's mean, its standard deviation, and how far its interval reaches below and above.
type Point = [f64; 4];

/// The sums of the first 0, 1, 2... gains.
fn accumulate(gains: &[Estimate], persistence: &Persistence) -> Vec<Point> {
    let sizes =
        |gain: &Estimate| [gain.variance.sqrt(), gain.mean - gain.lower, gain.upper - gain.mean];
    let mut mean = 0.0;
    let next = |(gain, [deviation, below, above]): (&Estimate, [f64; 3])| {
        mean += gain.mean;
        [mean, deviation, below, above]
    };
    let sums = gains.iter().zip(persistence.running_sizes(gains.iter().map(sizes)));
    [[0.0; 4]].into_iter().chain(sums.map(next)).collect()
}

/// Between steps and beyond the last, totals go on in a straight line.
fn point_at(points: &[Point], steps: f64) -> Point {
    let last = points.len() - 1;
    let (from, to) =
        if steps >= last as f64 { (last / 2, last) } else { (steps as usize, steps as usize + 1) };
    let part = (steps - from as f64) / (to - from).max(1) as f64;
    std::array::from_fn(|i| points[from][i] + part * (points[to][i] - points[from][i]))
}

impl SensorModel {
    pub fn running_totals(
        &self,
        places: &Places,
        rows: &Rows,
        options: &Options,
    ) -> Result<Vec<Estimate>> {
        if !places.distinct.iter().all(Place::is_sensor) {
            return Err(Error::invalid("running totals have no value between sensors"));
        }
        let (grid, times) = (&self.network.calendar().grid, rows.numbers(TIME));
        let meter = |place: usize| &self.network.track(places.distinct[place].sensor).meter;
        let ahead = |row: usize| {
            let last = meter(places.of_row[row]).totals.back();
            last.map_or(0.0, |last| grid.position(times[row]) - grid.position(last.time))
        };
        let mut counts = vec![0; places.distinct.len()];
        for (row, &place) in places.of_row.iter().enumerate() {
            counts[place] = counts[place].max((ahead(row).ceil() as usize).min(MOST_STEPS));
        }
        if counts.iter().sum::<usize>() > MOST_GAINS {
            return Err(Error::invalid(format_args!(
                "these totals take more than {MOST_GAINS} steps to add up; ask for fewer sensors at a time"
            )));
        }
        let gains_of = |(place, &count): (usize, &usize)| {
            let last = meter(place).totals.back().map_or(0, |total| total.step);
            (1..=count as i64).map(move |step| Asked {
                place,
                time: grid.time(last + step),
                inputs: Vec::new(),
            })
        };
        let asked: Vec<_> = counts.iter().enumerate().flat_map(gains_of).collect();
        let gains =
            self.estimates(&places.distinct, &asked, &Options { noise: true, ..*options })?;
        let (mut rest, persistence) = (&gains[..], Persistence::of(&self.network));
        let sums =
            |&count: &usize| accumulate(rest.split_off(..count).unwrap_or_default(), &persistence);
        let points: Vec<_> = counts.iter().map(sums).collect();
        let bounds = &self.spec().bounds;
        let bounded = |value: f64| {
            value.clamp(bounds.lower.unwrap_or(f64::MIN), bounds.upper.unwrap_or(f64::MAX))
        };
        let estimate = |(row, &place): (usize, &usize)| {
            let [known, deviation, below, above] = read_off(meter(place), times[row]);
            let gained = point_at(&points[place], ahead(row).max(0.0));
            let (mean, variance) = (known + gained[0], (deviation + gained[1]).powi(2));
            let (lower, upper) = (mean - below - gained[2], mean + above + gained[3]);
            Estimate { mean: bounded(mean), variance, lower: bounded(lower), upper: bounded(upper) }
        };
        Ok(places.of_row.iter().enumerate().map(estimate).collect())
    }
}

/// What the meter itself shows of a time: its last total, or else a value between the two around
/// it. Before the first that is kept, the total was anywhere from zero up.
fn read_off(meter: &Meter, time: f64) -> Point {
    /// Of a meter that has sent nothing, which may stand at any value.
    const UNKNOWN: f64 = 1e15;
    let after = meter.totals.partition_point(|total| total.time <= time);
    let (mean, [low, high]) =
        match (after.checked_sub(1).map(|i| meter.totals[i]), meter.totals.get(after)) {
            (Some(last), next) if next.is_none() || last.time == time => {
                (last.value, [last.value; 2])
            }
            (Some(last), Some(next)) => {
                let part = (time - last.time) / (next.time - last.time);
                (
                    last.value + part * (next.value - last.value).max(0.0),
                    [last.value.min(next.value), last.value.max(next.value)],
                )
            }
            (None, Some(first)) => (first.value, [first.value.min(0.0), first.value]),
            (_, None) => (0.0, [0.0, UNKNOWN]),
        };
    // The deviation of an even distribution over the range.
    [mean, (high - low) / 12_f64.sqrt(), mean - low, high - mean]
}
