//! The field's inputs. It models `(reading - profile) / scale` over space and time, by PIC.

use super::calendar::Calendar;
use super::file::SensorSpec;
use crate::error::Result;
use crate::gp::{Kernel, Points};
use crate::model::checks;

pub(crate) const NEW_SENSORS_PER_CELL: usize = 16;

/// The inputs before the position's coordinates, by their columns.
#[derive(Clone, Copy)]
pub(crate) enum Input {
    /// Seconds since 1970.
    Time,
    /// The same on the local clock, for seasonal terms.
    LocalTime,
    Sensor,
    /// Equal for all places that have a position. A new sensor is a network of its own.
    Network,
    /// How much of the profile is unknown. Seasonal terms are multiplied by it, so they stand in
    /// for a profile until it is learnt.
    Unknown,
    /// A coordinate of the position that is 0 at every sensor, and grows away from the network.
    Remoteness,
}

const NAMES: [&str; 6] = ["time", "local_time", "sensor", "network", "unknown", "remoteness"];

pub(crate) fn input_names(dimensions: usize) -> Vec<String> {
    NAMES.map(str::to_owned).into_iter().chain((1..=dimensions).map(|d| format!("x{d}"))).collect()
}

impl SensorSpec {
    /// The field's kernel and support set.
    pub fn field_prior_parts(&self) -> Result<(Kernel, Points)> {
        let names = input_names(self.dimensions());
        let support = Points::from_rows(names.len(), &self.field.support);
        let kernel =
            self.field.kernel.compile("field.kernel", &checks::Columns::new(&names), &support)?;
        Ok((kernel, support))
    }
}

/// Where in the field a sensor or a location lies.
#[derive(Clone)]
pub(crate) struct Spot {
    /// Equal for the same sensor or location only.
    pub identity: f64,
    pub network: f64,
    pub remoteness: f64,
    pub position: Vec<f64>,
}

impl Spot {
    pub fn of_sensor(spec: &SensorSpec, sensor: usize) -> Self {
        let identity = sensor as f64;
        match spec.sensors.get(sensor) {
            Some(site) => {
                Self { identity, network: 0.0, remoteness: 0.0, position: site.position.clone() }
            }
            None => Self {
                identity,
                network: identity,
                remoteness: 0.0,
                position: vec![0.0; spec.dimensions()],
            },
        }
    }

    pub fn point(&self, time: f64, unknown: f64, calendar: &Calendar) -> Vec<f64> {
        let head: [f64; NAMES.len()] = [
            time,
            calendar.grid.local(time),
            self.identity,
            self.network,
            unknown,
            self.remoteness,
        ];
        [&head[..], &self.position].concat()
    }
}
