//! Recognises a header with a column per time slot of the day.

use std::collections::HashMap;
use std::mem::discriminant;

use super::slot_names::{Label, SlotName};
use crate::table::cell::Record;
use crate::table::names::{is_flag_word, same_name, words};
use crate::table::time::{DAY, Slot};

const DAY_SECONDS: i32 = DAY as i32;
/// Numbered columns are slots only if they come to one of these, or to an hour more.
const SLOTS_PER_DAY: [i32; 6] = [24, 48, 96, 144, 288, 1440];
/// Fewer named times may as well be a few measures, such as peak hours.
const FEWEST_NAMED: usize = 4;
/// Clocks are put back before this time of the night.
const LATEST_REPEAT: i32 = 4 * 3600;
/// Numbered columns with these names are things, however many there are.
const NOT_SLOTS: [&str; 16] = [
    "s", "x", "id", "sensor", "station", "site", "meter", "detector", "det", "lane", "zone",
    "room", "channel", "ch", "node", "turbine",
];

pub(crate) struct Slots {
    pub slots: Vec<Slot>,
    /// By slot, the column of its flag. Empty if there are none.
    pub flags: Vec<usize>,
    /// All columns that belong to a slot.
    pub columns: Vec<usize>,
    /// Seconds.
    pub step: f64,
    /// Of the row that names the slots.
    width: usize,
}

/// Columns whose names differ only in their labels.
type Family<'a> = Vec<(usize, &'a SlotName)>;

impl Slots {
    /// Of several sets of slots, the values are those named like `target`, or else the first that
    /// is not of flags. `numbers` says which columns hold a number in some row.
    pub fn find(names: &[String], target: &str, numbers: &[bool]) -> Option<Self> {
        let parsed: Vec<_> = names.iter().map(|name| SlotName::parse(name)).collect();
        let families = families(&parsed);
        let largest = families.iter().map(Vec::len).max().filter(|&size| size >= FEWEST_NAMED)?;
        let (mut full, small): (Vec<_>, Vec<_>) =
            families.into_iter().partition(|family| 2 * family.len() > largest);
        full.sort_by_cached_key(|family| {
            let affixes = words(&format!("{} {}", family[0].1.prefix, family[0].1.suffix));
            (
                !affixes.iter().any(|word| same_name(word, target)),
                affixes.iter().any(|word| is_flag_word(word)),
                !family.iter().any(|(column, _)| numbers.get(*column) == Some(&true)),
            )
        });
        let values = with_repeated_hour(&full[0], &small);
        let (slots, step) = slots_of(&values)?;
        let columns =
            |family: &Family| family.iter().map(|(column, _)| *column).collect::<Vec<_>>();
        let mut all = columns(&values);
        let flags = match full.get(1).map(|flags| with_repeated_hour(flags, &small)) {
            Some(flags) if flags.len() == values.len() => columns(&flags),
            _ if all.windows(2).all(|pair| pair[1] - pair[0] > 1) => {
                all.iter().map(|column| column + 1).collect()
            }
            _ => Vec::new(),
        };
        all.extend(full[1..].iter().flat_map(columns).chain(flags.iter().copied()));
        all.sort_unstable();
        all.dedup();
        Some(Self { slots, flags, columns: all, step: step.into(), width: names.len() })
    }

    /// Lets the longest day's row run on past a header of `width` cells. Returns the widest row's.
    pub fn run_on(&mut self, width: usize) -> usize {
        let width = width.max(self.width);
        let (last, step) = (self.slots[self.slots.len() - 1], self.step);
        if last.column + 1 >= width && self.flags.is_empty() && last.start + step == DAY {
            let slot =
                |n| Slot { column: last.column + n, start: last.start + n as f64 * step, ..last };
            self.slots.extend((1..=(3600.0 / step) as usize).map(slot));
        }
        let columns = self.slots.iter().map(|slot| slot.column).chain(self.flags.iter().copied());
        columns.fold(width, |width, column| width.max(column + 1))
    }

    /// A row's [`Slot::row_end`].
    pub fn end_of(&self, row: &Record) -> f64 {
        if self.slots.iter().any(|slot| slot.is_repeat) {
            return 0.0;
        }
        let is_filled =
            |slot: &&Slot| row.get(slot.column).is_some_and(|cell| !cell.is_missing_marker());
        self.slots.iter().filter(is_filled).map(|slot| slot.start + self.step).fold(0.0, f64::max)
    }
}

