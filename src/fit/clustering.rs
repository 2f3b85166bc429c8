//! Centres for cells and support sets. Callers scale the points first.
//!
//! The ranks share the search for nearest centres, which is nearly all of the work, and exchange
//! its results. So each holds the same centres, bit for bit, however many ranks there are.

use faer::{Mat, MatRef};
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::sample;
use crate::error::Result;

use crate::gp::{Peers, Points, all_gather, linalg};

/// Points whose distances to all centres form one matrix product.
const CHUNK: usize = 256;
const LLOYD_ROUNDS: usize = 12;
const BALANCING_ROUNDS: usize = 40;

fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// The centre nearest to each point; ties go to the first.
pub(crate) fn nearest(points: &Points, centers: &Points) -> Vec<usize> {
    let find = |point: &[f64]| {
        let distances = centers.rows().map(|center| squared_distance(point, center)).enumerate();
        distances.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(center, _)| center)
    };
    points.values().par_chunks(points.dimension()).map(find).collect()
}

/// Up to `count` centres by k-means++ and Lloyd's rounds; fewer if there are fewer distinct points.
pub(crate) fn k_means(
    points: &Points,
    count: usize,
    random: &mut ChaCha8Rng,
    peers: &dyn Peers,
) -> Result<Points> {
    let points =
        points.select(&sample::rows(points.len(), count.saturating_mul(32).max(8192), random));
    let mut centers = Points::empty(points.dimension());
    let mut distances = vec![f64::INFINITY; points.len()];
    let mut next = (!points.is_empty()).then_some(0);
    while let Some(center) = next.filter(|_| centers.len() < count).map(|i| points.row(i)) {
        centers.push(center);
        for (distance, point) in distances.iter_mut().zip(points.rows()) {
            *distance = distance.min(squared_distance(point, center));
        }
        let mut left = random.random::<f64>() * distances.iter().sum::<f64>();
        next = distances.iter().position(|distance| {
            left -= distance;
            left < 0.0
        });
    }
    lloyd(&points, centers, LLOYD_ROUNDS, peers)
}

/// Up to `count` centres that are each the nearest for about the same number of points.
pub(crate) fn balanced_centers(
    points: &Points,
    count: usize,
    random: &mut ChaCha8Rng,
    peers: &dyn Peers,
) -> Result<Points> {
    let take = count.saturating_mul(400).clamp(8192, 100_000).max(count.saturating_mul(16));
    let points = points.select(&sample::rows(points.len(), take, random));
    let mut centers = Points::empty(points.dimension());
    if points.is_empty() {
        return Ok(centers);
    }
    bisect(
        &points,
        &mut (0..points.len()).collect::<Vec<_>>(),
        count.clamp(1, points.len()),
        &mut centers,
    );
    // Lloyd's rounds make cells compact, but in the long run give dense regions too few of them.
    let mut centers = lloyd(&points, centers, 4, peers)?;

    let mut best = (usize::MAX, centers.clone());
    for _ in 0..BALANCING_ROUNDS {
        let pairs = two_nearest(&points, &centers, peers)?;
        let mut sizes = vec![0; centers.len()];
        pairs.iter().for_each(|&(first, _)| sizes[first] += 1);
        let cost = sizes.iter().map(|size| size * size).sum();
        if cost < best.0 {
            let used: Vec<usize> = (0..sizes.len()).filter(|&cell| sizes[cell] > 0).collect();
            best = (cost, centers.select(&used));
        }
        if sizes.iter().all(|&size| (size * sizes.len()) as f64 <= 1.1 * points.len() as f64) {
            break;
        }
        centers = shift_borders(&centers, &pairs, &sizes);
    }
    Ok(best.1)
}

/// Moves the two centres at each border toward the fuller cell, which gives up points to the other.
fn shift_borders(centers: &Points, pairs: &[(usize, usize)], sizes: &[usize]) -> Points {
    let dimension = centers.dimension();
    let mut moves = vec![0.0; centers.values().len()];
    let mut contacts = vec![0.0f64; centers.len()];
    for &(a, b) in pairs {
        let excess = (sizes[a] as f64 - sizes[b] as f64) / (sizes[a] + sizes[b]) as f64;
        for cell in [a, b] {
            contacts[cell] += 1.0;
            for (k, (from, to)) in centers.row(b).iter().zip(centers.row(a)).enumerate() {
                moves[cell * dimension + k] += excess * (to - from);
            }
        }
    }
    let moved =
        |(n, value): (usize, &f64)| value + 0.3 * moves[n] / contacts[n / dimension].max(1.0);
    Points::new(dimension, centers.values().iter().enumerate().map(moved).collect())
}

