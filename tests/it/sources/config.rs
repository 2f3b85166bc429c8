use std::process::Command;

use super::*;
use crate::api::sensor_spec;
use crate::common::{failure_of, krigd, stdout_of};

fn check(site: &Site) -> Command {
    let mut command = krigd();
    command.args(["check", "--config"]).arg(site.file("krigd.toml"));
    command
}

#[test]
fn check_accepts_each_of_the_manuals_sources_and_prints_them_back() {
    let blocks = include_str!("../../../docs/sources.md").split("```toml\n").skip(1);
    let sources: Vec<_> = blocks
        .map(|block| block.split("```").next().unwrap().replace("\"roads\"", "\"m\""))
        .filter(|it| {
            it.starts_with("[[source]]") && (cfg!(feature = "kafka") || !it.contains("kafka"))
        })
        .collect();
    assert!(sources.len() >= 4);
    let site = Site::new(sensor_spec(), &sources.concat());
    for secret in ["mqtt-password", "kafka-password"] {
        std::fs::write(site.file(secret), "a-secret\n").unwrap();
    }
    let report = stdout_of(&mut check(&site));
    assert_eq!(report.matches("\nsource ").count(), sources.len(), "{report}");
    let printed = stdout_of(check(&site).arg("--print"));
    assert!(!printed.contains("a-secret"));
    std::fs::write(site.file("krigd.toml"), printed).unwrap();
    let again = stdout_of(&mut check(&site));
    assert_eq!(again.split_once("\nmodel ").unwrap().1, report.split_once("\nmodel ").unwrap().1);
}

#[test]
fn check_names_what_is_wrong_with_a_source() {
    let mqtt = "kind = 'mqtt'\ntopic = 't'\nurl = 'mqtt://127.0.0.1'";
    let poll = "kind = 'poll'\nurl = 'http://127.0.0.1/'";
    let site = Site::plain("");
    for (keys, expected) in [
        ("kind = 'amqp'".into(), "unknown variant `amqp`"),
        (format!("{mqtt}\npassword = 'a-secret'"), "unknown field `password`"),
        (format!("{mqtt}\nevery = '1m'"), "source 1: kind \"mqtt\" takes no every"),
        (mqtt.replace("//", "//me:a-secret@"), "use username and password_file"),
        (mqtt.replace("mqtt:", "http:"), "url must look like mqtt://"),
        (mqtt.replace(".1'", ".1:99999'"), "url must look like mqtt://"),
        (mqtt.replace("'t'", "'a/#/b'"), "is no filter"),
        (mqtt.replace("topic = 't'", ""), "topic is missing"),
        (format!("{mqtt}\nversion = 4"), "version must be"),
        (format!("{mqtt}\nusername = 'u'\npassword_file = 'absent'"), "password_file /"),
        (format!("{mqtt}\nca_file = 'm.json'"), "is not TLS"),
        (format!("{mqtt}\nvalue = 'speed'"), "value: \"speed\" is not a JSON pointer"),
        (format!("{mqtt}\nsensor = 'topic:1'"), "the model has no single such column"),
        (format!("{mqtt}\nfeeds = 'inputs'"), "no inputs"),
        (poll.into(), "every is missing"),
        (format!("{poll}\nevery = 0"), "every must be a time"),
    ] {
        site.configure(&format!("[[source]]\nmodel = 'm'\n{keys}"));
        let (_, error) = failure_of(&mut check(&site));
        assert!(error.contains(expected) && !error.contains("a-secret"), "{keys}: {error}");
    }
    site.configure(&format!("[source]\n{mqtt}"));
    assert!(failure_of(&mut check(&site)).1.contains("[[source]]"));
}
