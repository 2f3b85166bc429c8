//! Workbooks, Parquet, archives and folders. `fuzz/samples/make.py` says what the samples hold.

use super::*;
use crate::error::ErrorKind;
use crate::fuzz::tables::{archive, workbook};

const XLSX: &[u8] = include_bytes!("../../../fuzz/samples/readings.xlsx");
const XLS: &[u8] = include_bytes!("../../../fuzz/samples/readings.xls");
const PARQUET: &[u8] = include_bytes!("../../../fuzz/samples/readings.parquet");

fn samples(layout: &str) -> Schema {
    let mut schema = Schema { wide: None, ..laid_out(layout) };
    schema
        .fields
        .iter_mut()
        .zip(["t", "s", "y"])
        .for_each(|(field, name)| field.name = name.into());
    schema
}

#[track_caller]
fn assert_sample(rows: &Rows, start: &str, value: fn(f64) -> f64) {
    let expected = (0..48).flat_map(|hour| {
        let (time, y) = (utc(start) + f64::from(hour) * 3600.0, 1.5 * f64::from(hour % 24));
        [(time, "007", value(y)), (time, "012", value(y + 100.0))]
    });
    let mut found: Vec<_> = (0..rows.len())
        .map(|i| (rows.numbers(0)[i], rows.texts(1).get(i), rows.numbers(2)[i]))
        .collect();
    found.sort_by(|a, b| a.partial_cmp(b).unwrap());
    assert_eq!(found, expected.collect::<Vec<_>>());
}

const LOCAL_START: &str = "2024-03-03T23:00Z";

#[test]
fn each_container_reads_alike_as_a_file_and_as_a_body() {
    let zipped = archive(&[("notes.txt", b"Read me first"), ("2024/a.parquet", PARQUET)]);
    for bytes in [XLSX, PARQUET, &gzip(XLSX), &zipped] {
        assert_sample(&csv(bytes, &samples("")), LOCAL_START, |y| y);
        let rows = read_all(file_of(bytes).path(), &samples(""), OnError::Refuse);
        assert_sample(&rows.unwrap(), LOCAL_START, |y| y);
    }
}

#[test]
fn an_old_workbook_is_read_only_as_a_file() {
    let rows = read_all(file_of(XLS).path(), &samples(""), OnError::Refuse);
    assert_sample(&rows.unwrap(), LOCAL_START, |y| y);
    assert_refused(strict(XLS, Media::Csv, &samples("")), &["Excel 97", "krigd ingest"]);
}

