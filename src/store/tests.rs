use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sha2::{Digest, Sha256};
use tempfile::{TempDir, tempdir};

use super::*;
use crate::error::{ErrorKind, Result};
use crate::model::{BatchKind, Surprise};
use crate::table::{Media, OnError};

const BODY_BYTES: usize = 3000;

/// Room for ten batches.
fn short() -> Retention {
    Retention { log_bytes: 32_000, ..Retention::default() }
}

/// Random, so that it takes its whole size in the log.
fn body(sequence: u64) -> Vec<u8> {
    noise(sequence, BODY_BYTES)
}

fn noise(seed: u64, length: usize) -> Vec<u8> {
    use rand::{Rng, SeedableRng};
    rand_chacha::ChaCha8Rng::seed_from_u64(seed).random_iter().take(length).collect()
}

fn batch(body: Vec<u8>, received: f64) -> RawBatch {
    let (kind, media, on_error) = (BatchKind::Readings, Media::Csv, OnError::Skip);
    RawBatch { kind, body, media, on_error, received }
}

fn key_of(name: &str, batch: &RawBatch) -> Key {
    Key::new(name, batch.kind, &batch.body)
}

fn key(sequence: u64) -> Key {
    key_of(&sequence.to_string(), &batch(body(sequence), 0.0))
}

fn add_at(model: &ModelStore, count: u64, received: f64) {
    for _ in 0..count {
        let sequence = model.last_sequence() + 1;
        let receipt = Receipt { version: sequence, ..Receipt::default() };
        let (batch, key) = (batch(body(sequence), received), key(sequence));
        let entry = Entry {
            batch: &batch,
            key: Some((&key, &receipt)),
            bookmark: None,
            unlearnt: &Unlearnt::NONE,
        };
        assert_eq!(model.commit(&[entry], None).unwrap(), sequence);
    }
}

fn add(model: &ModelStore, count: u64) {
    add_at(model, count, jiff::Timestamp::now().as_second() as f64);
}

fn retained(model: &ModelStore) -> usize {
    model.read_after(0).count()
}

fn at(sequence: u64) -> Position {
    Position { sequence, version: sequence, rows: 7 * sequence }
}

fn state(bytes: &[u8]) -> impl FnOnce(&mut dyn std::io::Write) -> Result<()> {
    |sink| Ok(sink.write_all(bytes)?)
}

fn state_of(mut snapshot: Snapshot) -> Vec<u8> {
    let mut state = Vec::new();
    std::io::copy(&mut snapshot.state, &mut state).unwrap();
    state
}

fn save(model: &ModelStore) {
    let last = model.last_sequence();
    model.save_snapshot(at(last), state(&body(last + 1000))).unwrap();
    model.prune().unwrap();
}

fn create(retention: Retention) -> (TempDir, ModelStore) {
    let root = tempdir().unwrap();
    let directory = DataDir::open(root.path(), retention).unwrap();
    let model = directory.create("../m", b"spec").unwrap();
    (root, model)
}

fn open(root: &Path) -> Result<ModelStore> {
    Ok(DataDir::open(root, short())?.models()?.remove(0))
}

/// Checks all that a restart would use, and gives the last batch.
fn check(model: &ModelStore) -> u64 {
    let mut last = model.snapshot().unwrap().map_or(0, |snapshot| {
        assert_eq!(snapshot.position, at(snapshot.position.sequence));
        let sequence = snapshot.position.sequence;
        assert_eq!(state_of(snapshot), body(sequence + 1000));
        sequence
    });
    for batch in model.read_after(last) {
        last += 1;
        let Logged { sequence, batch, .. } = batch.unwrap();
        assert_eq!((sequence, batch.body), (last, body(last)));
        assert_eq!((batch.media, batch.on_error), (Media::Csv, OnError::Skip));
    }
    last
}

fn check_keys(model: &ModelStore) {
    for sequence in 1..=model.last_sequence() {
        let reply = model.recall(&key(sequence)).unwrap();
        assert_eq!(reply.unwrap().version, sequence);
    }
}

fn files_of(folder: &Path, prefix: &str) -> Vec<PathBuf> {
    files::list(folder, |name| name.starts_with(prefix)).unwrap()
}

