//! InfluxDB's line protocol: `measurement,tag=text field=1.5,other="text" 1741076100000000000`.

use jiff::Timestamp;
use serde_json::Value;

use super::{Collector, Pushed};
use crate::error::Result;
use crate::sources::columns::sample;

/// Of a `precision`, as versions 1 and 2 spell them.
pub(crate) fn nanoseconds_in(precision: &str) -> Option<i128> {
    Some(match precision {
        "" | "n" | "ns" => 1,
        "u" | "us" | "µ" => 1_000,
        "ms" => 1_000_000,
        "s" => 1_000_000_000,
        "m" => 60_000_000_000,
        "h" => 3_600_000_000_000,
        _ => return None,
    })
}

pub(crate) fn read_lines(body: &[u8], unit: i128, mut rows: Collector) -> Result<Pushed> {
    let (mut rest, now) = (body, Timestamp::now());
    loop {
        rest = rest.trim_ascii_start();
        if rest.is_empty() {
            return Ok(rows.finish());
        }
        let line_end = rest.iter().position(|&byte| byte == b'\n').unwrap_or(rest.len());
        let (line, mut scanner) = (&rest[..line_end], Scanner(rest));
        rest = &rest[line_end..];
        if line.starts_with(b"#") {
            continue;
        }
        let Some(point) = scanner.point(unit) else {
            rows.skipped.add("not line protocol", || sample(line));
            continue;
        };
        // A string may hold line breaks.
        rest = scanner.0;
        let is_wanted = rows.names.measurement.as_ref().is_none_or(|it| *it == point.measurement);
        match point.fields.iter().rfind(|(name, _)| is_wanted && name == rows.value_name()) {
            None => rows.skipped.add("another measurement or field", || sample(line)),
            Some((_, value)) => {
                let value = value.clone();
                let row = rows.known(point.tags.into_iter().chain(point.fields));
                rows.add(row, value, point.time.unwrap_or(now))?;
            }
        }
    }
}

struct Point {
    measurement: String,
    tags: Vec<(String, Value)>,
    fields: Vec<(String, Value)>,
    time: Option<Timestamp>,
}

struct Scanner<'a>(&'a [u8]);

