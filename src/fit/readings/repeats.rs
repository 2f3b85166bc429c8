//! Readings that contradict one another: how many there are, and which column tells them apart.
//!
//! Both questions are asked of a sample in bounded memory. It is drawn by a hash of the sensor and
//! the time, so that it has all the readings of a sensor and time or none.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use crate::error::Result;
use crate::fit::progress::Progress;
use crate::fit::recipe::Recipe;
use crate::model::sensor::{SENSOR, TIME, VALUE};
use crate::table::{FileRows, Rows, Schema, Vocabulary};

/// Sensors and times in the sample that counts, and cells in the one that explains.
const MOST_KEYS: usize = 1 << 16;
const MOST_CELLS: usize = 1 << 20;
/// With fewer sensors and times than this, the sample stops growing instead of thinning.
const FEWEST_KEYS: usize = 16;
/// An explanation leaves at most this share of the contradictions, in at most this many columns.
const UNEXPLAINED: f64 = 0.1;
const MOST_COLUMNS: usize = 4;
/// Lanes or channels, of which a sensor may have only some.
const FEW_IDS: usize = 12;
const CLOCK_WORDS: Vocabulary =
    Vocabulary("hour hr hh time minute min mm stunde zeit uhrzeit heure hora");

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// A hash of each row's sensor and time.
fn keys(rows: &Rows, has_sensor: bool) -> impl Iterator<Item = u64> {
    let ids = has_sensor.then(|| rows.texts(SENSOR));
    let hashes: Vec<u64> = ids.iter().flat_map(|ids| &ids.values).map(hash).collect();
    let key = move |(row, time): (usize, &f64)| {
        hash((ids.map(|ids| hashes[ids.codes[row] as usize]), time.to_bits()))
    };
    rows.numbers(TIME).iter().enumerate().map(key)
}

#[derive(Default)]
pub(super) struct Repeats {
    /// The sample has the keys with this many leading zeros.
    thinning: u32,
    /// By key: the first value, the readings, and those of another value.
    sample: HashMap<u64, (f64, u64, u64)>,
}

impl Repeats {
    pub fn count(&mut self, rows: &Rows, has_sensor: bool) {
        for (key, &value) in keys(rows, has_sensor).zip(rows.numbers(VALUE)) {
            if key.leading_zeros() >= self.thinning {
                let (first, readings, others) = self.sample.entry(key).or_insert((value, 0, 0));
                (*readings, *others) = (*readings + 1, *others + u64::from(value != *first));
            }
            if self.sample.len() > MOST_KEYS {
                self.thinning += 1;
                self.sample.retain(|key, _| key.leading_zeros() >= self.thinning);
            }
        }
    }

    /// Of the readings, those that contradict an earlier one.
    pub fn share(&self) -> f64 {
        self.sample.values().map(|key| key.2).sum::<u64>() as f64 / self.readings()
    }

    /// Of the readings, those that another one replaces, whatever its value.
    pub fn share_dropped(&self) -> f64 {
        1.0 - self.sample.len() as f64 / self.readings()
    }

    fn readings(&self) -> f64 {
        self.sample.values().map(|key| key.1).sum::<u64>().max(1) as f64
    }
}

/// What the recipe lacks. Empty if nothing explains the repeats.
#[derive(Default)]
pub(super) struct Cause {
    sensor: Vec<String>,
    time: Vec<String>,
    /// Of the files' names.
    pub pattern: Option<String>,
}

/// A reading's value, and a hash of its cell in each candidate column.
type Reading = (f64, Vec<u64>);

struct Candidate {
    /// `None` for the file.
    name: Option<String>,
    example: String,
}

impl Candidate {
    fn is_clock(&self) -> bool {
        let starts_with_digit = self.example.starts_with(|c: char| c.is_ascii_digit());
        starts_with_digit
            && (self.example.get(1..3).is_some_and(|mark| mark.contains(':'))
                || self.name.as_ref().is_some_and(|name| CLOCK_WORDS.is_in(name)))
    }

    /// Coordinates and measures tell sensors apart too, but nobody would name a sensor by them.
    fn is_a_measure(&self) -> bool {
        self.example.replace(',', ".").parse::<f64>().is_ok_and(|number| number.fract() != 0.0)
    }
}

impl Cause {
    /// `file` has the fields of `schema`, and then the other columns.
    pub fn find(
        file: FileRows,
        schema: &Schema,
        has_sensor: bool,
        pattern: Option<String>,
        progress: Progress,
    ) -> Result<Self> {
        let others = schema.fields.len()..file.schema().fields.len();
        let names =
            file.schema().fields[others.clone()].iter().map(|field| Some(field.name.clone()));
        let names = names.chain(pattern.is_some().then_some(None));
        let mut candidates: Vec<_> =
            names.map(|name| Candidate { name, example: String::new() }).collect();
        let (mut sample, mut size, mut thinning) = (HashMap::<u64, Vec<Reading>>::new(), 0, 0);
        for rows in file {
            let rows = rows?;
            progress.report("looking into repeated readings", 1.0)?;
            for (row, key) in keys(&rows, has_sensor).enumerate() {
                if key.leading_zeros() < thinning || size > 2 * MOST_CELLS {
                    continue;
                }
                let texts = || others.clone().map(|field| rows.texts(field).get(row));
                for (candidate, text) in
                    candidates.iter_mut().zip(texts()).filter(|(it, _)| it.example.is_empty())
                {
                    text.clone_into(&mut candidate.example);
                }
                let cells = texts().map(hash).chain([rows.place(row).file.into()]).collect();
                sample.entry(key).or_default().push((rows.numbers(VALUE)[row], cells));
                size += others.len() + 4;
                if size > MOST_CELLS && sample.len() > FEWEST_KEYS {
                    thinning += 1;
                    sample.retain(|key, _| key.leading_zeros() >= thinning);
                    size = sample.values().map(Vec::len).sum::<usize>() * (others.len() + 4);
                }
            }
        }
        let mut cause = Self::default();
        for candidate in explain(&sample, &candidates).into_iter().map(|index| &candidates[index]) {
            match &candidate.name {
                Some(name) if candidate.is_clock() => cause.time.push(name.clone()),
                Some(name) => cause.sensor.push(name.clone()),
                None => cause.pattern.clone_from(&pattern),
            }
        }
        Ok(cause)
    }

