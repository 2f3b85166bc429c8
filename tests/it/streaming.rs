//! Plain models over HTTP: published results, model files, and restarts.

use serde_json::{Value, json};

use crate::common::{Daemon, assert_close, column, data, plain_rows, plain_spec};

const RANKS: &[usize] = if cfg!(feature = "mpi") { &[1, 3] } else { &[1] };

#[test]
fn sarcos_in_any_batching_gives_the_reference_results() {
    let Some(folder) = data("sarcos") else { return };
    let read = |name| std::fs::read_to_string(folder.join(name)).unwrap();
    let (train, test, expected) = (read("train.csv"), read("test.csv"), read("expected.csv"));
    let (header, rows) = train.split_once('\n').unwrap();
    let rows: Vec<_> = rows.lines().collect();
    let check = |daemon: &Daemon, name: &str| {
        for method in ["pic", "pitc"] {
            let means = column(&expected, &format!("{method}_mean"));
            let reply = daemon.predict(name, &format!("method={method}"), &test);
            assert_close(&reply.field("mean"), &means, 1e-4);
            assert_close(
                &reply.field("variance"),
                &column(&expected, &format!("{method}_variance")),
                1e-4,
            );
            let reply = daemon.predict(name, &format!("method={method}&variance=false"), &test);
            assert_close(&reply.field("mean"), &means, 1e-4);
        }
    };
    for &ranks in RANKS {
        let state = tempfile::tempdir().unwrap();
        let mut daemon = Daemon::start_with(state.path(), ranks, |_| {});
        for size in [1600, 97, 3] {
            let name = format!("by{size}");
            daemon.put_model(&name, read("model.json")).ok();
            for batch in rows.chunks(size) {
                let reply = daemon.ingest(&name, &format!("{header}\n{}\n", batch.join("\n")));
                assert_eq!(reply.ok()["accepted"], batch.len());
            }
            check(&daemon, &name);
        }
        daemon.stop();
        check(&Daemon::start_with(state.path(), ranks, |_| {}), "by97");
    }
}

#[test]
fn means_alone_and_single_rows_agree_with_the_full_reply_after_sealing() {
    let state = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(state.path());
    daemon.put_model("m", plain_spec()).ok();
    let queries = plain_rows(99, 30);
    for (seed, rows) in [3, 200, 41, 1, 500].into_iter().enumerate() {
        daemon.ingest("m", &plain_rows(seed as u64, rows)).ok();
        let full = daemon.predict("m", "", &queries);
        assert_close(
            &daemon.predict("m", "variance=false", &queries).field("mean"),
            &full.field("mean"),
            1e-9,
        );
        let first = daemon.predict("m", "", &plain_rows(99, 1));
        assert_close(&first.field("mean"), &full.field("mean")[..1], 1e-10);
        assert_close(&first.field("variance"), &full.field("variance")[..1], 1e-10);
    }
}

#[test]
fn live_scores_are_those_of_predicting_each_batch_before_it_is_learnt() {
    let state = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(state.path());
    let mut spec = plain_spec();
    spec["mean"] = json!(0.25);
    daemon.put_model("m", spec).ok();
    let batch = plain_rows(1, 20);
    let y = column(&batch, "y");
    let rmse = |means: &[f64]| {
        (y.iter().zip(means).map(|(y, m)| (y - m).powi(2)).sum::<f64>() / 20.0).sqrt()
    };
    let before = rmse(&daemon.predict("m", "", &batch).field("mean"));
    daemon.ingest("m", &batch).ok();
    let quality = &daemon.get("/v1/models/m").ok()["quality"][0];
    assert_close(&[quality["rmse"].as_f64().unwrap()], &[before], 1e-9);
}

#[test]
fn categories_fill_values_and_warps_equal_a_table_encoded_by_hand() {
    let state = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(state.path());
    let mut spec = plain_spec();
    daemon.put_model("numbers", &spec).ok();
    spec["categories"] = json!({"a": {"north": 0.5, "south": 2.5}});
    spec["fill"] = json!({"a": "south", "b": 30.0});
    spec["warps"] = json!({"b": {"from": [0.0, 10.0, 40.0], "to": [0.0, 1.0, 4.0]}});
    for key in ["/support", "/cells/centers"] {
        for point in spec.pointer_mut(key).unwrap().as_array_mut().unwrap() {
            point[1] = json!(point[1].as_f64().unwrap() * 10.0);
        }
    }
    daemon.put_model("texts", &spec).ok();
    let texts = "a,b,y\nnorth,5,1\nsouth,25,-1\n,50,0.5\nnorth,,0.2\n";
    let numbers = "a,b,y\n0.5,0.5,1\n2.5,2.5,-1\n2.5,5,0.5\n0.5,3,0.2\n";
    daemon.ingest("texts", texts).ok();
    daemon.ingest("numbers", numbers).ok();
    let found = daemon.predict("texts", "", &format!("{texts}never seen,10,\n"));
    let expected = daemon.predict("numbers", "", &format!("{numbers}0,1,\n"));
    assert_close(&found.field("mean"), &expected.field("mean"), 1e-5);
}

