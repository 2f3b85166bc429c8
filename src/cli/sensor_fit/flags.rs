//! The flags that describe a sensor table, for `fit` and `evaluate`.

use std::path::PathBuf;

use crate::fit::Recipe;
use crate::fit::history::Shaping;
use crate::model::units::{seconds, step};

#[derive(Default, clap::Args)]
#[command(next_help_heading = "Sensor tables")]
pub(crate) struct SensorArgs {
    /// The time: one column; a date and a time of day; or year, month, day and perhaps hour, minute
    /// and second. Makes a sensor model
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    pub time: Vec<String>,
    /// The column of sensor ids, or several whose values are joined by /. Without this or --wide, the table is one series
    #[arg(long, value_name = "COL,...", requires = "time", conflicts_with = "wide")]
    pub sensor: Option<String>,
    /// The table has a column per sensor, and --target names what they measure
    #[arg(long, requires = "time")]
    pub wide: bool,
    /// Each file is a sensor, whose id stands for {} in this pattern of the files' names, such as
    /// 'site_{}_*'
    #[arg(long, value_name = "PATTERN", value_parser = name_pattern, requires = "time")]
    pub sensor_in_name: Option<String>,
    /// Columns that are named like the hours of a day are not time slots
    #[arg(long, requires = "time")]
    pub no_slots: bool,
    /// The road graph: a table of from, to, distance
    #[arg(long, value_name = "FILE", requires = "time")]
    pub edges: Option<PathBuf>,
    /// Where the sensors are: a table of sensor, latitude, longitude. It may be the data itself
    #[arg(long, value_name = "FILE", requires = "time")]
    pub locations: Option<PathBuf>,
    /// Public holidays of a country or subdivision, such as US-MN; or a calendar of school holidays
    /// and events: iCalendar, or a table of date and name. May be repeated
    #[arg(long, value_name = "REGION|FILE", requires = "time")]
    pub holidays: Vec<PathBuf>,
    /// The step between readings, such as 15m, 1d or 1mo [default: from the stamps]
    #[arg(long, value_name = "TIME", value_parser = step, requires = "time")]
    pub interval: Option<f64>,
    /// The readings are running totals, like a meter's [default: if they only rise]
    #[arg(long, requires = "time")]
    pub cumulative: bool,
    /// The readings are not running totals, though they only rise
    #[arg(long, requires = "time", conflicts_with = "cumulative")]
    pub no_cumulative: bool,
    /// Take values such as -9999 for readings, and not for error codes
    #[arg(long, requires = "time")]
    pub keep_codes: bool,
    /// How far ahead the forecaster learns to look: up to one time, such as 3h, or at each of
    /// several [default: to suit the interval]
    #[arg(long, value_name = "TIME,...", value_delimiter = ',', value_parser = seconds, requires = "time")]
    pub horizon: Vec<f64>,
    /// The age at which a reading counts half, such as 30d
    #[arg(long, value_name = "TIME", value_parser = seconds, requires = "time")]
    pub half_life: Option<f64>,
    /// No forecast or interval goes below this [default: 0 while no reading does]
    #[arg(long, value_name = "VALUE", value_parser = finite, allow_negative_numbers = true, requires = "time")]
    pub lower_bound: Option<f64>,
    /// No forecast or interval goes above this
    #[arg(long, value_name = "VALUE", value_parser = finite, allow_negative_numbers = true, requires = "time")]
    pub upper_bound: Option<f64>,
}

impl SensorArgs {
    pub fn is_given(&self) -> bool {
        !self.time.is_empty()
    }

    /// A recipe with only these flags.
    pub fn recipe(&self) -> Recipe {
        let is_file =
            |name: &&PathBuf| name.is_file() || name.to_string_lossy().contains(['.', '/']);
        let (calendars, regions): (Vec<_>, Vec<_>) = self.holidays.iter().partition(is_file);
        let cumulative = (self.cumulative || self.no_cumulative).then_some(self.cumulative);
        Recipe {
            regions: regions.iter().map(|code| code.to_string_lossy().into_owned()).collect(),
            calendars: calendars.into_iter().cloned().collect(),
            shaping: Shaping { interval: self.interval, cumulative, keep_codes: self.keep_codes },
            time: self.time.clone(),
            sensor: self
                .sensor
                .iter()
                .flat_map(|list| list.split(','))
                .map(str::to_owned)
                .collect(),
            sensor_in_name: self.sensor_in_name.clone(),
            no_slots: self.no_slots,
            wide: self.wide,
            edges: self.edges.clone(),
            locations: self.locations.clone(),
            horizon: self.horizon.clone(),
            half_life: self.half_life,
            lower_bound: self.lower_bound,
            upper_bound: self.upper_bound,
            ..Recipe::default()
        }
    }
}

fn name_pattern(text: &str) -> Result<String, String> {
    let is_pattern = text.matches("{}").count() == 1;
    is_pattern.then(|| text.to_owned()).ok_or("expected {} once, where the id stands".to_owned())
}

fn finite(text: &str) -> Result<f64, String> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or("expected a number".to_owned())
}
