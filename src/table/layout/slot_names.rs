//! What a column's name says of a time slot: `V07`, `Hour 3`, `08:15`, `7 PM`, `11:00-12:00PM`.

use crate::table::time::DAY;

const HOUR: i32 = 3600;
const GAPS: [char; 2] = [' ', '_'];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Label {
    Number(i32),
    /// Seconds from midnight.
    Clock(i32),
    Range {
        start: i32,
        length: i32,
    },
}

pub(super) struct SlotName {
    /// What stands before and after the label, in lower case.
    pub prefix: String,
    pub suffix: String,
    pub label: Label,
}

#[derive(Clone, Copy)]
struct Written {
    number: i32,
    /// Past the hour, if the text has minutes or a word that makes it a time.
    seconds: Option<i32>,
    is_afternoon: Option<bool>,
}

impl Written {
    fn clock(self) -> Option<i32> {
        let (hour, seconds) = match self.seconds {
            None if self.number >= 100 && self.number % 100 < 60 => {
                (self.number / 100, self.number % 100 * 60)
            }
            seconds => (self.number, seconds.unwrap_or(0)),
        };
        let hour =
            self.is_afternoon.map_or(hour, |is_afternoon| hour % 12 + 12 * i32::from(is_afternoon));
        (hour <= 25).then(|| hour * HOUR + seconds)
    }
}

impl SlotName {
    pub fn parse(name: &str) -> Option<Self> {
        let name = with_colons(&name.to_lowercase());
        let (prefix, mut rest) = name.split_at(name.find(|c: char| c.is_ascii_digit())?);
        let first = scan(&mut rest)?;
        let dash = ["-", "\u{2013}", "to", "bis", "à"]
            .iter()
            .find_map(|dash| rest.trim_start_matches(GAPS).strip_prefix(dash));
        let mut after = dash.unwrap_or_default().trim_start_matches(GAPS);
        let label = match scan(&mut after) {
            Some(second) => {
                rest = after;
                range(first, second)?
            }
            None if first.seconds.is_some() => Label::Clock(first.clock()?),
            None => Label::Number(first.number),
        };
        Some(Self { prefix: prefix.to_owned(), suffix: rest.trim().to_owned(), label })
    }
}

/// `1:00-2:00am` for `_1_00_2_00am`, as databases spell it.
fn with_colons(name: &str) -> String {
    let has_digit = |piece: &str| piece.starts_with(|c: char| c.is_ascii_digit());
    match name.trim_start_matches('_').splitn(4, '_').collect::<Vec<_>>()[..] {
        [a, b, c, d] if [a, b, c, d].into_iter().all(has_digit) && b.len() == 2 => {
            format!("{a}:{b}-{c}:{}", d.replace('_', " "))
        }
        _ => name.to_owned(),
    }
}

fn range(first: Written, second: Written) -> Option<Label> {
    let (mut start, end) = (first.clock()?, second.clock()?);
    let until_end = |start: i32| (end - start).rem_euclid(DAY as i32);
    // In 11:00-12:00PM, the PM belongs to the end alone.
    if first.is_afternoon.is_none() && second.is_afternoon.is_some() {
        let morning = start % (12 * HOUR);
        start = [morning, morning + 12 * HOUR].into_iter().min_by_key(|&start| until_end(start))?;
    }
    Some(Label::Range { start, length: until_end(start) })
}

fn scan(text: &mut &str) -> Option<Written> {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let (number, mut rest) = text.split_at(digits(text));
    let number = number.parse().ok().filter(|&number| number < 10_000)?;
    let mut seconds = None;
    for unit in [60, 1] {
        if let Some(after) = rest.strip_prefix([':', '.', 'h']).filter(|after| digits(after) == 2) {
            *seconds.get_or_insert(0) +=
                unit * after[..2].parse::<i32>().ok().filter(|&count| count < 60)?;
            rest = &after[2..];
        }
    }
    let mut is_afternoon = None;
    for word in ["am", "a.m.", "pm", "p.m.", "uhr", "h"] {
        if let Some(after) = rest
            .trim_start()
            .strip_prefix(word)
            .filter(|after| !after.starts_with(char::is_alphabetic))
        {
            is_afternoon = word.contains('m').then(|| word.starts_with('p'));
            seconds = seconds.or((number < 100).then_some(0));
            rest = after;
            break;
        }
    }
    *text = rest;
    Some(Written { number, seconds, is_afternoon })
}
