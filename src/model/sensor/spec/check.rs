//! What a sensor model's file must satisfy.

use std::collections::HashSet;

use super::features::{Feature, INPUTS};
use super::field::input_names;
use super::file::{HolidaySpec, HorizonSpec, SensorSpec, SiteSpec, Statistics};
use super::grid::{MONTH, Stepping};
use crate::error::{Context, Result};
use crate::gp::Prior;
use crate::holidays::Holidays;
use crate::limits::Limits;
use crate::model::checks::{positive, require, within_limit};

pub(crate) const MOST_HORIZONS: usize = 16;
pub(crate) const MOST_STEPS_AHEAD: u32 = 2016;
/// Readings and their scales stay within this factor of 1, so that they fit single precision.
pub(crate) const LARGEST_READING: f64 = 1e30;
const MOST_DIMENSIONS: usize = 32;
const MOST_LINKS: usize = 64;
pub(crate) const MOST_INPUTS: usize = 16;
pub(crate) const MOST_ERROR_CODES: usize = 64;
/// In seconds. A shorter step could fall into the hour that the clocks skip or repeat.
pub(crate) const SHORTEST_LOCAL_STEP: f64 = 7200.0;
const MOST_EVENTS: usize = 20_000;
pub(crate) const MOST_HELD_STEPS: u32 = 2016;

fn within(key: impl std::fmt::Display, value: f64, least: f64, most: f64) -> Result<()> {
    require(
        (least..=most).contains(&value),
        key,
        format_args!("{value:?} is outside {least:?} to {most:?}"),
    )
}

fn numbers(key: impl std::fmt::Display, values: &[f64], count: usize, largest: f64) -> Result<()> {
    require(
        values.len() == count,
        &key,
        format_args!("has {} entries, not {count}", values.len()),
    )?;
    values.iter().try_for_each(|&value| within(&key, value, -largest, largest))
}

impl SensorSpec {
    pub fn check(&self, limits: &Limits) -> Result<()> {
        self.check_columns()?;
        within("interval_seconds", self.interval_seconds, 1.0, 1e8)?;
        within("offset_seconds", self.offset_seconds, -1e8, 1e8)?;
        if let Some(half_life) = self.half_life_seconds {
            within("half_life_seconds", half_life, self.interval_seconds, 1e12)?;
        }
        let (lower, upper) =
            (self.bounds.lower.unwrap_or(f64::MIN), self.bounds.upper.unwrap_or(f64::MAX));
        require(lower < upper, "bounds", "lower must be below upper")?;
        self.statistics.check("usual")?;
        self.check_profile()?;
        self.check_calendar()?;
        self.check_long_range()?;
        self.check_sensors(limits)?;
        self.check_field(limits)?;
        self.check_forecaster(limits)?;
        let bytes = self.bytes(self.max_sensors, self.counting_stride());
        within_limit("max_sensors", bytes, "bytes of memory", "block_bytes", limits.block_bytes)
    }

    fn check_columns(&self) -> Result<()> {
        require(
            matches!(self.time.len(), 1 | 2),
            "time",
            "names one column, or a date and a time of day",
        )?;
        let mut names = HashSet::new();
        if self.has_locations() {
            names.extend(["latitude", "longitude"]);
        }
        let times = self.time.iter().map(|name| ("time", name));
        let sensor = self.sensor.iter().map(|name| ("sensor", name));
        let inputs = self.inputs.iter().map(|input| ("inputs", &input.name));
        for (key, name) in times.chain(sensor).chain(inputs).chain([("target", &self.target)]) {
            require(!name.trim().is_empty(), key, "is empty")?;
            require(names.insert(name), key, format_args!("the column {name:?} has another use"))?;
        }
        self.format.time_zone().map(drop).context("format.timezone")
    }

