//! What the model file fixes of a network: the sensors' numbers, their links and their ranks.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::error::Result;
use crate::gp::Share;
use crate::model::sensor::spec::{Calendar, Division, SensorSpec, SiteSpec};

#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub sensor: usize,
    /// The weights of a list add up to 1.
    pub weight: f64,
}

/// Heaviest first.
#[derive(Default)]
pub(crate) struct Links {
    pub neighbours: Vec<Link>,
    pub leaders: Vec<Link>,
    /// The other ranks on which it is some sensor's neighbour or leader.
    pub hearers: Vec<usize>,
}

pub(super) struct Topology {
    pub spec: Arc<SensorSpec>,
    pub calendar: Calendar,
    pub division: Division,
    pub numbers: HashMap<String, usize>,
    /// One more than there are sites: the last, empty, serves new sensors.
    pub links: Vec<Links>,
}

impl Topology {
    pub fn new(spec: Arc<SensorSpec>, share: Share) -> Result<Self> {
        let (calendar, division) = (Calendar::new(&spec)?, Division::new(&spec, share));
        let numbers: HashMap<_, _> =
            spec.sensors.iter().map(|site| site.id.clone()).zip(0..).collect();
        let resolve = |weights: &BTreeMap<String, f64>| {
            let total: f64 = weights.values().sum();
            let link = |(id, weight): (&String, &f64)| Link {
                sensor: numbers[id],
                weight: weight / total,
            };
            let mut links: Vec<_> = weights.iter().map(link).collect();
            links.sort_by(|a, b| b.weight.total_cmp(&a.weight));
            links
        };
        let of_site = |site: &SiteSpec| Links {
            neighbours: resolve(&site.neighbours),
            leaders: resolve(&site.leaders),
            hearers: Vec::new(),
        };
        let mut links: Vec<_> =
            spec.sensors.iter().map(of_site).chain([Links::default()]).collect();
        for sensor in 0..spec.sensors.len() {
            let (Links { neighbours, leaders, .. }, rank) =
                (&links[sensor], division.owner(sensor));
            let heard = neighbours.iter().chain(leaders).map(|link| link.sensor);
            for other in heard.filter(|&other| division.owner(other) != rank).collect::<Vec<_>>() {
                if !links[other].hearers.contains(&rank) {
                    links[other].hearers.push(rank);
                }
            }
        }
        Ok(Self { spec, calendar, division, numbers, links })
    }
}
