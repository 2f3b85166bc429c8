use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::broker::{Broker, source_at};
use super::*;
use crate::api::{gzip, sensor_spec};
use crate::common::{free_port, stdout_of};

const RANKS: usize = if cfg!(feature = "mpi") { 2 } else { 1 };

#[test]
fn every_shape_is_learnt_and_no_bad_message_holds_up_the_rest() {
    for (version, protocol) in [("version = '3.1.1'", "(p2,"), ("", "(p5,")] {
        let broker = Broker::start();
        let site = Site::plain(&format!("limits.body_bytes = 100000\n{}", broker.source(version)));
        let daemon = caught_up(site.start_on(RANKS));
        assert!(broker.log().contains(protocol), "{}", broker.log());
        // The reader refuses a whole batch for this one, which has good neighbours.
        let too_deep = format!("{{\"a\":{}{}}}\n", "[".repeat(40), "]".repeat(40));
        broker.publish("roads/a", &[numbered(0..30), too_deep, numbered(30..60)].concat());
        broker.publish_one("roads/a", "a note\u{1b}[2J");
        broker.publish_one("roads/a", "x".repeat(300_000));
        broker.publish_one("roads/a", b"\xFF\x00\xFE");
        broker.publish_one("roads/a", "{\"a\": 1, \"b\": 1, \"y\": \"fast\"}");
        broker
            .publish_one("roads/a", format!("[{}]", numbered(60..62).trim().replace('\n', ",\n")));
        broker.publish_one("roads/a", format!("{{\"rows\": [{}]}}", numbered(62..63)));
        broker.publish_one("roads/a", gzip(numbered(63..65).as_bytes()));
        broker.publish_one("roads/a", "a,b,y,n\n1,1,1,65\n");
        broker.publish_one("roads/a", "n;a;b;y\n66;1,5;1;1\n67;1;1;1");
        broker.publish_one("elsewhere", numbered(0..1));
        stdout_of(broker.publisher("roads/a").args(["-q", "0", "-m", &numbered(68..69)]));
        assert_each_once(&daemon, 69);
        until_count(&daemon, "taken", 67);
        let status = status(&daemon);
        assert_eq!([&status["bad"], &status["skipped_rows"], &status["errors"]], [4, 1, 0]);
        let log = daemon.log();
        for part in ["a note", "limits.nesting", "limits.body_bytes", "fast"] {
            assert!(log.contains(part) && !log.contains('\u{1b}') && log.len() < 10_000, "{log}");
        }
    }
}

#[test]
fn nested_json_and_topic_levels_fill_a_sensor_models_columns() {
    let broker = Broker::start();
    let keys = "sensor = 'topic:1'\ntime = '/received_at'\nvalue = '/uplink/decoded/v'";
    let site = Site::new(sensor_spec(), &broker.source(keys));
    let daemon = site.start_caught_up();
    let uplink = r#"{"received_at": "2025-03-04T08:15:00Z", "uplink": {"decoded": {"v": 41.5}}}"#;
    broker.publish_one("roads/A2/join", "{\"join_accept\": {}}");
    broker.publish_one("roads/A2/up", uplink);
    until_count(&daemon, "taken", 1);
    let csv = exported(&daemon);
    assert!(csv.starts_with("timestamp,speed,sensor"), "{csv}");
    assert!(csv.contains("\n2025-03-04T08:15:00") && csv.contains(",41.5,A2"), "{csv}");
    assert_eq!(status(&daemon)["bad"], 1);
}

#[test]
fn a_retained_message_is_taken_once_and_a_source_waits_for_its_model() {
    let broker = Broker::start();
    stdout_of(broker.publisher("roads/a").args(["-r", "-m", &numbered(0..1)]));
    let site = Site::plain("");
    std::fs::write(site.file("krigd.toml"), broker.source("")).unwrap();
    let mut daemon = site.start();
    until_error(&daemon, "no model named");
    assert!(daemon.get("/readyz?caught_up=true").problem(503).contains("\"m\""));
    daemon.put_model("m", plain_spec()).ok();
    until_rows(&daemon, 1);
    assert!(daemon.stop().success());
    broker.publish("roads/a", &numbered(1..3));
    let daemon = site.start();
    until_count(&daemon, "repeated", 1);
    assert_each_once(&daemon, 3);
}

#[test]
fn a_disk_that_takes_nothing_holds_the_source_back_and_loses_nothing() {
    let broker = Broker::start();
    let site = Site::plain(&broker.source(""));
    let daemon = site.start_caught_up();
    let limit_files = |current| {
        let limit = Rlimit { current, ..getrlimit(Resource::Fsize) };
        prlimit(Some(Pid::from_child(&daemon.child)), Resource::Fsize, limit).unwrap();
    };
    limit_files(Some(4096));
    broker.publish("roads/a", &numbered(0..200));
    until_count(&daemon, "errors", 3);
    assert_eq!((rows(&daemon), &status(&daemon)["up"]), (0, &false.into()));
    limit_files(getrlimit(Resource::Fsize).current);
    assert_each_once(&daemon, 200);
    until(&daemon, "the source to be up", || status(&daemon)["up"] == true);
}

#[test]
fn tls_a_client_certificate_and_a_password_come_from_files_that_are_read_again() {
    let (folder, port) = (TempDir::new().unwrap(), free_port());
    let run = |line: &str| {
        let mut words = line.split_whitespace();
        stdout_of(Command::new(words.next().unwrap()).args(words).current_dir(&folder));
    };
    for name in ["broker", "client"] {
        run(&format!(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE
             -keyout {name}.key -out {name}.pem"
        ));
    }
    run("mosquitto_passwd -c -b passwords krigd right-secret");
    let listener = format!(
        "listener {port} 127.0.0.1\npassword_file passwords\ncertfile broker.pem\n\
         keyfile broker.key\ncafile client.pem\nrequire_certificate true"
    );
    let broker = Broker::start_with(folder, &listener);
    let keys = "username = 'krigd'\npassword_file = 'password'\nca_file = 'ca.pem'\n\
                certificate_file = 'client.pem'\nkey_file = 'client.key'";
    let site = Site::plain(&source_at(&format!("mqtts://127.0.0.1:{port}"), keys));
    let copy = |from, to| std::fs::copy(broker.file(from), site.file(to)).unwrap();
    copy("client.pem", "client.pem");
    copy("client.key", "client.key");
    copy("client.pem", "ca.pem");
    std::fs::write(site.file("password"), "wrong-secret\n").unwrap();

    let daemon = site.start();
    until_error(&daemon, "invalid peer certificate");
    copy("broker.pem", "ca.pem");
    until_error(&daemon, "the broker refused the connection");
    std::fs::write(site.file("password"), "right-secret\r\n").unwrap();
    let daemon = caught_up(daemon);
    broker.publish("roads/a", &numbered(0..500));
    assert_each_once(&daemon, 500);
    assert!(!daemon.log().contains("-secret"));
}
