//! A whole fit: a table and a recipe in, a model file out.

use std::sync::Arc;

use super::closeness::{Closeness, Geography, LocationFile};
use super::holidays;
use super::plain::{self, Table};
use super::progress::Progress;
use super::readings::Readings;
use super::recipe::Recipe;
use super::sensor::{self, Gains, Settings};
use crate::error::{Context, Result};
use crate::limits::Limits;
use crate::model::Spec;
use crate::model::sensor::{Bounds, SensorSpec};
use crate::table::{Data, Layout};

/// Reading's share of the work on a table of the usual size.
const READING: f64 = 0.1;

pub(crate) struct Fitted {
    pub model_file: String,
    pub findings: Findings,
}

/// What was read and chosen, for a summary.
pub(crate) enum Findings {
    Plain(Box<(Table, plain::Fit)>),
    Sensor(Box<(Readings, SensorFit)>),
}

pub(crate) struct SensorFit {
    pub spec: Arc<SensorSpec>,
    pub closeness: Closeness,
    /// Of the inputs, if there are any and the history is long enough to tell.
    pub gains: Option<Gains>,
}

pub(crate) fn fit(data: &Data, recipe: &Recipe, progress: Progress) -> Result<Fitted> {
    recipe.check()?;
    let (reading, fitting) = (progress.part(0.0, READING), progress.part(READING, 1.0));
    let (spec, findings) = if recipe.time.is_empty() {
        let table = Table::read(data, recipe, false, reading)?;
        let fit = plain::fit(&table, &recipe.choices(), fitting)?;
        (Spec::Plain(fit.spec.clone().into()), Findings::Plain(Box::new((table, fit))))
    } else {
        let mut readings = Readings::of_table(data, recipe, reading)?;
        let fit = fit_sensors(&mut readings, recipe, fitting)?;
        (Spec::Sensor(fit.spec.clone()), Findings::Sensor(Box::new((readings, fit))))
    };
    let model_file = spec.to_json();
    Spec::parse(model_file.as_bytes(), &Limits::NONE).context("the fit gave no usable model")?;
    Ok(Fitted { model_file, findings })
}

/// Also adds to the history the sensors that only the graph or the locations name.
pub(crate) fn fit_sensors(
    readings: &mut Readings,
    recipe: &Recipe,
    progress: Progress,
) -> Result<SensorFit> {
    progress.report("placing the sensors", 0.0)?;
    let geography = geography(readings, recipe, progress)?;
    let closeness = Closeness::find(&mut readings.history, &geography, recipe.seed);
    fit_placed(readings, closeness, recipe, progress)
}

pub(super) fn fit_placed(
    readings: &Readings,
    closeness: Closeness,
    recipe: &Recipe,
    progress: Progress,
) -> Result<SensorFit> {
    let holidays = holidays::gather(recipe, &readings.history, progress)?;
    let settings = Settings {
        columns: readings.columns.clone(),
        format: readings.format.clone(),
        horizons: recipe.horizon.clone(),
        half_life: recipe.half_life,
        support: recipe.support,
        cells: recipe.cells,
        bounds: Bounds {
            lower: recipe.lower_bound,
            upper: recipe.upper_bound,
            ..Bounds::default()
        },
        holidays,
        keep_codes: recipe.shaping.keep_codes,
        seed: recipe.seed,
        quick: recipe.quick,
    };
    let (spec, gains) = sensor::fit(&readings.history, &closeness, &settings, progress)?;
    Ok(SensorFit { spec: Arc::new(spec), closeness, gains })
}

fn geography(readings: &Readings, recipe: &Recipe, progress: Progress) -> Result<Geography> {
    let (history, mark) = (&readings.history, recipe.hints.decimal_mark);
    let mut geography = Geography::default();
    if let Some(path) = &recipe.edges {
        geography.read_edges(path, history, mark, progress)?;
    }
    if let Some(path) = &recipe.locations {
        // The readings' own table is laid out as they are, and any other shares only their ids.
        let layout = readings.format.layout.clone().unwrap_or_default();
        let layout = match Data::new(&readings.paths).holds(path) {
            true => Layout { slots: false, only: Default::default(), ..layout },
            false => Layout {
                sensor: layout.sensor.filter(|_| layout.sensor_in_name.is_none()),
                ..Layout::default()
            },
        };
        let source =
            LocationFile { path, layout, sensor: readings.columns.sensor.as_deref(), mark };
        geography.read_locations(&source, history, progress)?;
    }
    Ok(geography)
}
