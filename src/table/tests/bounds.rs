use super::*;
use crate::error::ErrorKind;

/// The body is read at the limit and refused one below it, even when bad rows may be skipped.
#[track_caller]
fn assert_limit(body: impl AsRef<[u8]>, media: Media, schema: &Schema, key: &str, needed: usize) {
    let at = |limit| {
        let limits = serde_json::from_value(serde_json::json!({key: limit})).unwrap();
        read(body.as_ref(), media, schema, OnError::Skip, &limits)
    };
    assert!(!at(needed).unwrap().is_empty());
    let error = at(needed - 1).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooLarge);
    assert!(error.to_string().contains(&format!("limits.{key}")), "{error}");
}

#[test]
fn each_limit_holds_in_csv() {
    let body = "a,b,y,note\n1,2,3,\"lo\"\"ng\"\n1,2,,\n";
    for (key, needed) in
        [("body_bytes", body.len()), ("rows", 2), ("columns", 4), ("cell_bytes", 5)]
    {
        assert_limit(body, Media::Csv, &plain(), key, needed);
    }
    assert_limit("time,a,b,c\n0,1,2,3\n60,1,2,3\n", Media::Csv, &sensors(), "rows", 6);
}

#[test]
fn each_limit_holds_in_json() {
    let row = r#"{"a": 1, "b": 2, "y": 3, "note": [["l\u006fnger"]]}"#;
    for (body, media, depth) in
        [(format!("[{row},{row}]"), Media::Json, 4), (format!("{row}\n{row}"), Media::Ndjson, 3)]
    {
        for (key, needed) in [("rows", 2), ("columns", 4), ("cell_bytes", 6), ("nesting", depth)] {
            assert_limit(&body, media, &plain(), key, needed);
        }
    }
}

#[test]
fn the_size_limit_counts_decompressed_bytes() {
    let body = format!("a,b,y\n{}", "1,2,3\n".repeat(50_000));
    assert_limit(gzip(body.as_bytes()), Media::Csv, &plain(), "body_bytes", body.len());
}

#[test]
fn gzip_that_is_cut_short_gives_no_rows() {
    for (row, media) in [("1,2,3\n", Media::Csv), ("{\"a\":1,\"b\":2,\"y\":3}\n", Media::Ndjson)] {
        let whole = gzip(format!("a,b,y\n{}", row.repeat(200_000)).as_bytes());
        let cut = &whole[..whole.len() - 20];
        assert_refused(read(cut, media, &plain(), OnError::Skip, &Limits::NONE), &["gzip"]);
    }
}

#[test]
fn other_formats_are_named() {
    assert_refused(strict(b"7z\xBC\xAF....", Media::Csv, &plain()), &["7z", "CSV"]);
    assert_refused(strict(b"\x89PNG\0\0\0\x01", Media::Csv, &plain()), &["binary"]);
}
