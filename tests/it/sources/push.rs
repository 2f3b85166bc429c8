use std::process::Command;

use super::*;
use crate::api::{gzip, sensor_spec};
use crate::common::{free_port, skip, stdout_of};
use crate::proxies::{reply, serve};

const TOKEN: &str = "secret-of-the-backend";
const BEARER: (&str, &str) = ("authorization", "Bearer secret-of-the-backend");

/// With tokens, and the sensor model `m`.
fn guarded() -> (Site, Daemon) {
    let site = Site::new(sensor_spec(), "access.token_file = 'tokens'");
    std::fs::write(site.file("tokens"), format!("read,write {TOKEN}\n")).unwrap();
    let daemon = site.start();
    (site, daemon)
}

fn get(daemon: &Daemon, path: &str) -> String {
    daemon.request("GET", path, &[BEARER], b"").text
}

#[test]
fn influxdbs_own_client_writes_with_a_token_and_gzip() {
    let venv = concat!(env!("CARGO_MANIFEST_DIR"), "/target/venv/bin/python");
    let python = || Command::new(std::env::var("KRIGD_TEST_PYTHON").unwrap_or(venv.into()));
    if !python().args(["-c", "import influxdb_client"]).output().is_ok_and(|it| it.status.success())
    {
        assert!(std::env::var_os("CI").is_none(), "CI needs influxdb-client");
        return skip("influxdb-client is missing; scripts/test installs it");
    }
    let (_site, daemon) = guarded();
    let script = r#"
import sys
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS

def point(sensor: str, speed: float) -> Point:
    point = Point("my roads").tag("sensor", sensor).field("speed", speed).field("note", 'a "b",\nc\\')
    return point.time("2025-03-04T08:15:00Z", "ms")

with InfluxDBClient(sys.argv[1], token=sys.argv[2], org="any", enable_gzip=True) as client:
    points = [point("A1", 41.5), Point("cpu").field("idle", True), point("Süd 1,a=b", 60)]
    client.write_api(SYNCHRONOUS).write("m", record=points)
"#;
    stdout_of(python().args(["-c", script, &daemon.url(), TOKEN]).env("no_proxy", "127.0.0.1"));
    let csv = get(&daemon, "/v1/models/m/observations");
    assert!(csv.contains(",41.5,A1\n") && csv.contains(",60,\"Süd 1,a=b\"\n"), "{csv}");
    assert_eq!(csv.matches("\n2025-03-04T08:15:00").count(), 2, "{csv}");
}

#[test]
fn lines_skip_what_is_bad_and_a_retry_is_learnt_once() {
    let site = Site::plain("limits.body_bytes = 10000");
    let daemon = site.start();
    let post = |path: &str, body: &[u8]| daemon.request("POST", path, &[], body);
    let lines = b"m,a=1 b=2,y=3i 1\nnonsense\nm,a=x b=2,y=3 1\ncpu idle=1\nm,a=1 b=2,y=3i 2";
    assert_eq!(post("/write?db=m&rp=&precision=s&consistency=one", lines).status, 204);
    assert_eq!(rows(&daemon), 2);
    let metrics = daemon.get("/metrics").text;
    assert!(metrics.contains("krigd_ingest_rows_total{model=\"m\",outcome=\"skipped\"} 3\n"));
    assert!(daemon.log().contains("nonsense"));
    assert_eq!(post("/api/v2/write?bucket=m&precision=s", &gzip(lines)).status, 204);
    assert_eq!(post("/write?db=m&field=v", b"m a=1,b=1,v=7").status, 204);
    assert_eq!(column(&exported(&daemon), "y"), [3.0, 3.0, 7.0]);

    post("/write?db=absent", lines).problem(404);
    assert!(post("/write", lines).problem(422).contains("db"));
    post("/write?db=m&precision=days", lines).problem(422);
    post("/write?db=m", &gzip(&[b' '; 20_000])).problem(413);
    let unpacks_to_a_gigabyte = [0x80, 0x80, 0x80, 0x80, 0x04];
    post("/v1/models/m/remote-write", &unpacks_to_a_gigabyte).problem(413);
    post("/v1/models/m/remote-write", lines).problem(400);
    let newer = ("content-type", "application/x-protobuf;proto=io.prometheus.write.v2.Request");
    daemon.request("POST", "/v1/models/m/remote-write", &[newer], b"").problem(415);
}

#[test]
fn a_token_may_be_the_password_of_version_1_and_only_there() {
    let (_site, daemon) = guarded();
    let curl = |password: &str, path: &str| {
        let mut curl = Command::new("curl");
        curl.args(["-s", "--noproxy", "*", "-o", "/dev/null", "-w", "%{http_code}", "-d", ""]);
        stdout_of(curl.args(["-u", &format!("telegraf:{password}"), &(daemon.url() + path)]))
    };
    assert_eq!(curl(TOKEN, "/write?db=m"), "204");
    assert_eq!(curl("wrong", "/write?db=m"), "401");
    assert_eq!(curl(TOKEN, "/v1/models/m/observations"), "401");
}

#[test]
fn prometheus_writes_with_the_manuals_config() {
    let (site, daemon) = guarded();
    let page =
        "speed{sensor=\"A1\"} 41.5\nspeed{sensor=\"A2\"} 0\nspeed{sensor=\"A3\"} NaN\nother 7\n";
    let exporter = serve(move |client, _, _| reply(client, 200, page));
    let manual = include_str!("../../../docs/sources.md");
    let advised = manual.split("```yaml\n").nth(1).unwrap().split("```").next().unwrap();
    let advised = (advised.replace("7070", &daemon.port.to_string()))
        .replace("models/roads", "models/m")
        .replace("deadline: 5s", "deadline: 100ms");
    let config = format!(
        "{advised}scrape_configs:\n- {{job_name: roads, scrape_interval: 500ms, \
         static_configs: [{{targets: ['127.0.0.1:{exporter}']}}]}}\n"
    );
    std::fs::write(site.file("prometheus.yml"), config).unwrap();
    std::fs::write(site.file("krigd-token"), TOKEN).unwrap();
    let (mut command, port) = (Command::new("prometheus"), free_port());
    command
        .current_dir(&site.0)
        .args(["--config.file=prometheus.yml", "--storage.tsdb.path=series"]);
    let _prometheus =
        Daemon::spawn(command.arg(format!("--web.listen-address=127.0.0.1:{port}")), port);
    until(&daemon, "the samples", || {
        let csv = get(&daemon, "/v1/models/m/observations");
        assert!(!csv.contains("A3") && !csv.contains(",7,"), "{csv}");
        csv.contains(",41.5,A1\n") && csv.contains(",0,A2\n")
    });
}
