use super::*;

#[test]
fn the_header_is_found_below_titles_and_above_stray_lines() {
    let body = "Counts, March;;\nsep=;\nSensor;17;\n\n;;\n# Á ; B_ ;note;Y\n1;2;\"x;\ny\";3\n# pause\n# Á ; B_ ;note;Y\n4;5;;6;;\n;;\n\u{1A}";
    let rows = csv(body, &plain());
    assert_eq!((rows.numbers(0), rows.numbers(2)), (&[1.0, 4.0][..], &[3.0, 6.0][..]));
    assert_eq!(reasons(&rows), [("a comment", 1), ("the header again", 1)]);
    assert_eq!(rows.place(1).to_string(), "row 4 (line 11)");
}

#[test]
fn an_exact_name_outranks_a_similar_one() {
    assert_eq!(
        csv("A,a,b,y,Y\n9,1,2,3,9\n", &plain()).columns(),
        csv("a,b,y\n1,2,3", &plain()).columns()
    );
    assert_refused(
        strict("a,b,y,y\n1,2,3,3\n1,2,3,4\n", Media::Csv, &plain()),
        &["row 2", "twice"],
    );
}

#[test]
fn a_missing_column_is_named_beside_those_that_are_there() {
    assert_refused(
        strict("a;speed\n1;2\n", Media::Csv, &plain()),
        &["no column \"b\", \"y\"", "\"speed\""],
    );
    // This must not pass for a wide table with the sensors `id` and `speed`.
    assert_refused(
        strict("time,id,speed\n0,1,2\n", Media::Csv, &sensors()),
        &["no column \"sensor\""],
    );
}

#[test]
fn a_table_of_one_column_keeps_its_commas() {
    let schema = Schema { fields: plain().fields[..1].to_vec(), ..plain() };
    assert_eq!(csv("a\n1,5\n2\n", &schema).numbers(0), [1.5, 2.0]);
    assert_eq!(csv("a\n1.125\n2\n", &schema).numbers(0), [1.125, 2.0]);
}

#[test]
fn every_row_is_accepted_or_skipped_with_a_reason() {
    let body = b"a,b,y,note\n1,2,3\n1,2\n1,2,3,,5\nx,2,3,\n,2,3,\nx,2,,\n4,5,6,ok\n";
    let rows = read(body, Media::Csv, &plain(), OnError::Skip, &Limits::NONE).unwrap();
    assert_eq!(rows.numbers(2), [3.0, 6.0]);
    let expected = [
        "too few cells",
        "too many cells",
        "not a number",
        "a value is missing",
        "no target value",
    ];
    assert_eq!(reasons(&rows), expected.map(|reason| (reason, 1)));
    assert_refused(strict(body, Media::Csv, &plain()), &["row 2 (line 3)", "column \"y\""]);
}

#[test]
fn an_open_quote_does_not_swallow_rows() {
    for body in ["a,b,y,note\n1,2,3,\"x\n4,5,6,y\n", "a,b,y,note\n1,2,3,\"x\n4,5,6,\"y\"\n"] {
        assert_refused(
            read(body.as_bytes(), Media::Csv, &plain(), OnError::Skip, &Limits::NONE),
            &["line 2", "quote"],
        );
    }
}

