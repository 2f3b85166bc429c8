//! Each sensor's most correlated others.
//!
//! A small network compares all pairs. A large one compares within groups that random cuts make,
//! and then with neighbours' neighbours.

use rand::Rng;
use rayon::prelude::*;

use super::layout::Part;
use crate::fit::history::History;

const NEIGHBOURS: usize = 8;
const ALL_PAIRS: usize = 600;
const GROUP: usize = 128;
const CUTTINGS: usize = 4;
const ROUNDS: usize = 4;
/// The newest steps that are compared: a week of five-minute readings.
const STEPS: usize = 2016;

/// Other sensors and their correlations, best first.
type Alike = Vec<(usize, f64)>;

/// Only the first `with_readings` sensors are compared. `parts` suggests where to look.
pub(super) fn most_alike(
    history: &History,
    with_readings: usize,
    parts: &[Part],
    random: &mut impl Rng,
) -> Vec<Alike> {
    let of_sensor = |sensor| departures(history.series(sensor), history.interval());
    let mut series: Vec<Vec<f32>> = (0..with_readings).into_par_iter().map(of_sensor).collect();
    series.resize(history.ids.len(), Vec::new());
    let varies = |sensor: &usize| !series[*sensor].is_empty();
    let mut sensors: Vec<usize> = (0..with_readings).filter(varies).collect();
    let mut alike = vec![Alike::new(); series.len()];
    if sensors.len() <= ALL_PAIRS {
        compare_within(&[sensors], &series, &mut alike);
        return alike;
    }

    let mut positions = vec![Vec::new(); series.len()];
    for part in parts {
        for (&sensor, point) in part.sensors.iter().zip(&part.points) {
            positions[sensor] = point.iter().map(|&x| x as f32).collect();
        }
    }
    for _ in 0..CUTTINGS {
        let mut groups = Vec::new();
        cut(&mut sensors, &series, &mut groups, random);
        for part in parts {
            let mut members: Vec<usize> = part.sensors.iter().copied().filter(varies).collect();
            cut(&mut members, &positions, &mut groups, random);
        }
        compare_within(&groups, &series, &mut alike);
    }
    for _ in 0..ROUNDS {
        alike = with_neighbours_of_neighbours(&alike, &series);
    }
    alike
}

/// The newest readings less their daily profile, scaled to length 1, with 0 for a missing
/// reading. Empty if nothing varies.
fn departures(series: &[f32], interval: f64) -> Vec<f32> {
    let series = &series[series.len().saturating_sub(STEPS)..];
    let day = (86_400.0 / interval).round() as usize;
    let slots = if series.len() >= 2 * day { day.max(1) } else { 1 };
    let mut sums = vec![(0.0, 0.0); slots];
    for (step, &value) in series.iter().enumerate().filter(|(_, v)| !v.is_nan()) {
        let (sum, count) = &mut sums[step % slots];
        (*sum, *count) = (*sum + f64::from(value), *count + 1.0);
    }
    let departure = |(step, &value): (usize, &f32)| {
        let (sum, count) = sums[step % slots];
        if value.is_nan() { 0.0 } else { f64::from(value) - sum / count }
    };
    let departures: Vec<f64> = series.iter().enumerate().map(departure).collect();
    let length = departures.iter().map(|d| d * d).sum::<f64>().sqrt();
    if length == 0.0 {
        return Vec::new();
    }
    departures.iter().map(|d| (d / length) as f32).collect()
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    let column = faer::ColRef::from_slice;
    let product: f32 = faer::linalg::matmul::dot::inner_prod(
        column(a).transpose(),
        faer::Conj::No,
        column(b),
        faer::Conj::No,
    );
    product.into()
}

/// Halves `sensors` across the line between two of them, until the groups are small.
fn cut(
    sensors: &mut [usize],
    vectors: &[Vec<f32>],
    groups: &mut Vec<Vec<usize>>,
    random: &mut impl Rng,
) {
    if sensors.len() <= GROUP {
        return groups.push(sensors.to_vec());
    }
    let [a, b] = [(); 2].map(|()| &vectors[sensors[random.random_range(0..sensors.len())]]);
    let line: Vec<f32> = a.iter().zip(b).map(|(a, b)| a - b).collect();
    let along = |&sensor: &usize| (dot(&vectors[sensor], &line), sensor);
    let mut order: Vec<(f64, usize)> = sensors.iter().map(along).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (place, (_, sensor)) in sensors.iter_mut().zip(order) {
        *place = sensor;
    }
    let (low, high) = sensors.split_at_mut(sensors.len() / 2);
    cut(low, vectors, groups, random);
    cut(high, vectors, groups, random);
}

/// The best of those `known` and the `candidates`.
fn best(sensor: usize, known: &Alike, candidates: &[usize], series: &[Vec<f32>]) -> Alike {
    let is_new = |&&other: &&usize| other != sensor && known.iter().all(|k| k.0 != other);
    let compare = |&other: &usize| (other, dot(&series[sensor], &series[other]));
    let mut all = known.clone();
    all.extend(candidates.iter().filter(is_new).map(compare));
    all.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
    all[..all.len().min(NEIGHBOURS)].to_vec()
}

fn compare_within(groups: &[Vec<usize>], series: &[Vec<f32>], alike: &mut [Alike]) {
    for group in groups {
        let improve = |&sensor: &usize| best(sensor, &alike[sensor], group, series);
        let improved: Vec<Alike> = group.par_iter().map(improve).collect();
        for (&sensor, improved) in group.iter().zip(improved) {
            alike[sensor] = improved;
        }
    }
}

fn with_neighbours_of_neighbours(alike: &[Alike], series: &[Vec<f32>]) -> Vec<Alike> {
    let numbers = |alike: &Alike| alike.iter().map(|a| a.0).collect();
    let mut linked: Vec<Vec<usize>> = alike.iter().map(numbers).collect();
    for (sensor, others) in alike.iter().enumerate() {
        for &(other, _) in others {
            if linked[other].len() < 2 * NEIGHBOURS && !linked[other].contains(&sensor) {
                linked[other].push(sensor);
            }
        }
    }
    let improve = |sensor: usize| {
        let near = &linked[sensor];
        let further = near.iter().flat_map(|&other| &linked[other]);
        let mut candidates: Vec<usize> = further.chain(near).copied().collect();
        candidates.sort_unstable();
        candidates.dedup();
        best(sensor, &alike[sensor], &candidates, series)
    };
    (0..alike.len()).into_par_iter().map(improve).collect()
}
