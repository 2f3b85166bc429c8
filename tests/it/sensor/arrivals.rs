//! Readings that come twice, out of order, late, from the future or from new sensors.

use serde_json::json;

use super::road::*;
use crate::common::assert_close;

const NOW: usize = HISTORY - 1;

#[test]
fn a_file_sent_twice_is_learnt_once() {
    let served = Served::road(&["m"]);
    let before = served.answers("m", &around(NOW));
    let reply = served.learn("m", &readings(0..HISTORY));
    assert_eq!((&reply["accepted"], &reply["skipped"]), (&json!(0), &json!(HISTORY * SENSORS)));
    assert!(reply.to_string().contains("repeated reading"), "{reply}");
    assert_eq!(served.answers("m", &around(NOW)), before);
}

#[test]
fn a_batch_is_learnt_in_order_of_time() {
    let served = Served::road(&["sorted"]);
    let history = readings(0..HISTORY);
    let mut lines: Vec<_> = history.lines().skip(1).collect();
    let answers = |name: &str, lines: &[&str]| {
        served.create(name, &spec(), &(HEADER.to_owned() + &lines.join("\n")));
        served.answers(name, &around(NOW))
    };
    let sorted = served.answers("sorted", &around(NOW));
    lines.reverse();
    // The order within a step decides only which rows a full block leaves behind.
    assert_close(&answers("reversed", &lines)[..8 * SENSORS], &sorted[..8 * SENSORS], 0.2);
    lines.chunks_mut(SENSORS).for_each(<[_]>::reverse);
    assert_eq!(answers("steps-reversed", &lines), sorted);
}

#[test]
fn a_late_reading_informs_its_own_time() {
    let served = Served::road(&["m"]);
    let late = |step, sensor| (step, sensor) == (HISTORY + 1, 4);
    served.learn(
        "m",
        &altered(HISTORY..HISTORY + 4, |step, sensor, speed| {
            (!late(step, sensor)).then_some(speed)
        }),
    );
    let then = query([((HISTORY + 1) as f64, "s4")]);
    let before = served.ask("m", &then);
    let reply = served.learn(
        "m",
        &altered(HISTORY..HISTORY + 4, |step, sensor, speed| {
            late(step, sensor).then_some(speed - 6.0)
        }),
    );
    assert_eq!(reply["accepted"], 1);
    let after = served.ask("m", &then);
    assert!(after.field("mean")[0] < before.field("mean")[0] - 0.3);
    assert!(after.field("variance")[0] < before.field("variance")[0]);
}

#[test]
fn history_sent_after_the_present_teaches_the_profile_and_keeps_the_present() {
    let served = Served::start();
    served.create("m", &spec(), &readings(HISTORY - 20..HISTORY));
    assert_eq!(served.learn("m", &readings(0..HISTORY - 20))["accepted"], (HISTORY - 20) * SENSORS);
    let rush = served.means("m", &query([((HISTORY + DAY + 32) as f64, "s0")]))[0];
    assert!((rush - 35.0).abs() < 6.0, "{rush}");
    let now = served.means("m", &all_at([NOW as f64]));
    assert!(rms(now.iter().zip(SPEEDS[NOW]).map(|(mean, speed)| mean - speed)) < 2.0);
}

#[test]
fn a_file_sorted_by_sensor_is_learnt_whole() {
    let served = Served::start();
    served.create("m", &spec(), HEADER);
    for one in 0..SENSORS {
        let reply = served
            .learn("m", &altered(0..HISTORY, |_, sensor, speed| (sensor == one).then_some(speed)));
        assert_eq!(reply["accepted"], HISTORY);
    }
    let next = served.means("m", &all_at([HISTORY as f64]));
    assert!(rms(next.iter().zip(SPEEDS[HISTORY]).map(|(mean, speed)| mean - speed)) < 4.0);
}

#[test]
fn a_wrong_clock_wipes_nothing() {
    let (served, mut spec) = (Served::start(), spec());
    spec["half_life_seconds"] = json!(7 * 86_400);
    let next = readings(HISTORY..HISTORY + 6);
    served.create("clean", &spec, &readings(0..HISTORY));
    served.learn("clean", &next);
    let ahead = around(HISTORY + 5);
    // The first is beyond the wall clock too. The second is only far ahead of the data.
    for (name, stamp, accepted) in
        [("future", "2999-01-01T00:00:00Z", 0), ("ahead", "2024-06-01T00:00:00Z", 1)]
    {
        served.create(name, &spec, &readings(0..HISTORY));
        assert_eq!(served.learn(name, &format!("{HEADER}{stamp},s3,55\n"))["accepted"], accepted);
        assert_eq!(served.learn(name, &next)["accepted"], 6 * SENSORS);
        assert_close(&served.means(name, &ahead), &served.means("clean", &ahead), 1.5);
        let status =
            |name| served.daemon.get(&format!("/v1/models/{name}")).ok()["sensors"].clone();
        assert_eq!(status(name), status("clean"));
    }
}

#[test]
fn the_stream_goes_on_after_a_long_outage() {
    let served = Served::road(&["m"]);
    served.learn("m", &readings(8 * DAY..8 * DAY + 20));
    let next = served.means("m", &all_at([(8 * DAY + 20) as f64]));
    assert!(rms(next.iter().zip(SPEEDS[8 * DAY + 20]).map(|(mean, speed)| mean - speed)) < 4.0);
}

#[test]
fn new_sensors_are_learnt_up_to_the_limit() {
    let (served, mut spec) = (Served::start(), spec());
    spec["max_sensors"] = json!(SENSORS + 2);
    served.create("m", &spec, &readings(0..2 * DAY));
    let next = query([((4 * DAY + 32) as f64, "007")]);
    assert!(served.ask("m", &next).problem(422).contains("unknown sensor \"007\""));

    let twin =
        altered(2 * DAY..4 * DAY + 32, |_, sensor, speed| (sensor == 0).then_some(speed / 2.0));
    served.learn(
        "m",
        &(readings(2 * DAY..4 * DAY + 32) + &twin[HEADER.len()..].replace("s0", "007")),
    );
    let mean = served.means("m", &next)[0];
    assert!((mean - SPEEDS[4 * DAY + 32][0] / 2.0).abs() < 5.0, "{mean}");

    let detail =
        served.daemon.ingest("m", &format!("{HEADER}{},one more,5\n", time(400.0))).problem(422);
    assert!(detail.contains("\"one more\"") && detail.contains("max_sensors"), "{detail}");
}

#[test]
fn an_absurd_value_is_refused_by_row_and_column() {
    let served = Served::road(&["m"]);
    let batch = altered(HISTORY..HISTORY + 1, |_, sensor, speed| {
        Some(if sensor == 1 { 1e25 } else { speed })
    });
    let detail = served.daemon.ingest("m", &batch).problem(422);
    assert!(detail.contains("row 2") && detail.contains("\"speed\""), "{detail}");
    let reply = served.daemon.post_csv("/v1/models/m/observations?on_error=skip", &batch).ok();
    assert_eq!((&reply["accepted"], &reply["skipped"]), (&json!(SENSORS - 1), &json!(1)));
}
