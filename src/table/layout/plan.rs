//! What a [`Layout`] makes of one header: the columns' final names, and how each row is rebuilt.

use std::collections::HashMap;

use super::flags::flag_columns;
use super::joins::{Join, Joining, check_whole_ids, file_id};
use super::landmarks::Landmarks;
use super::slots::Slots;
use super::source::Source;
use crate::error::Result;
use crate::table::format::Layout;
use crate::table::names::{self, matches_pattern, no_column, position, same_name, unnumbered};
use crate::table::schema::{Kind, Missing, Schema};

/// The name of the flag that stands beside a reading.
pub(crate) const FLAG: &str = "flag";

/// A rebuilt row has the joined cells, the source's `kept` cells, and then a slot's flag and value.
#[derive(Default)]
pub(super) struct Plan {
    /// An empty name hides its column.
    pub names: Vec<String>,
    pub joins: Vec<Join>,
    /// `None` for all.
    pub kept: Option<Vec<usize>>,
    /// How many of the source's names it was made for.
    pub planned: usize,
    pub slots: Option<Slots>,
    /// The source's columns, each with the values that keep a row.
    pub filters: Vec<(usize, Vec<String>)>,
    /// The flags that keep a reading. Empty for all.
    pub good_flags: Vec<String>,
    /// Of a wide table: each reading's column with its flag's.
    pub wide_flags: HashMap<usize, usize>,
    /// Where the id is in a rebuilt row, if some are excluded.
    pub sensor: Option<usize>,
    pub marks: Landmarks,
    pub warnings: Vec<String>,
}

impl Plan {
    /// `file` is the name of the file, where there is one.
    pub fn new(
        source: &Source,
        schema: &Schema,
        layout: &Layout,
        file: Option<&str>,
    ) -> Result<Self> {
        let wanted = schema.header_names();
        let mut own = unique_names(&source.names, &wanted, source.has_header());
        let target = schema
            .fields
            .iter()
            .find(|field| field.kind == Kind::Number && field.missing == Missing::SkipRow);
        let mut plan = Self {
            marks: Landmarks::new(schema, layout, &own),
            planned: own.len(),
            ..Self::default()
        };
        if let Some(target) = target {
            if position(&own, &target.name).is_none() {
                plan.marks.numbers.clear();
            }
            if layout.slots && source.has_header() && position(&own, &target.name).is_none() {
                plan.slots = source.slots(&target.name);
                plan.marks.has_slots = plan.slots.is_some();
            }
        }
        let holds = |field: usize| position(&own, &schema.fields[field].name).is_some();
        let is_wide = schema.wide.is_some_and(|wide| !holds(wide.sensor) && !holds(wide.value));
        let file_id = target.map_or(Ok(None), |_| file_id(layout, &own, is_wide, file))?;
        plan.add_joins(layout, &own, file_id.clone(), source.has_header());
        if target.is_some() {
            plan.add_filters(layout, &own, is_wide);
        }
        if is_wide {
            plan.sort_out_sensors(&mut own, &wanted, layout, file_id.as_deref());
            if file_id.is_none() && layout.sensor_in_name.is_some() {
                check_whole_ids(&own, &wanted)?;
            }
        }
        plan.hide_spent_parts(&mut own, &schema.slots(), source.has_header());
        match (&plan.slots, target) {
            (Some(slots), Some(target)) => {
                let kept: Vec<usize> = (0..own.len())
                    .filter(|column| slots.columns.binary_search(column).is_err())
                    .collect();
                plan.names.extend(kept.iter().map(|&column| own[column].clone()));
                plan.names.extend((!slots.flags.is_empty()).then(|| FLAG.to_owned()));
                plan.names.push(target.name.clone());
                plan.kept = Some(kept);
            }
            _ => plan.names.extend(own),
        }
        let sensor =
            schema.fields.iter().find(|field| field.kind == Kind::Text && schema.has_times());
        plan.sensor = sensor
            .filter(|_| target.is_some() && !layout.exclude.is_empty())
            .and_then(|field| position(&plan.names, &field.name));
        Ok(plan)
    }

    fn add_joins(
        &mut self,
        layout: &Layout,
        own: &[String],
        file_id: Option<String>,
        has_header: bool,
    ) {
        let has_id = layout.sensor_in_name.is_none() || file_id.is_some();
        let id = layout.sensor.as_ref().filter(|_| has_id).map(|id| (id, Joining::Id(file_id)));
        for (joined, kind) in layout.time.iter().map(|time| (time, Joining::Time)).chain(id) {
            let parts: Vec<usize> =
                joined.parts.iter().map(|part| position(own, part).unwrap_or(usize::MAX)).collect();
            // JSON may bring the parts later.
            if !has_header || !parts.contains(&usize::MAX) {
                self.names.push(joined.name.clone());
                self.joins.push(Join { kind, parts, namesake: position(own, &joined.name) });
            }
        }
    }

