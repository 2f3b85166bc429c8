use jiff::tz::TimeZone;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::model::sensor::{Columns, MONTH, Stepping};
use crate::table::{Column, Rows};

const MONDAY: f64 = 1_709_510_400.0;
const HOUR: f64 = 3600.0;
const DAY: f64 = 86_400.0;

/// From seconds after a Monday, and values.
fn shaped(
    readings: impl Iterator<Item = (f64, f64)>,
    shaping: &Shaping,
    zone: &str,
) -> (History, LeftOut) {
    let (times, values) = readings.map(|(time, value)| (MONDAY + time, value)).unzip();
    let columns = Columns {
        target: "y".into(),
        time: vec!["t".into()],
        sensor: None,
        wide: false,
        inputs: Vec::new(),
    };
    let mut collector = Collector::default();
    collector
        .add(&Rows::from_columns(vec![Column::Numbers(times), Column::Numbers(values)]), &columns);
    collector.finish(shaping, TimeZone::get(zone).unwrap()).unwrap()
}

fn noise(seed: u64) -> impl Iterator<Item = f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    std::iter::repeat_with(move || random.random_range(-1.0..1.0))
}

fn at(times: impl Iterator<Item = f64>, zone: &str) -> History {
    shaped(times.zip(noise(0)), &Shaping::default(), zone).0
}

fn hourly(values: impl Iterator<Item = f64>) -> (History, LeftOut) {
    shaped((0..).map(|i| f64::from(i) * HOUR).zip(values), &Shaping::default(), "UTC")
}

fn every(seconds: f64, count: u32) -> impl Iterator<Item = f64> {
    (0..count).map(move |i| f64::from(i) * seconds)
}

#[test]
fn jittered_stamps_snap_to_a_usual_interval_and_keep_an_odd_one() {
    for seed in 0..20 {
        let jittered = |seconds| {
            every(seconds, 500).zip(noise(seed)).map(|(time, off)| time + (60.0 * off).round())
        };
        let history = at(jittered(300.0), "UTC");
        assert_eq!((history.time(0), history.interval(), history.readings()), (MONDAY, 300.0, 500));
        assert_eq!(at(jittered(172.0 * 60.0), "UTC").interval(), 172.0 * 60.0);
    }
}

#[test]
fn the_interval_shows_through_mostly_missing_readings() {
    let kept = every(HOUR, 2000).zip(noise(2)).filter(|&(time, draw)| time == 0.0 || draw > 0.3);
    let history = at(kept.map(|(time, _)| time + 1800.0), "UTC");
    assert_eq!((history.time(0), history.interval()), (MONDAY + 1800.0, HOUR));
    assert_eq!(history.habits.hold_steps, 0);
}

#[test]
fn bursts_take_their_period_and_working_hours_do_not() {
    let bursts = every(900.0, 400).flat_map(|start| every(2.0, 5).map(move |time| start + time));
    assert_eq!(at(bursts, "UTC").interval(), 900.0);
    let shifts = every(DAY, 200).flat_map(|start| every(900.0, 32).map(move |time| start + time));
    assert_eq!(at(shifts, "UTC").interval(), 900.0);
}

#[test]
fn a_rate_that_has_changed_gives_the_latest() {
    for (before, after) in [(300.0, 900.0), (900.0, 300.0)] {
        let later = every(after, (5.0 * DAY / after) as u32).map(|time| time + 20.0 * DAY);
        assert_eq!(
            at(every(before, (20.0 * DAY / before) as u32).chain(later), "UTC").interval(),
            after
        );
    }
}

#[test]
fn a_value_reported_on_change_holds() {
    let (mut value, mut shown) = (0.0, f64::MAX);
    let reports = every(60.0, 20_000).zip(noise(3)).filter_map(|(time, step)| {
        value += 0.1 * step;
        ((value - shown).abs() >= 0.5).then(|| {
            shown = value;
            (time, value)
        })
    });
    let (history, _) = shaped(reports, &Shaping::default(), "UTC");
    assert!((600.0..=1200.0).contains(&history.interval()), "{}", history.interval());
    assert_eq!(history.readings(), history.steps);
}

