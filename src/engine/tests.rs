//! The engine in one process, without HTTP.

use std::path::Path;

use tempfile::tempdir;

use super::*;
use crate::cluster;
use crate::error::{ErrorKind, Result};
use crate::model::{BatchKind, Options};
use crate::store::{
    Bookmark, DataDir, Entry, Key, OnDamage, RawBatch, Receipt, Unlearnt, copy_directory, now,
};
use crate::table::{self, Media, OnError};

const MODEL: &str = include_str!("../../config/example-model.json");

fn with_engine(data_dir: &Path, test: impl AsyncFnOnce(&Engine)) {
    let (settings, retention, limits) = Default::default();
    let setup = Setup {
        data_dir: data_dir.to_owned(),
        settings,
        retention,
        limits,
        other_ranks_listen: false,
    };
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let run = async |cluster: &cluster::Cluster| {
        let engine = Engine::open(setup, cluster.clone())?;
        engine.recover(Vec::new()).await?;
        test(&engine).await;
        engine.shutdown().await
    };
    cluster::run(&Default::default(), |cluster| runtime.block_on(run(cluster))).unwrap();
}

fn batch(kind: BatchKind, csv: &str) -> RawBatch {
    let (media, on_error) = (Media::Csv, OnError::Refuse);
    RawBatch { kind, body: csv.into(), media, on_error, received: now() }
}

fn reading(hour: u32) -> String {
    format!("hour,rain,speed\n{hour},0,{}\n", 40 + hour)
}

async fn send(engine: &Engine, key: Option<&str>, csv: &str) -> Result<Receipt> {
    let batch = batch(BatchKind::Readings, csv);
    let key = key.map(|key| Key::new(key, batch.kind, &batch.body));
    engine.ingest("m", Submission { batch, key, bookmark: None }).await
}

async fn create(engine: &Engine, file: &str, if_exists: IfExists) -> Result<Creation> {
    engine.create("m", file.into(), if_exists).await
}

async fn export(engine: &Engine) -> String {
    let Export { bytes, mut chunks } = engine.export("m", BatchKind::Readings).await.unwrap();
    let mut text = Vec::new();
    while let Some(chunk) = chunks.recv().await {
        text.extend(chunk.unwrap());
    }
    assert_eq!(text.len() as u64, bytes);
    String::from_utf8(text).unwrap()
}

async fn mean_at_noon(engine: &Engine, published: &std::sync::Arc<Published>) -> (u64, f64) {
    let pairs = [("hour", "12"), ("rain", "0")].map(|(name, value)| (name.into(), value.into()));
    let rows = table::read_pairs(&pairs, &published.model.query_schema()).unwrap();
    let (version, answer) = engine.predict(published, rows, Options::default()).await.unwrap();
    (version, answer.mean[0])
}

/// Stores the model `m` with these batches, which no engine has checked.
fn store(data_dir: &Path, file: &str, batches: &[RawBatch]) {
    let directory = DataDir::open(data_dir, Default::default()).unwrap();
    let none = Unlearnt::NONE;
    let entries: Vec<_> = batches
        .iter()
        .map(|batch| Entry { batch, key: None, bookmark: None, unlearnt: &none })
        .collect();
    directory.create("m", file.as_bytes()).unwrap().commit(&entries, None).unwrap();
}

#[test]
fn batches_that_wait_together_get_each_their_own_outcome() {
    with_engine(tempdir().unwrap().path(), async |engine| {
        create(engine, MODEL, IfExists::Refuse).await.unwrap();
        let (one, two) = (reading(1), reading(2));
        let (first, bad, twin, other_body, last) = tokio::join!(
            send(engine, Some("k"), &one),
            send(engine, None, "hour,rain,speed\nnoon,0,1\n"),
            send(engine, Some("k"), &one),
            send(engine, Some("k"), &two),
            send(engine, None, &two),
        );
        assert_eq!(twin.unwrap(), Receipt { duplicate: true, ..first.unwrap() });
        assert_eq!([bad, other_body].map(|it| it.unwrap_err().kind()), [ErrorKind::Invalid; 2]);
        assert_eq!(last.unwrap().version, 2);
        assert_eq!(export(engine).await, "hour,rain,speed\n1,0,41\n2,0,42\n");
    });
}

#[test]
fn a_bookmark_moves_only_with_its_batch_and_survives_a_replacement_and_a_backup() {
    let (data, backup) = (tempdir().unwrap(), tempdir().unwrap());
    with_engine(data.path(), async |engine| {
        create(engine, MODEL, IfExists::Refuse).await.unwrap();
        let send_at = async |place: &str, csv: &str| {
            let bookmark = Some(Bookmark { source: "feed".into(), place: place.into() });
            let batch = batch(BatchKind::Readings, csv);
            engine.ingest("m", Submission { batch, key: None, bookmark }).await
        };
        send_at("7", &reading(1)).await.unwrap();
        send_at("8", "hour,rain,speed\nnoon,0,1\n").await.unwrap_err();
        send(engine, None, &reading(2)).await.unwrap();
        let other = MODEL.replace("\"speed\"", "\"Speed\"");
        assert_eq!(create(engine, &other, IfExists::Replace).await, Ok(Creation::Replaced));
    });
    copy_directory(data.path(), backup.path(), OnDamage::Refuse).unwrap();
    with_engine(backup.path(), async |engine| {
        assert_eq!(engine.bookmark("m", "feed"), Ok(Some("7".into())));
        assert_eq!(engine.bookmark("m", "another"), Ok(None));
    });
}

