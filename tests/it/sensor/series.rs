//! Single series: seasons in local time, other intervals, untidy stamps and very short histories.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::lone::*;
use super::road::{START, Served, fit, stamp};

#[test]
fn seasons_follow_the_local_clock_across_a_change_of_time() {
    let zone = jiff::tz::TimeZone::get("Europe/Berlin").unwrap();
    let rush = |time: f64| {
        if zone.to_datetime(stamp(time)).hour() == 8 { 20.0 } else { 60.0 }
    };
    // The history ends on 29 March 2024, and the clocks go forward on the 31st.
    let served =
        serve(&table(every(HOUR, START + 71.0 * DAY, 240), rush), &["--timezone", "Europe/Berlin"]);
    let times: Vec<_> = every(HOUR, START + 85.0 * DAY + 4.0 * HOUR, 5).collect();
    assert_eq!(rush(times[2]), 20.0);
    assert_foresees(&served, &times, rush, 4.0);
}

#[test]
fn weekends_and_single_weekdays_get_their_own_profiles() {
    let value = |time: f64| match ((time - START) / DAY).floor() % 7.0 {
        2.0 => 80.0,
        5.0 | 6.0 => 20.0,
        _ => 50.0,
    };
    for interval in [3.0 * HOUR, DAY] {
        let served = serve(
            &table(every(interval, START + 12.0 * HOUR, (70.0 * DAY / interval) as u32), value),
            &[],
        );
        let noons: Vec<_> = every(DAY, START + 119.5 * DAY, 7).collect();
        assert_foresees(&served, &noons, value, 5.0);
    }
}

#[test]
fn monthly_readings_have_a_yearly_season() {
    let value = |time: f64| 15.0 * (TAU * time / (365.2425 * DAY)).sin();
    let first = |month: i32| {
        jiff::civil::date(2010 + (month / 12) as i16, (month % 12 + 1) as i8, 1)
            .in_tz("UTC")
            .unwrap()
            .timestamp()
            .as_second() as f64
    };
    let served = serve(&table((0..120).map(first), value), &[]);
    assert_foresees(&served, &[120, 123, 129, 170].map(first), value, 3.0);
}

#[test]
fn jittered_and_uneven_stamps_are_all_learnt() {
    let value = |time: f64| 1013.0 + 10.0 * (TAU * time / DAY).sin();
    for jitter in [60.0, 500.0] {
        let mut random = ChaCha8Rng::seed_from_u64(3);
        let history = table(
            every(600.0, START, 720).map(|time| time + random.random_range(-jitter..jitter)),
            value,
        );
        let served = serve(&history, &[]);
        assert_eq!(served.daemon.get("/v1/models/m").ok()["rows"], 720);
        assert_foresees(
            &served,
            &[0.0, 1.0, 6.0, 30.0].map(|hours| START + 5.0 * DAY + hours * HOUR),
            value,
            1.5,
        );
        assert_eq!(served.learn("m", &history)["accepted"], 0);
    }
}

#[test]
fn a_half_life_forgets_an_old_pattern() {
    let value = |time: f64| {
        50.0 + 10.0 * (TAU * time / DAY).sin() * if time < START + 10.0 * DAY { 1.0 } else { -1.0 }
    };
    let history = table(every(HOUR, START, 10 * 24), value);
    let (served, mut spec) = (Served::start(), fit(&history, &[]));
    served.create("remembers", &spec, &history);
    spec["half_life_seconds"] = json!(DAY);
    served.create("forgets", &spec, &history);
    let morning = START + 21.25 * DAY;
    let [remembers, forgets] = ["remembers", "forgets"].map(|name| {
        served.learn(name, &table(every(HOUR, START + 10.0 * DAY, 9 * 24), value));
        (served.means(name, &at(&[morning]))[0] - value(morning)).abs()
    });
    assert!(forgets < 1.2 && remembers > 1.5 * forgets, "{forgets} {remembers}");
}

#[test]
fn tiny_and_constant_histories_give_usable_models() {
    let constant = every(300.0, START, 400)
        .fold("time,speed\n".to_owned(), |csv, time| csv + &format!("{},40\n", stamp(time)));
    for history in [
        table(every(300.0, START, 3), |_| 40.0),
        table(every(300.0, START, 30), |_| 40.0),
        constant,
    ] {
        let served = serve(&history, &[]);
        let end = START + 300.0 * (history.lines().count() - 1) as f64;
        assert_foresees(&served, &[end, end + HOUR, end + 30.0 * DAY], |_| 40.0, 1.5);
        assert!(served.ask("m", &at(&[end])).field("variance")[0] > 0.0);
    }
}
