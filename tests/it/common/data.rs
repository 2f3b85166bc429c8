use std::path::PathBuf;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

/// A file of the public data sets, or `None` after a visible skip.
pub fn data(file: &str) -> Option<PathBuf> {
    let Some(folder) = std::env::var_os("KRIGD_TEST_DATA") else {
        assert!(std::env::var_os("CI").is_none(), "CI needs KRIGD_TEST_DATA");
        super::skip("KRIGD_TEST_DATA is not set (see docs/datasets.md)");
        return None;
    };
    let path = PathBuf::from(folder).join(file);
    assert!(path.exists(), "{} is missing", path.display());
    Some(path)
}

/// One numeric column of a CSV text.
pub fn column(csv: &str, name: &str) -> Vec<f64> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let index = reader.headers().unwrap().iter().position(|h| h == name);
    let index = index.unwrap_or_else(|| panic!("no column {name}"));
    let cell = |row: csv::Result<csv::StringRecord>| row.unwrap()[index].parse().unwrap();
    reader.records().map(cell).collect()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    assert!(!found.is_empty());
    for (i, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!((a - b).abs() <= tolerance, "at {i}: {a}, expected {b}");
    }
}

/// A small model of `y` over `a` and `b` in [0, 4), with four cells of 64 rows.
pub fn plain_spec() -> Value {
    let support: Vec<_> = (0..16).map(|i| [(i / 4) as f64 + 0.5, (i % 4) as f64 + 0.5]).collect();
    json!({
        "target": "y", "inputs": ["a", "b"], "mean": 0.0, "noise_variance": 0.01,
        "kernel": [{"variance": 1.0, "factors": [
            {"kind": "squared_exponential", "inputs": ["a", "b"], "lengthscales": [1.0, 1.0]}
        ]}],
        "support": support,
        "cells": {"inputs": ["a", "b"], "scales": [1.0, 1.0], "block_rows": 64,
                  "centers": [[1.0, 1.0], [1.0, 3.0], [3.0, 1.0], [3.0, 3.0]]}
    })
}

/// CSV rows of `y = sin(a) cos(b) + noise` for [`plain_spec`]. They also serve as queries.
pub fn plain_rows(seed: u64, rows: usize) -> String {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut csv = String::from("a,b,y\n");
    for _ in 0..rows {
        let (a, b): (f64, f64) = (random.random_range(0.0..4.0), random.random_range(0.0..4.0));
        let y = a.sin() * b.cos() + random.random_range(-0.17..0.17);
        csv += &format!("{a:.5},{b:.5},{y:.5}\n");
    }
    csv
}

/// Equal but for their numbers, which are close.
#[track_caller]
pub fn assert_alike(found: &Value, expected: &Value, tolerance: f64) {
    fn take_numbers(value: &mut Value, numbers: &mut Vec<f64>) {
        match value {
            Value::Number(_) => numbers.extend(std::mem::replace(value, 0.into()).as_f64()),
            Value::Array(items) => items.iter_mut().for_each(|it| take_numbers(it, numbers)),
            Value::Object(items) => items.values_mut().for_each(|it| take_numbers(it, numbers)),
            _ => {}
        }
    }
    let [found, expected] = [found, expected].map(|value| {
        let (mut rest, mut numbers) = (value.clone(), Vec::new());
        take_numbers(&mut rest, &mut numbers);
        (rest, numbers)
    });
    assert_eq!(found.0, expected.0);
    if !expected.1.is_empty() {
        assert_close(&found.1, &expected.1, tolerance);
    }
}
