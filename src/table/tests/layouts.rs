//! Margins, aligned columns, joined columns and flags.

use super::*;

const HEADER: &str = "time,sensor,speed\n";
const TWO_ROWS: &str = "2024-03-01 08:00,a,1\n2024-03-01 09:00,a,2\n";

#[track_caller]
fn assert_two_rows(rows: &Rows, id: &str) {
    assert_eq!(rows.numbers(0), ["2024-03-01T07:00Z", "2024-03-01T08:00Z"].map(utc));
    assert_eq!((ids(rows), rows.numbers(2)), (vec![id; 2], &[1.0, 2.0][..]));
}

#[test]
fn units_totals_and_notes_are_passed_over_and_counted() {
    for units in
        ["TS,,km/h\n,,Avg\n", "20d,15s,14n\n----,----,----\n", "yyyy-mm-dd,id,m/s\n,,\"[1]\"\n"]
    {
        for footer in
            ["Total,,3\nMean,,1.5\n", ",,3\n(2 rows affected)\n", "Source: us, 2024\nEnd\n"]
        {
            let rows = csv(format!("{HEADER}{units}{TWO_ROWS}{footer}"), &laid_out(""));
            assert_two_rows(&rows, "a");
            assert_eq!(
                reasons(&rows),
                [("units or labels under the header", 2), ("a total or a note", 2)]
            );
        }
    }
}

#[test]
fn a_bad_row_is_no_margin_wherever_it_stands() {
    for bad in
        ["2024-13-01 08:00,a,1\n", "2024-03-01 10:00,a,fast\n", "soon,a,1\n", ",a,1\n", "2024-03-0"]
    {
        let bad = format!("{}\n", bad.trim_end());
        for rows in [[&bad, TWO_ROWS, ""], [TWO_ROWS, &bad, TWO_ROWS], [TWO_ROWS, &bad, ""]] {
            let table = HEADER.to_owned() + &rows.concat();
            assert!(strict(&table, Media::Csv, &laid_out("")).is_err(), "{table}");
        }
    }
    let note_inside = format!("{HEADER}{TWO_ROWS}power cut\n{TWO_ROWS}");
    assert_refused(strict(note_inside, Media::Csv, &laid_out("")), &["row 3"]);
}

#[test]
fn a_model_without_a_layout_has_no_margins() {
    assert_refused(
        strict(format!("{HEADER}{TWO_ROWS}Total,,3\n"), Media::Csv, &sensors()),
        &["Total"],
    );
}