impl Scanner<'_> {
    fn point(&mut self, unit: i128) -> Option<Point> {
        let (measurement, mut tags, mut fields) = (self.name(b", ")?, Vec::new(), Vec::new());
        while self.take(b',') {
            tags.push((self.key()?, self.name(b", ")?.into()));
        }
        self.skip_spaces();
        while fields.is_empty() || self.take(b',') {
            fields.push((self.key()?, self.value()?));
        }
        let time = match self.skip_spaces().then(|| self.name(b" ")).flatten() {
            None => None,
            Some(digits) => {
                let nanoseconds = i128::from(digits.parse::<i64>().ok()?) * unit;
                let range = Timestamp::MIN.as_nanosecond()..=Timestamp::MAX.as_nanosecond();
                range.contains(&nanoseconds).then_some(())?;
                Some(Timestamp::from_nanosecond(nanoseconds).ok()?)
            }
        };
        self.skip_spaces();
        matches!(self.0, [] | [b'\n' | b'\r', ..]).then_some(Point {
            measurement,
            tags,
            fields,
            time,
        })
    }

    fn take(&mut self, byte: u8) -> bool {
        self.0.strip_prefix(&[byte]).map(|rest| self.0 = rest).is_some()
    }

    /// Whether there were any.
    fn skip_spaces(&mut self) -> bool {
        let before = self.0.len();
        while self.take(b' ') {}
        self.0.len() < before
    }

    fn key(&mut self) -> Option<String> {
        self.name(b"=, ").filter(|_| self.take(b'='))
    }

    /// Up to one of `ends` or the line's end, and not empty.
    fn name(&mut self, ends: &[u8]) -> Option<String> {
        let is_end = |byte: u8| ends.contains(&byte) || matches!(byte, b'\n' | b'\r');
        self.text(is_end, b",= ").filter(|name| !name.is_empty())
    }

    /// A backslash before anything but `escaped` stands for itself.
    fn text(&mut self, is_end: impl Fn(u8) -> bool, escaped: &[u8]) -> Option<String> {
        let mut text = Vec::new();
        loop {
            match self.0 {
                [b'\\', byte, rest @ ..] if escaped.contains(byte) => {
                    text.push(*byte);
                    self.0 = rest;
                }
                [byte, rest @ ..] if !is_end(*byte) => {
                    text.push(*byte);
                    self.0 = rest;
                }
                _ => return String::from_utf8(text).ok(),
            }
        }
    }

    fn value(&mut self) -> Option<Value> {
        if self.take(b'"') {
            let text = self.text(|byte| byte == b'"', b"\"\\")?;
            return self.take(b'"').then(|| text.into());
        }
        let word = self.name(b", ")?;
        match (&*word, word.strip_suffix('i'), word.strip_suffix('u')) {
            ("t" | "T" | "true" | "True" | "TRUE", ..) => Some(1.into()),
            ("f" | "F" | "false" | "False" | "FALSE", ..) => Some(0.into()),
            (_, Some(digits), _) => digits.parse::<i64>().ok().map(Value::from),
            (_, _, Some(digits)) => digits.parse::<u64>().ok().map(Value::from),
            _ => word.parse().ok().and_then(serde_json::Number::from_f64).map(Value::Number),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::super::Names;
    use super::*;
    use crate::sources::Columns;

    fn read(body: &str, names: Names) -> (String, u64) {
        let rows = Collector::new(Columns::of_roads(), names, usize::MAX).unwrap();
        let pushed = read_lines(body.as_bytes(), 1_000_000_000, rows).unwrap();
        (String::from_utf8(pushed.ndjson).unwrap(), pushed.skipped.total())
    }

    #[test]
    fn escapes_types_and_comments_are_read() {
        let body = "# note\r\n\nmy\\ road,sensor=A\\,1\\=\\ \\x,lane=2 note=\"a \\\"b\\\",\nc\\\\\",\
                    speed=41i,rain=T 60\r\nroad,sensor=007  speed=-4e1  -1 ";
        let rows = r#"{"sensor":"A,1= \\x","speed":41,"rain":1,"time":"1970-01-01T00:01:00Z"}
{"sensor":"007","speed":-40.0,"time":"1969-12-31T23:59:59Z"}
"#;
        assert_eq!(read(body, Names::default()), (rows.into(), 0));
    }

    #[test]
    fn a_bad_line_spoils_only_itself() {
        let good = "m,sensor=A speed=1 5";
        let (row, _) = read(good, Names::default());
        for bad in [
            "m",
            "m speed",
            "m speed=",
            "m speed=NaN",
            "m speed=1.5i",
            "m speed=1 x",
            "m,a speed=1",
            "m speed=1 1 1",
            "m speed=\"open",
            "m speed=1 9223372036854775807",
            "cpu idle=3",
        ] {
            let body = format!("{good}\n{bad}\n{good}");
            assert_eq!(read(&body, Names::default()), (row.repeat(2), 1), "{bad}");
        }
    }

    #[test]
    fn the_senders_names_outrank_the_models() {
        let [measurement, value, sensor] = ["m", "v", "id"].map(|name| Some(name.into()));
        let body = "m,id=A,sensor=radar v=1i,speed=2i 0\nother,id=B v=3 0";
        let row = "{\"sensor\":\"A\",\"speed\":1,\"time\":\"1970-01-01T00:00:00Z\"}\n";
        assert_eq!(read(body, Names { measurement, value, sensor }), (row.into(), 1));
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        #[test]
        fn any_line_is_one_row_or_one_skip(line in r#"m(speed=1|[ ,="\\a1é]){0,10}"#) {
            let (rows, skipped) = read(&line, Names::default());
            prop_assert_eq!(rows.lines().count() as u64 + skipped, 1);
        }
    }
}
