use std::sync::{Arc, Mutex};

use super::*;
use crate::api::{sensor_spec, weather_spec};
use crate::proxies::{reply, serve};

fn source(port: u16, more: &str) -> String {
    format!(
        "[[source]]\nkind = 'poll'\nurl = 'http://127.0.0.1:{port}/now?key=secret'\n\
         every = '100ms'\nmodel = 'm'\n{more}"
    )
}

#[test]
fn a_reply_is_learnt_once_through_failures_and_a_kill() {
    let answer = Arc::new(Mutex::new((503, String::new())));
    let current = answer.clone();
    let port = serve(move |client, _, head| {
        let (status, body) = current.lock().unwrap().clone();
        reply(client, if head.contains("x-api-key: secret-2\r\n") { status } else { 401 }, &body);
    });
    let set = |body: &str| *answer.lock().unwrap() = (200, body.to_owned());
    let site = Site::plain(&source(port, "token_file = 'token'\ntoken_header = 'X-Api-Key'"));
    std::fs::write(site.file("token"), "secret-1\n").unwrap();
    let daemon = site.start();
    until_error(&daemon, "401");
    std::fs::write(site.file("token"), "secret-2\n").unwrap();
    until_error(&daemon, "503");
    let table = "a,b,y,n\n1,1,1,0\n2,2,2,1\n";
    set(table);
    until_rows(&daemon, 2);
    set("<html>\nback soon\n</html>");
    until_count(&daemon, "bad", 1);
    set(table);
    assert!(!daemon.log().contains("secret-") && !daemon.log().contains("key="));
    kill(daemon);

    let daemon = site.start_caught_up();
    until_count(&daemon, "repeated", 2);
    set(&numbered(2..5));
    assert_each_once(&daemon, 5);
}

#[test]
fn the_manuals_mapping_reads_geojson() {
    let document = r#"{"updated": "2025-03-04T08:15:00Z", "features": [
        {"properties": {"station": "A1", "speed": 41.5}, "geometry": null},
        {"properties": {"station": "A2"}},
        {"properties": {"station": "A3", "speed": 60}}]}"#;
    let port = serve(move |client, _, _| reply(client, 200, document));
    let manual = include_str!("../../../docs/sources.md");
    let mapping = &manual[manual.find("rows = \"/features\"").unwrap()..];
    let site = Site::new(sensor_spec(), &source(port, mapping.split("```").next().unwrap()));
    let daemon = site.start_caught_up();
    let csv = exported(&daemon);
    assert!(csv.contains(",41.5,A1") && csv.contains(",60,A3") && rows(&daemon) == 2, "{csv}");
    assert_eq!(status(&daemon)["skipped_rows"], 1);
}

#[test]
fn a_weather_forecast_feeds_the_inputs() {
    let forecast = "valid;mm\n2025-03-04T09:00:00Z;2,5\n";
    let port = serve(move |client, _, _| reply(client, 200, forecast));
    let keys = "feeds = 'inputs'\ntime = '/valid'\nvalue = '/mm'";
    let site = Site::new(weather_spec(), &source(port, keys));
    let daemon = site.start_caught_up();
    assert_eq!(column(&daemon.get("/v1/models/m/inputs").text, "rain"), [2.5]);
    assert_eq!(rows(&daemon), 0);
}