#[test]
fn noise_factors_scale_the_noise_of_a_reading_and_nothing_else() {
    let state = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(state.path());
    let mut spec = plain_spec();
    daemon.put_model("even", &spec).ok();
    spec["noise_factors"] = json!({
        "a": {"at": [1, 3], "times": [1, 16]},
        "y": {"at": [-5, 5], "times": [(-5_f64).exp(), 5_f64.exp()]},
    });
    daemon.put_model("uneven", &spec).ok();
    for name in ["even", "uneven"] {
        daemon.ingest(name, &plain_rows(1, 100)).ok();
    }
    let queries = "a,b\n0,1\n1.5,2\n2,3\n3.9,0\n";
    let underlying = daemon.predict("even", "noise=false", queries);
    let (mean, variance) = (underlying.field("mean"), underlying.field("variance"));
    let by_a = [1.0, 2.0, 4.0, 16.0];
    let expected: Vec<_> = (0..4).map(|i| variance[i] + 0.01 * by_a[i] * mean[i].exp()).collect();

    let found = daemon.predict("uneven", "covariance=true", queries);
    assert_close(&found.field("mean"), &mean, 1e-12);
    assert_close(&found.field("variance"), &expected, 1e-12);
    assert_close(&[found.ok()["covariance"][3][3].as_f64().unwrap()], &expected[3..], 1e-12);
    assert_close(
        &daemon.predict("uneven", "noise=false", queries).field("variance"),
        &variance,
        1e-12,
    );
}

#[test]
fn a_bad_model_file_names_its_key_and_creates_nothing() {
    let state = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(state.path());
    let cases: [(&str, Value, &str); 19] = [
        ("/noise_variance", json!(0.0), "noise_variance"),
        ("/noise_variance", json!(1e-20), "noise_variance"),
        ("/noise_factors", json!({"c": {"at": [0, 1], "times": [1, 2]}}), "noise_factors"),
        ("/noise_factors/a/at", json!([1, 1]), "noise_factors.a.at"),
        ("/noise_factors/a/times", json!([1]), "noise_factors.a.times"),
        ("/noise_factors/a/times", json!([1, 0]), "noise_factors.a.times"),
        ("/mean", json!("high"), "mean"),
        ("/target", json!("a"), "target"),
        ("/inputs", json!(["a", "b", "a"]), "inputs"),
        ("/kernel", json!([]), "kernel"),
        ("/kernel/0/variance", json!(-1), "kernel[0].variance"),
        ("/kernel/0/factors/0/kind", json!("cubic"), "kernel[0].factors[0].kind"),
        ("/kernel/0/factors/0/kind", json!("periodic"), "kernel[0].factors[0].periods"),
        ("/kernel/0/factors/0/inputs", json!(["a", "c"]), "kernel[0].factors[0].inputs"),
        ("/kernel/0/factors/0/lengthscales", json!([1, 0]), "kernel[0].factors[0].lengthscales[1]"),
        ("/support/2", json!([1.0]), "support[2]"),
        ("/support/2/1", json!("north"), "support[2][1]"),
        ("/cells/scales", json!([1.0]), "cells.scales"),
        ("/cells/block_rows", json!(0), "cells.block_rows"),
    ];
    for (pointer, value, key) in cases {
        let mut spec = plain_spec();
        spec["noise_factors"] = json!({"a": {"at": [0, 1], "times": [1, 2]}});
        *spec.pointer_mut(pointer).unwrap() = value;
        let detail = daemon.put_model("m", spec).problem(422);
        assert!(detail.contains(&format!("{key}: ")), "{pointer}: {detail}");
    }
    for (key, value, words) in
        [("nois", json!(1), "`nois`"), ("format_version", json!(3), "newer krigd")]
    {
        let mut spec = plain_spec();
        spec[key] = value;
        let detail = daemon.put_model("m", spec).problem(422);
        assert!(detail.contains(words), "{detail}");
    }
    assert_eq!(daemon.get("/v1/models/m").status, 404);
    daemon.put_model("m", format!("\u{feff}{}", plain_spec())).ok();
}
