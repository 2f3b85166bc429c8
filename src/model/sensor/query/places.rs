//! What a query asks about: a sensor, or any latitude and longitude.

use std::collections::HashMap;

use crate::error::{Error, Result};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{
    ASKED_SENSOR, LATEST_TIME, LATITUDE, LONGITUDE, NEAREST, SAME_PLACE_KM, Spot, TIME, on_globe,
};
use crate::model::sensor::state::Baseline;
use crate::table::{Rows, Skips};

pub(crate) struct Place {
    /// The sensor itself, or the nearest to a location. Its cell answers.
    pub sensor: usize,
    pub spot: Spot,
    /// For a location: the sensors around it, with weights that add up to 1.
    pub around: Vec<(usize, f64)>,
}

impl Place {
    pub fn is_sensor(&self) -> bool {
        self.around.is_empty()
    }
}

/// The distinct places of a query, and the index of each row's.
pub(crate) struct Places {
    pub distinct: Vec<Place>,
    pub of_row: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Named {
    Sensor(usize),
    Location([u64; 2]),
}

impl SensorModel {
    /// Checks a query, and finds its places.
    pub fn places(&self, rows: &Rows) -> Result<Places> {
        let (mut distinct, mut known) =
            (Vec::new(), HashMap::with_capacity(rows.len().min(self.network.len())));
        let mut of_row = Vec::with_capacity(rows.len());
        for row in 0..rows.len() {
            let named = self.named(rows, row).map_err(|(_, why)| why)?;
            of_row.push(*known.entry(named).or_insert_with(|| {
                distinct.push(match named {
                    Named::Sensor(sensor) => self.sensor_place(sensor),
                    Named::Location(bits) => self.location_place(bits.map(f64::from_bits)),
                });
                distinct.len() - 1
            }));
        }
        Ok(Places { distinct, of_row })
    }

    /// The rows that [`Self::places`] accepts. The others are counted in `skips`.
    pub fn answerable(&self, rows: &Rows, skips: &mut Skips) -> Vec<usize> {
        let is_known = |&row: &usize| {
            self.named(rows, row)
                .map_err(|(reason, why)| skips.add(reason, || why.to_string()))
                .is_ok()
        };
        (0..rows.len()).filter(is_known).collect()
    }

    /// An error comes with a short reason to count it under.
    fn named(&self, rows: &Rows, row: usize) -> Result<Named, (&'static str, Error)> {
        let wrong = |reason: &'static str, column: &str, why: Error| {
            (reason, why.context(format_args!("{}, column {column:?}", rows.place(row))))
        };
        if !(-LATEST_TIME..=LATEST_TIME).contains(&rows.numbers(TIME)[row]) {
            let why = Error::invalid("the time is beyond the calendar");
            return Err(wrong("time out of range", &self.spec().time[0], why));
        }
        let Some(column) = &self.spec().sensor else {
            return Ok(Named::Sensor(0));
        };
        let id = rows.texts(ASKED_SENSOR).get(row);
        if self.atlas.is_empty() || !id.is_empty() {
            let sensor = self.sensor_named(Some(id));
            return sensor.map(Named::Sensor).map_err(|why| wrong("unknown sensor", column, why));
        }
        let location = [LATITUDE, LONGITUDE].map(|field| rows.numbers(field)[row]);
        check_location(location, column)
            .map_err(|(column, why)| wrong("no such place", column, why))?;
        Ok(Named::Location(location.map(f64::to_bits)))
    }

    /// A single series needs no name.
    pub fn sensor_named(&self, id: Option<&str>) -> Result<usize> {
        match id {
            _ if self.spec().sensor.is_none() => Ok(0),
            Some(id) => self
                .network
                .number(id)
                .ok_or_else(|| Error::invalid(format_args!("unknown sensor {id:?}"))),
            None => Err(Error::invalid("name a sensor, as in ?sensor=ID")),
        }
    }

    fn sensor_place(&self, sensor: usize) -> Place {
        Place { sensor, spot: Spot::of_sensor(self.spec(), sensor), around: Vec::new() }
    }

    fn location_place(&self, location: [f64; 2]) -> Place {
        let mut around = self.atlas.nearest(&on_globe(location));
        let (sensor, km) = around[0];
        if km < SAME_PLACE_KM {
            return self.sensor_place(sensor);
        }
        // Inverse squared distance, reaching zero at the next sensor out, so that nothing jumps.
        let edge = if around.len() > NEAREST {
            around.pop().map_or(0.0, |next| next.1.recip())
        } else {
            0.0
        };
        around.iter_mut().for_each(|near| near.1 = (near.1.recip() - edge).powi(2) + 1e-18);
        let total: f64 = around.iter().map(|near| near.1).sum();
        let mut position = vec![0.0; self.spec().dimensions()];
        for (near, weight) in &mut around {
            *weight /= total;
            position
                .iter_mut()
                .zip(&self.spec().sensors[*near].position)
                .for_each(|(sum, x)| *sum += *weight * x);
        }
        // Negative, unlike any sensor's, and the same for locations within about a metre.
        let [north, east] = location.map(|degrees| ((degrees + 360.0) * 1e5).round());
        let spot = Spot {
            identity: -(north * 1e8 + east),
            network: 0.0,
            remoteness: km / self.atlas.spacing_km,
            position,
        };
        Place { sensor, spot, around }
    }

    /// What is expected at a place, and the variance of that where it has no readings of its own.
    pub fn baseline(&self, place: &Place, time: f64) -> (Baseline, f64) {
        let (network, unseen) = (&self.network, self.spec().field.unseen_variance);
        let doubt = |sensor: usize| {
            if network.is_unseen(sensor) { unseen } else { 0.0 }
        };
        if place.is_sensor() {
            return (network.baseline(place.sensor, time), doubt(place.sensor));
        }
        // Far from the network, its nearest sensors say no more than any others.
        let (statistics, near) = (&self.spec().statistics, (-place.spot.remoteness / 20.0).exp());
        let mut baseline = Baseline::default();
        baseline.add(
            1.0 - near,
            Baseline {
                mean: statistics.mean,
                any_day: statistics.mean,
                scale: statistics.deviation,
                unknown: 0.0,
            },
        );
        place.around.iter().for_each(|&(sensor, weight)| {
            baseline.add(near * weight, network.baseline(sensor, time))
        });
        let away = -(-2.0 * place.spot.remoteness).exp_m1();
        (baseline, (away * unseen).max(doubt(place.sensor)) + (1.0 - near) * unseen)
    }
}

/// The error comes with the column at fault.
fn check_location(
    [latitude, longitude]: [f64; 2],
    sensor_column: &str,
) -> Result<(), (&str, Error)> {
    if latitude.is_nan() || longitude.is_nan() {
        return Err((
            sensor_column,
            Error::invalid("give a sensor, or both \"latitude\" and \"longitude\""),
        ));
    }
    for (column, degrees, most) in [("latitude", latitude, 90.0), ("longitude", longitude, 360.0)] {
        if degrees.abs() > most {
            return Err((
                column,
                Error::invalid(format_args!("{degrees} is beyond ±{most} degrees")),
            ));
        }
    }
    Ok(())
}
