//! A value as it was read, before it has a place on the grid.

#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub time: f64,
    pub value: f64,
    pub sensor: u32,
    /// Which input it is, if it is not the target.
    pub input: Option<u8>,
}

/// Each sensor's, from readings in order of sensor and then time.
pub(super) fn by_sensor(readings: &[Reading]) -> impl Iterator<Item = &[Reading]> + Clone {
    readings.chunk_by(|a, b| a.sensor == b.sensor)
}

/// Each reading with its sensor's next.
pub(super) fn pairs(readings: &[Reading]) -> impl Iterator<Item = [&Reading; 2]> + Clone {
    let pairs = readings.windows(2).map(|pair| [&pair[0], &pair[1]]);
    pairs.filter(|[a, b]| a.sensor == b.sensor)
}