    fn check_profile(&self) -> Result<()> {
        let profile = &self.profile;
        within("profile.knots", profile.knots as f64, 1.0, 1440.0)?;
        within("profile.offset_seconds", profile.offset_seconds, -1e8, 1e8)?;
        within("profile.smoothing", profile.smoothing, 1.0, 64.0)?;
        within("profile.memory", profile.memory, 0.5, 1e4)?;
        profile
            .shrinkage
            .iter()
            .try_for_each(|&cycles| within("profile.shrinkage", cycles, 1e-6, 1e12))?;
        let days =
            profile.weekend.len() <= 7 && profile.weekend.iter().all(|day| (1..=7).contains(day));
        require(days, "profile.weekend", "days go from 1 (Monday) to 7 (Sunday)")
    }

    fn check_calendar(&self) -> Result<()> {
        if let Stepping::Months { first } = self.steps_follow {
            within("steps_follow.months.first", first.into(), 1.0, 12.0)?;
            let months = self.interval_seconds / MONTH;
            let why = format_args!("must be a multiple of {MONTH}, the mean month");
            require(
                months > 0.5 && (months - months.round()).abs() < 1e-9,
                "interval_seconds",
                why,
            )?;
        }
        let is_short = self.steps_follow == Stepping::LocalClock
            && self.interval_seconds < SHORTEST_LOCAL_STEP;
        require(
            !is_short,
            "steps_follow",
            "only steps of two hours or more can follow the local clock",
        )?;
        if let Some(rhythm) = self.profile.rhythm {
            within("profile.rhythm.seconds", rhythm.seconds, self.interval_seconds, 1e9)?;
            within("profile.rhythm.knots", rhythm.knots as f64, 2.0, 1440.0)?;
        }
        within("anomaly_threshold", self.anomaly_threshold, 0.1, 1e6)?;
        within("hold_steps", self.hold_steps.into(), 0.0, MOST_HELD_STEPS.into())?;
        require(
            self.hold_steps == 0 || !self.cumulative,
            "hold_steps",
            "must be 0 for running totals",
        )?;
        within(
            "error_codes.values",
            self.error_codes.values.len() as f64,
            0.0,
            MOST_ERROR_CODES as f64,
        )
        .context("entries")?;
        let HolidaySpec { regions, events } = &self.holidays;
        require(regions.len() <= 8, "holidays.regions", "has more than 8")?;
        require(
            events.len() <= MOST_EVENTS,
            "holidays.events",
            format_args!("has more than {MOST_EVENTS}"),
        )?;
        for (i, event) in events.iter().enumerate() {
            require(
                event.first <= event.last,
                format_args!("holidays.events[{i}]"),
                "ends before it starts",
            )?;
        }
        regions
            .iter()
            .try_for_each(|code| Holidays::region(code).map(drop))
            .context("holidays.regions")
    }

    fn check_long_range(&self) -> Result<()> {
        let horizons = &self.long_range.horizons;
        let rising = horizons.len() <= MOST_HORIZONS && horizons.is_sorted_by(|a, b| a < b);
        require(
            rising,
            "long_range.horizons",
            format_args!("must be up to {MOST_HORIZONS} rising numbers"),
        )?;
        for &slots in horizons {
            within("long_range.horizons", slots.into(), 1.0, MOST_STEPS_AHEAD.into())?;
        }
        let per_cycle = self.slots().per_cycle;
        let why = "needs steps of a day or more where the profile's cycle is a year";
        require(horizons.is_empty() || per_cycle <= 366, "long_range", why)?;
        require(
            self.inputs.len() <= MOST_INPUTS,
            "inputs",
            format_args!("has more than {MOST_INPUTS}"),
        )?;
        require(
            self.inputs.is_empty() || !horizons.is_empty(),
            "inputs",
            "need long_range.horizons",
        )?;
        for (i, input) in self.inputs.iter().enumerate() {
            within(format_args!("inputs[{i}].center"), input.center, -1e100, 1e100)?;
            within(format_args!("inputs[{i}].spread"), input.spread, 1e-100, 1e100)?;
            within(format_args!("inputs[{i}].relevance"), input.relevance, 0.0, 100.0)?;
        }
        Ok(())
    }

