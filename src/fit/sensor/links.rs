//! For each sensor, the others that move with it and those that move before it.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::{mean, squared_distance};
use crate::fit::closeness::Closeness;
use crate::model::sensor::SensorSpec;

const LINKS: usize = 8;
/// A sensor without readings borrows its profile from this many.
const LENDERS: usize = 3;
/// Up to this many sensors, all pairs are compared. Beyond, only neighbours and theirs.
const ALL_PAIRS: usize = 300;
const MOST_STEPS: usize = 4000;

/// A sensor's series, each of length 1 so that a dot product is a correlation.
#[derive(Default)]
struct Series {
    departure: Vec<f32>,
    /// How far the departure is from its recent average.
    trend: Vec<f32>,
    /// Its next move, less what its own trend explains.
    next_move: Vec<f32>,
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    // Separate sums let the loop use vectors.
    let mut sums = [0.0; 8];
    for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum()
}

fn normalised(mut values: Vec<f32>) -> Vec<f32> {
    let centre =
        mean(values.iter().filter(|value| !value.is_nan()).map(|&value| value.into())) as f32;
    values.iter_mut().for_each(|value| *value = if value.is_nan() { 0.0 } else { *value - centre });
    values.resize(values.len().next_multiple_of(8), 0.0);
    let length = dot(&values, &values).sqrt().max(1e-12);
    values.iter_mut().for_each(|value| *value /= length);
    values
}

impl Series {
    fn new(departures: &[f32]) -> Self {
        let recent = departures[departures.len().saturating_sub(MOST_STEPS)..].iter();
        let departure: Vec<f32> = recent.map(|departure| departure.clamp(-6.0, 6.0)).collect();
        let average = |rate: f32| -> Vec<f32> {
            let step = |average: &mut f32, value: &f32| {
                *average += if value.is_nan() { 0.0 } else { rate * (value - *average) };
                Some(*average)
            };
            departure.iter().scan(0.0, step).collect()
        };
        let trend = normalised(
            departure.iter().zip(average(0.3)).map(|(now, average)| now - average).collect(),
        );
        let later = |step: usize| {
            departure.get(step + 1..step + 3).map_or(f32::NAN, |next| (next[0] + next[1]) / 2.0)
        };
        let next_move = normalised(
            average(0.6).into_iter().enumerate().map(|(step, now)| later(step) - now).collect(),
        );
        let explained = dot(&next_move, &trend);
        let next_move = normalised(
            next_move.iter().zip(&trend).map(|(next, trend)| next - explained * trend).collect(),
        );
        Self { departure: normalised(departure), trend, next_move }
    }
}

pub(super) fn find(spec: &mut SensorSpec, departures: &[Vec<f32>], closeness: &Closeness) {
    let series: Vec<_> = departures.par_iter().map(|departures| Series::new(departures)).collect();
    let known: Vec<usize> =
        (0..series.len()).filter(|&sensor| spec.sensors[sensor].statistics.is_some()).collect();
    let strongest = |mut scores: Vec<(usize, f64)>, count: usize| -> BTreeMap<String, f64> {
        scores.sort_by(|a, b| b.1.total_cmp(&a.1));
        scores.truncate(count);
        let total: f64 = scores.iter().map(|(_, score)| score * score).sum();
        let weight = |score: f64| (score * score / total * 1e4).ceil() / 1e4;
        scores
            .into_iter()
            .map(|(other, score)| (spec.sensors[other].id.clone(), weight(score)))
            .collect()
    };
    let of_sensor = |sensor: usize| {
        let site = &spec.sensors[sensor];
        if site.statistics.is_none() {
            let nearness = |&other: &usize| {
                (
                    other,
                    (squared_distance(&site.position, &spec.sensors[other].position) + 0.1)
                        .sqrt()
                        .recip(),
                )
            };
            return (strongest(known.iter().map(nearness).collect(), LENDERS), BTreeMap::new());
        }
        let (mut neighbours, mut leaders) = (Vec::new(), Vec::new());
        for other in candidates(sensor, &known, closeness) {
            let together = f64::from(dot(&series[sensor].departure, &series[other].departure));
            let leading =
                f64::from(dot(&series[sensor].next_move, &series[other].trend)) + 0.15 * together;
            neighbours.extend((together > 0.05).then_some((other, together)));
            leaders.extend((leading > 0.01).then_some((other, leading)));
        }
        (strongest(neighbours, LINKS), strongest(leaders, LINKS))
    };
    let links: Vec<_> = (0..series.len()).into_par_iter().map(of_sensor).collect();
    for (site, links) in spec.sensors.iter_mut().zip(links) {
        (site.neighbours, site.leaders) = links;
    }
}

fn candidates(sensor: usize, known: &[usize], closeness: &Closeness) -> Vec<usize> {
    let near = |sensor: usize| closeness.neighbours[sensor].iter().map(|&other| other as usize);
    let mut candidates = if known.len() <= ALL_PAIRS {
        known.to_vec()
    } else {
        near(sensor).chain(near(sensor).flat_map(near)).collect()
    };
    candidates.sort_unstable();
    candidates.dedup();
    candidates.retain(|&other| other != sensor);
    candidates
}
