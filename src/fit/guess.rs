//! A recipe for a table of which nothing has been said.

use super::progress::Progress;
use super::readings::Readings;
use super::recipe::Recipe;
use crate::error::Result;
use crate::table::{
    Content, Data, Field, Kind, Missing, Schema, Survey, SurveyedColumn, TIME_WORDS, Vocabulary,
    is_flag_word, looks_like_values, parse_digits, words,
};

/// Rows that show what each column holds.
const FIRST_ROWS: u64 = 20_000;
/// What a wide table or a day's slots measure, until the user says.
const UNNAMED: &str = "value";
/// So many columns of whole numbers are counters, whatever their names.
const MANY_COUNTS: usize = 4;

/// From the year down. Where both are `MM`, the month comes first.
const TIME_PARTS: [&[&str]; 6] = [
    &["year", "yr", "yy", "yyyy", "jahr", "ano", "año", "annee", "année", "jaar"],
    &["month", "mo", "mon", "mm", "monat", "mes", "mois", "maand"],
    &["day", "dy", "dd", "tag", "dia", "día", "jour", "dag"],
    &["hour", "hr", "hh", "time", "stunde", "hora", "heure", "uur"],
    &["minute", "min", "mi", "mn", "mm"],
    &["second", "sec", "ss"],
];
const MEASURE_WORDS: Vocabulary =
    Vocabulary("target y value count speed flow volume total level kwh temperature wert");
const NO_MEASURE_WORDS: Vocabulary = Vocabulary(
    "id no nr n record index lat latitude lon lng long longitude year month sensor station",
);

pub(crate) struct Guess {
    pub recipe: Recipe,
    pub columns: Vec<SurveyedColumn>,
    /// The likeliest first.
    pub targets: Vec<String>,
    /// Seconds, if a row holds a day in slots.
    pub slot_step: Option<f64>,
    /// What the recipe reads, or what stands in its way. `None` for a table without times.
    pub readings: Option<Result<Readings>>,
}

/// Completes what `given` says.
pub(crate) fn guess(data: &Data, given: &Recipe, progress: Progress) -> Result<Guess> {
    let mut recipe = given.clone();
    let look = |recipe: &Recipe, fields: Vec<Field>| {
        let mut hints = recipe.hints_for([&recipe.time, &recipe.sensor]);
        let layout = hints.layout.get_or_insert_default();
        layout.slots = !recipe.no_slots;
        layout.only.clear();
        Survey::of(data, &hints, Schema { fields, ..Schema::default() }, FIRST_ROWS, &|_| {
            progress.report("surveying", 0.0)
        })
    };
    let mut survey = look(&recipe, Vec::new())?;
    let names: Vec<String> = survey.columns.iter().map(|column| column.name.clone()).collect();
    if looks_like_values(&names) {
        recipe.hints.layout.get_or_insert_default().columns =
            (1..=names.len()).map(|n| format!("c{n}")).collect();
        survey = look(&recipe, Vec::new())?;
    }
    if recipe.time.is_empty() {
        recipe.time = time_columns(&survey.columns);
    }
    let is_date = recipe.time.len() == 3
        || matches!(&recipe.time[..], [date] if survey.column(date).is_ok_and(|date| !date.has_clocks));
    if let Some(time) = recipe.time.first() {
        // With the time known, rows of units are told from data, and a day's slots are unfolded.
        let fields = vec![
            Field::new(time, Kind::Time { clock: None }, Missing::Allow),
            Field::new(UNNAMED, Kind::Number, Missing::SkipRow),
        ];
        survey = look(&Recipe { no_slots: recipe.no_slots || !is_date, ..recipe.clone() }, fields)?;
    }
    let slot_step = survey.slot_step;
    let mut measures = measures(&survey.columns, &recipe);
    if recipe.time.is_empty() {
        // The target of a plain table is by custom its last column.
        measures.reverse();
    }
    recipe.wide |= !recipe.time.is_empty()
        && recipe.sensor.is_empty()
        && slot_step.is_none()
        && are_sensors(&measures);
    measures.sort_by_key(|column| !MEASURE_WORDS.is_in(&column.name));
    let mut targets: Vec<String> = measures.iter().map(|column| column.name.clone()).collect();
    let first = targets.first().cloned().unwrap_or_default();
    recipe.target =
        if recipe.wide || slot_step.is_some() { UNNAMED.to_owned() } else { first.clone() };
    for column in measures.iter().take(if recipe.wide { usize::MAX } else { 1 }) {
        let word = column.first_text.as_ref().map(|(_, text)| text);
        let is_new = |word: &&String| {
            !word.contains(char::is_numeric) && !recipe.hints.missing.contains(word)
        };
        recipe.hints.missing.extend(word.filter(is_new).cloned());
    }
    let mut readings = None;
    if !recipe.time.is_empty() && !recipe.target.is_empty() {
        let mut read = Readings::mended(data, &mut recipe, progress);
        // Columns that looked like sensors are measures after all if times come again.
        if recipe.wide
            && !given.wide
            && !read.as_ref().is_ok_and(|readings| !readings.has_repeats())
        {
            let mut long = Recipe { wide: false, target: first, ..recipe.clone() };
            if let Ok(readings) = Readings::mended(data, &mut long, progress) {
                (recipe, read) = (long, Ok(readings));
            }
        }
        targets.retain(|name| !recipe.sensor.contains(name) && !recipe.time.contains(name));
        readings = Some(read);
    }
    Ok(Guess { recipe, columns: survey.columns, targets, slot_step, readings })
}

