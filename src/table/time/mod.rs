//! The spellings of dates and times of day, and the instants that they mean in a zone.

mod clock;
mod day;
mod local;
mod numeric;
mod parts;
mod scanner;
mod slot;
mod stamp;
mod zone;

pub(crate) use clock::{parse_clock, whole_clock};
pub(crate) use day::full_year;
pub(crate) use local::{Instants, Passes, instants};
pub(crate) use numeric::{
    bare_number, is_spreadsheet_day, parse_digits, parse_numeric, time_of_day,
};
pub(crate) use parts::{Clock, DAY, DateOrder, Day, NumericTime, Style, Zone, midnight};
pub(crate) use slot::{LocalDay, Slot};
pub(crate) use stamp::parse_stamp;
pub(crate) use zone::zone_named;
