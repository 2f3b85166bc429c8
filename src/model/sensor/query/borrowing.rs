//! What each kind of query needs of sensors that other ranks keep.

use std::ops::Range;

use super::persistence::Persistence;
use super::places::Place;
use crate::error::Result;
use crate::model::query::Options;
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::state::{Loan, Parts, Wants};
use crate::table::Rows;

impl SensorModel {
    /// A copy that also has those parts of other ranks' tracks.
    pub fn with_loans(&self, loans: Vec<Loan>) -> Self {
        let mut model = self.clone();
        loans.into_iter().for_each(|loan| model.network.borrow(loan));
        model
    }

    /// For [`Self::answer`]. A forecast of a sensor that has reported needs nothing.
    pub fn wants_to_answer(&self, rows: &Rows) -> Result<Wants> {
        let mut wants = Wants::default();
        self.places(rows)?.distinct.iter().for_each(|place| self.want_baseline(place, &mut wants));
        if self.spec().cumulative {
            self.want_persistence(&mut wants);
        }
        Ok(wants)
    }

    /// For the covariance of rows, their sum, or the time that they take to drive.
    pub fn wants_to_join(&self, rows: &Rows, options: &Options) -> Result<Wants> {
        let (network, mut wants) = (&self.network, Wants::default());
        self.want_persistence(&mut wants);
        for place in self.places(rows)?.distinct {
            let neighbours = network.links(place.sensor).neighbours.iter().map(|link| link.sensor);
            for sensor in
                neighbours.chain(place.around.iter().map(|near| near.0)).chain([place.sensor])
            {
                wants.add(network, sensor, Parts::ERRORS);
            }
            if !options.noise {
                self.want_baseline(&place, &mut wants);
            }
        }
        Ok(wants)
    }

    pub fn wants_of(&self, sensors: impl IntoIterator<Item = usize>, parts: Parts) -> Wants {
        let mut wants = Wants::default();
        sensors.into_iter().for_each(|sensor| wants.add(&self.network, sensor, parts));
        wants
    }

    pub fn wants_episodes(&self, sensors: Range<usize>) -> Wants {
        self.wants_of(self.with_episodes(sensors), Parts::EPISODES)
    }

    fn want_baseline(&self, place: &Place, wants: &mut Wants) {
        let sensors = place.around.iter().map(|near| near.0).chain([place.sensor]);
        sensors.for_each(|sensor| wants.add_baseline(&self.network, sensor));
    }

    fn want_persistence(&self, wants: &mut Wants) {
        let sample = Persistence::sample(&self.network);
        sample.for_each(|sensor| wants.add(&self.network, sensor, Parts::ERRORS));
    }
}
