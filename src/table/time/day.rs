//! Calendar dates: numbers in any order, and names of months.

use jiff::civil::Date;

use super::parts::{Day, Style};
use super::scanner::Scanner;

/// English, German, French, Spanish, Italian, Dutch and Portuguese. Three letters or more of a name do.
const MONTHS: [&str; 12] = [
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz maerz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
];
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday montag dienstag \
    mittwoch donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche";

fn abbreviates(word: &str, names: &str) -> bool {
    names.split(' ').any(|name| {
        let mut letters = name.chars();
        word.chars().flat_map(char::to_lowercase).all(|c| letters.next() == Some(c))
    })
}

fn month_named(word: &str) -> Option<i8> {
    let mut months =
        (1..).zip(MONTHS).filter(|(_, names)| word.len() >= 3 && abbreviates(word, names));
    months.next().filter(|_| months.next().is_none()).map(|(month, _)| month)
}

/// Two digits are 1969 to 2068, as in POSIX.
pub(crate) fn full_year(year: i16) -> i16 {
    year + if year < 69 { 2000 } else { 1900 }
}

fn date_of(year: &str, month: i8, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse().ok()?) {
        (4, year) => year,
        (2, year) => full_year(year),
        _ => return None,
    };
    Date::new(year, month, day.parse().ok()?).ok()
}

pub(super) fn compact_date(digits: &str) -> Option<Date> {
    date_of(digits.get(..4)?, digits.get(4..6)?.parse().ok()?, digits.get(6..8)?)
}

pub(super) fn scan_day(scanner: &mut Scanner) -> Option<Day> {
    let (mut numbers, mut count) = ([""; 3], 0);
    let (mut month, mut separator) = (None, "");
    while count + usize::from(month.is_some()) < 3 && !scanner.0.is_empty() {
        let started = count > 0 || month.is_some();
        if started {
            separator = scanner.take_while(|c| c.is_whitespace() || "./-,".contains(c));
        }
        let digits = scanner.digits();
        if digits.len() == 8 && !started && !scanner.0.is_empty() {
            return compact_date(digits).map(Day::Known);
        } else if !digits.is_empty() {
            numbers[count] = digits;
            count += 1;
            if scanner.0.starts_with(char::is_alphabetic) {
                scanner.word(&["st", "nd", "rd", "th", "er"]);
            }
        } else if !scanner.word(&["de", "of"]) {
            let word = scanner.take_while(char::is_alphabetic);
            if let Some(named) = month_named(word).filter(|_| month.is_none()) {
                month = Some(named);
            } else if !started && word.len() >= 2 && abbreviates(word, WEEKDAYS) {
                scanner.take_while(|c| c.is_whitespace() || ".,".contains(c));
            } else {
                return None;
            }
        }
    }
    let [a, b, c] = numbers;
    let known = match (month, count) {
        (Some(month), 2) if a.len() == 4 => date_of(a, month, b),
        (Some(month), 2) => date_of(b, month, a),
        (Some(month), 1) if a.len() == 4 => date_of(a, month, "1"),
        (None, 2) if a.len() == 4 && b.len() == 2 && separator == "-" => {
            date_of(a, b.parse().ok()?, "1")
        }
        (None, 3) if a.len() == 4 => date_of(a, b.parse().ok()?, c),
        (None, 3) => {
            let (day_first, month_first) =
                (date_of(c, b.parse().ok()?, a), date_of(c, a.parse().ok()?, b));
            let style = match separator.trim() {
                "." => Style::Dotted,
                "-" if c.len() == 2 => Style::ShortDashed,
                _ => Style::Other,
            };
            return day_first.or(month_first).map(|_| Day::Either {
                day_first,
                month_first,
                style,
            });
        }
        _ => None,
    };
    known.map(Day::Known)
}