/// In the order of their first columns. A name that comes again starts another family.
fn families(names: &[Option<SlotName>]) -> Vec<Family<'_>> {
    let (mut families, mut places, mut seen) =
        (Vec::<Family>::new(), HashMap::new(), HashMap::new());
    for (column, name) in
        names.iter().enumerate().filter_map(|(column, name)| Some((column, name.as_ref()?)))
    {
        let times = seen.entry((&name.prefix, &name.suffix, name.label)).or_insert(0);
        *times += 1;
        let key = (&name.prefix, &name.suffix, kind(name.label), *times);
        let place = *places.entry(key).or_insert(families.len());
        families.resize_with(families.len().max(place + 1), Vec::new);
        families[place].push((column, name));
    }
    families
}

/// Ranges of another length, such as 07:00-19:00, are totals.
fn kind(label: Label) -> (std::mem::Discriminant<Label>, i32) {
    (discriminant(&label), if let Label::Range { length, .. } = label { length } else { 0 })
}

/// Adds the odd columns of the night's hours: `3A` and `3B`, or `02:00 (2)`.
fn with_repeated_hour<'a>(family: &Family<'a>, small: &[Family<'a>]) -> Family<'a> {
    let first = family[0].1;
    let belongs = |(_, name): &&(usize, &SlotName)| {
        let is_at_night = match name.label {
            Label::Number(number) => number <= family.len() as i32 / 6 + 1,
            Label::Clock(start) | Label::Range { start, .. } => start <= LATEST_REPEAT,
        };
        is_at_night && name.prefix == first.prefix && kind(name.label) == kind(first.label)
    };
    let mut all: Family =
        family.iter().chain(small.iter().flatten().filter(belongs)).copied().collect();
    all.sort_by_key(|(column, _)| *column);
    all
}

/// With the step in seconds.
fn slots_of(family: &Family) -> Option<(Vec<Slot>, i32)> {
    let value = |(_, name): &(usize, &SlotName)| match name.label {
        Label::Number(value) | Label::Clock(value) | Label::Range { start: value, .. } => value,
    };
    let mut labels: Vec<i32> = family.iter().map(value).collect();
    let first = family[0].1;
    let mut is_instant = matches!(first.label, Label::Clock(_));
    if let Label::Number(_) = first.label {
        if words(&first.prefix).last().is_some_and(|word| NOT_SLOTS.contains(&&**word)) {
            return None;
        }
        is_instant = !numbered(&mut labels);
        if is_instant {
            compact_clocks(&mut labels)?;
        }
    }
    // 00:30 to 00:00 are the ends of slots.
    if let [1..=DAY_SECONDS, .., last @ 0] = &mut labels[..]
        && is_instant
    {
        *last = DAY_SECONDS;
    }
    let distinct = sorted(&labels);
    let step = distinct.windows(2).map(|pair| pair[1] - pair[0]).min()?;
    let is_regular =
        DAY_SECONDS % step == 0 && distinct.iter().all(|label| (label - distinct[0]) % step == 0);
    if !is_regular || (labels.len() - distinct.len()) as i32 * step > 3600 {
        return None;
    }
    let delay = if is_instant && distinct[0] == step && distinct.last() >= Some(&DAY_SECONDS) {
        step
    } else {
        0
    };
    let mut seen = std::collections::HashSet::new();
    let slot = |(&label, &(column, _)): (&i32, &(usize, &SlotName))| Slot {
        column,
        start: (label - delay).into(),
        delay: delay.into(),
        is_repeat: !seen.insert(label),
        row_end: 0.0,
    };
    Some((labels.iter().zip(family).map(slot).collect(), step))
}

fn sorted(labels: &[i32]) -> Vec<i32> {
    let mut distinct = labels.to_vec();
    distinct.sort_unstable();
    distinct.dedup();
    distinct
}

/// Turns the numbers into starts, if they count a day's slots from 0 or 1.
fn numbered(labels: &mut [i32]) -> bool {
    let distinct = sorted(labels);
    let (base, count) = (distinct[0], distinct.len() as i32);
    let per_day =
        SLOTS_PER_DAY.into_iter().find(|&slots| count == slots || count == slots + slots / 24);
    let Some(per_day) =
        per_day.filter(|_| base <= 1 && distinct.last() == Some(&(base + count - 1)))
    else {
        return false;
    };
    labels.iter_mut().for_each(|label| *label = (*label - base) * (DAY_SECONDS / per_day));
    true
}

/// Turns `0000`, `0030`, ... `2330` into seconds, if they are all of a day's.
fn compact_clocks(labels: &mut [i32]) -> Option<()> {
    for label in &mut *labels {
        *label = (*label % 100 < 60).then_some(*label / 100 * 3600 + *label % 100 * 60)?;
    }
    let distinct = sorted(labels);
    let step = distinct.get(1)? - distinct[0];
    (SLOTS_PER_DAY.contains(&(distinct.len() as i32))
        && step * distinct.len() as i32 == DAY_SECONDS)
        .then_some(())
}