    fn check_sensors(&self, limits: &Limits) -> Result<()> {
        let count = self.sensors.len();
        require(count > 0, "sensors", "is empty")?;
        require(
            count == 1 || self.sensor.is_some(),
            "sensor",
            "must name a column, as there are several sensors",
        )?;
        within_limit("sensors", count, "sensors", "sensors", limits.sensors)?;
        within_limit("max_sensors", self.max_sensors, "sensors", "sensors", limits.sensors)?;
        require(
            self.max_sensors >= count,
            "max_sensors",
            format_args!("is less than the {count} sensors listed"),
        )?;
        within("sensors[0].position", self.dimensions() as f64, 1.0, MOST_DIMENSIONS as f64)
            .context("dimensions")?;
        let mut ids = HashSet::new();
        for (i, site) in self.sensors.iter().enumerate() {
            let id = &site.id;
            require(
                ids.insert(id.as_str()),
                format_args!("sensors[{i}].id"),
                format_args!("{id:?} is listed twice"),
            )?;
            require(
                site.cell < count,
                format_args!("sensors[{i}].cell"),
                "must be below the number of sensors",
            )?;
        }
        let cells = self.cells();
        let check = |(i, site): (usize, &SiteSpec)| {
            site.check(&format!("sensors[{i}]"), self.dimensions(), cells, &ids)
        };
        self.sensors.iter().enumerate().try_for_each(check)
    }

    fn check_field(&self, limits: &Limits) -> Result<()> {
        let spec = &self.field;
        positive("field.noise_variance", spec.noise_variance)?;
        within("field.unseen_variance", spec.unseen_variance, 0.0, LARGEST_READING.powi(2))?;
        require(
            spec.context_rows < spec.block_rows,
            "field.context_rows",
            "must be below block_rows",
        )?;
        within_limit("field.support", spec.support.len(), "points", "support", limits.support)?;
        let width = input_names(self.dimensions()).len();
        for (i, point) in spec.support.iter().enumerate() {
            numbers(format_args!("field.support[{i}]"), point, width, 1e15)?;
        }
        let (kernel, _) = self.field_prior_parts()?;
        let signal = kernel.variance_at(&vec![1.0; width]);
        let resolvable = signal / Prior::LARGEST_SIGNAL_TO_NOISE <= spec.noise_variance;
        require(resolvable, "field.noise_variance", "is too small beside the kernel's variance")?;
        for (t, term) in spec.kernel.0.iter().enumerate().filter(|(_, term)| !term.local) {
            let endless =
                term.factors.iter().any(|factor| factor.inputs.iter().any(|name| name == "time"));
            require(
                !endless,
                format_args!("field.kernel[{t}]"),
                "a term over \"time\" must be local",
            )?;
        }
        Ok(())
    }

    fn check_forecaster(&self, limits: &Limits) -> Result<()> {
        let horizons = &self.forecaster.horizons;
        within("forecaster.mean_share", self.forecaster.mean_share, 0.0, 1.0)?;
        let features = &self.forecaster.features;
        let is_new = |(i, feature): (usize, &Feature)| !features[..i].contains(feature);
        let distinct = features.iter().enumerate().all(is_new);
        require(distinct, "forecaster.features", "names a feature twice")?;
        require(
            horizons.len() <= MOST_HORIZONS,
            "forecaster.horizons",
            format_args!("has more than {MOST_HORIZONS}"),
        )?;
        require(
            horizons.is_sorted_by(|a, b| a.steps < b.steps),
            "forecaster.horizons",
            "steps must rise",
        )?;
        let check = |(i, horizon): (usize, &HorizonSpec)| {
            horizon.check(&format!("forecaster.horizons[{i}]"), features.len(), limits)
        };
        horizons.iter().enumerate().try_for_each(check)
    }
}

