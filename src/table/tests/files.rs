use super::*;

fn expecting(names: &[&str]) -> Hints {
    Hints { expected: names.iter().map(|&name| name.into()).collect(), ..Hints::default() }
}

#[test]
fn a_survey_tells_what_each_column_holds() {
    let rows: String = (0..40)
        .map(|i| {
            let value = if i == 7 { "#DIV/0!".into() } else { format!("{i},5") };
            format!("{}/03/2024;{};{value};road {};\n", i % 28 + 1, i % 3, i % 2)
        })
        .collect();
    let file = file_of(format!("Export of 1 April\n\nDay;Lane;Débit;Road;Unused\n{rows}"));
    let survey = survey(file.path(), &Hints::default()).unwrap();
    let found: Vec<_> =
        survey.columns.iter().map(|c| (&*c.name, c.content, c.distinct, c.missing)).collect();
    let expected = [
        ("Day", Content::Time, 28, 0),
        ("Lane", Content::Number, 3, 0),
        ("Débit", Content::Number, 40, 0),
        ("Road", Content::Text, 2, 0),
        ("Unused", Content::Empty, 0, 40),
    ];
    assert_eq!((survey.rows, &found[..]), (40, &expected[..]));
    assert_eq!(survey.column("debit").unwrap().name, "Débit");
}

#[test]
fn an_empty_file_is_not_a_table_without_rows() {
    assert_refused(read_all(file_of("\n").path(), &plain(), OnError::Skip), &["empty"]);
    assert!(read_all(file_of("a,b,y\n").path(), &plain(), OnError::Skip).unwrap().is_empty());
}

#[test]
fn only_decisions_that_matter_are_kept() {
    let file = file_of("time,other,sensor,speed\n13/03/2024,01/02/2024,a,1.5\n");
    let schema = survey(file.path(), &expecting(&["speed"]))
        .unwrap()
        .schema(sensors().fields, None)
        .unwrap();
    assert_eq!(
        serde_json::to_string(&schema.format).unwrap(),
        r#"{"columns":{"time":{"date_order":"day_first"}}}"#
    );
}

#[test]
fn flags_settle_what_a_file_cannot() {
    let file = file_of("time;1;2\n01/03/2024;1.234;987\n");
    let read_with = |hints: Hints| {
        let schema = survey(file.path(), &hints)?.schema(sensors().fields, sensors().wide)?;
        read_all(file.path(), &schema, OnError::Refuse)
    };
    let mut hints = expecting(&["time"]);
    assert_refused(
        read_with(hints.clone()),
        &["--month-first", &file.path().display().to_string()],
    );
    hints.date_order = Some(DateOrder::MonthFirst);
    assert_refused(read_with(hints.clone()), &["--decimal-comma"]);
    for (mark, first) in [(DecimalMark::Comma, 1234.0), (DecimalMark::Point, 1.234)] {
        let rows = read_with(Hints { decimal_mark: Some(mark), ..hints.clone() }).unwrap();
        assert_eq!(
            (rows.numbers(0)[0], rows.numbers(2)),
            (utc("2024-01-03T00:00Z"), &[first, 987.0][..])
        );
    }
}

#[test]
fn a_large_file_streams_under_the_decision_of_its_last_row() {
    let rows: String =
        (0..60_000).map(|i| format!("01/03/2024;\"s\n{}\";1.234\r\n", i % 7)).collect();
    let body = format!("time;sensor;speed\r\n{rows}13/03/2024;last;1.234,5\r\n");
    let file = file_of(gzip(body.as_bytes()));
    let batches = FileRows::open(&Data::new(&[file.path()]), &sensors(), OnError::Refuse, false)
        .unwrap()
        .in_batches_of(25_000);
    assert_eq!(
        batches.map(|rows| rows.unwrap().len()).collect::<Vec<_>>(),
        [25_000, 25_000, 10_001]
    );
    let joined = FileRows::open(&Data::new(&[file.path()]), &sensors(), OnError::Refuse, false)
        .unwrap()
        .in_batches_of(9_999)
        .gather(|_, _| Ok(()))
        .unwrap();
    assert_eq!((joined.numbers(0)[0], joined.numbers(2)[0]), (utc("2024-03-01T00:00Z"), 1234.0));
    assert_eq!(joined.place(60_000).to_string(), "row 60001 (line 120002)");
    assert!(joined == csv(&body, &sensors()));
}
