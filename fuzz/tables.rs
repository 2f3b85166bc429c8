//! The table reader's targets: plain text, each layout, and workbooks, Parquet and archives.

use std::io::{Cursor, Write};

use zip::write::{SimpleFileOptions, ZipWriter};

use crate::error::Result;
use crate::limits::Limits;
use crate::table::{self, Field, Kind, Media, Missing, OnError, Schema, Wide};

/// Small enough that every run is quick, and that an input can reach each of them.
pub(super) const LIMITS: Limits = Limits {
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

/// The first byte of each picks the medium and the schema.
pub(super) fn texts() -> Vec<Vec<u8>> {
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

pub(super) fn read_text(input: &[u8]) -> Result<()> {
    let Some((choice, bytes)) = input.split_first() else {
        return Ok(());
    };
    let format = match choice & 4 {
        0 => "{}",
        _ => r#"{"timezone": "Europe/Berlin", "missing": ["-999"]}"#,
    };
    let media = [Media::Csv, Media::Json, Media::Ndjson, Media::Csv][usize::from(choice & 3)];
    check(bytes, media, &schema(format, (choice & 8 != 0).then(|| "c".to_owned())), &LIMITS)
}

const JOINED: &str = r#"{"time": {"name": "t", "parts": ["yr", "mo", "dy", "hr"]},
    "sensor": {"name": "s", "parts": ["a", "b#2"]}, "exclude": ["x*"]}"#;
const SLOTS: &str = r#"{"slots": true}"#;
const FLAGGED: &str = r#"{"slots": true, "where": {"flag": ["V"]}}"#;

/// Layouts, each with a table that it reads.
const LAYOUTS: [(&str, &str); 8] = [
    ("{}", "t,s,y\nUTC,,km/h\n2024-03-01 08:00,a,1\n2024-03-01 09:00,a,2\nTotal,,3\nSource: us\n"),
    (
        "{}",
        "# t                 s        y\n2024-03-01 08:00    Elm St   1.5\n2024-03-01 09:00    b\n",
    ),
    (r#"{"columns": ["t", "s", "y"]}"#, "2024-03-01T08:00 a 1 9\n2024-03-01T09:00 a 2 9\n"),
    (JOINED, "yr,mo,dy,hr,a,b,b,y\n24,3,1,8,p,q,r,1\n2024,03,01,0930,x,q,r,2\n"),
    (
        JOINED,
        r#"[{"yr": 2024, "mo": 3, "dy": 1, "hr": 8, "a": 1, "b#2": 2, "y": 3}, {"t": 1, "k": 2}]"#,
    ),
    (
        SLOTS,
        "s,t,12-1AM,1-2AM,2-3AM,2-3AM,3-4AM,4-5AM\na,2024-10-27,1,2,3,4,5,6\na,2024-03-31,1,2,0,,5,6\n",
    ),
    (FLAGGED, "s;t;0:00;f;6:00;f;12:00;f;18:00;f\na;31.03.2024;1,5;V;2;N;3;V;-;V\n"),
    (FLAGGED, "t,a,a flag,b,status\n2024-03-01 08:00,1,V,2,N\n"),
];

/// The first byte of each picks the layout.
pub(super) fn layouts() -> Vec<Vec<u8>> {
    (0..).zip(LAYOUTS).map(|(choice, (_, table))| [&[choice], table.as_bytes()].concat()).collect()
}

pub(super) fn read_layout(input: &[u8]) -> Result<()> {
    let Some((&choice, bytes)) = input.split_first() else {
        return Ok(());
    };
    let layout = LAYOUTS[usize::from(choice) % LAYOUTS.len()].0;
    let format = format!(r#"{{"timezone": "Europe/Berlin", "layout": {layout}}}"#);
    let media = if bytes.starts_with(b"[") { Media::Json } else { Media::Csv };
    check(bytes, media, &schema(&format, None), &LIMITS)
}

/// Checksums stop nearly every edit of a workbook, so an input that starts with `<` is packed
/// afterwards, as the rows of its sheet.
pub(super) fn containers() -> Vec<Vec<u8>> {
    let rows = r#"<row><c t="str"><v>t</v></c><c t="inlineStr"><is><t>a</t></is></c></row>
        <row r="3"><c r="A3" s="1"><v>45352.25</v></c><c r="B3"><v>1.5</v></c></row>
        <row><c t="d"><v>2024-03-01T08:00:00</v></c><c t="e"><v>#N/A</v></c></row>"#;
    vec![
        rows.into(),
        archive(&[("a.csv", b"t,s,y\n1,a,2\n"), ("b/c.json", br#"[{"t": 2, "a": 3}]"#)]),
        include_bytes!("samples/readings.xlsx").into(),
        include_bytes!("samples/readings.parquet").into(),
    ]
}

pub(super) fn read_container(input: &[u8]) -> Result<()> {
    let bytes = if input.starts_with(b"<") { workbook(input) } else { input.to_vec() };
    let limits = Limits { body_bytes: 1 << 20, ..LIMITS };
    check(&bytes, Media::Csv, &schema(r#"{"layout": {}}"#, None), &limits)
}

pub(crate) fn archive(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// The least workbook around the XML of these rows. Style 1 is a date and time.
pub(crate) fn workbook(rows: &[u8]) -> Vec<u8> {
    let link = |kind: &str, target: &str| {
        let kind =
            format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(
            r#"<Relationships><Relationship Id="r1" Type="{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let book = br#"<workbook><sheets><sheet name="A" r:id="r1"/></sheets></workbook>"#;
    let styles = br#"<styleSheet><cellXfs><xf/><xf numFmtId="22"/></cellXfs></styleSheet>"#;
    let sheet = [b"<worksheet><sheetData>", rows, b"</sheetData></worksheet>"].concat();
    archive(&[
        ("[Content_Types].xml", b"<Types/>"),
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml").as_bytes()),
        ("xl/workbook.xml", book),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/sheet1.xml").as_bytes()),
        ("xl/styles.xml", styles),
        ("xl/worksheets/sheet1.xml", &sheet),
    ])
}

fn schema(format: &str, clock: Option<String>) -> Schema {
    Schema {
        fields: vec![
            Field::new("t", Kind::Time { clock }, Missing::Refuse),
            Field::new("s", Kind::Text, Missing::Refuse),
            Field::new("y", Kind::Number, Missing::SkipRow),
        ],
        format: serde_json::from_str(format).unwrap(),
        wide: Some(Wide { sensor: 1, value: 2 }),
    }
}

fn check(bytes: &[u8], media: Media, schema: &Schema, limits: &Limits) -> Result<()> {
    let strict = table::read(bytes, media, schema, OnError::Refuse, limits);
    let lenient = table::read(bytes, media, schema, OnError::Skip, limits);
    assert!(strict.is_err() || strict == lenient, "skipping changed a table that has no bad row");
    let rows = lenient?;
    assert!(rows.len() + rows.skipped().total() as usize <= limits.rows);
    assert!(rows.numbers(0).iter().chain(rows.numbers(2)).all(|value| value.is_finite()));

    // What `ingest` would send reads back as the same rows.
    let sent = table::to_csv(&rows, schema).unwrap();
    let again = table::read(&sent, Media::Csv, schema, OnError::Refuse, &Limits::NONE).unwrap();
    assert_eq!(again.numbers(2), rows.numbers(2));
    assert!(again.texts(1).iter().eq(rows.texts(1).iter()), "{again:?} {rows:?}");
    assert!(again.numbers(0).iter().zip(rows.numbers(0)).all(|(a, b)| (a - b).abs() < 1e-3));
    Ok(())
}
