//! The episodes of all sensors, as they are listed and counted.

use std::ops::Range;

use crate::model::sensor::model::SensorModel;
use crate::model::sensor::state::{Episode, EpisodeKind};

impl SensorModel {
    /// Those of some sensors that are open or ended at `since` or later, as they were raised.
    pub fn episodes(&self, sensors: Range<usize>, since: Option<f64>) -> Vec<(usize, Episode)> {
        let mut episodes = Vec::new();
        for sensor in self.with_episodes(sensors) {
            let kept = self.network.track(sensor).review.watch.episodes.iter();
            let recent = kept
                .filter(|episode| episode.end.zip(since).is_none_or(|(end, since)| end >= since));
            episodes.extend(recent.map(|&episode| (sensor, self.scored(episode))));
        }
        episodes.sort_by(|a, b| a.1.raised.total_cmp(&b.1.raised));
        episodes
    }

    pub fn with_episodes(&self, sensors: Range<usize>) -> impl Iterator<Item = usize> {
        sensors.filter(|&sensor| self.network.card(sensor).has_episodes)
    }

    /// A stuck or silent sensor's score is how long that has lasted, over how long it took to raise.
    fn scored(&self, episode: Episode) -> Episode {
        let Episode { kind, start, raised, end, .. } = episode;
        if matches!(kind, EpisodeKind::High | EpisodeKind::Low) {
            return episode;
        }
        let lasted = end.or(self.latest_time()).unwrap_or(raised) - start;
        Episode {
            score: (lasted / (raised - start).max(self.spec().interval_seconds)).max(1.0),
            ..episode
        }
    }

    /// By the name of their kind.
    pub fn open_episodes(&self) -> [(&'static str, usize); 4] {
        EpisodeKind::ALL.map(|kind| (kind.name(), self.network.roster.open_episodes(kind)))
    }
}
