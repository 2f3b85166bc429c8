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

/// Each episode's sensor and kind, and its start and end in steps from the onset.
fn outline(episodes: &[Value]) -> Vec<String> {
    let line = |episode: &Value| {
        let [start, end] =
            ["start", "end"].map(|key| step(&episode[key]).map(|step| step as i64 - ONSET as i64));
        let [sensor, kind] = ["sensor", "kind"].map(|key| episode[key].as_str().unwrap());
        format!(
            "{sensor} {kind} {}..{}",
            start.unwrap(),
            end.map_or(String::new(), |end| end.to_string())
        )
    };
    let mut lines: Vec<String> = episodes.iter().map(line).collect();
    lines.sort();
    lines
}

/// A jam with a let-up, the same jam a day later, a spike, a sensor that freezes, and two outages.
fn incidents(steps: std::ops::Range<usize>) -> String {
    altered(steps, |step, sensor, speed| match (sensor, step.wrapping_sub(ONSET)) {
        (1, 0..6 | 10..16 | 96..104) => Some(speed - 35.0),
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
    assert_eq!(episodes(&served, "clean", ""), [] as [Value; 0]);

    served.create("m", &spec(), &incidents(0..ONSET + 3));
    let early = episodes(&served, "m", "");
    assert_eq!(outline(&early), ["s1 low 0.."]);
    assert_eq!(step(&early[0]["raised"]), Some(ONSET));
    assert!(early[0]["value"].as_f64().unwrap() < early[0]["expected"].as_f64().unwrap() - 25.0);
    served.learn("m", &incidents(ONSET + 3..STEPS));
    let all = episodes(&served, "m", "");
    assert_eq!(
        outline(&all),
        [
            "s1 low 0..16",
            "s1 low 96..104",
            "s3 high 4..5",
            "s5 stuck 8..40",
            "s7 silent 2..30",
            "s9 silent 100.."
        ]
    );
    assert_eq!(all[0]["raised"], early[0]["raised"]);

    let since = format!("since={}", time((ONSET + 35) as f64));
    assert_eq!(
        outline(&episodes(&served, "m", &since)),
        ["s1 low 96..104", "s5 stuck 8..40", "s9 silent 100.."]
    );
    assert_eq!(outline(&episodes(&served, "m", "sensor=s1&limit=1")), ["s1 low 96..104"]);
    assert_eq!(outline(&episodes(&served, "m", "open=true")), ["s9 silent 100.."]);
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
    assert_eq!(outline(&episodes(&served, "knowing", "")), [] as [&str; 0]);
    assert!(!episodes(&served, "unknowing", "").is_empty());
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
    assert_eq!(outline(&episodes(&served, "m", "")), [] as [&str; 0]);
}
