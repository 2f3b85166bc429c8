//! Truncated and bit-flipped files. The store's own tests try many more places in each file.

use tempfile::TempDir;

use super::*;
use crate::common::stdout_of;

/// 30 batches: a pruned log, two snapshots, and the last two batches in the write-ahead log alone.
fn killed_directory() -> TempDir {
    let data = tempdir().unwrap();
    start_fed(data.path(), &[SHORT_LOG], 24).stop();
    feed(&start(data.path(), &[SHORT_LOG]), 24..28);
    let daemon = start(data.path(), &[]);
    feed(&daemon, 28..30);
    kill(daemon);
    data
}

fn copy_of(data: &TempDir) -> TempDir {
    let copy = tempdir().unwrap();
    copy_files(data.path(), copy.path());
    copy
}

type Harm = fn(&Path);

fn flip(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 4;
    fs::write(file, bytes).unwrap();
}

fn halve(file: &Path) {
    let bytes = fs::read(file).unwrap();
    fs::write(file, &bytes[..bytes.len() / 2]).unwrap();
}

fn remove(file: &Path) {
    fs::remove_file(file).unwrap();
}

#[test]
fn one_damaged_snapshot_loses_nothing_and_two_stop_the_start() {
    let original = killed_directory();
    for harm in [flip as Harm, halve, remove] {
        let (one, both) = (copy_of(&original), copy_of(&original));
        let newest = files_named(one.path(), "snapshot").pop().unwrap();
        harm(&newest);
        let daemon = start(one.path(), &[]);
        assert!(daemon.log().contains(newest.to_str().unwrap()));
        assert_learnt(&daemon, &plain_spec(), 0..30);

        let snapshots = files_named(both.path(), "snapshot");
        assert_eq!(snapshots.len(), 2);
        snapshots.iter().for_each(|file| harm(file));
        let message = refusal(both.path());
        assert!((snapshots.iter()).all(|file| message.contains(file.to_str().unwrap())));
    }
}

#[test]
fn a_write_ahead_log_that_lost_batches_stops_every_start_until_it_is_salvaged() {
    let original = killed_directory();
    for harm in [flip as Harm, halve, remove] {
        let (data, salvaged) = (copy_of(&original), tempdir().unwrap());
        let log = files_named(data.path(), "log.sqlite-wal").remove(0);
        harm(&log);
        for _ in 0..2 {
            let message = refusal(data.path());
            assert!(message.contains(log.to_str().unwrap()), "{message}");
            assert!(message.contains("batch 30"), "{message}");
        }
        let mut salvage = krigd();
        salvage.args(["restore", "--salvage"]).arg(data.path());
        stdout_of(salvage.arg("--data-dir").arg(salvaged.path()));

        // A client that sends everything again fills in just what was lost.
        let daemon = start(salvaged.path(), &[]);
        assert!(rows(&daemon) < 30 * BATCH_ROWS);
        (0..30).for_each(|index| drop(send(&daemon, index).ok()));
        assert_learnt(&daemon, &plain_spec(), 0..30);
    }
}

#[test]
fn a_changed_bit_or_a_cut_in_the_log_stops_the_start() {
    fn change_bit(file: &Path) {
        let longest = "SELECT body FROM batches ORDER BY length(body) DESC";
        let log = rusqlite::Connection::open(file).unwrap();
        let stored: Vec<u8> = log.query_row(longest, [], |row| row.get(0)).unwrap();
        drop(log);
        let mut bytes = fs::read(file).unwrap();
        let at = bytes.windows(40).position(|found| found == &stored[60..100]).unwrap();
        bytes[at] ^= 1;
        fs::write(file, bytes).unwrap();
    }
    let original = tempdir().unwrap();
    start_fed(original.path(), &[], 3).stop();
    for harm in [change_bit as Harm, halve, remove] {
        let data = copy_of(&original);
        let log = files_named(data.path(), "log.sqlite").remove(0);
        harm(&log);
        let message = refusal(data.path());
        let expected = format!("{} is damaged", log.display());
        assert!(message.contains(&expected), "{message}");
    }
}
