use super::broker::Broker;
use super::*;
use crate::common::assert_close;
use crate::monitoring::Roads;

/// Speeds are near 100, and the model keeps some of its state in single precision.
const ROUNDING: f64 = 1e-4;

/// A message for each reading.
fn messages(steps: &[String]) -> String {
    let message = |row: &str| {
        let [time, sensor, speed] = row.split(',').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let message = serde_json::json!({"time": time, "sensor": sensor, "speed": speed});
        (!speed.is_empty()).then(|| format!("{message}\n"))
    };
    steps.iter().flat_map(|step| step.lines().skip(1)).filter_map(message).collect()
}

fn forecast(daemon: &Daemon, query: &str) -> Vec<f64> {
    let reply = daemon.predict("m", "", query);
    [reply.field("mean"), reply.field("upper")].concat()
}

#[test]
fn two_daemons_on_one_feed_agree_and_one_that_was_killed_catches_up() {
    let (roads, broker) = (Roads::get(), Broker::start());
    // The versions have different windows, so the two gather different batches.
    let sites =
        ["version = 5", "version = '3.1.1'"].map(|it| Site::new(&roads.spec, &broker.source(it)));
    let [first, second] = sites.each_ref().map(Site::start_caught_up);
    for daemon in [&first, &second] {
        daemon.ingest("m", &roads.history).ok();
    }
    let mut sent = 0;
    let mut publish = |steps: Range<usize>| {
        let messages = messages(&roads.steps[steps]);
        broker.publish("roads/all", &messages);
        sent += messages.lines().count() as u64;
        until_count(&second, "taken", sent);
        forecast(&second, &roads.steps[62])
    };
    let assert_agrees = |first: &Daemon, expected: &[f64]| {
        until_rows(first, rows(&second));
        assert_eq!(rows(first), rows(&second));
        assert_close(&forecast(first, &roads.steps[62]), expected, ROUNDING);
    };

    let before = publish(0..20);
    assert_agrees(&first, &before);
    kill(first);
    let after = publish(20..60);
    assert!(before.iter().zip(&after).any(|(a, b)| (a - b).abs() > 1000.0 * ROUNDING));
    assert_agrees(&sites[0].start_caught_up(), &after);
}
