//! Against librdkafka's mock cluster, with kcat as the producer.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rdkafka::mocking::MockCluster;
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use super::*;
use crate::api::sensor_spec;
use crate::common::{failure_of, krigd};

fn source(brokers: &str, more: &str) -> String {
    format!(
        "[[source]]\nkind = 'kafka'\nbrokers = '{brokers}'\ntopic = 'roads'\nmodel = 'm'\n{more}"
    )
}

fn produce(brokers: &str, options: &[&str], lines: &str) {
    let mut command = Command::new("kcat");
    command.args(["-P", "-b", brokers, "-t", "roads"]).args(options);
    let mut client = command.stdin(Stdio::piped()).spawn().unwrap();
    client.stdin.take().unwrap().write_all(lines.as_bytes()).unwrap();
    assert!(client.wait().unwrap().success());
}

#[test]
fn each_record_is_learnt_once_through_kills_and_broken_connections() {
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic("roads", 3, 1).unwrap();
    let (brokers, mut random) = (cluster.bootstrap_servers(), ChaCha8Rng::seed_from_u64(18));
    produce(&brokers, &["-z", "zstd"], &format!("not a reading\n{}", numbered(0..50)));
    let site = Site::plain(&source(&brokers, ""));
    let (mut daemon, mut sent) = (site.start_caught_up(), 50);
    assert_eq!((rows(&daemon), &status(&daemon)["bad"]), (50, &1.into()));
    for round in 0..kills() {
        let (count, partition) = (random.random_range(1..400), (round % 3).to_string());
        produce(&brokers, &["-p", &partition], &numbered(sent..sent + count));
        sent += count;
        std::thread::sleep(Duration::from_millis(random.random_range(0..200)));
        if round % 4 == 2 {
            let hang_ups = [RDKafkaRespErr::RD_KAFKA_RESP_ERR__TRANSPORT; 2];
            cluster.request_errors(RDKafkaApiKey::Fetch, &hang_ups);
        } else {
            kill(daemon);
            daemon = site.start();
        }
    }
    assert_each_once(&daemon, sent);
    assert!(daemon.stop().success());
    assert_each_once(&site.start_caught_up(), sent);
}

#[test]
fn a_records_key_can_be_its_sensor_and_a_wrong_option_is_named() {
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic("roads", 1, 1).unwrap();
    let brokers = cluster.bootstrap_servers();
    produce(&brokers, &["-K", ":"], "A2:41.5\n");
    let site = Site::new(sensor_spec(), &source(&brokers, "sensor = 'key'\ntime = 'arrival'"));
    let csv = exported(&site.start_caught_up());
    assert!(csv.ends_with(",41.5,A2\n"), "{csv}");

    site.configure(&source(&brokers, "options = { 'sasl.pasword' = 'a-secret' }"));
    let (_, error) = failure_of(krigd().args(["check", "--config"]).arg(site.file("krigd.toml")));
    assert!(error.contains("sasl.pasword") && !error.contains("a-secret"), "{error}");
}
