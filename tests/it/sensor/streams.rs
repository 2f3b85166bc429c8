//! Error codes, running totals, calendar steps, other cycles and sensors that report rarely.

use std::f64::consts::TAU;

use serde_json::json;

use super::lone::*;
use super::road::{self, START, Served, fit, fit_with_summary, stamp};
use crate::common::assert_close;

fn wave(time: f64) -> f64 {
    50.0 + 10.0 * (TAU * time / DAY).sin()
}

/// Sets the value of every `every`th row.
fn with_codes(table: &str, every: usize, code: &str) -> String {
    let line = |(row, line): (usize, &str)| match line.split_once(',') {
        Some((time, _)) if row % every == every - 1 => format!("{time},{code}\n"),
        _ => format!("{line}\n"),
    };
    table.lines().enumerate().map(line).collect()
}

#[test]
fn codes_in_the_history_are_named_and_change_nothing() {
    let faulty = with_codes(&table(every(HOUR, START, 400), wave), 40, "-9999");
    let (spec, summary) = fit_with_summary(&faulty, &[]);
    assert!(summary.contains("10 not used here: taken for error codes: -9999"), "{summary}");
    let served = serve(&faulty.replace("-9999", ""), &[]);
    served.daemon.put_model("faulty", spec).ok();
    let reply = served.learn("faulty", &faulty);
    assert_eq!((&reply["accepted"], &reply["skipped"]), (&json!(390), &json!(10)));
    assert!(reply.to_string().contains("error code"), "{reply}");
    let ahead = at(&[400.0, 410.0, 500.0].map(|hours| START + hours * HOUR));
    assert_close(&served.answers("faulty", &ahead), &served.answers("m", &ahead), 1e-9);
    assert_eq!(
        fit(&faulty, &["--keep-codes"])["error_codes"],
        json!({"values": [], "recognise": false})
    );
}

#[test]
fn a_live_code_is_never_forecast_and_a_new_level_is() {
    let served = serve(&table(every(HOUR, START, 400), wave), &[]);
    let hours = |first: u32, count| every(HOUR, START + f64::from(first) * HOUR, count);
    let next = |hour: f64| [START + hour * HOUR];
    assert_eq!(
        served.learn(
            "m",
            &with_codes(&table(hours(400, 30), wave), 1, "65535").replacen("65535", "speed", 1)
        )["accepted"],
        0
    );
    assert_foresees(&served, &next(430.0), wave, 1.5);
    // No logger is known for this one, but no sensor repeats a value far outside its range.
    served.learn(
        "m",
        &with_codes(&table(hours(430, 5), wave), 1, "-321").replacen("-321", "speed", 1),
    );
    assert_foresees(&served, &next(435.0), wave, 10.0);
    let higher = |time| wave(time) + 100.0;
    served.learn("m", &table(hours(435, 4 * 24), higher));
    assert_foresees(&served, &next(531.0), higher, 5.0);
    assert_foresees(&served, &next(600.0), higher, 15.0);
}

#[test]
fn a_running_total_goes_on_rising_across_a_reset_and_a_gap() {
    // It gains between 8 and 12 an hour, and is reset after 300 hours.
    let gained =
        |time: f64| 10.0 * (time - START) / HOUR + 24.0 / TAU * 2.0 * (TAU * time / DAY).sin();
    let total = |time: f64| gained(time) + if time < START + 300.0 * HOUR { 9e6 } else { -2900.0 };
    let times =
        every(HOUR, START, 600).filter(|time| !(400.0..440.0).contains(&((time - START) / HOUR)));
    let served = serve(&table(times, total), &[]);
    let ahead = [600.0, 606.0, 624.0, 768.0].map(|hours| START + hours * HOUR);
    assert_foresees(&served, &ahead[..3], total, 4.0);
    let reply = served.ask("m", &at(&ahead));
    let (lower, upper) = (reply.field("lower"), reply.field("upper"));
    let widths: Vec<f64> = lower.iter().zip(&upper).map(|(lower, upper)| upper - lower).collect();
    assert!(widths.is_sorted() && widths[3] < 200.0, "{widths:?}");
    assert!((0..4).all(|i| (lower[i]..upper[i]).contains(&total(ahead[i]))), "{lower:?} {upper:?}");
    assert!(
        fit(&table(every(HOUR, START, 200), total), &["--no-cumulative"])["cumulative"].is_null()
    );
}

