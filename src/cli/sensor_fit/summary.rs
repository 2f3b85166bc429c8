//! What `fit` and `evaluate` say of a sensor table.

use std::fmt;

use jiff::{SignedDuration, SpanRelativeTo, SpanRound, Unit};

use crate::fit::closeness::{Closeness, Source};
use crate::fit::history::History;
use crate::fit::pipeline::SensorFit;
use crate::fit::readings::Readings;
use crate::holidays::suggest_region;
use crate::model::sensor::{Cycle, MONTH, SensorSpec, Stepping};
use crate::table::format_time;

impl fmt::Display for Readings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { history, accepted, skipped, left_out, .. } = self;
        let path = &self.source;
        writeln!(f, "{path}: {accepted} readings accepted, {} skipped", skipped.total())?;
        write!(f, "{skipped}")?;
        let codes: Vec<String> = history.habits.codes.iter().map(f64::to_string).collect();
        let codes = format!(
            "taken for error codes: {} (--keep-codes if they are readings)",
            codes.join(", ")
        );
        for (count, why) in [
            (left_out.codes, &codes[..]),
            (left_out.wild, "far outside their sensor's range (--keep-codes if they are readings)"),
            (left_out.repeated, "an earlier one has the same sensor and time"),
            (left_out.superseded, "a later one is in the same step (--interval sets the step)"),
            (left_out.stray, "stamped far from all the others"),
            (left_out.old, "older than the newest that fit in memory"),
        ] {
            if count > 0 {
                writeln!(f, "  {count} not used here: {why}")?;
            }
        }
        if self.format.layout.as_ref().is_some_and(|layout| layout.slots) {
            writeln!(
                f,
                "Each row is a day, with a column per time slot (--no-slots if it is not)."
            )?;
        }
        let zone = self.format.time_zone().map_err(|_| fmt::Error)?;
        let [first, last] = [0, history.steps - 1].map(|s| format_time(history.time(s), &zone));
        let sensors = match history.ids.len() {
            1 => "1 sensor".to_owned(),
            count => format!("{count} sensors"),
        };
        let interval = match history.grid.stepping {
            Stepping::Months { .. } => format!("{:.0}mo", history.interval() / MONTH),
            _ => duration(history.interval()),
        };
        writeln!(f, "{sensors}, every {interval} from {first} to {last}.")?;
        if history.habits.hold_steps > 0 {
            let longest = duration(f64::from(history.habits.hold_steps) * history.interval());
            writeln!(
                f,
                "Sensors report only changes, so a value holds until the next, for up to {longest}."
            )?;
        }
        let what = if history.habits.cumulative {
            writeln!(
                f,
                "The readings are running totals, so their gain is forecast (--no-cumulative if they are not)."
            )?;
            "Gains per step"
        } else {
            "Readings"
        };
        let known = history.values.iter().filter(|value| !value.is_nan());
        let [low, high] =
            [f32::min, f32::max].map(|pick| known.clone().copied().fold(f32::NAN, pick));
        let present = 100.0 * history.readings() as f64 / history.values.len() as f64;
        writeln!(f, "{what} run from {low} to {high}, and {present:.1}% of steps have one.")?;
        if self.format.timezone.is_none() {
            writeln!(f, "Days and weeks follow UTC; --timezone makes them follow local clocks.")?;
        }
        Ok(())
    }
}

/// Like `5m`, `1h 30m` or `7d`. From four weeks on, to the nearest day.
pub(crate) fn duration(seconds: f64) -> String {
    if seconds >= 28.0 * 86_400.0 {
        return format!("{:.0}d", seconds / 86_400.0);
    }
    let exact = SignedDuration::from_secs(seconds as i64);
    let in_days = SpanRound::new().largest(Unit::Day).relative(SpanRelativeTo::days_are_24_hours());
    let span = jiff::Span::try_from(exact).and_then(|span| span.round(in_days));
    span.map_or_else(|_| format!("{exact:#}"), |span| format!("{span:#}"))
}

pub(super) fn describe(closeness: &Closeness, history: &History) -> String {
    let mut text = String::from(match closeness.source {
        Source::Edges => "Closeness: along the road graph.",
        Source::Locations => "Closeness: by location.",
        Source::Correlation => "Closeness: by correlation in the readings.",
        Source::Alone => "Closeness: none, as there is one series.",
    });
    if let Some(&first) = closeness.unlisted.first() {
        let (count, id) = (closeness.unlisted.len(), &history.ids[first]);
        text += &format!(" Not listed there, so placed by their readings: {count}, first {id:?}.");
    }
    let is_empty = |&sensor: &usize| history.series(sensor).iter().all(|value| value.is_nan());
    match (0..history.ids.len()).filter(is_empty).count() {
        0 => text,
        count => format!("{text} Sensors without readings, which can be asked about: {count}."),
    }
}

pub(super) fn inputs(SensorFit { spec, gains, .. }: &SensorFit) -> Option<String> {
    let Some(gains) = gains else {
        let text = "Inputs: the history is too short to tell what they gain; the daemon learns it.";
        return (!spec.inputs.is_empty()).then(|| text.to_owned());
    };
    let percent = |gain: f64| format!("{:.1}%", 100.0 * gain.max(0.0));
    let each = spec
        .inputs
        .iter()
        .zip(&gains.each)
        .map(|(input, &gain)| format!("{:?} {}", input.name, percent(gain)));
    let (each, together) = (each.collect::<Vec<_>>().join(", "), percent(gains.together));
    let ahead = if spec.profile.cycle == Cycle::Day { "a day" } else { "a step" };
    Some(format!(
        "Inputs: each alone lowers the error {ahead} ahead by {each}; together by {together}."
    ))
}

pub(super) fn holiday_advice(readings: &Readings, spec: &SensorSpec) -> Option<String> {
    let region = suggest_region(readings.format.timezone.as_deref()?)?;
    (spec.holidays.regions.is_empty() && spec.profile.cycle == Cycle::Day).then(|| {
        format!(
            "Public holidays count as ordinary days. For this time zone, try --holidays {region}."
        )
    })
}
