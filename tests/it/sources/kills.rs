//! SIGKILL for the daemon and for the broker. `KRIGD_TEST_KILLS` sets how often.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::broker::{Broker, source_at};
use super::*;
use crate::api::sensor_spec;

#[test]
fn each_message_is_learnt_once_whoever_is_killed() {
    for version in ["version = '3.1.1'", "version = 5"] {
        let (mut broker, mut random) = (Broker::start(), ChaCha8Rng::seed_from_u64(18));
        let site = Site::plain(&broker.source(version));
        let (mut daemon, mut sent) = (site.start_caught_up(), 0);
        for _ in 0..kills() {
            // No more may be on their way than a broker that goes back in time can be forgiven.
            until_rows(&daemon, sent.max(2000) - 2000);
            let count = random.random_range(1..400);
            broker.publish("roads/a", &numbered(sent..sent + count));
            sent += count;
            let kills_broker = random.random_bool(0.3);
            if kills_broker {
                broker.save();
            }
            thread::sleep(Duration::from_micros(random.random_range(0..30_000)));
            if kills_broker {
                broker.kill_and_restart();
            } else {
                kill(daemon);
                daemon = site.start();
            }
        }
        // It comes after any that could still be doubled.
        broker.publish("roads/a", &numbered(sent..sent + 1));
        assert_each_once(&daemon, sent + 1);
    }
}

#[test]
fn what_a_restarted_broker_sends_again_is_passed_over() {
    let mut broker = Broker::start();
    let site = Site::plain(&broker.source(""));
    kill(site.start_caught_up());
    broker.publish("roads/a", &numbered(0..300));
    broker.save();
    let daemon = site.start();
    until_rows(&daemon, 300);
    broker.kill_and_restart();
    broker.publish("roads/a", &numbered(300..301));
    assert_each_once(&daemon, 301);
    until_count(&daemon, "repeated", 300);
}

/// Passes all on, but for what clients send while the flag is set.
fn relay(upstream: u16) -> (u16, Arc<AtomicBool>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (port, is_deaf) = (listener.local_addr().unwrap().port(), Arc::new(AtomicBool::new(false)));
    let pass = |mut from: TcpStream, mut to: TcpStream, drops: Arc<AtomicBool>| {
        thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = from.read(&mut bytes) {
                if !drops.load(SeqCst) {
                    let _ = to.write_all(&bytes[..count]);
                }
            }
            let _ = to.shutdown(Shutdown::Both);
        })
    };
    let flag = is_deaf.clone();
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let broker = TcpStream::connect(("127.0.0.1", upstream)).unwrap();
            pass(client.try_clone().unwrap(), broker.try_clone().unwrap(), flag.clone());
            pass(broker, client, Arc::default());
        }
    });
    (port, is_deaf)
}

#[test]
fn a_kill_between_commit_and_acknowledgement_doubles_no_reading_that_is_timed_by_arrival() {
    let broker = Broker::start();
    let (port, is_deaf) = relay(broker.port);
    let keys = "sensor = 'topic:1'\ntime = 'arrival'";
    let site = Site::new(sensor_spec(), &source_at(&format!("mqtt://127.0.0.1:{port}"), keys));
    let daemon = site.start_caught_up();
    is_deaf.store(true, SeqCst);
    broker.publish("roads/A1", &"41.5\n".repeat(15));
    until_count(&daemon, "taken", 15);
    kill(daemon);
    wait_for("the broker to notice", || {
        let is_gone = |line: &str| line.contains("krigd") && !line.contains("New client");
        broker.log().lines().any(is_gone).then_some(())
    });
    is_deaf.store(false, SeqCst);
    broker.publish("roads/A1", "41.5\n");
    let daemon = site.start();
    until_count(&daemon, "taken", 1);
    assert_eq!([&status(&daemon)["repeated"], &status(&daemon)["taken"]], [15, 1]);
}