#[test]
fn a_version_never_changes_and_lives_as_long_as_it_is_held() {
    with_engine(tempdir().unwrap().path(), async |engine| {
        create(engine, MODEL, IfExists::Refuse).await.unwrap();
        let (catalog, empty) = (&engine.0.rank.catalog, engine.model("m").unwrap());
        let prior = mean_at_noon(engine, &empty).await;
        catalog.hold_all((1, 7), "m");
        let mut stamps = Vec::new();
        for hour in 11..14 {
            send(engine, None, &reading(hour)).await.unwrap();
            stamps.push(engine.model("m").unwrap().stamp);
        }
        assert_eq!(mean_at_noon(engine, &empty).await, prior);
        let alive = || stamps.iter().map(|it| catalog.find(*it).is_some()).collect::<Vec<_>>();
        assert_eq!(alive(), [true, true, true]);
        catalog.hold_only((1, 7), Some(stamps[1]));
        send(engine, None, &reading(14)).await.unwrap();
        assert_eq!(alive(), [false, true, false]);
        catalog.hold_only((1, 7), None);
        assert_eq!(alive(), [false; 3]);
    });
}

#[test]
fn an_export_knows_its_size_although_columns_come_and_go() {
    with_engine(tempdir().unwrap().path(), async |engine| {
        create(engine, MODEL, IfExists::Refuse).await.unwrap();
        assert_eq!(export(engine).await, "hour,rain,speed\n");
        let noted = "note,hour,rain,speed\n\"a, b\",2,0,42\n";
        for csv in [&reading(1), noted, "lane,hour,rain,speed\n=1,3,0,43\n", &reading(4)] {
            send(engine, None, csv).await.unwrap();
        }
        let rows = "1,0,41,,\n2,0,42,\"a, b\",\n3,0,43,,'=1\n4,0,44,,\n";
        assert_eq!(export(engine).await, format!("hour,rain,speed,note,lane\n{rows}"));
    });
}

#[test]
fn a_model_that_cannot_load_says_why_and_is_rebuilt_from_its_readings() {
    let data = tempdir().unwrap();
    let (readings, inputs) = (BatchKind::Readings, BatchKind::Inputs);
    let batches = [batch(readings, &reading(12)), batch(inputs, "time,rain\n2025-03-01,2\n")];
    store(data.path(), r#"{"format_version": 999}"#, &batches);
    with_engine(data.path(), async |engine| {
        let refusal = send(engine, None, &reading(1)).await.unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Unavailable);
        assert!(refusal.to_string().contains("999"), "{refusal}");
        let taken = create(engine, MODEL, IfExists::Refuse).await.unwrap_err();
        assert_eq!(taken.kind(), ErrorKind::Conflict);

        assert_eq!(create(engine, MODEL, IfExists::Replace).await, Ok(Creation::Replaced));
        assert!(engine.unloaded_models().is_empty());
        assert_eq!(send(engine, None, &reading(1)).await.unwrap().version, 4);
        assert_eq!(export(engine).await, "hour,rain,speed\n12,0,52\n1,0,41\n");
    });
}

#[test]
fn a_model_that_cannot_replay_leaves_the_others_alone_and_can_be_deleted() {
    let data = tempdir().unwrap();
    store(data.path(), MODEL, &[batch(BatchKind::Readings, "no,such,columns\n1,2,3\n")]);
    DataDir::open(data.path(), Default::default()).unwrap().create("n", MODEL.as_bytes()).unwrap();
    with_engine(data.path(), async |engine| {
        assert!(engine.is_ready() && engine.model("n").is_ok());
        assert!(engine.unloaded_models()["m"].contains("batch 1"));
        engine.delete("m").await.unwrap();
        assert_eq!(engine.model("m").err().unwrap().kind(), ErrorKind::NotFound);
        assert_eq!(create(engine, MODEL, IfExists::Refuse).await, Ok(Creation::Created));
    });
}

#[test]
fn an_export_keeps_both_passes_of_the_autumn_hour() {
    with_engine(tempdir().unwrap().path(), async |engine| {
        let recipe = r#"{"fit": {"target": "y", "time": "time", "timezone": "Europe/Berlin"}}"#;
        create(engine, recipe, IfExists::Refuse).await.unwrap();
        // 00:30 and 01:30 in UTC.
        for (received, y) in [(1_729_989_000.0, 1), (1_729_992_600.0, 2)] {
            let csv = format!("time,y\n2024-10-27 02:30,{y}\n");
            let batch = RawBatch { received, ..batch(BatchKind::Readings, &csv) };
            engine.ingest("m", Submission { batch, key: None, bookmark: None }).await.unwrap();
        }
        let rows = "2024-10-27T02:30:00+02:00,1\n2024-10-27T02:30:00+01:00,2\n";
        assert_eq!(export(engine).await, format!("time,y\n{rows}"));
    });
}