    pub fn is_known(&self) -> bool {
        self.pattern.is_some() || !self.sensor.is_empty() || !self.time.is_empty()
    }

    pub fn is_only_the_files(&self) -> bool {
        self.sensor.is_empty() && self.time.is_empty()
    }

    pub fn mend(&self, recipe: &mut Recipe) {
        recipe.time.extend_from_slice(&self.time);
        recipe.sensor.extend_from_slice(&self.sensor);
        recipe.wide &= self.sensor.is_empty();
        recipe.sensor_in_name = self.pattern.clone().or(recipe.sensor_in_name.take());
    }

    pub fn describe(&self, share: f64, recipe: &Recipe) -> String {
        let fault = format!(
            "{:.0}% of the readings share their sensor and time with a different one",
            100.0 * share
        );
        if !self.is_known() {
            return format!(
                "{fault}, and no column tells them apart. --time may lack the time of day, --sensor a part \
                 of the id, or the table may mix measures, of which --where COL=VALUE keeps one"
            );
        }
        let mut mended = recipe.clone();
        self.mend(&mut mended);
        let flags = [
            (!self.time.is_empty()).then(|| format!("--time {:?}", mended.time.join(","))),
            (!self.sensor.is_empty()).then(|| format!("--sensor {:?}", mended.sensor.join(","))),
            self.pattern.as_ref().map(|pattern| format!("--sensor-in-name {pattern:?}")),
        ];
        let names = self.time.iter().chain(&self.sensor).map(|name| format!("column {name:?}"));
        let names: Vec<_> =
            names.chain(self.pattern.as_ref().map(|_| "their file".to_owned())).collect();
        let flags: Vec<_> = flags.into_iter().flatten().collect();
        format!("{fault}. They differ in {}, so use {}", names.join(" and "), flags.join(" "))
    }
}

/// The fewest and plainest columns under which the contradictions go, in the table's order.
fn explain(sample: &HashMap<u64, Vec<Reading>>, candidates: &[Candidate]) -> Vec<usize> {
    let left_under = |columns: &[usize]| {
        let in_group = |readings: &Vec<Reading>| {
            let mut firsts = HashMap::new();
            let key =
                |cells: &[u64]| columns.iter().fold(0, |key, &column| hash((key, cells[column])));
            readings
                .iter()
                .filter(|(value, cells)| firsts.entry(key(cells)).or_insert(value) != &value)
                .count()
        };
        sample.values().map(in_group).sum::<usize>()
    };
    let readings = || sample.values().flatten();
    let distinct =
        |column: usize| readings().map(|(_, cells)| cells[column]).collect::<HashSet<_>>().len();
    let distinct: Vec<usize> = (0..candidates.len()).map(distinct).collect();
    // A row number, or another measure, tells all rows apart and explains nothing.
    // An id that is a number has about as many values as there are readings at one time.
    let (count, widest) = (readings().count(), sample.values().map(Vec::len).max().unwrap_or(0));
    let is_eligible = |column: usize| {
        let is_number = candidates[column].example.replace(',', ".").parse::<f64>().is_ok();
        3 * distinct[column] <= count
            && (!is_number || distinct[column] <= 2 * widest || distinct[column] <= FEW_IDS)
    };
    let (all, mut chosen) = (left_under(&[]), Vec::new());
    let mut left = all;
    while left > all / 100 && chosen.len() < MOST_COLUMNS {
        let eligible = (0..candidates.len()).filter(|&column| is_eligible(column));
        let outcomes: Vec<_> = eligible
            .map(|column| (column, left_under(&[&chosen[..], &[column]].concat())))
            .collect();
        let Some(least) =
            outcomes.iter().map(|(_, left)| *left).min().filter(|&least| least < left - left / 10)
        else {
            break;
        };
        let near_best = outcomes.into_iter().filter(|(_, left)| *left <= least + all / 100);
        let plainest = near_best.min_by_key(|&(column, _)| {
            (candidates[column].is_a_measure(), candidates[column].name.is_none(), distinct[column])
        });
        let Some((column, now_left)) = plainest else { break };
        chosen.push(column);
        left = now_left;
    }
    chosen.sort_unstable();
    if left as f64 <= UNEXPLAINED * all as f64 { chosen } else { Vec::new() }
}
