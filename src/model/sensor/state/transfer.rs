//! Tracks on their way to disk or to another rank, whole or in part.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::echo::Echo;
use super::network::Network;
use super::roster::Ballot;
use super::track::{Parts, Track};
use crate::error::Result;
use crate::gp::{Peers, all_gather, deliver};
use crate::model::saved::{damaged, v2};

/// What a query needs of other ranks' sensors.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Wants(BTreeMap<usize, Parts>);

#[derive(Serialize, Deserialize)]
pub(crate) struct Loan(Vec<(usize, v2::Track)>);

impl Wants {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Nothing is wanted of the network's own sensors.
    pub fn add(&mut self, network: &Network, sensor: usize, parts: Parts) {
        if !network.division().owns(sensor) {
            let wanted = self.0.entry(sensor).or_insert(parts);
            *wanted = wanted.and(parts);
        }
    }

    /// All that [`Network::baseline`] reads.
    pub fn add_baseline(&mut self, network: &Network, sensor: usize) {
        self.add(network, sensor, Parts::PROFILE);
        for link in network.profile_lenders(sensor) {
            self.add(network, link.sensor, Parts::PROFILE);
        }
    }

    pub fn by_rank(self, network: &Network) -> BTreeMap<usize, Self> {
        let mut ranks = BTreeMap::<usize, Self>::new();
        for (sensor, parts) in self.0 {
            ranks.entry(network.division().owner(sensor)).or_default().0.insert(sensor, parts);
        }
        ranks
    }
}

impl Network {
    pub fn lend(&self, wants: &Wants) -> Loan {
        let part = |(&sensor, &parts): (&usize, &Parts)| {
            (sensor, self.track(sensor).part(parts).save(Ballot::default()))
        };
        Loan(wants.0.iter().map(part).collect())
    }

    /// For a copy of a version that serves one query.
    pub fn borrow(&mut self, loan: Loan) {
        let tracks = loan.0.into_iter().map(|(sensor, saved)| (sensor, Track::restore(saved).0));
        Arc::make_mut(&mut self.borrowed).extend(tracks);
    }

    pub fn save_track(&self, sensor: usize) -> v2::Track {
        self.track(sensor).save(self.roster.member(sensor).ballot)
    }

    /// [`Self::introduce`] must follow the last.
    pub fn restore_track(&mut self, sensor: usize, saved: v2::Track) -> Result<()> {
        let (track, ballot) = Track::restore(saved);
        let is_sound = track.horizons.len() == self.spec().forecaster.horizons.len()
            && track.profile.fits(self.calendar())
            && track.is_in_order()
            && ballot.dissent.is_none_or(|step| step.unsigned_abs() < 1 << 48)
            && [0, self.spec().inputs.len()].contains(&track.inputs.len());
        if !is_sound {
            return Err(damaged("its sensors are not those of the model file"));
        }
        self.seats[sensor] = track.into();
        self.roster.change(sensor, |member| member.ballot = ballot);
        Ok(())
    }

    /// All ranks tell each other of their tracks, which have changed other than by readings.
    pub fn introduce(&mut self, peers: &dyn Peers) -> Result<()> {
        let member = |sensor: usize| {
            (sensor, self.track(sensor).card(self.spec()), self.roster.member(sensor).ballot)
        };
        let members: Vec<_> = self.own_sensors().map(member).collect();
        for (sensor, card, ballot) in all_gather(peers, members)?.into_iter().flatten() {
            self.roster.change(sensor, |member| (member.card, member.ballot) = (card, ballot));
        }
        let mut echoes = Vec::new();
        for sensor in self.own_sensors() {
            let echo = |&rank: &usize| (rank, (sensor, Echo::of(self.track(sensor))));
            echoes.extend(self.links(sensor).hearers.iter().map(echo));
        }
        for (sensor, echo) in deliver(peers, echoes)? {
            self.seats[sensor] = echo.into();
        }
        Ok(())
    }
}
