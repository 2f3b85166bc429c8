use super::weather_spec;
use crate::common::{Daemon, wait_for};

#[test]
fn a_forecast_names_its_holidays_and_the_daemon_warns_before_they_run_out() {
    let folder = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(folder.path());
    let read_at = |name: &str, time: &str| {
        daemon.put_model(name, weather_spec()).ok();
        let rows = ["A1", "A2", "A3"].map(|sensor| format!("{time},{sensor},60\n")).concat();
        daemon.ingest(name, &format!("timestamp,sensor,speed\n{rows}")).ok();
        daemon.get(&format!("/v1/models/{name}")).ok()["sensors"].take()
    };
    let status = read_at("early", "2025-07-03T23:30:00Z");
    assert_eq!(status["holidays_until"], 2040);
    assert!(status.get("warning").is_none());
    let points = daemon.get("/v1/models/early/forecast?sensor=A1&horizon=30m").ok();
    assert!(points[0].get("holiday").is_none(), "{points}");
    assert_eq!(points[1]["holiday"], "Independence Day");

    let status = read_at("late", "2040-10-01T00:00:00Z");
    let warning = status["warning"].as_str().unwrap();
    assert!(warning.contains("2040"));
    let log = wait_for("the warning", || Some(daemon.log()).filter(|log| log.contains(warning)));
    assert_eq!(log.matches(warning).count(), 1);
}