#[test]
fn tables_without_rows_are_fine() {
    for (body, media) in [
        ("", Media::Csv),
        ("a,b,y", Media::Csv),
        ("[]", Media::Json),
        (r#"{"rows": []}"#, Media::Json),
        ("\n", Media::Ndjson),
    ] {
        assert!(strict(body, media, &plain()).unwrap().numbers(2).is_empty());
    }
}

#[test]
fn wide_rows_become_a_row_per_reading() {
    let rows = csv("Title\n,time,007,12,x\n0,2024-03-01,1.5,,3\n1,2024-03-02,4\n", &sensors());
    assert_eq!((ids(&rows), rows.numbers(2)), (vec!["007", "x", "007"], &[1.5, 3.0, 4.0][..]));
    assert_eq!(reasons(&rows), [("no target value", 3)]);
    assert_refused(
        strict("time,a,b\n0,1,2\n60,1", Media::Csv, &sensors()),
        &["row 2", "ends before"],
    );
    let mixed =
        r#"[{"time": 0, "a": 1, "b": null}, {"time": 0, "sensor": "c", "speed": 2, "lane": 3}]"#;
    assert_eq!(ids(&strict(mixed, Media::Json, &sensors()).unwrap()), ["a", "c"]);
}

#[test]
fn remarks_in_a_wide_table_are_not_a_sensor() {
    let table = |rows| format!("time,a,note\n{}", "0,1,checked\n".repeat(rows));
    let rows = csv(table(10), &sensors());
    assert_eq!((ids(&rows), rows.skipped().total()), (vec!["a"; 10], 0));
    // One row cannot show that, so it takes the model's word.
    assert_refused(strict(table(1), Media::Csv, &sensors()), &["column \"note\""]);
    let schema = with_format(sensors(), r#"{"columns": {"note": {"text": true}}}"#);
    assert_eq!(ids(&csv(table(1) + "60,,2\n", &schema)), ["a", "note"]);
}

#[test]
fn ids_stay_text() {
    let rows = csv(
        "time,sensor,speed\n0,007,1\n0,NA,1\n0,1e3,1\n0,\"=\"\"08\"\"\",1\n0,1.0,1\n",
        &sensors(),
    );
    assert_eq!(ids(&rows), ["007", "NA", "1e3", "08", "1.0"]);
    let row = |id| format!("{{\"time\": 0, \"sensor\": {id}, \"speed\": 1}}\n");
    let lines = ["12", "12.0", "\"007\"", "12345678901234567890", r#""\u00e9\"\ud83d\ude00""#]
        .map(row)
        .concat();
    let rows = strict(lines, Media::Ndjson, &sensors()).unwrap();
    assert_eq!(ids(&rows), ["12", "12", "007", "12345678901234567890", "é\"😀"]);
}

#[test]
fn ids_lose_their_padding_in_any_encoding_and_inside_a_formula() {
    let body =
        b"time,sensor,speed\n0,\x1aZ\xe4hler\xa0,1\n0,\"=\"\" 7 \"\"\",1\n0,\xc4\x85x\xe4\x85,1\n";
    assert_eq!(ids(&csv(body, &sensors())), ["Zähler", "7", "Ä…xä…"]);
}

#[test]
fn json_may_hold_more_than_its_rows() {
    let body = r#"{"a": 9, "meta": {"rows": [1]}, "rows": [{"Y": 3, "b": "2", "a": 1, "x": [{"]": "}"}]}, {"a": 1, "b": 2, "y": NaN}], "n": 2}"#;
    let rows = strict(body, Media::Json, &plain()).unwrap();
    assert_eq!(rows.columns(), csv("a,b,y\n1,2,3", &plain()).columns());
    assert_eq!(rows.skipped().total(), 1);
}

#[test]
fn broken_json_is_refused_with_its_place() {
    let row = r#"{"a": 1, "b": 2, "y": 3}"#;
    for body in [
        format!("[{row}"),
        format!("[{row},]"),
        format!("[{row}] x"),
        format!("[{row} {row}]"),
        "[{a: 1}]".into(),
    ] {
        assert_refused(strict(body, Media::Json, &plain()), &["invalid JSON on line 1"]);
    }
    assert_refused(
        strict(format!("{{\"data\": [{row}]}}"), Media::Json, &plain()),
        &["none of the columns"],
    );
    assert_refused(strict("[[1, 2, 3]]", Media::Json, &plain()), &["row 1", "object"]);
    assert_refused(
        strict(r#"[{"a": [1], "b": 2, "y": 3}]"#, Media::Json, &plain()),
        &["column \"a\"", "array"],
    );
    let lines = format!("{row}\n{{\"a\": 1, \"b\n{row}\n");
    let rows =
        read(lines.as_bytes(), Media::Ndjson, &plain(), OnError::Skip, &Limits::NONE).unwrap();
    assert_eq!((rows.len(), reasons(&rows)), (2, vec![("not a JSON object", 1)]));
}

#[test]
fn a_copy_keeps_other_columns_and_runs_no_formula() {
    let body = "Time;lane;sensor;speed\n25.03.2024;2;=cmd();1,125\n";
    let (names, columns) = columns_of(body.as_bytes(), Media::Csv, &sensors(), 0.0).unwrap();
    assert_eq!(names, ["time", "sensor", "speed", "lane"]);
    let cells: Vec<_> = columns.iter().map(|column| safe_cell(column.get(0))).collect();
    assert_eq!(cells, ["2024-03-25T00:00:00Z", "'=cmd()", "1.1250", "2"]);
    assert_eq!(safe_cell("-1.5"), "-1.5");
}
