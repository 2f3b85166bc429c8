//! Readings that are learnt together, and the ranks that they belong to.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::gp::{Peers, exchange};
use crate::model::sensor::spec::Division;

/// Only the ranks with a part in it speak, and none waits for a rank that has nothing to say.
pub(super) struct Turn<'a> {
    peers: &'a dyn Peers,
    /// By item, and the same once each, in order.
    owners: Vec<usize>,
    speakers: Vec<usize>,
}

impl<'a> Turn<'a> {
    /// With an item for each of these sensors.
    pub fn new(
        sensors: impl Iterator<Item = usize>,
        division: &Division,
        peers: &'a dyn Peers,
    ) -> Self {
        let owners: Vec<_> = sensors.map(|sensor| division.owner(sensor)).collect();
        let speakers = (0..division.share.ranks).filter(|rank| owners.contains(rank)).collect();
        Self { peers, owners, speakers }
    }

    /// This rank's among all items.
    pub fn own<T>(&self, items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
        let rank = self.peers.share().rank;
        let pairs = items.into_iter().zip(&self.owners);
        pairs.filter_map(move |(item, &owner)| (owner == rank).then_some(item))
    }

    /// From a value for each own item to one for every item, in order.
    pub fn share<T: Serialize + DeserializeOwned>(&self, own: Vec<T>) -> Result<Vec<T>> {
        Ok(self.share_with(own, ())?.0)
    }

    /// The same, with one further value from each rank that has items.
    pub fn share_with<T, U>(&self, own: Vec<T>, further: U) -> Result<(Vec<T>, Vec<U>)>
    where
        T: Serialize + DeserializeOwned,
        U: Serialize + DeserializeOwned,
    {
        let (mut lists, further): (Vec<_>, Vec<_>) =
            exchange(self.peers, &self.speakers, (own, further))?.into_iter().unzip();
        if let [list] = &mut lists[..] {
            return Ok((std::mem::take(list), further));
        }
        let mut lists: Vec<_> = lists.into_iter().map(Vec::into_iter).collect();
        let next = |owner: &usize| lists[self.speakers.binary_search(owner).ok()?].next();
        let all = self.owners.iter().map(next).collect::<Option<_>>();
        Ok((all.ok_or_else(|| Error::internal("the ranks disagree on a batch"))?, further))
    }
}
