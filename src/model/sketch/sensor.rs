//! The sketch of a sensor model: each sensor's last value, fading into its profile.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{LARGEST_VALUE, LEVEL_SHARE, Sketch, UNKNOWN_DEVIATION};
use crate::error::{Error, Result};
use crate::gp::{Peers, Share, all_gather};
use crate::limits::Limits;
use crate::model::recipe::RecipeSpec;
use crate::model::sensor::{
    Columns, DAY, ErrorCodes, SENSOR, SensorModel, Statistics, TIME, VALUE,
};
use crate::model::{Batch, BatchKind, FORMAT_VERSION, Learnt, State};
use crate::table::{Column, OnError, Rows};

/// Until some sensor has reported twice.
const UNKNOWN_INTERVAL: f64 = 3600.0;
/// A sketch is redrawn from the readings that its tracks hold whole, so it stops before they wrap.
const MOST_READINGS: usize = 60;
/// Steps over which a departure fades.
const FADING_STEPS: f64 = 12.0;
const SENSORS_PER_CELL: usize = 8;

/// A sensor's id, with its times and values.
type Series = (String, Vec<(f64, f64)>);

impl Sketch {
    pub(super) fn learn_sensors(
        &mut self,
        recipe: &RecipeSpec,
        model: &SensorModel,
        batch: &Batch,
        peers: &dyn Peers,
    ) -> Result<(State, Learnt)> {
        let mut redrawn = None;
        if batch.kind == BatchKind::Readings && self.is_outdated(model, batch.rows) {
            let known = readings_of(model, peers)?;
            let mut all = known.clone();
            all.append(batch.rows);
            let fresh = self.draw_sensors(recipe, &by_sensor(&all, model), peers.share())?;
            let again = Batch { rows: &known, on_error: OnError::Skip, score: false, ..*batch };
            redrawn = Some(fresh.learn(&again, peers)?.0);
        }
        let (model, learnt) = redrawn.as_ref().unwrap_or(model).learn(batch, peers)?;
        if batch.kind == BatchKind::Readings {
            self.rows += learnt.accepted as f64;
        }
        Ok((State::Sensor(model.into()), learnt))
    }

    fn is_outdated(&self, model: &SensorModel, rows: &Rows) -> bool {
        let shows_interval = || {
            let mut first_times = BTreeMap::new();
            rows.numbers(TIME).iter().enumerate().any(|(row, &time)| {
                let id = id_of(rows, row, model);
                let newest = model.network.number(id).and_then(|n| model.network.card(n).newest);
                time != *first_times.entry(id).or_insert(newest.map_or(time, |newest| newest.time))
            })
        };
        let is_whole =
            || (0..model.network.len()).all(|it| model.network.card(it).readings <= MOST_READINGS);
        !rows.is_empty()
            && (self.rows + rows.len() as f64 >= self.redraw_at
                || !self.has_interval && shows_interval())
            && is_whole()
    }

    pub(super) fn draw_sensors(
        &mut self,
        recipe: &RecipeSpec,
        series: &[Series],
        share: Share,
    ) -> Result<SensorModel> {
        let Columns { target, time, sensor, wide, inputs } =
            recipe.sensor_columns().ok_or_else(|| Error::internal("the recipe has no time"))?;
        let readings = || series.iter().flat_map(|(_, readings)| readings);
        let gaps = series.iter().flat_map(|(_, all)| all.windows(2).map(|two| two[1].0 - two[0].0));
        let gap = recipe.interval()?.or(quantile(gaps.filter(|&gap| gap > 0.0), 0.5));
        let interval = gap.unwrap_or(UNKNOWN_INTERVAL).round().clamp(1.0, 1e8);
        let offset = quantile(readings().map(|reading| reading.0), 0.5).unwrap_or(0.0);
        (self.has_interval, self.redraw_at) = (gap.is_some(), 2.0 * readings().count() as f64);

        let usual = statistics(readings(), None);
        let site = |(number, (id, readings)): (usize, &Series)| {
            let (cell, columns) = (number / SENSORS_PER_CELL, series.len().isqrt() + 1);
            let map = [number % columns, number / columns].map(|at| at as f64 / columns as f64);
            let own = statistics(readings.iter(), Some(&usual));
            json!({"id": id, "position": [0.0], "map": map, "cell": cell, "usual": own})
        };
        let mut sites: Vec<Value> = series.iter().enumerate().map(site).collect();
        if sensor.is_none() && sites.is_empty() {
            sites.push(json!({"id": target, "position": [0.0]}));
        }
        let input = |name| json!({"name": name, "center": 0.0, "spread": 1.0, "relevance": 0.0});
        let (cycle, seconds) =
            if interval <= 1.5 * DAY { ("day", DAY) } else { ("year", 365.0 * DAY) };
        let max_sensors = if sensor.is_some() { Limits::default().sensors } else { 1 };
        let spec = self.adopt(&json!({
            "format_version": FORMAT_VERSION,
            "target": target, "time": time, "sensor": sensor, "wide": wide,
            "format": recipe.observation_schema().format,
            "interval_seconds": interval, "offset_seconds": offset.rem_euclid(interval),
            "error_codes": {"recognise": !recipe.keep_codes},
            "inputs": inputs.iter().map(input).collect::<Vec<_>>(),
            "bounds": {"lower": recipe.lower_bound, "upper": recipe.upper_bound, "keep_sign": true},
            "max_sensors": max_sensors.max(sites.len()),
            "usual": usual,
            "profile": {
                "cycle": cycle, "knots": (seconds / interval).round().clamp(1.0, 24.0) as usize,
                "smoothing": 1.0, "shrinkage": [1.0, 1.0, 4.0], "memory": 28.0,
            },
            "field": field(interval, usize::from(!sites.is_empty())),
            "sensors": sites,
        }))?;
        SensorModel::new(spec, share)
    }
}

