//! The built-in public holidays, which `scripts/holiday_table.py` writes. `LICENSE` has the credit.
//!
//! The table is gzipped text. A region's section starts with `=LAST_YEAR CODE OTHER_NAMES...`.
//! Each further line is a holiday's name, a tab, and its dates as days since the one before,
//! counting from [`EPOCH`]. A subdivision lists only how it differs from its country, with an
//! empty name for the days that it does not keep.

use std::collections::BTreeMap;
use std::io::read_to_string;
use std::sync::Arc;

use flate2::read::GzDecoder;
use jiff::ToSpan;
use jiff::civil::{Date, date};

use crate::error::{Error, Result};

const TABLE: &[u8] = include_bytes!("table.gz");
/// A line for each country: its code, then its time zones.
const ZONES: &str = include_str!("zones.txt");
const EPOCH: Date = date(2000, 1, 1);
const MOST_SUGGESTIONS: usize = 6;

/// The days on which most people of a country or subdivision are off work.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Holidays {
    code: String,
    last_year: i16,
    days: BTreeMap<Date, Arc<str>>,
}

impl Holidays {
    /// By ISO 3166 code, such as `KR` or `US-MN`, or by name, in any case.
    pub fn region(code: &str) -> Result<Self> {
        let table = read_to_string(GzDecoder::new(TABLE))?;
        let sections: Vec<_> = table[1..].split("\n=").map(Section::new).collect();
        let wanted = code.trim().to_uppercase().replace([' ', '_'], "-");
        let Some(section) = find(&sections, &wanted) else {
            let advice = advice(&sections, &wanted);
            return Err(Error::invalid(format_args!(
                "no holidays are known for {code:?}; {advice}"
            )));
        };
        let country = find(&sections, country_of(section.code()));
        let mut days: BTreeMap<_, _> =
            country.into_iter().chain([section]).flat_map(Section::days).collect();
        days.retain(|_, name| !name.is_empty());
        Ok(Self { code: section.code().to_owned(), last_year: section.last_year, days })
    }

    /// The region's code as ISO writes it.
    pub fn code(&self) -> &str {
        &self.code
    }

    /// The last year whose holidays are all known.
    pub fn last_year(&self) -> i16 {
        self.last_year
    }

    /// The holiday on this day. It has one name in all years, also on a day given in its stead.
    pub fn on(&self, day: Date) -> Option<&str> {
        self.days.get(&day).map(|name| &**name)
    }
}

/// The country of a time zone such as `Europe/Berlin`.
pub(crate) fn suggest_region(timezone: &str) -> Option<&'static str> {
    let mut countries = ZONES.lines().filter_map(|line| line.split_once(' '));
    let holds = |zones: &str| zones.split(' ').any(|zone| zone.eq_ignore_ascii_case(timezone));
    countries.find(|(_, zones)| holds(zones)).map(|(country, _)| country)
}

struct Section<'a> {
    last_year: i16,
    /// The code, then the other names.
    names: Vec<&'a str>,
    lines: &'a str,
}

impl<'a> Section<'a> {
    fn new(text: &'a str) -> Self {
        let (head, lines) = text.split_once('\n').unwrap_or((text, ""));
        let (year, names) = head.split_once(' ').expect("a section has a year and a code");
        let last_year = year.parse().expect("a section starts with a year");
        Self { last_year, names: names.split(' ').collect(), lines }
    }

    fn code(&self) -> &'a str {
        self.names[0]
    }

    fn days(&self) -> impl Iterator<Item = (Date, Arc<str>)> {
        self.lines.lines().filter_map(|line| line.split_once('\t')).flat_map(|(name, gaps)| {
            let name = Arc::<str>::from(name);
            gaps.split(' ').scan(EPOCH, move |day, gap| {
                *day += gap.parse::<i32>().expect("a gap is a number").days();
                Some((*day, name.clone()))
            })
        })
    }
}

fn country_of(code: &str) -> &str {
    code.split_once('-').map_or(code, |(country, _)| country)
}

/// A code outranks another region's name.
fn find<'a>(sections: &'a [Section<'a>], name: &str) -> Option<&'a Section<'a>> {
    let by_code = sections.iter().find(|section| section.code() == name);
    by_code.or_else(|| sections.iter().find(|section| section.names.contains(&name)))
}

fn advice(sections: &[Section], wanted: &str) -> String {
    if let Some(country) = find(sections, country_of(wanted)).map(Section::code) {
        let codes = sections.iter().map(Section::code);
        let parts: Vec<_> =
            codes.filter(|&code| code != country && country_of(code) == country).collect();
        return match parts.is_empty() {
            true => format!("use {country}, whose holidays hold throughout the country"),
            false => format!("use {country} or one of {}", parts.join(", ")),
        };
    }
    let start: String = wanted.chars().take(4).collect();
    let near = |matches: &dyn Fn(&str) -> bool| {
        let has_word = |name: &&str| matches(name) || name.split('-').any(matches);
        let mut near: Vec<_> = sections.iter().filter(|s| s.names.iter().any(has_word)).collect();
        near.sort_by_key(|section| section.code().contains('-'));
        let described = near.iter().take(MOST_SUGGESTIONS).map(|section| match section.names[..] {
            [code, name, ..] if !code.contains('-') => format!("{code} ({name})"),
            _ => section.code().to_owned(),
        });
        Some(described.collect::<Vec<_>>().join(", ")).filter(|near| !near.is_empty())
    };
    let same_start = |word: &str| start.len() > 1 && word.starts_with(&start);
    match near(&|word| word == wanted && word.len() > 2).or_else(|| near(&same_start)) {
        Some(near) => format!("did you mean {near}?"),
        None => "use an ISO 3166 code such as KR, US-MN or DE-NW".to_owned(),
    }
}

#[cfg(test)]
#[test]
fn every_section_of_the_table_reads() {
    let table = read_to_string(GzDecoder::new(TABLE)).unwrap();
    let sections: Vec<_> = table[1..].split("\n=").map(Section::new).collect();
    assert!(sections.len() > 900);
    for section in &sections {
        assert!(section.days().all(|(day, _)| day.year() <= 2040), "{}", section.code());
        assert!(find(&sections, country_of(section.code())).is_some());
    }
    assert!(ZONES.lines().all(|line| find(&sections, &line[..2]).is_some()));
}
