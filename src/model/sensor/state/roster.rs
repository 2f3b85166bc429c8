//! The little that every rank knows of every sensor: enough to agree on the time and the status.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::clock::{Vote, elect};
use super::episodes::{EpisodeKind, SILENT_STEPS};
use super::meter::Total;
use crate::paged::Paged;

/// A newcomer with this many readings shows which sensors it moves with.
const TELLING_READINGS: usize = 100;

/// What a track's rank tells the others.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Card {
    /// The latest that the sensor has sent, as it sent it.
    pub newest: Option<Total>,
    /// Of its last reading, and the number of readings that are kept whole.
    pub last_step: Option<i64>,
    pub readings: usize,
    /// Whether its last value may be held for another step.
    pub holds: bool,
    pub has_episodes: bool,
    pub open_episode: Option<EpisodeKind>,
    /// The network's step at which its silence becomes an episode.
    pub silent_at: Option<i64>,
}

impl Card {
    pub fn newest_step(&self) -> Option<i64> {
        self.newest.map(|newest| newest.step)
    }
}

/// The tick in which a sensor last voted on the time, and its step if that is not its newest.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Ballot {
    pub heard: u64,
    pub dissent: Option<i64>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Source {
    /// The model file has its statistics.
    Fitted,
    Listed,
    #[default]
    Stream,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Member {
    pub card: Card,
    pub ballot: Ballot,
    pub source: Source,
}

/// All that the census tells sensors apart by.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Group {
    newest: Option<i64>,
    ballot: Ballot,
    open_episode: Option<EpisodeKind>,
    is_unseen: bool,
    is_telling_newcomer: bool,
}

impl Member {
    /// Whether it has neither a reading nor statistics of its own.
    pub fn is_unseen(&self) -> bool {
        self.card.last_step.is_none() && self.source != Source::Fitted
    }

    fn group(&self) -> Group {
        let Self { card, ballot, source } = *self;
        Group {
            newest: card.newest_step(),
            ballot,
            open_episode: card.open_episode,
            is_unseen: self.is_unseen(),
            is_telling_newcomer: source == Source::Stream && card.readings >= TELLING_READINGS,
        }
    }
}

pub(crate) fn is_silent(newest: Option<i64>, clock: Option<i64>) -> bool {
    clock.is_some_and(|clock| newest.is_none_or(|step| clock - step >= SILENT_STEPS))
}

#[derive(Clone, Default)]
pub(crate) struct Roster {
    members: Paged<Member, 256>,
    /// Most sensors are in a few groups, so a batch need not look at every sensor.
    census: BTreeMap<Group, usize>,
    /// Of the vote on the time.
    pub tick: u64,
}

impl FromIterator<Member> for Roster {
    fn from_iter<I: IntoIterator<Item = Member>>(members: I) -> Self {
        let mut roster = Self { members: members.into_iter().collect(), ..Self::default() };
        roster.members.iter().for_each(|it| *roster.census.entry(it.group()).or_default() += 1);
        roster
    }
}

impl Roster {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn member(&self, sensor: usize) -> &Member {
        &self.members[sensor]
    }

    pub(super) fn add_newcomer(&mut self) {
        self.members.push(Member::default());
        *self.census.entry(Member::default().group()).or_default() += 1;
    }

    pub fn change(&mut self, sensor: usize, change: impl FnOnce(&mut Member)) {
        let member = &mut self.members[sensor];
        let before = member.group();
        change(member);
        *self.census.entry(member.group()).or_default() += 1;
        match self.census.get_mut(&before) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.census.remove(&before)),
        }
    }

    /// Notes that a sensor vouches for its newest step, or else for the earlier one in `dissent`.
    pub fn vote(&mut self, sensor: usize, dissent: Option<i64>) {
        let Member { card, ballot, .. } = self.member(sensor);
        self.tick += u64::from(ballot.heard == self.tick && card.newest.is_some());
        let ballot = Ballot { heard: self.tick, dissent };
        self.change(sensor, |member| member.ballot = ballot);
    }

    /// The step that the network has reached by the votes as they stand, where it was `before`.
    pub fn clock(&self, before: Option<i64>) -> Option<i64> {
        let vote = |(Group { newest, ballot, .. }, &sensors): (&Group, &usize)| {
            let age = self.tick.saturating_sub(ballot.heard);
            Some(Vote { step: ballot.dissent.or(*newest)?, age, sensors })
        };
        elect(&self.census.iter().filter_map(vote).collect::<Vec<_>>(), before)
    }

    fn count(&self, is_counted: impl Fn(&Group) -> bool) -> usize {
        self.census.iter().filter(|(group, _)| is_counted(group)).map(|(_, count)| count).sum()
    }

    pub fn reporting(&self) -> usize {
        self.count(|group| group.newest.is_some())
    }

    pub fn telling_newcomers(&self) -> usize {
        self.count(|group| group.is_telling_newcomer)
    }

    pub fn silent(&self, clock: Option<i64>) -> usize {
        self.count(|group| !group.is_unseen && is_silent(group.newest, clock))
    }

    pub fn open_episodes(&self, kind: EpisodeKind) -> usize {
        self.count(|group| group.open_episode == Some(kind))
    }
}
