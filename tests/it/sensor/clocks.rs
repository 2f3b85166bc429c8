//! Wrong clocks: no minority of stamps moves the model's time, and a majority is recovered from.

use serde_json::{Value, json};

use super::lone;
use super::road::*;
use crate::common::assert_close;

const MONTH: usize = 30 * DAY;

/// The readings of these steps, with each sensor's stamps ahead by so many steps.
fn stamped(steps: std::ops::Range<usize>, ahead: impl Fn(usize) -> Option<usize>) -> String {
    let cells = steps.flat_map(|step| (0..SENSORS).map(move |sensor| (step, sensor)));
    let row = |(step, sensor): (usize, usize)| {
        Some(format!(
            "{},s{sensor},{}\n",
            time((step + ahead(sensor)?) as f64),
            SPEEDS[step][sensor]
        ))
    };
    cells.filter_map(row).fold(HEADER.to_owned(), |csv, row| csv + &row)
}

fn sensors(served: &Served, name: &str) -> Value {
    served.daemon.get(&format!("/v1/models/{name}")).ok()["sensors"].clone()
}

#[test]
fn the_model_comes_back_from_a_step_that_a_gateway_stamped_a_month_ahead() {
    let served = Served::road(&["clean", "hurt"]);
    served.learn("hurt", &stamped(HISTORY..HISTORY + 1, |_| Some(MONTH)));
    for step in HISTORY..HISTORY + 8 {
        for name in ["clean", "hurt"] {
            assert_eq!(served.learn(name, &readings(step..step + 1))["accepted"], SENSORS);
        }
    }
    assert_eq!(sensors(&served, "hurt"), sensors(&served, "clean"));
    let ahead = all_at([8, 12].map(|steps| (HISTORY + steps) as f64));
    assert_close(&served.means("hurt", &ahead), &served.means("clean", &ahead), 1.0);
}

#[test]
fn a_lone_series_comes_back_from_several_stamps_a_month_ahead() {
    let hours = |first: f64, count| {
        lone::table(lone::every(lone::HOUR, START + first * lone::HOUR, count), |_| 20.0)
    };
    let served = lone::serve(&hours(0.0, 200), &[]);
    served.learn("m", &hours(920.0, 4));
    assert_eq!(served.learn("m", &hours(200.0, 2))["accepted"], 2);
    assert_eq!(
        lone::forecast_times(&served, "1h"),
        [stamp(START + 202.0 * lone::HOUR).to_string()]
    );
}

#[test]
fn fast_clocks_in_a_minority_move_neither_the_time_nor_the_forgetting() {
    let (served, mut spec) = (Served::start(), spec());
    spec["profile"]["memory"] = json!(1);
    let effect_of_half_life = |fast: usize| {
        let [short, long] = [86_400.0, 1e11].map(|half_life| {
            let (name, mut spec) = (format!("m{fast}-{half_life}"), spec.clone());
            spec["half_life_seconds"] = json!(half_life);
            served.create(&name, &spec, HEADER);
            for step in 0..DAY {
                served.learn(
                    &name,
                    &stamped(step..step + 1, |sensor| Some(if sensor < 3 { fast } else { 0 })),
                );
            }
            assert_eq!(sensors(&served, &name)["silent"], 0);
            assert_eq!(sensors(&served, &name)["latest_time"], time((DAY - 1) as f64).to_string());
            served.means(
                &name,
                &query((6..SENSORS).map(|sensor| (DAY as f64 + 2.0, format!("s{sensor}")))),
            )
        });
        rms(short.iter().zip(long).map(|(short, long)| short - long))
    };
    let ratio = effect_of_half_life(8) / effect_of_half_life(0);
    assert!((0.5..2.0).contains(&ratio), "{ratio}");
}

#[test]
fn a_backfill_ages_nothing() {
    let (served, mut spec) = (Served::start(), spec());
    spec["half_life_seconds"] = json!(86_400);
    // A young long range would move with what it learns from the backfill.
    spec["long_range"] = json!({});
    let ahead = around(HISTORY - 1);
    served.create("m", &spec, &readings(0..HISTORY));
    let before = served.means("m", &ahead);
    // Every fifth step of ten days, at which no forecast falls due.
    let old = (0..192)
        .map(|i| format!("{},new,{}\n", time(5.0 * i as f64 - HISTORY as f64), SPEEDS[i][0]));
    served.learn("m", &old.fold(HEADER.to_owned(), |csv, row| csv + &row));
    let moved =
        rms(served.means("m", &ahead).iter().zip(before).map(|(after, before)| after - before));
    assert!(moved < 0.2, "{moved}");
}

#[test]
fn a_newcomer_that_has_been_silent_for_a_month_makes_room() {
    let (served, mut spec) = (Served::start(), spec());
    spec["max_sensors"] = json!(SENSORS + 2);
    let from = |step: usize, id: &str| format!("{HEADER}{},{id},50\n", time(step as f64));
    served.create("m", &spec, &readings(0..10));
    served.learn("m", &from(10, "old"));
    served.daemon.ingest("m", &from(10, "new")).problem(422);
    served.learn("m", &stamped(0..40, |_| Some(MONTH)));
    assert_eq!(served.learn("m", &from(MONTH + 40, "new"))["accepted"], 1);
    served.ask("m", &query([(0.0, "old")])).problem(422);
}