/// The files as a kill would leave them: the directory's and the model's folder.
fn crash_image(model: &ModelStore) -> (TempDir, PathBuf) {
    let root = tempdir().unwrap();
    layout::write_format(root.path(), format::CURRENT).unwrap();
    let folder = root.path().join(model.path().file_name().unwrap());
    fs::create_dir(&folder).unwrap();
    for file in files_of(model.path(), "") {
        fs::copy(&file, folder.join(file.file_name().unwrap())).unwrap();
    }
    (root, folder)
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

#[test]
fn the_disk_stays_bounded_and_keys_outlive_their_batches() {
    let (root, model) = create(short());
    for _ in 0..300 {
        add(&model, 1);
        if model.snapshot_due() {
            save(&model);
        }
        assert!(model.usage().log_bytes <= short().log_bytes * 5 / 4 + 3200);
    }
    let folder = model.path().to_owned();
    drop(model);
    let mut total = 0;
    for file in files_of(&folder, "") {
        let file = file.metadata().unwrap();
        assert_eq!(file.permissions().mode() & 0o077, 0);
        total += file.len();
    }
    assert!(total < 300 * BODY_BYTES as u64 / 4, "{total} bytes");

    let model = open(root.path()).unwrap();
    assert_eq!((model.name(), check(&model)), ("../m", 300));
    assert!(!model.read_after(0).is_complete());
    check_keys(&model);
    let other_body = model.recall(&key_of("1", &batch(b"other".into(), 0.0))).unwrap_err();
    assert_eq!(other_body.kind(), ErrorKind::Invalid);
}

#[test]
fn keys_expire_by_age_and_by_number() {
    let (_root, model) = create(Retention { keys: 4, ..short() });
    let known = |sequence| model.recall(&key(sequence)).unwrap().is_some();
    add_at(&model, 1, 0.0);
    add(&model, 2);
    save(&model);
    assert_eq!([1, 2, 3].map(known), [false, true, true]);
    add(&model, 3);
    save(&model);
    assert_eq!([2, 3, 6].map(known), [false, true, true]);
}

#[test]
fn a_cursor_holds_back_pruning_and_follows_the_log() {
    let (_root, model) = create(short());
    let mut cursor = model.read_after(0);
    assert!(cursor.next().is_none());
    for _ in 0..4 {
        add(&model, 10);
        save(&model);
    }
    let read: Vec<_> = cursor.map(|batch| batch.unwrap().sequence).collect();
    assert_eq!(read, Vec::from_iter(1..=40));
    add(&model, 1);
    save(&model);
    assert_eq!(retained(&model), 10);
}

#[test]
fn either_snapshot_will_do_but_not_neither() {
    let (_root, model) = create(short());
    for _ in 0..3 {
        add(&model, 15);
        save(&model);
    }
    for lost in [0..1, 1..2, 0..2] {
        let (root, folder) = crash_image(&model);
        let snapshots = files_of(&folder, "snapshot");
        for file in &snapshots[lost.clone()] {
            edit(file, |bytes| bytes[100] ^= 1);
        }
        match open(root.path()) {
            Ok(model) => assert_eq!((lost.len(), check(&model)), (1, 45)),
            Err(error) => {
                assert_eq!(lost.len(), 2);
                assert!(error.to_string().contains(snapshots[1].to_str().unwrap()));
            }
        }
    }
}

#[test]
fn a_replacement_outranks_a_stale_snapshot_and_never_falls_back_to_the_log() {
    let (_root, model) = create(Retention::default());
    add(&model, 3);
    let new = Position { version: 4, ..at(3) };
    assert!(model.replace(b"late", at(2), state(b"late"), &Revision::default()).is_err());
    assert_eq!(model.spec().unwrap(), b"spec");
    model.replace(b"new spec", new, state(b"new state"), &Revision::default()).unwrap();
    save(&model);

    let (root, folder) = crash_image(&model);
    let copies = files_of(&folder, "snapshot");
    assert_eq!(copies.len(), 2);
    fs::remove_file(&copies[0]).unwrap();
    let reopened = open(root.path()).unwrap();
    assert_eq!(reopened.spec().unwrap(), b"new spec");
    assert_eq!(state_of(reopened.snapshot().unwrap().unwrap()), b"new state");
    drop(reopened);
    fs::remove_file(&copies[1]).unwrap();
    assert_eq!(open(root.path()).err().unwrap().kind(), ErrorKind::Damaged);
}

#[test]
fn salvage_keeps_the_run_around_the_snapshot_and_forgets_lost_keys() {
    let (root, model) = create(Retention::default());
    add(&model, 15);
    save(&model);
    add(&model, 5);
    let log = model.path().join("log.sqlite");
    drop(model);
    edit(&log, |bytes| {
        for lost in [body(12), body(18)] {
            while let Some(at) = bytes.windows(100).position(|w| w == &lost[..100]) {
                bytes[at] ^= 1;
            }
        }
    });
    let target = tempdir().unwrap();
    let refusal = copy_directory(root.path(), target.path(), OnDamage::Refuse);
    assert_eq!(refusal.err().unwrap().kind(), ErrorKind::Damaged);
    let report = copy_directory(root.path(), target.path(), OnDamage::Salvage).unwrap();
    assert!(report.warnings.contains(&"batches 18 to 20 are lost".into()));
    let model = open(target.path()).unwrap();
    assert_eq!((check(&model), retained(&model)), (17, 5));
    check_keys(&model);
    assert_eq!(model.recall(&key(18)).unwrap(), None);
}

#[test]
fn a_batch_and_its_receipt_come_back_as_they_went_in() {
    let (root, model) = create(Retention::default());
    let inputs = RawBatch {
        kind: BatchKind::Inputs,
        media: Media::Ndjson,
        on_error: OnError::Refuse,
        ..batch(body(1), 1.5)
    };
    let mut receipt =
        Receipt { accepted: 3, version: 1, surprising_count: 4, ..Receipt::default() };
    receipt.skipped.add("a reason", || "an example".into());
    let sensor = Some("A1".into());
    receipt.surprising.push(Surprise {
        row: 2,
        sensor,
        value: 9.0,
        expected: 1.0,
        deviations: 8.0,
    });
    let inputs_key = key_of("1", &inputs);
    model
        .commit(
            &[Entry {
                batch: &inputs,
                key: Some((&inputs_key, &receipt)),
                bookmark: None,
                unlearnt: &Unlearnt::NONE,
            }],
            None,
        )
        .unwrap();
    drop(model);

    let model = open(root.path()).unwrap();
    assert_eq!(model.read_after(0).next().unwrap().unwrap().batch, inputs);
    assert_eq!(model.recall(&inputs_key).unwrap(), Some(Receipt { duplicate: true, ..receipt }));
    assert_eq!(model.recall(&key(1)).unwrap(), None, "readings have keys of their own");
    assert_eq!(model.usage().newest_batch_time, None);
}

#[test]
fn a_key_matches_its_content_however_it_is_gzipped_and_as_format_1_kept_it() {
    let gzipped = |content: u64, time: u32| {
        let mut encoder =
            flate2::GzBuilder::new().mtime(time).write(Vec::new(), Default::default());
        encoder.write_all(&body(content)).unwrap();
        batch(encoder.finish().unwrap(), now())
    };
    let (root, model) = create(Retention::default());
    let (first, receipt) = (gzipped(1, 100), Receipt::default());
    let [new, old] = ["new", "old"].map(|name| key_of(name, &first));
    model
        .commit(
            &[Entry {
                batch: &first,
                key: Some((&new, &receipt)),
                bookmark: None,
                unlearnt: &Unlearnt::NONE,
            }],
            None,
        )
        .unwrap();
    let folder = model.path().to_owned();
    drop(model);
    let database = database::Database::open(&folder).unwrap();
    let mut head = head::Head::read(&database).unwrap();
    let mut record = keys::Record::new(&old, &receipt, 1, now());
    record.header.body_digest.copy_from_slice(&Sha256::digest(&first.body)[..16]);
    record.append(&database, &mut head).and_then(|()| head.write(&database)).unwrap();

    let model = open(root.path()).unwrap();
    let recall = |name, batch: RawBatch| model.recall(&key_of(name, &batch));
    assert!(recall("new", gzipped(1, 200)).unwrap().is_some());
    assert!(recall("new", batch(body(1), 0.0)).unwrap().is_some());
    assert!(recall("new", gzipped(2, 100)).is_err());
    assert!(recall("old", first).unwrap().is_some());
}

#[test]
fn a_body_longer_than_one_value_is_kept_whole_and_pruned_whole() {
    let (root, model) = create(Retention::default());
    let long = |bytes: usize| batch(noise(0, bytes), now());
    let batches = [long(350_000), long(100_000), long(200_000), long(100_001)];
    for batch in &batches {
        model
            .commit(&[Entry { batch, key: None, bookmark: None, unlearnt: &Unlearnt::NONE }], None)
            .unwrap();
        save(&model);
    }
    assert!(model.read_after(0).map(|batch| batch.unwrap().batch).eq(batches.clone()));
    drop(model);
    let model = open(root.path()).unwrap();
    model.prune().unwrap();
    assert!(model.read_after(0).map(|batch| batch.unwrap().batch).eq([batches[3].clone()]));
    assert!(model.path().join("log.sqlite").metadata().unwrap().len() < 200_000);
}

#[test]
fn a_record_with_an_unknown_field_is_refused_as_newer_and_never_salvaged_away() {
    let (root, model) = create(Retention::default());
    add(&model, 1);
    let folder = model.path().to_owned();
    drop(model);
    let header = br#"{"media":"csv","on_error":"skip","received":1.0,"packed":true}"#;
    let database = database::Database::open(&folder).unwrap();
    database.put(database::Table::Batches, 1, header, b"").unwrap();
    let salvage = copy_directory(root.path(), tempdir().unwrap().path(), OnDamage::Salvage);
    for error in [open(root.path()).err(), salvage.err()] {
        assert!(error.unwrap().to_string().contains("newer krigd"));
    }
}

#[test]
fn the_usage_counts_the_newest_snapshot_alone() {
    let (_root, model) = lived_in();
    let newest = files_of(model.path(), "snapshot").pop().unwrap();
    assert_eq!(model.usage().snapshot_bytes, newest.metadata().unwrap().len());
}

/// A model with a pruned log, two snapshots, and batches in both of SQLite's files.
fn lived_in() -> (TempDir, ModelStore) {
    let (root, model) = create(short());
    for _ in 0..3 {
        add(&model, 6);
        save(&model);
    }
    drop(model);
    let model = open(root.path()).unwrap();
    add(&model, 3);
    (root, model)
}

#[test]
fn damage_to_any_file_is_made_up_for_or_named() {
    let (_root, model) = lived_in();
    let cases = std::env::var("KRIGD_TEST_DAMAGE_CASES").map_or(300, |n| n.parse().unwrap());
    let config = ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let index = any::<prop::sample::Index>;
    proptest!(config, |(file in index(), place in index(), bit in 0..12u8, low in any::<bool>())| {
        let (root, folder) = crash_image(&model);
        let files = files_of(&folder, "");
        let file = file.get(&files);
        edit(file, |bytes| {
            let mut place = place.index(bytes.len());
            if low {
                // Where pages and files have their headers.
                place = place / 8192 * 8192 + place % 128;
            }
            match bit {
                0..8 => bytes[place] ^= 1 << bit,
                _ => bytes.truncate(place),
            }
        });
        match open(root.path()) {
            Ok(model) => {
                prop_assert_eq!(check(&model), 21);
                check_keys(&model);
                add(&model, 1);
                save(&model);
                prop_assert_eq!(check(&model), 22);
            }
            Err(error) => {
                let log = folder.join("log.sqlite");
                prop_assert!(file.to_str().unwrap().starts_with(log.to_str().unwrap()));
                prop_assert!(error.to_string().contains(file.to_str().unwrap()), "{}", error);
            }
        }
    });
}

#[test]
fn a_revision_is_one_commit_that_no_earlier_cursor_sees() {
    let (root, model) = create(Retention::default());
    add(&model, 3);
    let (early, bytes) = (model.read_after(0), model.usage().log_bytes);
    let (shorter, skipped) = (batch(b"y\n1\n".to_vec(), 1.0), Unlearnt::of(&[0, 1, 5]));
    let batches = [(2, Record::new(&shorter, &skipped))].into();
    let revision = Revision { batches, last: None, fits: "noted".into() };
    model.replace(b"spec", at(3), state(b"state"), &revision).unwrap();
    assert_eq!(bytes - model.usage().log_bytes, BODY_BYTES as u64 - 4);
    assert!(early.map(|logged| logged.unwrap().batch.body).eq((1..=3).map(body)));
    drop(model);
    let model = open(root.path()).unwrap();
    let Logged { batch, unlearnt, .. } = model.read_after(1).next().unwrap().unwrap();
    assert_eq!((batch, model.fits()), (shorter, "noted".into()));
    assert_eq!((0..9).filter(|&row| unlearnt.contains(row)).collect::<Vec<_>>(), [0, 1, 5]);
}
