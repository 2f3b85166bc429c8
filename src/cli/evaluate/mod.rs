//! `krigd evaluate`: a comparison of the methods on a plain table, or a backtest on a sensor table.

mod flags;
mod plain;
mod plot;
pub(super) mod report;
mod results;
mod sensor;

pub(crate) use self::flags::Args;
use super::predict::read_spec;
use crate::cluster;
use crate::error::{Error, Result};
use crate::gp::Alone;
use crate::model::Spec;

pub(crate) fn run(args: Args) -> Result<()> {
    let is_sensor_model = |path| matches!(read_spec(path, &Alone), Ok(Spec::Sensor(_)));
    if args.sensor.is_given() || args.model.as_deref().is_some_and(is_sensor_model) {
        return sensor::run(&args);
    }
    if args.outage {
        return Err(Error::usage("--outage is for sensor tables, which --time reads"));
    }
    cluster::run(&cluster::Settings::default(), |cluster| plain::run(&args, cluster))
}
