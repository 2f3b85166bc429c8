//! Time zones by name.

use jiff::tz::{Offset, TimeZone, TimeZoneDatabase};

use super::clock::parse_offset;
use crate::error::{Error, Result};

/// The host's database gets updates, so it comes first. Some hosts leave out the older names.
pub(crate) fn zone_named(name: &str) -> Result<TimeZone> {
    zone_in(jiff::tz::db(), name)
}

fn zone_in(host: &TimeZoneDatabase, name: &str) -> Result<TimeZone> {
    if let Some(offset) = parse_offset(name).and_then(|seconds| Offset::from_seconds(seconds).ok())
    {
        return Ok(TimeZone::fixed(offset));
    }
    host.get(name).or_else(|_| TimeZoneDatabase::bundled().get(name)).map_err(|_| {
        Error::invalid(format_args!(
            "unknown time zone {name:?}; use a name like Europe/Berlin or an offset like +01:00"
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zone_that_the_host_lacks_is_the_bundled_one() {
        let host = TimeZoneDatabase::none();
        assert!(host.get("US/Pacific").is_err());
        let july = "2024-07-01T00:00Z".parse().unwrap();
        assert_eq!(zone_in(&host, "US/Pacific").unwrap().to_offset(july).seconds(), -7 * 3600);
        assert!(zone_in(&host, "US/Atlantis").is_err());
    }
}
