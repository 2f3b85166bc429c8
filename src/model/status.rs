//! What a model says about itself.

use crate::gp::Pic;

/// Cells with an open block on this rank, and those blocks' rows and bytes.
pub(crate) struct Load {
    pub cells: usize,
    pub rows: usize,
    pub block_bytes: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SensorStatus {
    pub known: usize,
    pub silent: usize,
    /// By the name of their kind.
    pub open_episodes: [(&'static str, usize); 4],
    /// Of the newest reading, in seconds since 1970.
    pub latest_time: Option<f64>,
    pub interval_seconds: f64,
    pub horizons_seconds: Vec<u64>,
    /// The last year of the built-in holidays, if it uses them.
    pub holidays_until: Option<i16>,
}

impl SensorStatus {
    /// From the middle of the holidays' last year on, by the clock or by the readings.
    pub fn holidays_warning(&self, now: f64) -> Option<String> {
        let year = self.holidays_until?;
        let due = format!("{year}-07-01T00:00:00Z").parse::<jiff::Timestamp>().ok()?;
        let time = self.latest_time.map_or(now, |latest| latest.max(now));
        (time >= due.as_second() as f64).then(|| {
            format!(
                "the built-in holidays end with {year}; upgrade krigd, or fit with a file of them"
            )
        })
    }
}

impl Load {
    pub fn of(pic: &Pic) -> Self {
        Self {
            cells: pic.blocks().count(),
            rows: pic.blocks().map(|(_, block)| block.len()).sum(),
            block_bytes: pic.blocks().map(|(_, block)| block.bytes()).sum(),
        }
    }
}