fn mean(points: &Points, members: &[usize]) -> Vec<f64> {
    let mut sum = vec![0.0; points.dimension()];
    for &i in members {
        sum.iter_mut().zip(points.row(i)).for_each(|(sum, x)| *sum += x);
    }
    sum.iter().map(|sum| sum / members.len() as f64).collect()
}

/// Adds the means of `count` equal groups, cut again and again across the widest input.
fn bisect(points: &Points, members: &mut [usize], count: usize, centers: &mut Points) {
    let center = mean(points, members);
    if count == 1 {
        return centers.push(&center);
    }
    let spread =
        |k: usize| members.iter().map(|&i| (points.row(i)[k] - center[k]).abs()).sum::<f64>();
    let spreads: Vec<f64> = (0..center.len()).map(spread).collect();
    let widest = (0..center.len()).max_by(|&a, &b| spreads[a].total_cmp(&spreads[b])).unwrap_or(0);
    members.sort_by(|&a, &b| points.row(a)[widest].total_cmp(&points.row(b)[widest]));
    let (low, high) = members.split_at_mut(members.len() * (count / 2) / count);
    bisect(points, low, count / 2, centers);
    bisect(points, high, count - count / 2, centers);
}

fn lloyd(points: &Points, mut centers: Points, rounds: usize, peers: &dyn Peers) -> Result<Points> {
    for _ in 0..rounds {
        let mut members = vec![Vec::new(); centers.len()];
        for (i, (cell, _)) in two_nearest(points, &centers, peers)?.into_iter().enumerate() {
            members[cell].push(i);
        }
        let moved = members.iter().zip(centers.rows()).map(|(members, old)| {
            if members.is_empty() { old.to_vec() } else { mean(points, members) }
        });
        centers = Points::from_rows(points.dimension(), moved);
    }
    Ok(centers)
}

/// Each point's nearest and second nearest centre: those of least `|c|²/2 - c·x`.
fn two_nearest(
    points: &Points,
    centers: &Points,
    peers: &dyn Peers,
) -> Result<Vec<(usize, usize)>> {
    if centers.is_empty() {
        return Ok(Vec::new());
    }
    // Counting from a centre keeps the digits of inputs far from zero.
    let (dimension, origin) = (points.dimension(), centers.row(0));
    let shifted = Mat::from_fn(centers.len(), dimension, |c, k| centers.row(c)[k] - origin[k]);
    let half_norms: Vec<f64> = centers.rows().map(|c| 0.5 * squared_distance(c, origin)).collect();
    let search = |chunk: usize| {
        let rows = (chunk * CHUNK..points.len()).take(CHUNK);
        let values: Vec<f64> =
            rows.flat_map(|i| points.row(i).iter().zip(origin).map(|(x, o)| x - o)).collect();
        let chunk = MatRef::from_column_major_slice(&values, dimension, values.len() / dimension);
        let products = linalg::product(shifted.as_ref(), chunk);
        let best_two = |j: usize| {
            let (mut first, mut second) = ((f64::INFINITY, 0), (f64::INFINITY, 0));
            for (center, (half_norm, product)) in
                half_norms.iter().zip(products.col_as_slice(j)).enumerate()
            {
                let entry = (half_norm - product, center);
                if entry.0 < first.0 {
                    (first, second) = (entry, first);
                } else if entry.0 < second.0 {
                    second = entry;
                }
            }
            (first.1, second.1)
        };
        (0..products.ncols()).map(best_two).collect::<Vec<_>>()
    };
    let chunks = peers.share().part_of(points.len().div_ceil(CHUNK));
    let own: Vec<_> = chunks.into_par_iter().map(search).collect();
    Ok(all_gather(peers, own.concat())?.concat())
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::gp::Alone;

    #[test]
    fn cells_are_balanced_where_the_density_is_not() {
        let random = &mut ChaCha8Rng::seed_from_u64(1);
        for dimension in [1, 2, 8] {
            let values = (0..8000 * dimension).map(|_| 1e9 - random.random::<f64>().ln());
            let points = Points::new(dimension, values.collect());
            let centers = balanced_centers(&points, 20, random, &Alone).unwrap();
            let mut sizes = [0; 20];
            nearest(&points, &centers).iter().for_each(|&cell| sizes[cell] += 1);
            assert!(sizes.iter().all(|&size| size < 560), "{dimension}: {sizes:?}");
        }
    }

    #[test]
    fn k_means_finds_each_distinct_point_once() {
        let points = Points::new(1, (0..300).map(|i| f64::from(i % 3)).collect());
        let centers = k_means(&points, 5, &mut ChaCha8Rng::seed_from_u64(1), &Alone).unwrap();
        let mut found = centers.values().to_vec();
        found.sort_by(f64::total_cmp);
        assert_eq!(found, [0.0, 1.0, 2.0]);
    }
}
