//! Which sensors are close: positions in a small Euclidean space, so that any kernel applies.
//!
//! Time and memory grow about linearly with the number of sensors; nothing forms all pairs.

mod correlation;
mod files;
mod globe;
mod graph;
mod layout;
mod scaling;

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

pub(crate) use self::files::{Geography, LocationFile};
use self::graph::{Link, Network};
use self::layout::{Anchor, Part, Point};
use super::history::History;

/// Dimensions of the space that a graph is embedded in.
const DIMENSIONS: usize = 8;

/// Sensors that correlate less than this are not taken as close.
const LEAST_CORRELATION: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Edges,
    Locations,
    Correlation,
    /// A single series.
    Alone,
}

/// Every list has an entry for each sensor of the [`History`].
pub(crate) struct Closeness {
    pub source: Source,
    /// In units of the median distance from a sensor to its nearest. Unconnected parts lie far apart.
    pub positions: Vec<Vec<f64>>,
    /// Where to draw each sensor, within the unit square, with north up.
    pub map: Vec<[f64; 2]>,
    /// Latitude and longitude in degrees.
    pub locations: Vec<Option<[f64; 2]>>,
    /// The sensors whose departures from their daily profiles correlate most, best first.
    pub neighbours: Vec<Vec<u32>>,
    /// Sensors with readings that the graph or the locations leave out.
    pub unlisted: Vec<usize>,
    /// The length of the shortest edge to each sensor that one leads to.
    pub roads: Vec<BTreeMap<usize, f64>>,
}

impl Closeness {
    /// Also adds to `history` the sensors that only `geography` names.
    pub fn find(history: &mut History, geography: &Geography, seed: u64) -> Self {
        let with_readings = history.ids.len();
        history.include(geography.ids());
        let sensors = history.ids.len();
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let (links, locations) = geography.by_number(history);
        let roads = Network::new(sensors, &links);
        let (source, mut parts) = if !links.is_empty() {
            (Source::Edges, roads.embed(random))
        } else if locations.iter().any(Option::is_some) {
            (Source::Locations, vec![globe::in_kilometres(&locations)])
        } else if sensors > 1 {
            (Source::Correlation, Vec::new())
        } else {
            (Source::Alone, Vec::new())
        };
        let listed = layout::placed(&parts, sensors);
        let alike = correlation::most_alike(history, with_readings, &parts, random);
        if source == Source::Correlation {
            parts = Network::new(sensors, &links_by_correlation(&alike)).embed(random);
        }

        // A sensor that is left out goes beside the one that it is most like, or else nearest to.
        let anchor = |sensor: usize, placed: &[bool]| {
            let likeness = alike[sensor].iter().find(|(other, _)| placed[*other]);
            let by_readings = likeness.filter(|(_, r)| *r >= LEAST_CORRELATION);
            let beside = |sensor| Anchor { sensor, spacings: 1.0 };
            by_readings
                .map(|&(sensor, r)| Anchor { sensor, spacings: 1.0 / r })
                .or_else(|| roads.adjacent(sensor).find(|&s| placed[s]).map(beside))
                .or_else(|| globe::nearest(&locations, sensor, placed).map(beside))
        };
        let flat = if 2 * locations.iter().flatten().count() >= sensors {
            vec![globe::flattened(&locations)]
        } else {
            parts.iter().map(Part::flattened).collect()
        };
        let map = layout::map(flat, sensors, anchor, random);
        let dimensions = match source {
            Source::Edges | Source::Correlation => DIMENSIONS,
            Source::Locations => 3,
            Source::Alone => 1,
        };
        let positions = layout::positions(parts, sensors, dimensions, anchor, random);

        let is_listing = matches!(source, Source::Edges | Source::Locations);
        let numbers = |alike: &Vec<(usize, f64)>| alike.iter().map(|a| a.0 as u32).collect();
        let cut = |point: &Point| point.as_slice()[..dimensions].to_vec();
        Self {
            source,
            positions: positions.iter().map(cut).collect(),
            map,
            neighbours: alike.iter().map(numbers).collect(),
            unlisted: (0..with_readings).filter(|&sensor| is_listing && !listed[sensor]).collect(),
            locations,
            roads: shortest_edges(&links, sensors),
        }
    }
}

fn shortest_edges(links: &[Link], sensors: usize) -> Vec<BTreeMap<usize, f64>> {
    let mut roads = vec![BTreeMap::new(); sensors];
    for &(from, to, length) in links.iter().filter(|link| link.0 != link.1) {
        let shortest = roads[from].entry(to).or_insert(length);
        *shortest = length.min(*shortest);
    }
    roads
}

/// Correlations multiply along a chain of sensors, so `-ln r` adds up like a distance.
fn links_by_correlation(alike: &[Vec<(usize, f64)>]) -> Vec<Link> {
    let mut links = Vec::new();
    for (from, others) in alike.iter().enumerate() {
        for &(to, r) in others.iter().filter(|(_, r)| *r >= LEAST_CORRELATION) {
            links.push((from, to, -r.min(0.999).ln()));
        }
    }
    links
}

#[cfg(test)]
mod tests;
