//! From what a recipe calls the time, the sensor and the target, to the schema that reads them.

use crate::error::{Context, Error, Result};
use crate::fit::progress::Progress;
use crate::fit::recipe::Recipe;
use crate::model::sensor::Columns;
use crate::table::{Data, FLAG, Field, Format, Hints, Joined, Kind, Missing, Schema, Survey};

/// Rows that show a header's names, and whether its dates have times of day.
const FIRST_ROWS: u64 = 500;
/// A column of more values than this holds a second measure, and not flags.
const MOST_FLAGS: usize = 10;

/// The columns as the table spells them, their schema, and the names of the files.
pub(super) fn find(
    data: &Data,
    recipe: &Recipe,
    progress: Progress,
) -> Result<(Columns, Schema, Vec<String>)> {
    for path in recipe.edges.iter().chain(&recipe.locations) {
        path.metadata().context(path.display())?;
    }
    let (named, hints) = lay_out(data, recipe)?;
    if named.sensor.is_none()
        && (recipe.edges.is_some() || recipe.locations.is_some())
        && data.is_one_file()
    {
        return Err(Error::usage("--edges and --locations need --sensor or --wide"));
    }
    let wanted = named.observation_schema(&Format::default());
    let survey =
        Survey::of(data, &hints, wanted, u64::MAX, &|share| progress.report("surveying", share))?;
    let columns = spelt(named, &hints, &survey)?;
    let wanted = columns.observation_schema(&Format::default());
    let schema =
        survey.schema_with_warnings(wanted.fields, wanted.wide, &|text| progress.warn(text))?;
    if let Ok(flags) = survey.column(FLAG)
        && survey.slot_step.is_some()
        && (2..=MOST_FLAGS).contains(&flags.distinct)
        && recipe.only.is_empty()
    {
        progress.warn(&format!(
            "the readings have the flags {:?}, and all are used; --where {FLAG}=VALUE keeps only those so flagged",
            flags.examples
        ));
    }
    Ok((columns, schema, survey.files))
}

/// The model's columns and the table's layout, from the first rows.
fn lay_out(data: &Data, recipe: &Recipe) -> Result<(Columns, Hints)> {
    let mut hints = recipe.hints_for([&recipe.time, &recipe.sensor, &recipe.inputs]);
    let target = Field::new(&recipe.target, Kind::Number, Missing::SkipRow);
    let start = |hints: &Hints| {
        let mut hints = hints.clone();
        // The flags' column is there only once the layout is known.
        hints.layout.get_or_insert_default().only.clear();
        let time = recipe
            .time
            .first()
            .map(|name| Field::new(name, Kind::Time { clock: None }, Missing::Allow));
        let wanted = Schema {
            fields: time.into_iter().chain([target.clone()]).collect(),
            ..Schema::default()
        };
        Survey::of(data, &hints, wanted, FIRST_ROWS, &|_| Ok(()))
    };
    hints.layout.get_or_insert_default().slots = !recipe.no_slots;
    let head = start(&hints)?;
    let (mut time, sensor) = (head.rejoin(&recipe.time), head.rejoin(&recipe.sensor));
    let inputs = head.rejoin(&recipe.inputs);
    if time.len() > 6 {
        return Err(Error::usage(
            "--time takes one column; a date and a time of day; or year, month, day and perhaps hour, minute and second",
        ));
    }
    let layout = hints.layout.get_or_insert_default();
    let is_date = time.len() == 3
        || (time.len() == 1 && head.column(&time[0]).is_ok_and(|date| !date.has_clocks));
    layout.slots = head.slot_step.is_some() && is_date;
    layout.exclude = head.rejoin(&recipe.exclude);
    layout.sensor_in_name.clone_from(&recipe.sensor_in_name);
    let wide = recipe.wide && !layout.slots;

    let all: Vec<&String> =
        time.iter().chain(&sensor).chain([&recipe.target]).chain(&inputs).collect();
    let same = |a: &str, b: &str| {
        a == b || head.column(a).is_ok_and(|a| head.column(b).is_ok_and(|b| a.name == b.name))
    };
    if let Some(twice) = (1..all.len()).find(|&i| all[..i].iter().any(|other| same(other, all[i])))
    {
        return Err(Error::usage(format_args!(
            "--time, --sensor, --target and --inputs must differ, but {:?} is given twice",
            all[twice]
        )));
    }
    let joined = |name: &str, parts: &[String]| {
        let is_taken =
            all.iter().any(|&other| other.eq_ignore_ascii_case(name) && !parts.contains(other));
        Joined {
            name: if is_taken { format!("joined {name}") } else { name.to_owned() },
            parts: parts.to_vec(),
        }
    };
    layout.time = (time.len() > 2).then(|| joined("time", &time));
    layout.sensor = (sensor.len() > 1 || (recipe.sensor_in_name.is_some() && !wide))
        .then(|| joined("sensor", &sensor));
    if let Some(joined) = &layout.time {
        time = vec![joined.name.clone()];
    }
    let sensor = layout.sensor.as_ref().map(|id| id.name.clone()).or(sensor.first().cloned());
    let sensor = if wide { Some("sensor".to_owned()) } else { sensor };
    Ok((Columns { target: recipe.target.clone(), time, sensor, wide, inputs }, hints))
}

fn spelt(named: Columns, hints: &Hints, survey: &Survey) -> Result<Columns> {
    let joins = || hints.layout.iter().flat_map(|layout| layout.time.iter().chain(&layout.sensor));
    // Where a joined column is lacking, the schema will name the part that is.
    let spell = |name: &String| match joins().any(|joined| joined.name == *name) {
        true => Ok(name.clone()),
        false => survey.column(name).map(|column| column.name.clone()),
    };
    let time = named.time.iter().map(spell).collect::<Result<_>>()?;
    let inputs = named.inputs.iter().map(spell).collect::<Result<_>>()?;
    if named.wide {
        return match [&*named.target, "sensor"].iter().find_map(|name| survey.column(name).ok()) {
            None => Ok(Columns { time, inputs, ..named }),
            Some(long) => Err(Error::usage(format_args!(
                "with --wide every column but the time is a sensor, and none may be called {:?}. \
                 If each row is one reading, use --sensor COL in place of --wide",
                long.name
            ))),
        };
    }
    let advise = |advice: &'static str, applies: bool| {
        move |error: Error| {
            if applies {
                Error::new(error.kind(), format_args!("{error}\n{advice}"))
            } else {
                error
            }
        }
    };
    let by_name = advise(
        "If the files' names tell the sensors, use --sensor-in-name.",
        survey.files.len() > 1,
    );
    let sensor = named.sensor.as_ref().map(spell).transpose().map_err(by_name)?;
    let target = spell(&named.target)
        .map_err(advise("If each column is a sensor, add --wide.", sensor.is_none()))?;
    Ok(Columns { target, time, sensor, inputs, ..named })
}