#[test]
fn a_sheet_is_chosen_by_name() {
    let rows = csv(XLSX, &samples(r#""sheet": "days", "slots": true"#));
    assert_sample(&rows, LOCAL_START, |y| y);
    assert_eq!(rows.place(95).line, 5);
    assert_refused(
        strict(XLSX, Media::Csv, &samples(r#""sheet": "May""#)),
        &["\"Rows\", \"Days\""],
    );
}

#[test]
fn parquet_types_keep_their_meaning() {
    let with = |field: usize, name: &str, kind: Kind| {
        let mut schema = samples("");
        (schema.fields[field].name, schema.fields[field].kind) = (name.into(), kind);
        strict(PARQUET, Media::Csv, &schema)
    };
    assert_sample(&with(0, "utc", Kind::Time { clock: None }).unwrap(), "2024-03-04T00:00Z", |y| y);
    let apart = with(0, "day", Kind::Time { clock: Some("clock".into()) });
    assert_sample(&apart.unwrap(), LOCAL_START, |y| y);
    assert_sample(&with(2, "decimal", Kind::Number).unwrap(), LOCAL_START, |y| -y);
    let tenths = with(2, "tenths", Kind::Number).unwrap();
    assert_eq!(
        (&tenths.numbers(2)[..3], reasons(&tenths)),
        (&[10.0, 0.15, 10.15][..], vec![(NO_TARGET, 2)])
    );
    assert_refused(with(2, "list", Kind::Number), &["no column \"list\""]);
}

#[test]
fn what_unpacks_beyond_the_limit_is_refused() {
    let limits = Limits { body_bytes: 1 << 18, ..Limits::default() };
    let text = format!("t,s,y\n{}", "1,a,2\n".repeat(30_000));
    let half = text.as_bytes();
    let far_cells: String =
        (1..40).map(|row| format!(r#"<row><c r="XFD{row}"><v>1</v></c></row>"#)).collect();
    let mut understated = archive(&[("a.csv", &half.repeat(2))]);
    let entry = understated.windows(4).rposition(|mark| mark == b"PK\x01\x02").unwrap();
    understated[entry + 24..][..4].copy_from_slice(&100_u32.to_le_bytes());
    for (bytes, kind) in [
        (archive(&[("a.csv", half), ("b.csv", half)]), ErrorKind::TooLarge),
        (archive(&[("a.csv.gz", &gzip(&half.repeat(2)))]), ErrorKind::TooLarge),
        (archive(&[("a.zip", &archive(&[("a.csv", &half.repeat(2))]))]), ErrorKind::TooLarge),
        (workbook("<row/>".repeat(50_000).as_bytes()), ErrorKind::TooLarge),
        (workbook(far_cells.as_bytes()), ErrorKind::TooLarge),
        (understated, ErrorKind::Malformed),
    ] {
        assert!(bytes.len() < 10_000);
        let error = read(&bytes, Media::Csv, &samples(""), OnError::Skip, &limits).unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
    }
    let few_rows = Limits { rows: 95, ..Limits::default() };
    for bytes in [XLSX, PARQUET] {
        assert_refused(
            read(bytes, Media::Csv, &samples(""), OnError::Skip, &few_rows),
            &["limits.rows"],
        );
    }
}

#[test]
fn a_body_that_is_measured_first_is_read_whole() {
    let row = format!("1,a,2,{}\n", "x".repeat(60_000));
    let zipped =
        archive(&[("a.csv", format!("t,s,y,note\n{}2,b,3,\n", row.repeat(300)).as_bytes())]);
    let rows = csv(zipped, &samples(""));
    assert_eq!((rows.len(), rows.texts(1).get(300)), (301, "b"));
}

#[test]
fn a_parquet_schema_that_would_overflow_the_stack_is_refused() {
    // Version 1 and a list of 2^17 elements, each a required group "g" with one child.
    let group = b"\x35\x00\x18\x01g\x15\x02\x00";
    let footer = [b"\x15\x02\x19\xFC\x80\x80\x08", &group.repeat(1 << 17)[..], b"\0"].concat();
    let file = [b"PAR1\x15", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat();
    assert_refused(strict(file, Media::Csv, &samples("")), &["nest too deeply"]);
}

#[test]
fn a_container_that_is_cut_short_gives_no_rows() {
    for bytes in [XLSX, PARQUET] {
        let cut = &bytes[..bytes.len() - 30];
        assert_refused(
            read(cut, Media::Csv, &samples(""), OnError::Skip, &Limits::NONE),
            &["cut short"],
        );
    }
}

#[test]
fn the_files_of_a_folder_share_a_date_order_and_give_their_names() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("site_ash_1.csv", "time,speed\n01/02/2024,1\n"),
        ("site_elm_1.csv", "speed;time\n2,5;13/02/2024\n"),
        ("stations.csv", "name,height\nash,12\n"),
        (".site_elm_1.csv", "time,speed\n01/02/2024,9\n"),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let layout = r#""sensor_in_name": "site_{}_*", "sensor": {"name": "sensor", "parts": []}"#;
    let schema = Schema { wide: None, ..laid_out(layout) };
    let file =
        FileRows::open(&Data::new(&[folder.path()]), &schema, OnError::Refuse, false).unwrap();
    assert_eq!(file.warnings, ["\"stations.csv\": passed over, for lack of the columns"]);
    let rows = file.gather(|_, _| Ok(())).unwrap();
    assert_eq!(rows.numbers(0), ["2024-01-31T23:00Z", "2024-02-12T23:00Z"].map(utc));
    assert_eq!((ids(&rows), rows.numbers(2)), (vec!["ash", "elm"], &[1.0, 2.5][..]));

    std::fs::write(folder.path().join("other.csv"), "time,speed\n2024-02-01,1\n").unwrap();
    assert_refused(
        read_all(folder.path(), &schema, OnError::Refuse),
        &["other.csv", "does not match"],
    );
}