#[test]
fn forecasts_keep_to_local_midnight_and_to_the_first_of_the_month() {
    let days = (0..40).map(|day| 1_726_437_600.0 + f64::from(day) * DAY);
    let served = serve(&table(days, |_| 20.0), &["--timezone", "Europe/Madrid"]);
    let expected = ["26T00:00:00+02:00", "27T00:00:00+02:00", "28T00:00:00+01:00"];
    assert_eq!(forecast_times(&served, "3d"), expected.map(|end| format!("2024-10-{end}")));

    let first = |month: i16| {
        jiff::civil::date(2020 + month / 12, (month % 12 + 1) as i8, 1).in_tz("UTC").unwrap()
    };
    let months = (0..48).map(|month| first(month).timestamp().as_second() as f64);
    let expected: Vec<_> = (1..=12).map(|month| format!("2024-{month:02}-01T00:00:00Z")).collect();
    assert_eq!(forecast_times(&serve(&table(months, |_| 20.0), &[]), "365d"), expected);
}

#[test]
fn four_weeks_of_days_show_the_week_and_three_years_the_year() {
    let week = |time: f64| {
        [400.0, 410.0, 405.0, 395.0, 350.0, 30.0, 12.0][((time - START) / DAY) as usize % 7]
    };
    let served = serve(&table(every(DAY, START, 28), week), &[]);
    assert_foresees(&served, &every(DAY, START + 28.0 * DAY, 7).collect::<Vec<_>>(), week, 15.0);

    let year = |time: f64| 100.0 + 30.0 * (TAU * (time - START) / (365.25 * DAY)).sin();
    let served = serve(&table(every(DAY, START - 1461.0 * DAY, 1461), year), &[]);
    assert_foresees(&served, &[30.0, 90.0, 250.0].map(|days| START + days * DAY), year, 8.0);
}

#[test]
fn a_rota_that_does_not_fit_the_day_is_found() {
    let rota = |time: f64| wave(time) + if (time - START) / HOUR % 10.0 < 3.0 { 30.0 } else { 0.0 };
    let history = table(every(HOUR, START, 900), rota);
    assert_eq!(fit(&history, &[])["profile"]["rhythm"]["seconds"], 10.0 * HOUR);
    let times: Vec<_> = every(HOUR, START + 900.0 * HOUR, 60).collect();
    assert_foresees(&serve(&history, &[]), &times, rota, 4.0);
}

#[test]
fn a_constant_sensor_among_others_stays_constant() {
    let history = road::altered(0..road::HISTORY, |_, sensor, speed| {
        Some(if sensor == 0 { 42.0 } else { speed })
    });
    let served = Served::start();
    served.create("m", &fit(&history, &["--sensor", "sensor"]), &history);
    let ahead = road::query([0, 5, 30, 200].map(|steps| ((road::HISTORY + steps) as f64, "s0")));
    assert_close(&served.means("m", &ahead), &[42.0; 4], 1e-6);
}

#[test]
fn the_interval_flag_sets_the_step() {
    let history = table(every(300.0, START, 900), wave);
    let served = serve(&history, &["--interval", "15m"]);
    let after = |minutes: f64| stamp(START + minutes * 60.0).to_string();
    assert_eq!(forecast_times(&served, "30m"), [after(4515.0), after(4530.0)]);
}

#[test]
fn a_sensor_that_reports_rarely_has_a_new_level_believed() {
    let served = Served::road(&["m"]);
    let (from, end) = (road::HISTORY, road::STEPS);
    let feed = |step: usize, sensor, speed: f64| match sensor {
        0 => step.is_multiple_of(13).then_some(speed + 150.0),
        _ => Some(speed),
    };
    served.learn("m", &road::altered(from..end - 1, feed));
    let mean = served.means("m", &road::query([((end - 1) as f64, "s0")]))[0];
    assert!((mean - 150.0 - road::SPEEDS[end - 1][0]).abs() < 30.0, "{mean}");
}
