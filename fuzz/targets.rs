//! What must hold for any bytes: the table reader, the model file and the snapshot decoder give a
//! sound result or an error, and never panic.
//!
//! `fuzz/run` drives these with libFuzzer. The unit tests drive them with seeded edits.

use std::sync::{Arc, LazyLock};

use serde_json::{Value, json};

use crate::error::Result;
use crate::gp::{Alone, Share};
use crate::limits::Limits;
use crate::model::sensor::{FEATURES, Feature, INPUTS};
use crate::model::{Batch, BatchKind, Method, Model, Options, Saved, Spec};
use crate::table::{self, Column, Field, Kind, Media, Missing, OnError, Rows, Schema, Wide};

const START: f64 = 1_711_371_900.0;

/// Small enough that every run is quick, and that an input can reach each of them.
const LIMITS: Limits = Limits {
    body_bytes: 1 << 16,
    rows: 200,
    columns: 32,
    cell_bytes: 128,
    nesting: 8,
    models: 1,
    sensors: 16,
    support: 32,
    block_bytes: 32 << 20,
    covariance_rows: 16,
};

struct Target {
    seeds: fn() -> Vec<Vec<u8>>,
    /// An error is a fine outcome. Only a panic is a finding.
    run: fn(&[u8]) -> Result<()>,
}

fn target(name: &str) -> Target {
    match name {
        "table" => Target { seeds: tables, run: read_table },
        "model-file" => Target { seeds: model_files, run: load_model },
        "snapshot" => Target { seeds: snapshots, run: restore_snapshot },
        _ => panic!("the targets are table, model-file and snapshot"),
    }
}

/// The first byte of each picks the medium and the schema.
fn tables() -> Vec<Vec<u8>> {
    let tables: [&[u8]; 7] = [
        b"\x00t,s,y\n2024-03-01T08:00:00+01:00,007,1.5\n1711371900000,\"a,\"\"b\",NA\n",
        b"\x04Title\r\n\r\nT;Z\xe4hler;12\r\n27.10.2024 02:30;1.234,5;-999\r\n27. Okt 24 2.30 Uhr;-;1 234\r\n",
        b"\x0ct\tc\ts\ty\n3/25/24\t2:05 PM CET\t=\"1\"\t1,234\n20240325\t2400\t'-\t1e3\n",
        b"\x00\xff\xfet\0,\0a\0\n\x001\0,\x002\0",
        br#"1{"n": [1], "rows": [{"t": 45376.5, "s": 12.0, "y": NaN}, {"t": "Mon, 25 Mar 2024", "\u00e9": 1}]}"#,
        b"2{\"t\": 1, \"s\": true, \"y\": \"1,5\"}\n{\"t\": null}\n",
        b"\x00\x1f\x8b\x08\0\0\0\0\0\0\x03\x01\x08\0\xf7\xfft,a\n1,2\n",
    ];
    tables.map(Vec::from).into()
}

fn read_table(input: &[u8]) -> Result<()> {
    let Some((choice, bytes)) = input.split_first() else {
        return Ok(());
    };
    let media = [Media::Csv, Media::Json, Media::Ndjson, Media::Csv][usize::from(choice & 3)];
    let format = match choice & 4 {
        0 => "{}",
        _ => r#"{"timezone": "Europe/Berlin", "missing": ["-999"]}"#,
    };
    let clock = (choice & 8 != 0).then(|| "c".to_owned());
    let schema = Schema {
        fields: vec![
            Field::new("t", Kind::Time { clock }, Missing::Refuse),
            Field::new("s", Kind::Text, Missing::Refuse),
            Field::new("y", Kind::Number, Missing::SkipRow),
        ],
        format: serde_json::from_str(format).unwrap(),
        wide: Some(Wide { sensor: 1, value: 2 }),
    };
    let strict = table::read(bytes, media, &schema, OnError::Refuse, &LIMITS);
    let lenient = table::read(bytes, media, &schema, OnError::Skip, &LIMITS);
    assert!(strict.is_err() || strict == lenient, "skipping changed a table that has no bad row");
    let rows = lenient?;
    assert!(rows.len() + rows.skipped().total() as usize <= LIMITS.rows);
    assert!(rows.numbers(0).iter().chain(rows.numbers(2)).all(|value| value.is_finite()));

    // What `ingest` would send reads back as the same rows.
    let sent = table::to_csv(&rows, &schema).unwrap();
    let again = table::read(&sent, Media::Csv, &schema, OnError::Refuse, &Limits::NONE).unwrap();
    assert_eq!(again.numbers(2), rows.numbers(2));
    assert!(again.texts(1).iter().eq(rows.texts(1).iter()), "{again:?} {rows:?}");
    assert!(again.numbers(0).iter().zip(rows.numbers(0)).all(|(a, b)| (a - b).abs() < 1e-3));
    Ok(())
}

