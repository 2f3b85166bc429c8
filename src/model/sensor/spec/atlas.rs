//! Where the sensors are on Earth.

use super::file::SensorSpec;

const EARTH_RADIUS_KM: f64 = 6371.0;
/// A location within a metre of a sensor is that sensor.
pub(crate) const SAME_PLACE_KM: f64 = 1e-3;
/// A location takes its position and profile from this many sensors.
pub(crate) const NEAREST: usize = 3;

/// The sensors that have locations.
pub(crate) struct Atlas {
    sensors: Vec<(usize, [f64; 3])>,
    /// The usual distance from a sensor to its nearest.
    pub spacing_km: f64,
}

/// Kilometres from the centre of the Earth, which has no seam at the date line or the poles.
pub(crate) fn on_globe([latitude, longitude]: [f64; 2]) -> [f64; 3] {
    let ((north, across), (east, front)) =
        (latitude.to_radians().sin_cos(), longitude.to_radians().sin_cos());
    [across * front, across * east, north].map(|coordinate| EARTH_RADIUS_KM * coordinate)
}

impl Atlas {
    pub fn new(spec: &SensorSpec) -> Self {
        let located = spec
            .sensors
            .iter()
            .enumerate()
            .filter_map(|(i, site)| Some((i, on_globe(site.location?))));
        let mut atlas = Self { sensors: located.collect(), spacing_km: 1.0 };
        let sample = atlas.sensors.iter().step_by(atlas.sensors.len() / 200 + 1);
        // The furthest of the nearest, as the two directions of a road have sensors side by side.
        let gaps = sample.filter_map(|(_, point)| atlas.nearest(point).last().map(|near| near.1));
        let mut gaps: Vec<f64> = gaps.filter(|&km| km > SAME_PLACE_KM).collect();
        gaps.sort_by(f64::total_cmp);
        atlas.spacing_km = gaps.get(gaps.len() / 2).copied().unwrap_or(1.0);
        atlas
    }

    pub fn is_empty(&self) -> bool {
        self.sensors.is_empty()
    }

    /// Sensors and their distances, nearest first: one more than a location draws on.
    pub fn nearest(&self, point: &[f64; 3]) -> Vec<(usize, f64)> {
        let mut nearest: Vec<(usize, f64)> = Vec::with_capacity(NEAREST + 2);
        for (sensor, other) in &self.sensors {
            let squared: f64 = point.iter().zip(other).map(|(a, b)| (a - b).powi(2)).sum();
            if nearest.get(NEAREST).is_none_or(|furthest| squared < furthest.1) {
                nearest
                    .insert(nearest.partition_point(|near| near.1 <= squared), (*sensor, squared));
                nearest.truncate(NEAREST + 1);
            }
        }
        nearest.into_iter().map(|(sensor, squared)| (sensor, squared.sqrt())).collect()
    }
}
