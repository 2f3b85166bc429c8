//! What a sensor learns by comparing its readings with what was expected. No forecast uses it.

use std::sync::Arc;

use super::episodes::{Sighting, Watch};
use super::errors::{Band, Errors};
use super::pending::Forecast;
use super::reading::Standing;
use crate::model::saved::{stored, v2};
use crate::model::sensor::spec::{Calendar, SensorSpec};

#[derive(Clone, Default)]
pub(crate) struct Review {
    pub errors: Errors,
    pub watch: Watch,
}

impl Review {
    /// `settled` holds the forecasts that fell due, each with the index of its horizon.
    pub fn add(
        &mut self,
        mut sighting: Sighting,
        settled: &[(usize, Arc<Forecast>)],
        spec: &SensorSpec,
        calendar: &Calendar,
    ) {
        let (reading, horizons) = (sighting.reading, &spec.forecaster.horizons);
        if let Some((_, forecast)) = settled.last() {
            // The profile knows nothing of rain.
            sighting.expected.mean += forecast.unit * f64::from(forecast.advice.terms[1]);
        }
        self.watch.see(&sighting, spec, calendar);
        if reading.standing != Standing::Sound {
            return;
        }
        self.errors.add_departure(reading.step, reading.value, &sighting.expected, calendar);
        for (band, horizon) in Band::of_horizons(horizons.len()) {
            let due = settled.iter().find(|(index, _)| *index == horizon);
            if let Some((_, forecast)) = due.filter(|due| due.1.standing == Standing::Sound) {
                self.errors.add_error(
                    band,
                    horizons[horizon].steps,
                    forecast,
                    reading.value,
                    calendar,
                );
            }
        }
    }
}

stored!(Review as v2::Review { errors, watch });
