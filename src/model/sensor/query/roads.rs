//! The shortest way between two sensors over the road graph.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use crate::error::{Error, Result};
use crate::model::sensor::model::SensorModel;

/// A stretch of road at one sensor's speed.
#[derive(Clone, Copy)]
pub(crate) struct Segment {
    pub sensor: usize,
    pub length: f64,
}

impl SensorModel {
    pub fn has_roads(&self) -> bool {
        self.spec().sensors.iter().any(|site| !site.roads.is_empty())
    }

    /// Each road is driven at the speed of the sensor at its nearer end.
    pub fn shortest_route(&self, from: &str, to: &str) -> Result<Vec<Segment>> {
        if !self.has_roads() {
            return Err(Error::invalid(
                "the model has no road graph: give `segments`, or fit it with --edges",
            ));
        }
        let (start, goal) = (self.sensor_named(Some(from))?, self.sensor_named(Some(to))?);
        // Dijkstra's method. Distances are not negative, so their bits are in the same order.
        let (mut reached_by, mut queue) =
            (HashMap::new(), BinaryHeap::from([Reverse((0, start, start))]));
        while let Some(Reverse((bits, sensor, before))) = queue.pop() {
            if reached_by.contains_key(&sensor) {
                continue;
            }
            reached_by.insert(sensor, (before, f64::from_bits(bits)));
            if sensor == goal {
                break;
            }
            for (id, length) in self.network.site(sensor).into_iter().flat_map(|site| &site.roads) {
                let distance = (f64::from_bits(bits) + length).to_bits();
                queue.extend(self.network.number(id).map(|next| Reverse((distance, next, sensor))));
            }
        }
        if !reached_by.contains_key(&goal) {
            return Err(Error::invalid(format_args!(
                "no road leads from {from:?} to {to:?}; an edge is driven only from its `from` to its `to`"
            )));
        }
        let mut route = vec![Segment { sensor: goal, length: 0.0 }];
        while let Some(last) = route.last_mut().filter(|last| last.sensor != start) {
            let (sensor, distance) = reached_by[&last.sensor];
            let length = (distance - reached_by[&sensor].1) / 2.0;
            last.length += length;
            route.push(Segment { sensor, length });
        }
        route.reverse();
        Ok(route)
    }
}