    fn hide_spent_parts(&self, own: &mut [String], slots: &[&str], has_header: bool) {
        for join in &self.joins {
            // A row of JSON may give the joined column itself, and a part may be an input too.
            let is_needed = |&column: &usize| match join.namesake == Some(column) {
                true => !has_header,
                false => own
                    .get(column)
                    .is_none_or(|name| slots.iter().any(|slot| same_name(slot, name))),
            };
            let spent: Vec<usize> = join
                .parts
                .iter()
                .copied()
                .chain(join.namesake)
                .filter(|column| !is_needed(column))
                .collect();
            spent.into_iter().for_each(|column| own[column].clear());
        }
    }

    fn add_filters(&mut self, layout: &Layout, own: &[String], is_wide: bool) {
        let has_flags = is_wide || self.slots.as_ref().is_some_and(|slots| !slots.flags.is_empty());
        for (name, values) in &layout.only {
            match position(own, name) {
                _ if has_flags && same_name(name, FLAG) => self.good_flags.clone_from(values),
                Some(column) => self.filters.push((column, values.clone())),
                None => {}
            }
        }
    }

    /// Hides the columns of a wide table that are not sensors.
    fn sort_out_sensors(
        &mut self,
        own: &mut [String],
        wanted: &[&str],
        layout: &Layout,
        file_id: Option<&str>,
    ) {
        let is_free = |column: &usize| {
            !own[*column].is_empty()
                && !wanted.iter().any(|name| same_name(name, &own[*column]))
                && !self.filters.iter().any(|(filtered, _)| filtered == column)
        };
        let free: Vec<usize> = (0..own.len()).filter(is_free).collect();
        let flags = flag_columns(own, &free);
        if !flags.is_empty() {
            let listed = names::list(flags.iter().map(|(column, _)| &own[*column]));
            self.warnings.push(format!(
                "{listed}: flags or statuses, and not sensors; --where {FLAG}=VALUE keeps only \
                 the readings so flagged"
            ));
        }
        if !self.good_flags.is_empty() {
            self.wide_flags =
                flags.iter().filter_map(|&(flag, reading)| Some((reading?, flag))).collect();
        }
        flags
            .iter()
            .map(|(column, _)| column)
            .chain(self.filters.iter().map(|(column, _)| column))
            .for_each(|&column| own[column].clear());
        let mut excluded = Vec::new();
        for column in free {
            let name = &mut own[column];
            let id = file_id.map_or_else(|| name.clone(), |id| format!("{id}/{name}"));
            let is_out = layout
                .exclude
                .iter()
                .any(|pattern| matches_pattern(pattern, name) || matches_pattern(pattern, &id));
            excluded.extend(is_out.then(|| name.clone()).filter(|name| !name.is_empty()));
            *name = if is_out || name.is_empty() { String::new() } else { id };
        }
        if !excluded.is_empty() {
            self.warnings.push(format!("{}: left out by --exclude", names::list(excluded.iter())));
        }
    }

    /// Takes in further keys of a JSON table, each on its own.
    pub fn extend(&mut self, names: &[String], layout: &Layout) {
        for name in &names[self.names.len() - self.joins.len()..] {
            let name = names::as_it_looks(name);
            let is_out = layout.exclude.iter().any(|pattern| matches_pattern(pattern, &name));
            self.names.push(if is_out { String::new() } else { name.into_owned() });
        }
    }

    /// Whether rows pass through as they are.
    pub fn is_plain(&self) -> bool {
        self.joins.is_empty() && self.slots.is_none() && self.wide_flags.is_empty()
    }

    /// Refuses a filter on a column that the table lacks, which would keep every row.
    pub fn check_filters(&self, layout: &Layout, source: &Source) -> Result<()> {
        let is_used = |name: &&String| match same_name(name, FLAG) && !self.good_flags.is_empty() {
            true => self.slots.is_some() || !self.wide_flags.is_empty(),
            false => position(&source.names, unnumbered(name).unwrap_or(name)).is_some(),
        };
        match layout.only.keys().find(|name| !is_used(name)) {
            Some(name) => Err(no_column(&[name], &source.names).context("--where")),
            None => Ok(()),
        }
    }
}

/// Columns of one name become `NAME#1` and `NAME#2`, unless the bare name is asked for.
fn unique_names(names: &[String], wanted: &[&str], has_header: bool) -> Vec<String> {
    let names: Vec<String> =
        names.iter().map(|name| names::as_it_looks(name).into_owned()).collect();
    let mut counts = HashMap::<&str, (usize, usize)>::new();
    names.iter().for_each(|name| counts.entry(name).or_default().0 += 1);
    let numbered: Vec<&str> = wanted
        .iter()
        .filter(|name| position(&names, name).is_none())
        .filter_map(|name| unnumbered(name))
        .collect();
    let mut unique = Vec::new();
    for name in &names {
        let (all, seen) = counts.entry(name).or_default();
        *seen += 1;
        let is_among = |list: &[&str]| list.iter().any(|other| same_name(other, name));
        let is_numbered = has_header
            && !name.is_empty()
            && (is_among(&numbered) || (*all > 1 && !is_among(wanted)));
        unique.push(if is_numbered { format!("{name}#{seen}") } else { name.clone() });
    }
    unique
}