#[test]
fn a_plain_table_has_margins_too() {
    let table = format!("a,b,y\nm,s,kg\n{}Total,12,18\n", "1,2,3\n".repeat(6));
    let rows = csv(table, &with_format(plain(), r#"{"layout": {}}"#));
    assert_eq!((rows.numbers(2), rows.skipped().total()), (&[3.0; 6][..], 2));
}

#[test]
fn columns_may_be_aligned_with_spaces() {
    for (table, id) in [
        ("time sensor speed\n2024-03-01T08:00 a 1\n2024-03-01T09:00 a 2\n", "a"),
        (
            "time\u{A0}sensor\u{A0}speed\n2024-03-01T08:00 a\u{A0}1\u{A0}000e-3\n2024-03-01T09:00 a 2\n",
            "a",
        ),
        ("# Logger 7\n#time sensor speed\n2024-03-01 08:00 a 1\n2024-03-01 09:00 a 2\n", "a"),
        (
            "time sensor speed\n2024-03-01T08:00 \"Elm St\" 1\n2024-03-01T09:00 \"Elm St\" 2\n",
            "Elm St",
        ),
        (
            "time              sensor  air temp  speed\n\
             2024-03-01 08:00  Elm St       3.5      1\n\
             2024-03-01 09:00  Elm St                2\n",
            "Elm St",
        ),
        (
            "time             sensor     speed\n\
             2024-03-01 08:00 Elm St               1\n\
             2024-03-01 09:00 Elm St               2\n",
            "Elm St",
        ),
    ] {
        assert_two_rows(&csv(table, &laid_out("")), id);
    }
    let gap = "time sensor temp speed\n2024-03-01T08:00 a 3 1\n2024-03-01T09:00 a 2\n";
    assert_refused(strict(gap, Media::Csv, &laid_out("")), &["row 2", "line up"]);
}

#[test]
fn the_header_is_told_from_descriptions_without_a_name_to_go_by() {
    let rows = TWO_ROWS.repeat(200);
    for (above, rows) in [
        ("Logger,Shed,v7\n".to_owned(), &rows),
        ("lat,lon,height,zone\n52.5,13.4,38,GMT\n".to_owned(), &rows),
        ("#dateTime,string,double\n".to_owned(), &rows),
        ("long name,of,column,x\n".repeat(280), &rows),
        (String::new(), &rows.replace('\n', ",\n")),
    ] {
        let file = file_of(format!("{above}{HEADER}{rows}"));
        let hints = Hints { layout: Some(Layout::default()), ..Hints::default() };
        let columns = survey(file.path(), &hints).unwrap().columns;
        assert!(
            columns.iter().map(|column| &column.name).eq(["time", "sensor", "speed"]),
            "{above}"
        );
    }
}

#[test]
fn a_span_of_time_is_read_as_its_start() {
    let table = "time;sensor;speed\n01.03.2024 08:00 - 01.03.2024 09:00;a;1\n\
                 01.03.2024 09:00 - 01.03.2024 10:00 (CET/CEST);a;2\n";
    assert_two_rows(&csv(table, &laid_out("")), "a");
}

#[test]
fn given_names_serve_a_table_with_or_without_a_header() {
    let schema = laid_out(r#""columns": ["time", "sensor", "speed"]"#);
    for table in
        [TWO_ROWS.to_owned(), TWO_ROWS.replace('\n', ",9,9\n"), format!("{HEADER}{TWO_ROWS}")]
    {
        assert_two_rows(&csv(table, &schema), "a");
    }
    assert_eq!(csv("2024-03-01 08:00,a,1", &schema).len(), 1);
    assert_refused(strict(TWO_ROWS, Media::Csv, &laid_out("")), &["no header", "--columns"]);
}

#[test]
fn a_time_and_an_id_may_span_columns() {
    let schema = laid_out(
        r#""time": {"name": "time", "parts": ["YY", "MM", "DD", "hh", "mm"]},
           "sensor": {"name": "sensor", "parts": ["site", "lane"]}"#,
    );
    let table = "YY,MM,DD,hh,mm,site,lane,speed\n24,3,1,8,0,07,N,1\n2024,03,01,09,00,07,N,2\n";
    assert_two_rows(&csv(table, &schema), "07/N");
    assert_two_rows(&csv(HEADER.to_owned() + &TWO_ROWS.replace(",a,", ",07/N,"), &schema), "07/N");
    let json = r#"[{"YY": 2024, "MM": 3, "DD": 1, "hh": 8, "mm": 0, "site": "07", "lane": "N", "speed": 1},
                   {"time": "2024-03-01T09:00", "sensor": "07/N", "speed": 2}]"#;
    assert_two_rows(&strict(json, Media::Json, &schema).unwrap(), "07/N");
    assert_refused(
        strict(table.replace("lane", "x"), Media::Csv, &schema),
        &["no column \"lane\""],
    );
    assert_refused(
        strict(table.replace("24,3,1", "24,2,30"), Media::Csv, &schema),
        &["2024-02-30"],
    );
}

#[test]
fn columns_of_one_name_are_told_by_number() {
    let table = "time,speed,sensor,speed\n2024-03-01 08:00,7,a,1\n2024-03-01 09:00,8,a,2\n";
    let mut schema = laid_out("");
    assert_refused(strict(table, Media::Csv, &schema), &["speed#1", "speed#2"]);
    schema.fields[2].name = "speed#2".into();
    assert_two_rows(&csv(table, &schema), "a");
}

#[test]
fn flags_and_excluded_columns_are_not_sensors() {
    let table = "time,7 (Elm),Air quality,Sum A,7-status,Sum A flag\n\
                 2024-03-01 08:00,1,5,6,0,0\n2024-03-01 09:00,2,5,7,4,0\n";
    let rows = csv(table, &laid_out(r#""exclude": ["sum*"]"#));
    assert_eq!(rows.texts(1).values, ["7 (Elm)", "Air quality"]);
    let rows = csv(table, &laid_out(r#""exclude": ["sum*", "air*"], "where": {"flag": ["0"]}"#));
    assert_eq!(rows.numbers(2), [1.0]);
}

#[test]
fn rows_are_kept_by_id_or_by_value() {
    let table = "time,sensor,kind,speed\n2024-03-01 08:00,a,car,1\n2024-03-01 08:00,a,bus,7\n\
                 2024-03-01 09:00,test 1,car,8\n2024-03-01 09:00,a,car,2\n";
    let rows = csv(table, &laid_out(r#""exclude": ["test ?"], "where": {"kind": ["car"]}"#));
    assert_two_rows(&rows, "a");
    assert_eq!(reasons(&rows), [(UNWANTED, 2)]);
}

#[test]
fn a_space_that_does_not_break_makes_no_new_sensor() {
    let long = "time,sensor,speed\n2024-03-01 08:00,Elm St,1\n2024-03-01 09:00,Elm\u{A0}St,2\n";
    let wide = "time,Elm\u{A0}St\u{200B}\n2024-03-01 08:00,1\n2024-03-01 09:00,2\n";
    for table in [long, wide] {
        assert_two_rows(&csv(table, &laid_out("")), "Elm St");
    }
}

#[test]
fn an_accent_written_apart_or_padding_makes_no_new_sensor() {
    let table =
        "time,sensor,speed\n2024-03-01 08:00,Cafe\u{301},1\n2024-03-01 09:00,Caf\u{E9}\0,2\n";
    assert_two_rows(&csv(table, &laid_out("")), "Caf\u{E9}");
}

#[test]
fn a_wide_body_cannot_lose_the_part_of_its_ids_that_a_file_name_gives() {
    let (schema, rows) = (laid_out(r#""sensor_in_name": "{}""#), TWO_ROWS.replace(",a,", ","));
    assert_refused(strict(format!("time,in\n{rows}"), Media::Csv, &schema), &["krigd ingest"]);
    assert_two_rows(&csv(format!("time,gate/in\n{rows}"), &schema), "gate/in");
}

#[test]
fn a_pattern_of_file_names_leaves_their_dates_out() {
    let pattern = |names: &[&str]| pattern_of_names(names);
    assert_eq!(pattern(&["x/elm_2024-01.csv", "x/ash_2024-02.csv"]).unwrap(), "{}_????-??");
    assert_eq!(pattern(&["elm/01.csv", "elm/02.csv", "ash/01.csv"]).unwrap(), "{}/*");
    assert_eq!(pattern(&["elm.csv.gz", "ash.xlsx"]).unwrap(), "{}");
}
