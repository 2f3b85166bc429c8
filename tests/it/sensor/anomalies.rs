//! Episodes: one for each incident, and none for ordinary days.

use serde_json::{Value, json};

use super::road::*;

/// Noon of the eighth day.
const ONSET: usize = 7 * DAY + 48;

fn episodes(served: &Served, name: &str, options: &str) -> Vec<Value> {
    let reply = served.daemon.get(&format!("/v1/models/{name}/anomalies?{options}")).ok();
    reply.as_array().unwrap().clone()
}

fn step(time: &Value) -> Option<usize> {
    let time: jiff::Timestamp = time.as_str()?.parse().unwrap();
    Some(((time.as_second() as f64 - START) / INTERVAL) as usize)
}

/// Sensor, kind, and start and end in steps from the onset. A wave just before or after may count.
#[track_caller]
fn assert_are(episodes: &[Value], expected: &[(&str, &str, usize, Option<usize>)]) {
    let is_near = |time: &Value, steps: Option<usize>| match (step(time), steps) {
        (Some(found), Some(steps)) => found.abs_diff(ONSET + steps) <= 4,
        (found, steps) => found == steps,
    };
    let is_found = |&(sensor, kind, start, end): &(&str, &str, usize, Option<usize>)| {
        let mut alike = episodes.iter().filter(|it| it["sensor"] == sensor && it["kind"] == kind);
        alike.any(|it| is_near(&it["start"], Some(start)) && is_near(&it["end"], end))
    };
    assert!(
        episodes.len() == expected.len() && expected.iter().all(is_found),
        "{}",
        json!(episodes)
    );
}

/// A jam with a let-up, a worse one a day later, a spike, a sensor that freezes, and two outages.
fn incidents(steps: std::ops::Range<usize>) -> String {
    altered(steps, |step, sensor, speed| match (sensor, step.wrapping_sub(ONSET)) {
        (1, 0..6 | 10..16) => Some(speed - 35.0),
        (1, 96..104) => Some(speed - 50.0),
        (3, 4) => Some(900.0),
        (5, 8..40) => Some(0.0),
        (7, 2..30) => None,
        (9, 100..1000) => None,
        _ => Some(speed),
    })
}

#[test]
fn each_incident_is_one_episode_and_rush_hours_are_none() {
    let served = Served::start();
    served.create("clean", &spec(), &readings(0..STEPS));
    let by_chance = episodes(&served, "clean", "");
    assert!(by_chance.len() < SENSORS * STEPS / (30 * DAY), "one a month for each: {by_chance:?}");
    let is_in_rush =
        |episode: &Value| (24..40).contains(&(step(&episode["raised"]).unwrap() % DAY));
    assert!(!by_chance.iter().any(is_in_rush), "{by_chance:?}");
    let episodes = |served: &Served, name: &str, options: &str| {
        let mut all = episodes(served, name, options);
        all.retain(|it| {
            !by_chance
                .iter()
                .any(|other| other["sensor"] == it["sensor"] && other["start"] == it["start"])
        });
        all
    };

    served.create("m", &spec(), &incidents(0..ONSET + 3));
    let early = episodes(&served, "m", "");
    assert_are(&early, &[("s1", "low", 0, None)]);
    assert_eq!(step(&early[0]["raised"]), Some(ONSET));
    assert!(early[0]["value"].as_f64().unwrap() < early[0]["expected"].as_f64().unwrap() - 25.0);
    served.learn("m", &incidents(ONSET + 3..STEPS));
    let all = episodes(&served, "m", "");
    let (second_jam, frozen) = (("s1", "low", 96, Some(104)), ("s5", "stuck", 8, Some(40)));
    let (jam, spike) = (("s1", "low", 0, Some(16)), ("s3", "high", 4, Some(5)));
    let (outage, gone) = (("s7", "silent", 2, Some(30)), ("s9", "silent", 100, None));
    assert_are(&all, &[jam, second_jam, spike, frozen, outage, gone]);
    assert_eq!(all[0]["raised"], early[0]["raised"]);

    let since = format!("since={}", time((ONSET + 35) as f64));
    assert_are(&episodes(&served, "m", &since), &[second_jam, frozen, gone]);
    assert_are(&episodes(&served, "m", "sensor=s1&limit=1"), &[second_jam]);
    assert_are(&episodes(&served, "m", "open=true"), &[gone]);
    served.daemon.get("/v1/models/m/anomalies?sensor=nobody").problem(422);
    served.daemon.get("/v1/models/m/anomalies?since=lately").problem(422);
    let metrics = served.daemon.get("/metrics").text;
    let open = metrics.lines().filter(|line| line.starts_with("krigd_model_open_anomalies"));
    let open: Vec<_> = open.filter(|line| !line.ends_with(" 0")).collect();
    assert!(
        open.len() == 1 && open[0].contains("\"silent\"") && open[0].ends_with(" 1"),
        "{open:?}"
    );
}

#[test]
fn the_threshold_trades_misses_for_false_alarms() {
    let served = Served::start();
    let departures = |threshold: f64| {
        let (mut spec, name) = (spec(), format!("m{threshold}"));
        spec["anomaly_threshold"] = json!(threshold);
        served.create(&name, &spec, &incidents(0..STEPS));
        let is_departure = |episode: &&Value| episode["kind"] == "high" || episode["kind"] == "low";
        episodes(&served, &name, "").iter().filter(is_departure).count()
    };
    let counts = [0.5, 1.0, 10.0].map(departures);
    assert!(counts[0] > counts[1] && counts[1] > counts[2], "{counts:?}");
}

#[test]
fn a_holiday_raises_none() {
    let served = Served::start();
    // The eighth day is 15 January 2024, a holiday in the United States, with no rush.
    let calm = altered(0..STEPS, |step, sensor, speed| {
        Some(if step / DAY == 7 {
            SPEEDS[step - step % DAY + 48 + step % 48][sensor] + 0.01 * (step % DAY) as f64
        } else {
            speed
        })
    });
    let mut knowing = spec();
    knowing["holidays"] = json!({"regions": ["US"]});
    served.create("knowing", &knowing, &calm);
    served.create("unknowing", &spec(), &calm);
    let on_the_day = |name: &str| {
        episodes(&served, name, "")
            .iter()
            .filter(|it| step(&it["raised"]).unwrap() / DAY == 7)
            .count()
    };
    assert!(on_the_day("knowing") == 0 && on_the_day("unknowing") > 0);
}

#[test]
fn readings_that_are_only_late_leave_no_silence() {
    let served = Served::road(&["m"]);
    let of_s4 = |is_wanted: bool| {
        altered(HISTORY..HISTORY + 20, move |_, sensor, speed| {
            ((sensor == 4) == is_wanted).then_some(speed)
        })
    };
    served.learn("m", &of_s4(false));
    assert_eq!(episodes(&served, "m", "")[0]["kind"], "silent");
    served.learn("m", &of_s4(true));
    assert!(episodes(&served, "m", "").iter().all(|episode| episode["kind"] != "silent"));
}
