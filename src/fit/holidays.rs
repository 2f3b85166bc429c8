//! The holidays and events that a recipe names, as the model file holds them.

use super::history::History;
use super::progress::Progress;
use super::recipe::Recipe;
use crate::error::Result;
use crate::holidays::{Holidays, read_calendar};
use crate::model::sensor::{DAY, HolidaySpec, date_of};

pub(super) fn gather(
    recipe: &Recipe,
    history: &History,
    progress: Progress,
) -> Result<HolidaySpec> {
    let newest = date_of((history.time(history.steps - 1) / DAY) as i64);
    let mut spec = HolidaySpec::default();
    for code in &recipe.regions {
        let region = Holidays::region(code)?;
        let (code, last) = (region.code().to_owned(), region.last_year());
        if newest.is_some_and(|date| date.year() >= last) {
            progress.warn(&format!(
                "the built-in holidays of {code} end with {last}; give later ones as --holidays FILE"
            ));
        }
        if !spec.regions.contains(&code) {
            spec.regions.push(code);
        }
    }
    for path in &recipe.calendars {
        let events = read_calendar(path, &recipe.hints)?;
        if events.iter().all(|event| Some(event.last) < newest) {
            progress.warn(&format!("{} has no day after the last reading", path.display()));
        }
        spec.events.extend(events);
    }
    if spec != HolidaySpec::default() && history.interval() > 1.5 * DAY {
        progress.warn("holidays have no effect on readings that are more than a day apart");
    }
    Ok(spec)
}