impl Statistics {
    fn check(&self, key: &str) -> Result<()> {
        for (name, value) in [("mean", self.mean), ("low", self.low), ("high", self.high)] {
            within(format_args!("{key}.{name}"), value, -LARGEST_READING, LARGEST_READING)?;
        }
        for (name, value) in [("deviation", self.deviation), ("scale", self.scale)] {
            within(format_args!("{key}.{name}"), value, LARGEST_READING.recip(), LARGEST_READING)?;
        }
        require(self.low <= self.high, format_args!("{key}.low"), "is above high")?;
        require(self.stuck_steps >= 2, format_args!("{key}.stuck_steps"), "must be at least 2")
    }
}

impl SiteSpec {
    fn check(&self, key: &str, dimensions: usize, cells: usize, ids: &HashSet<&str>) -> Result<()> {
        numbers(format_args!("{key}.position"), &self.position, dimensions, 1e15)?;
        numbers(format_args!("{key}.map"), &self.map, 2, 1e15)?;
        if let Some([latitude, longitude]) = self.location {
            within(format_args!("{key}.location[0]"), latitude, -90.0, 90.0)?;
            within(format_args!("{key}.location[1]"), longitude, -360.0, 360.0)?;
        }
        let mut informed = HashSet::from([self.cell]);
        let other_cells = self.informs.iter().all(|&cell| cell < cells && informed.insert(cell));
        let why = format_args!("must list up to {MOST_LINKS} other cells, each once");
        require(
            other_cells && self.informs.len() <= MOST_LINKS,
            format_args!("{key}.informs"),
            why,
        )?;
        for (name, links) in [("neighbours", &self.neighbours), ("leaders", &self.leaders)] {
            let key = format_args!("{key}.{name}");
            require(
                links.len() <= MOST_LINKS,
                key,
                format_args!("has more than {MOST_LINKS} entries"),
            )?;
            for (id, &weight) in links {
                require(
                    ids.contains(id.as_str()) && *id != self.id,
                    key,
                    format_args!("{id:?} is not another sensor"),
                )?;
                within(key, weight, 1e-12, 1e12)?;
            }
        }
        for (id, &length) in &self.roads {
            let key = format_args!("{key}.roads");
            require(ids.contains(id.as_str()), key, format_args!("{id:?} is not a sensor"))?;
            within(key, length, 0.0, f64::MAX)?;
        }
        self.statistics.map_or(Ok(()), |statistics| statistics.check(&format!("{key}.usual")))
    }
}

impl HorizonSpec {
    fn check(&self, key: &str, features: usize, limits: &Limits) -> Result<()> {
        within(format_args!("{key}.steps"), self.steps.into(), 1.0, MOST_STEPS_AHEAD.into())?;
        for (name, value) in [
            ("error", self.error),
            ("largest_change", self.largest_change),
            ("variance", self.variance),
            ("linear_variance", self.linear_variance),
            ("noise_variance", self.noise_variance),
        ] {
            within(format_args!("{key}.{name}"), value, 1e-30, 1e12)?;
        }
        numbers(format_args!("{key}.regression"), &self.regression, INPUTS, 1e6)?;
        for (name, values) in [
            ("low", &self.low),
            ("high", &self.high),
            ("center", &self.center),
            ("spread", &self.spread),
        ] {
            numbers(format_args!("{key}.{name}"), values, features, 1e12)?;
        }
        self.spread
            .iter()
            .try_for_each(|&spread| within(format_args!("{key}.spread"), spread, 1e-15, 1e12))?;
        require(
            self.low.iter().zip(&self.high).all(|(low, high)| low <= high),
            format_args!("{key}.low"),
            "is above high",
        )?;
        let directions = (1..=features).contains(&self.directions.len());
        require(
            directions,
            format_args!("{key}.directions"),
            format_args!("must have 1 to {features} rows"),
        )?;
        require(!self.support.is_empty(), format_args!("{key}.support"), "is empty")?;
        within_limit(
            format_args!("{key}.support"),
            self.support.len(),
            "points",
            "support",
            limits.support,
        )?;
        for (name, rows) in [("directions", &self.directions), ("support", &self.support)] {
            for (i, row) in rows.iter().enumerate() {
                numbers(format_args!("{key}.{name}[{i}]"), row, features, 1e6)?;
            }
        }
        Ok(())
    }
}
