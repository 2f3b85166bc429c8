//! What `krigd fit` says of a table when no target is named: what it sees, and the command to run.

use std::fmt::Write;
use std::path::Path;

use super::sensor_fit::duration;
use super::shell::shell_words;
use crate::fit::Recipe;
use crate::fit::guess::Guess;
use crate::table::{Content, Data, DateOrder, DecimalMark, OnError, format_time};

/// Names that a line lists.
const SHOWN: usize = 8;

pub(super) fn describe(data: &Data, guess: &Guess, output: &Path) -> String {
    let Guess { recipe, columns, targets, slot_step, readings } = guess;
    let mut text = String::new();
    let mut line = |label: &str, content: String| _ = writeln!(text, "{label:10}{content}");
    let has_names = recipe.hints.layout.as_ref().is_none_or(|layout| layout.columns.is_empty());
    let layout = match slot_step {
        Some(step) => format!("a row per day, and a column per {}", duration(*step)),
        None if recipe.time.is_empty() => "a plain table, without times".into(),
        None if recipe.wide => "a row per time, and a column per sensor".into(),
        None => "a row per reading".into(),
    };
    line("Layout", layout + if has_names { "" } else { "; no header" });
    for (label, content) in
        [("Numbers", Content::Number), ("Text", Content::Text), ("Dates", Content::Time)]
    {
        let names: Vec<_> = columns
            .iter()
            .filter(|column| column.content == content)
            .map(|column| column.name.clone())
            .collect();
        if !names.is_empty() {
            line(label, list(&names));
        }
    }
    match readings {
        Some(Ok(readings)) => {
            let (history, zone) =
                (&readings.history, readings.format.time_zone().unwrap_or(jiff::tz::TimeZone::UTC));
            let [first, last] =
                [0, history.steps - 1].map(|step| format_time(history.time(step), &zone));
            line("Time", format!("{}, from {first} to {last}", list(&recipe.time)));
            line("Step", duration(history.interval()));
            let sensors = format!("{}: {}", history.ids.len(), list(&history.ids));
            line(
                "Sensors",
                if readings.columns.sensor.is_some() { sensors } else { "one series".into() },
            );
        }
        Some(Err(_)) => line("Time", list(&recipe.time)),
        None => {}
    }
    if recipe.wide || slot_step.is_some() {
        line("Target", format!("the cells; --target only names them, here {:?}", recipe.target));
    } else {
        line(
            "Targets",
            if targets.is_empty() {
                "none, as no column holds numbers".into()
            } else {
                list(targets)
            },
        );
    }
    if let Some(Err(error)) = readings {
        line("Mend", error.to_string());
    }
    if !recipe.target.is_empty() {
        let _ = writeln!(text, "\nTo fit it:\n\n  {}", command(data, recipe, output));
    }
    if !recipe.time.is_empty() && recipe.hints.timezone.is_none() {
        text += "\nAdd --timezone, such as Europe/Berlin, if the times are local.\n";
    }
    if !recipe.time.is_empty()
        && !recipe.wide
        && recipe.sensor.is_empty()
        && slot_step.is_none()
        && targets.len() > 1
    {
        text += "If each column is a sensor, add --wide and give --target a name of your own.\n";
    }
    text
}

fn list(names: &[String]) -> String {
    let shown: Vec<_> = names.iter().take(SHOWN).map(|name| format!("{name:?}")).collect();
    match names.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// With the flags that say how the table is read.
fn command(data: &Data, recipe: &Recipe, output: &Path) -> String {
    let (hints, mut words) = (&recipe.hints, Vec::new());
    let layout = hints.layout.clone().unwrap_or_default();
    let mut flag = |name: &str, value: &str| match value {
        "" => {}
        _ if value.starts_with('-') => words.push(format!("{name}={value}")),
        _ => words.extend([name, value].map(str::to_owned)),
    };
    flag("--columns", &layout.columns.join(","));
    flag("--sheet", layout.sheet.as_deref().unwrap_or_default());
    flag("--target", &recipe.target);
    flag("--time", &recipe.time.join(","));
    flag("--sensor", &recipe.sensor.join(","));
    flag("--sensor-in-name", recipe.sensor_in_name.as_deref().unwrap_or_default());
    flag("--exclude", &recipe.exclude.join(","));
    flag("--timezone", hints.timezone.as_deref().unwrap_or_default());
    recipe.only.iter().for_each(|(column, value)| flag("--where", &format!("{column}={value}")));
    hints.missing.iter().for_each(|value| flag("--missing", value));
    let switches = [
        ("--wide", recipe.wide),
        ("--no-slots", recipe.no_slots),
        ("--day-first", hints.date_order == Some(DateOrder::DayFirst)),
        ("--month-first", hints.date_order == Some(DateOrder::MonthFirst)),
        ("--decimal-comma", hints.decimal_mark == Some(DecimalMark::Comma)),
        ("--decimal-point", hints.decimal_mark == Some(DecimalMark::Point)),
        ("--on-error=skip", recipe.on_error == OnError::Skip),
    ];
    words.extend(switches.iter().filter(|(_, is_on)| *is_on).map(|(name, _)| (*name).to_owned()));
    format!(
        "krigd fit {} {} -o {}",
        shell_words(&data.paths),
        shell_words(&words),
        shell_words(&[output])
    )
}