fn model_files() -> Vec<Vec<u8>> {
    let mut sensor: Value = serde_json::from_str(include_str!("sensor.json")).unwrap();
    let all = |value: i32| vec![value; FEATURES];
    sensor["forecaster"] = json!({"mean_share": 1, "features": Feature::ALL, "horizons": [{
        "steps": 1, "error": 0.1, "largest_change": 2, "regression": vec![0; INPUTS],
        "variance": 0.1, "linear_variance": 0.1, "noise_variance": 0.2,
        "low": all(-9), "high": all(9), "center": all(0), "spread": all(1),
        "directions": [all(1)], "support": [all(0), all(1)]
    }]});
    vec![include_bytes!("plain.json").into(), sensor.to_string().into()]
}

/// Rows for any schema: three series, five minutes apart from step `first` on.
fn rows_for(schema: &Schema, first: u32, steps: u32) -> Rows {
    let rows = || 3 * first..3 * (first + steps);
    let column = |(index, field): (usize, &Field)| match field.kind {
        // A query names a sensor or a place, and not both.
        Kind::Number if ["latitude", "longitude"].contains(&&*field.name) => {
            Column::Numbers(rows().map(|_| f64::NAN).collect())
        }
        Kind::Number => Column::Numbers(
            rows().map(|i| 2.0 + (f64::from(i) * (index + 1) as f64).sin()).collect(),
        ),
        Kind::Text => Column::Texts(rows().map(|i| format!("s{}", i % 3)).collect()),
        Kind::Time { .. } => {
            Column::Numbers(rows().map(|i| START + f64::from(i / 3) * 300.0).collect())
        }
    };
    Rows::from_columns(schema.fields.iter().enumerate().map(column).collect())
}

fn learn(model: &Model, first: u32, steps: u32) -> Result<Model> {
    let rows = &rows_for(&model.spec().observation_schema(), first, steps);
    let batch = Batch {
        kind: BatchKind::Readings,
        rows,
        received: START + 86_400.0,
        on_error: OnError::Skip,
        score: true,
    };
    Ok(model.learn(&batch, &Alone)?.0)
}

/// The means and variances of a joint query, by both methods.
fn answers(model: &Model) -> Result<Vec<f64>> {
    let rows = rows_for(&model.spec().query_schema(), 7, 3);
    let mut answers = Vec::new();
    for method in [None, Some(Method::Pitc)] {
        let options = Options { method, covariance: true, ..Options::default() };
        let predictions = model.predict(&rows, &options)?;
        answers.extend(predictions.mean.into_iter().chain(predictions.variance));
    }
    Ok(answers)
}

fn load_model(bytes: &[u8]) -> Result<()> {
    let spec = Arc::new(Spec::parse(bytes, &LIMITS)?);
    assert!(Spec::parse(spec.to_json().as_bytes(), &LIMITS).unwrap() == *spec);
    let model = learn(&Model::new(spec.clone(), Share::WHOLE)?, 0, 8)?;
    let before = answers(&model)?;
    assert!(before.iter().all(|value| value.is_finite()));

    // A batch that was accepted can never break a restart.
    let restored = Model::restore(spec, Share::WHOLE, model.save().deal(1).remove(0)).unwrap();
    assert_eq!(answers(&restored).unwrap().len(), before.len());
    Ok(())
}

