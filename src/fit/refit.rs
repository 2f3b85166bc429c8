//! Fitting a running model again, with what its owner has set left as it is.

use std::collections::HashMap;
use std::sync::Arc;

use super::closeness::{Closeness, Geography};
use super::history::{History, Shaping};
use super::plain::{self, Table};
use super::progress::Progress;
use super::readings::Readings;
use super::recipe::Recipe;
use super::{pipeline, refusals};
use crate::error::Result;
use crate::model::PlainSpec;
use crate::model::sensor::{MOST_ERROR_CODES, SensorSpec, SiteSpec};

/// A new sensor stands this far from the one that it is most like: in spacings, and on the map.
const BESIDE: [f64; 2] = [1.0, 0.01];

/// What a new model file takes from the old one.
#[derive(Clone, Copy)]
pub(crate) enum Keep<'a> {
    /// The recipe says all that the owner has said.
    Nothing,
    /// The settings, and where the sensors are.
    Settings(&'a SensorSpec),
    /// Also all that gives the model's state its meaning, so that the state can be carried over.
    Frame(&'a SensorSpec),
}

impl<'a> Keep<'a> {
    fn old(self) -> Option<&'a SensorSpec> {
        match self {
            Self::Nothing => None,
            Self::Settings(old) | Self::Frame(old) => Some(old),
        }
    }

    pub fn adjust(self, recipe: Recipe) -> Recipe {
        let Some(old) = self.old() else {
            return recipe;
        };
        let seconds = old.horizons_seconds().into_iter().map(|seconds| seconds as f64);
        Recipe {
            shaping: Shaping::of_model(old),
            horizon: seconds.collect(),
            half_life: old.half_life_seconds,
            regions: old.holidays.regions.clone(),
            ..recipe
        }
    }
}

pub(crate) fn sensors(
    mut readings: Readings,
    recipe: &Recipe,
    keep: Keep,
    progress: Progress,
) -> Result<SensorSpec> {
    refusals::check_steps(&readings.history)?;
    progress.report("placing the sensors", 0.0)?;
    let mut closeness = Closeness::find(&mut readings.history, &Geography::default(), recipe.seed);
    if let Some(old) = keep.old().filter(|old| old.sensor.is_some()) {
        keep_places(&mut closeness, &mut readings.history, old);
    }
    let fit = pipeline::fit_placed(&readings, closeness, recipe, progress)?;
    let mut spec = Arc::unwrap_or_clone(fit.spec);
    if let Some(old) = keep.old() {
        keep_settings(&mut spec, old);
    }
    if let Keep::Frame(old) = keep {
        (spec.offset_seconds, spec.steps_follow) = (old.offset_seconds, old.steps_follow);
        (spec.interval_seconds, spec.profile) = (old.interval_seconds, old.profile.clone());
        spec.inputs.clone_from(&old.inputs);
        if old.kept_slots() > 0 {
            spec.long_range.clone_from(&old.long_range);
        }
    }
    Ok(spec)
}

/// The old places may come from a road graph, which no log holds.
fn keep_places(closeness: &mut Closeness, history: &mut History, old: &SensorSpec) {
    history.include(old.sensors.iter().map(|site| site.id.as_str()));
    closeness.neighbours.resize(history.ids.len(), Vec::new());
    let sites: HashMap<&str, &SiteSpec> = old.sensors.iter().map(|it| (&*it.id, it)).collect();
    let site = |sensor: usize| sites.get(&*history.ids[sensor]).copied();
    let (mut positions, mut map, mut newcomers) = (Vec::new(), Vec::new(), 0.0_f64);
    for (sensor, alike) in closeness.neighbours.iter().enumerate() {
        let anchor = alike.iter().find_map(|&other| site(other as usize));
        let model = site(sensor).or(anchor).unwrap_or(&old.sensors[0]);
        let (mut position, mut place) = (model.position.clone(), model.map);
        if site(sensor).is_none() {
            // Each in a direction of its own, so that no two coincide.
            newcomers += 1.0;
            for (axis, coordinate) in position.iter_mut().enumerate().take(2) {
                *coordinate += BESIDE[0] * (newcomers + 1.5 * axis as f64).cos();
            }
            place[0] += BESIDE[1] * newcomers.cos();
            place[1] += BESIDE[1] * newcomers.sin();
        }
        positions.push(position);
        map.push(place);
    }
    closeness.locations = (0..map.len()).map(|sensor| site(sensor)?.location).collect();
    (closeness.positions, closeness.map) = (positions, map);
}

fn keep_settings(spec: &mut SensorSpec, old: &SensorSpec) {
    (spec.bounds, spec.hold_steps) = (old.bounds, old.hold_steps);
    spec.holidays.clone_from(&old.holidays);
    spec.profile.weekend.clone_from(&old.profile.weekend);
    spec.max_sensors = old.max_sensors.max(spec.sensors.len());
    let found = std::mem::replace(&mut spec.error_codes, old.error_codes.clone()).values;
    let codes = &mut spec.error_codes.values;
    codes.extend(found.into_iter().filter(|code| !old.error_codes.values.contains(code)));
    codes.truncate(MOST_ERROR_CODES);
    let known: HashMap<_, _> = old.sensors.iter().map(|it| (&it.id, it.statistics)).collect();
    for site in &mut spec.sensors {
        site.statistics = site.statistics.or(known.get(&site.id).copied().flatten());
    }
}

/// The new file reads whatever the `old` one read.
pub(crate) fn plain(
    table: &Table,
    recipe: &Recipe,
    old: Option<&PlainSpec>,
    progress: Progress,
) -> Result<PlainSpec> {
    let mut spec = plain::fit(table, &recipe.choices(), progress)?.spec;
    let Some(old) = old else {
        return Ok(spec);
    };
    spec.method = old.method;
    for (name, column) in &old.format.columns {
        spec.format.columns.entry(name.clone()).or_insert(*column);
    }
    for (name, fill) in old.fill.iter().filter(|(name, _)| spec.inputs.contains(name)) {
        if spec.categories.contains_key(name) == old.categories.contains_key(name) {
            spec.fill.entry(name.clone()).or_insert_with(|| fill.clone());
        }
    }
    Ok(spec)
}