fn stamps(first: &str, span: &str, count: i64) -> Vec<f64> {
    let (first, span): (jiff::civil::DateTime, jiff::Span) =
        (first.parse().unwrap(), span.parse().unwrap());
    let zone = TimeZone::get("Europe/Madrid").unwrap();
    let stamp =
        |i: i64| zone.to_ambiguous_timestamp(first + span * i).compatible().unwrap().as_second();
    (0..count).map(|i| stamp(i) as f64).collect()
}

#[test]
fn days_weeks_months_and_quarters_go_on_by_the_calendar() {
    for (first, span) in [
        ("2024-04-08T00:00", "1d"),
        ("2024-04-08T06:00", "1w"),
        ("2024-04-08T00:00", "4w"),
        ("2015-01-01T00:00", "1mo"),
        ("2015-01-15T12:00", "1mo"),
        ("2015-01-31T00:00", "1mo"),
        ("2010-02-01T00:00", "3mo"),
        ("1990-07-01T00:00", "1y"),
    ] {
        let all = stamps(first, span, 240);
        let history = at(all[..30].iter().map(|time| time - MONDAY), "Europe/Madrid");
        assert_eq!(
            (0..240).map(|step| history.time(step)).collect::<Vec<_>>(),
            all,
            "{first} {span}"
        );
    }
    assert_eq!(at(every(DAY, 30), "Europe/Madrid").grid.stepping, Stepping::Seconds);
    let given = Shaping { interval: Some(30.0 * DAY), ..Shaping::default() };
    let months = stamps("2015-01-01T00:00", "1mo", 30).into_iter().map(|time| time - MONDAY);
    assert_eq!(shaped(months.zip(noise(0)), &given, "Europe/Madrid").0.interval(), MONTH);
}

#[test]
fn strays_are_left_out_and_the_first_of_a_repeat_stands() {
    let times = every(60.0, 200).chain([3e9, -MONDAY, 60.0, 130.0]);
    let (history, left_out) =
        shaped(times.zip((0..).map(|i| f64::from(i % 50))), &Shaping::default(), "UTC");
    assert_eq!(
        (history.steps, left_out.stray, left_out.repeated, left_out.superseded),
        (200, 2, 1, 1)
    );
    assert_eq!(history.series(0)[..3], [0.0, 1.0, 3.0]);
}

#[test]
fn codes_are_found_and_readings_that_look_like_them_are_not() {
    let with = |code: f64, every: usize, level: f64| {
        let values = noise(4).take(1000).map(|draw| (level + 20.0 * draw).round());
        hourly(values.enumerate().map(|(i, value)| if i % every == 7 { code } else { value }))
    };
    for (code, every) in
        [(-9999.0, 1000), (-9999.0, 10), (65_535.0, 200), (255.0, 200), (7777.0, 200), (-1.0, 50)]
    {
        let (history, left_out) = with(code, every, 21.0);
        assert_eq!((history.habits.codes, left_out.codes), (vec![code], 1000 / every));
    }
    for (value, level) in [(99.0, 90.0), (0.0, 60.0), (-1.0, 0.0)] {
        assert_eq!(with(value, 100, level).0.readings(), 1000);
    }
    let (history, left_out) = with(123_456.0, 1000, 50.0);
    assert_eq!((history.habits.codes.len(), left_out.wild), (0, 1));
}

#[test]
fn totals_become_gains_and_a_count_that_restarts_daily_does_not() {
    let (history, _) = hourly((0..1000).map(|i| 1e9 + f64::from(i % 400) * 0.25));
    let gains = history.series(0).iter().filter(|&&gain| gain == 0.25);
    assert_eq!((history.habits.cumulative, gains.count(), history.readings()), (true, 997, 997));
    assert!(!hourly((0..1000).map(|i| f64::from(i % 24))).0.habits.cumulative);
    let trend = noise(5).zip(0..1000).map(|(draw, i)| f64::from(i) + draw);
    assert!(!hourly(trend).0.habits.cumulative);
}
