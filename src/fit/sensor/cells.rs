//! Cells of neighbouring sensors, each with a halo of sensors just outside it.
//!
//! Local terms live only inside a block, so without the halo a silent sensor at the edge of a
//! cell would not hear the neighbour next to it.

use rayon::prelude::*;

use super::squared_distance;
use crate::model::sensor::{SensorSpec, SiteSpec};

const SENSORS_PER_CELL: usize = 10;
const HALO: usize = 8;
/// Sensors near the middle of a cell that are considered for its halo.
const HALO_CANDIDATES: usize = 96;
/// Cells that one sensor may inform.
const MOST_INFORMED: usize = 16;

pub(super) struct Cells {
    pub members: Vec<Vec<usize>>,
    pub halos: Vec<Vec<usize>>,
}

impl Cells {
    /// Also writes each sensor's cells to `spec`.
    pub fn divide(spec: &mut SensorSpec, count: Option<usize>) -> Self {
        let sites = &spec.sensors;
        let count = count.unwrap_or(sites.len().div_ceil(SENSORS_PER_CELL)).clamp(1, sites.len());
        let members = bisect(sites, (0..sites.len()).collect(), count);
        let mut halos: Vec<_> = members.par_iter().map(|members| halo(sites, members)).collect();
        for (cell, (members, halo)) in members.iter().zip(&mut halos).enumerate() {
            members.iter().for_each(|&sensor| spec.sensors[sensor].cell = cell);
            halo.retain(|&sensor| spec.sensors[sensor].informs.len() < MOST_INFORMED);
            halo.iter().for_each(|&sensor| spec.sensors[sensor].informs.push(cell));
        }
        Self { members, halos }
    }

    /// The sensors whose readings go into a cell's block.
    pub fn heard(&self, cell: usize) -> impl Iterator<Item = usize> + Clone {
        self.members[cell].iter().chain(&self.halos[cell]).copied()
    }
}

fn centre(sites: &[SiteSpec], sensors: &[usize]) -> Vec<f64> {
    let coordinate =
        |axis: usize| super::mean(sensors.iter().map(|&sensor| sites[sensor].position[axis]));
    (0..sites[0].position.len()).map(coordinate).collect()
}

/// Cuts across the longest extent again and again, which balances the cells in `n log n` time.
fn bisect(sites: &[SiteSpec], mut sensors: Vec<usize>, cells: usize) -> Vec<Vec<usize>> {
    if cells == 1 {
        sensors.sort_unstable();
        return vec![sensors];
    }
    let distance = |sensor: usize, point: &[f64]| squared_distance(&sites[sensor].position, point);
    let furthest = |point: &[f64]| {
        let sensor = sensors
            .iter()
            .copied()
            .max_by(|&a, &b| distance(a, point).total_cmp(&distance(b, point)));
        sites[sensor.unwrap_or(0)].position.clone()
    };
    let first = furthest(&centre(sites, &sensors));
    let mut ends = [furthest(&first), first];
    let cut = sensors.len() * (cells / 2) / cells;
    for _ in 0..5 {
        let side = |&sensor: &usize| distance(sensor, &ends[0]) - distance(sensor, &ends[1]);
        sensors.sort_by(|a, b| side(a).total_cmp(&side(b)));
        ends = [centre(sites, &sensors[..cut]), centre(sites, &sensors[cut..])];
    }
    let others = sensors.split_off(cut);
    [bisect(sites, sensors, cells / 2), bisect(sites, others, cells - cells / 2)].concat()
}

/// The sensors with readings that are nearest to any member.
fn halo(sites: &[SiteSpec], members: &[usize]) -> Vec<usize> {
    let middle = centre(sites, members);
    let outside = (0..sites.len()).filter(|sensor| {
        sites[*sensor].statistics.is_some() && members.binary_search(sensor).is_err()
    });
    let mut near: Vec<_> = outside
        .map(|sensor| (squared_distance(&sites[sensor].position, &middle), sensor))
        .collect();
    let keep_nearest = |near: &mut Vec<(f64, usize)>, count: usize| {
        if near.len() > count {
            near.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            near.truncate(count);
        }
    };
    keep_nearest(&mut near, HALO_CANDIDATES);
    for (distance, sensor) in &mut near {
        let to_member =
            |&member: &usize| squared_distance(&sites[*sensor].position, &sites[member].position);
        *distance = members.iter().map(to_member).fold(f64::MAX, f64::min);
    }
    keep_nearest(&mut near, HALO);
    // Collecting in place would keep room for the whole network, in every cell.
    near.iter().map(|&(_, sensor)| sensor).collect()
}