fn spec_numbered(number: u8) -> Arc<Spec> {
    static SPECS: LazyLock<Vec<Arc<Spec>>> = LazyLock::new(|| {
        model_files().iter().map(|file| Spec::parse(file, &LIMITS).unwrap().into()).collect()
    });
    SPECS[usize::from(number) % SPECS.len()].clone()
}

/// The first byte of each picks the model file.
fn snapshots() -> Vec<Vec<u8>> {
    let snapshot = |number, steps| {
        let model = learn(&Model::new(spec_numbered(number), Share::WHOLE).unwrap(), 0, steps);
        [vec![number], model.unwrap().save().to_bytes()].concat()
    };
    (0..model_files().len() as u8)
        .flat_map(|number| [snapshot(number, 1), snapshot(number, 8)])
        .collect()
}

/// The state inside a snapshot file, as if its checksum had missed the damage.
fn restore_snapshot(input: &[u8]) -> Result<()> {
    let Some((&number, state)) = input.split_first() else {
        return Ok(());
    };
    let portion = Saved::from_bytes(state)?.deal(1).remove(0);
    let model = Model::restore(spec_numbered(number), Share::WHOLE, portion)?;
    model.status();
    answers(&model)?;
    answers(&learn(&model, 8, 2)?).map(drop)
}

#[cfg(fuzzing)]
mod libfuzzer {
    use std::sync::LazyLock;

    use super::{Target, target};

    static TARGET: LazyLock<Target> =
        LazyLock::new(|| target(&std::env::var("FUZZ_TARGET").unwrap()));

    // SAFETY: libFuzzer asks for these two names, and nothing else defines them.
    #[unsafe(no_mangle)]
    extern "C" fn LLVMFuzzerInitialize(_: *mut i32, _: *mut *mut *mut u8) -> i32 {
        let corpus = std::env::var("FUZZ_CORPUS").unwrap();
        for (number, seed) in (TARGET.seeds)().iter().enumerate() {
            std::fs::write(format!("{corpus}/seed-{number}"), seed).unwrap();
        }
        0
    }

    /// A panic cannot leave this function, so it aborts, and libFuzzer keeps the input.
    #[unsafe(no_mangle)]
    unsafe extern "C" fn LLVMFuzzerTestOneInput(data: *const u8, size: usize) -> i32 {
        // SAFETY: libFuzzer passes `size` readable bytes at an address that is never null.
        let _ = (TARGET.run)(unsafe { std::slice::from_raw_parts(data, size) });
        0
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    /// Edits of the seeds must be both accepted and refused, or they would show nothing.
    fn survives_edits(name: &str, cases: usize) {
        let target = super::target(name);
        let (seeds, mut random) = ((target.seeds)(), ChaCha8Rng::seed_from_u64(5));
        assert!(
            seeds.iter().filter(|seed| (target.run)(seed).is_ok()).count() >= seeds.len().min(4)
        );
        let mut accepted = 0;
        for _ in 0..cases {
            let mut bytes = seeds.choose(&mut random).unwrap().clone();
            for _ in 0..random.random_range(1..3) {
                let place = random.random_range(0..bytes.len());
                match random.random_range(0..5) {
                    0 => bytes[place] ^= 1 << random.random_range(0..8),
                    1 => bytes[place] = random.random(),
                    2 => bytes[place] = *b"0199-".choose(&mut random).unwrap(),
                    3 => drop(bytes.splice(place..place, *b"e99")),
                    _ => drop(bytes.remove(place)),
                }
            }
            accepted += usize::from((target.run)(&bytes).is_ok());
        }
        assert!(accepted > cases / 100 && accepted < cases, "{accepted}");
    }

    #[test]
    fn tables_survive_edits() {
        survives_edits("table", 10_000);
    }

    #[test]
    fn model_files_survive_edits() {
        survives_edits("model-file", 3000);
    }

    #[test]
    fn snapshots_survive_edits() {
        survives_edits("snapshot", 1000);
    }
}