fn time_columns(columns: &[SurveyedColumn]) -> Vec<String> {
    let is_epoch = |column: &&SurveyedColumn| {
        let is_large = |text: &String| text.parse::<f64>().is_ok_and(|number| number >= 30_000.0);
        let mut examples = column.examples.iter();
        column.content == Content::Number
            && match TIME_WORDS.is_in(&column.name) {
                true => examples.all(is_large),
                false => column.distinct > 1 && examples.all(|text| parse_digits(text).is_some()),
            }
    };
    let stamps = columns
        .iter()
        .filter(|column| column.content == Content::Time)
        .chain(columns.iter().filter(is_epoch));
    if let Some(stamp) = stamps.min_by_key(|column| (column.distinct == 1, !column.has_clocks)) {
        let is_clock = |column: &&SurveyedColumn| {
            let has_colon = |text: &String| text.get(1..3).is_some_and(|mark| mark.contains(':'));
            let is_written =
                column.content == Content::Text && column.examples.iter().all(has_colon);
            column.name != stamp.name
                && column.distinct > 1
                && (is_written
                    || (column.content == Content::Number
                        && TIME_PARTS[3].contains(&&*column.name.to_lowercase())))
        };
        let clock = columns.iter().find(is_clock).filter(|_| !stamp.has_clocks);
        return [stamp].into_iter().chain(clock).map(|column| column.name.clone()).collect();
    }
    let mut parts: Vec<String> = Vec::new();
    for names in TIME_PARTS {
        let is_next = |column: &&SurveyedColumn| {
            names.contains(&&*words(&column.name).concat()) && !parts.contains(&column.name)
        };
        let Some(part) = columns.iter().find(is_next) else { break };
        parts.push(part.name.clone());
    }
    if parts.len() >= 3 { parts } else { Vec::new() }
}

/// The columns that could be predicted, in the table's order.
fn measures<'a>(columns: &'a [SurveyedColumn], recipe: &Recipe) -> Vec<&'a SurveyedColumn> {
    let numbers = columns.iter().filter(|column| {
        let is_taken = recipe.time.contains(&column.name) || recipe.sensor.contains(&column.name);
        // A word for a gap makes text of a column, in which it is one value among many numbers.
        let words_among = column.examples.iter().filter(|text| text.contains(char::is_alphabetic));
        let is_mostly_numbers = column.content == Content::Number
            || (column.numbers > 0 && 3 * words_among.count() < column.examples.len());
        is_mostly_numbers && !is_taken && !words(&column.name).iter().any(|word| is_flag_word(word))
    });
    let is_likely = |column: &&SurveyedColumn| {
        let last = words(&column.name).pop().unwrap_or_default();
        column.distinct > 2 && !last.is_empty() && !NO_MEASURE_WORDS.has(&last)
    };
    let likely: Vec<_> = numbers.clone().filter(is_likely).collect();
    if likely.is_empty() { numbers.collect() } else { likely }
}

/// Whether columns are named alike, or are many counts.
fn are_sensors(columns: &[&SurveyedColumn]) -> bool {
    let stem = |column: &SurveyedColumn| {
        words(&column.name).first().map(|word| word.replace(|c: char| c.is_ascii_digit(), ""))
    };
    let are_alike = columns.len() > 1
        && columns
            .iter()
            .all(|column| stem(column) == stem(columns[0]) && !column.name.contains('#'));
    are_alike || (columns.len() >= MANY_COUNTS && columns.iter().all(|column| column.whole_numbers))
}
