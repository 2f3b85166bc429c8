//! What must hold for any bytes: the table reader, the model file and the snapshot decoder give a
//! sound result or an error, and never panic.
//!
//! `fuzz/run` drives these with libFuzzer. The unit tests drive them with seeded edits.

pub(crate) mod tables;

use std::sync::{Arc, LazyLock};

use serde_json::{Value, json};

use self::tables::LIMITS;
use crate::error::Result;
use crate::gp::{Alone, Share};
use crate::model::sensor::{FEATURES, Feature, INPUTS};
use crate::model::{Batch, BatchKind, Method, Model, Options, Spec};
use crate::table::{Column, Field, Kind, OnError, Rows, Schema};

const START: f64 = 1_711_371_900.0;

struct Target {
    seeds: fn() -> Vec<Vec<u8>>,
    /// An error is a fine outcome. Only a panic is a finding.
    run: fn(&[u8]) -> Result<()>,
}

fn target(name: &str) -> Target {
    match name {
        "table" => Target { seeds: tables::texts, run: tables::read_text },
        "layout" => Target { seeds: tables::layouts, run: tables::read_layout },
        "container" => Target { seeds: tables::containers, run: tables::read_container },
        "model-file" => Target { seeds: model_files, run: load_model },
        "snapshot" => Target { seeds: snapshots, run: restore_snapshot },
        _ => panic!("the targets are table, layout, container, model-file and snapshot"),
    }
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
    let restored = Model::restore(spec, &mut &saved(&model)[..], &Alone).unwrap();
    assert_eq!(answers(&restored).unwrap().len(), before.len());
    Ok(())
}

fn saved(model: &Model) -> Vec<u8> {
    let mut state = Vec::new();
    model.save(&mut state, &Alone).unwrap();
    state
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
        [vec![number], saved(&model.unwrap())].concat()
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

    let model = Model::restore(spec_numbered(number), &mut { state }, &Alone)?;
    model.sensor_status();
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
    fn layouts_survive_edits() {
        survives_edits("layout", 3000);
    }

    #[test]
    fn containers_survive_edits() {
        survives_edits("container", 1500);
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