/// Each sensor is alone, and wanders about its profile.
fn field(interval: f64, dimensions: usize) -> Value {
    let fading =
        json!({"kind": "matern12", "inputs": ["time"], "lengthscales": [FADING_STEPS * interval]});
    let alone = json!({"kind": "same_category", "inputs": ["sensor"]});
    let support = vec![0.0; crate::model::sensor::input_names(dimensions).len()];
    json!({
        "kernel": [{"variance": 1e-3}, {"variance": 1.0, "factors": [fading, alone], "local": true}],
        "noise_variance": 0.05, "block_rows": 96, "context_rows": 32, "support": [support],
    })
}

fn statistics<'a>(
    readings: impl Iterator<Item = &'a (f64, f64)>,
    usual: Option<&Statistics>,
) -> Statistics {
    let is_sound = |value: &f64| value.abs() <= LARGEST_VALUE;
    let mut values: Vec<f64> = readings.map(|reading| reading.1).filter(is_sound).collect();
    if !values.iter().all(|&value| ErrorCodes::is_well_known(value)) {
        values.retain(|&value| !ErrorCodes::is_well_known(value));
    }
    let [low, mean, high] = [0.05, 0.5, 0.95].map(|at| quantile(values.iter().copied(), at));
    let spread = (high.unwrap_or(0.0) - low.unwrap_or(0.0)) / 2.0;
    let deviation = match mean.map(|mean| spread.hypot(LEVEL_SHARE * mean)) {
        None => UNKNOWN_DEVIATION,
        Some(deviation) if deviation > 1e-18 => deviation,
        Some(_) => usual.map_or(1.0, |usual| usual.deviation),
    };
    let (mean, margin) = (mean.unwrap_or(0.0), 10.0 * deviation);
    let low = if low.is_some_and(|low| low >= 0.0) { 0.0 } else { mean - margin };
    Statistics { mean, deviation, scale: deviation, low, high: mean + margin, stuck_steps: 1000 }
}

fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    let at = (share * values.len().checked_sub(1)? as f64).round() as usize;
    Some(*values.select_nth_unstable_by(at, f64::total_cmp).1)
}

fn id_of<'a>(rows: &'a Rows, row: usize, model: &'a SensorModel) -> &'a str {
    let spec = model.spec();
    if spec.sensor.is_some() { rows.texts(SENSOR).get(row) } else { &spec.target }
}

/// In order of id, and each in order of time.
fn by_sensor(rows: &Rows, model: &SensorModel) -> Vec<Series> {
    let mut series = BTreeMap::<&str, Vec<(f64, f64)>>::new();
    for (row, reading) in rows.numbers(TIME).iter().zip(rows.numbers(VALUE)).enumerate() {
        series.entry(id_of(rows, row, model)).or_default().push((*reading.0, *reading.1));
    }
    series.values_mut().for_each(|readings| readings.sort_by(|a, b| a.0.total_cmp(&b.0)));
    series.into_iter().map(|(id, readings)| (id.to_owned(), readings)).collect()
}

/// As a batch, without inputs.
fn readings_of(model: &SensorModel, peers: &dyn Peers) -> Result<Rows> {
    let (network, spec) = (&model.network, model.spec());
    let of_sensor = |sensor| {
        network.track(sensor).readings.iter().map(move |it| (sensor, it.time, it.reported))
    };
    let mut all =
        all_gather(peers, Vec::from_iter(network.own_sensors().flat_map(of_sensor)))?.concat();
    all.sort_by_key(|&(sensor, ..)| sensor);
    let mut columns = vec![
        Column::Numbers(all.iter().map(|&(_, time, _)| time).collect()),
        Column::Numbers(all.iter().map(|&(.., value)| value).collect()),
    ];
    if spec.sensor.is_some() {
        columns.push(Column::Texts(all.iter().map(|&(sensor, ..)| network.id(sensor)).collect()));
    }
    columns.extend(vec![Column::Numbers(vec![f64::NAN; all.len()]); spec.inputs.len()]);
    Ok(Rows::from_columns(columns))
}
