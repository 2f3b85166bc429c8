use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;

use super::*;
use crate::table::Media;

fn apply(keys: &str, topic: &str, payload: impl AsRef<[u8]>) -> Piece {
    let settings = toml::from_str(&format!("kind = 'mqtt'\nmodel = 'm'\n{keys}")).unwrap();
    let content = Content::Bytes(payload.as_ref().into());
    let message = Message { arrival: 1_741_076_100.25, ..Message::new(content, topic.into()) };
    Mapping::new(&settings).unwrap().bind(&Columns::of_roads()).unwrap().apply(&message, 1000)
}

#[track_caller]
fn rows(keys: &str, topic: &str, payload: &str) -> Value {
    let Piece::Lines(lines) = apply(keys, topic, payload) else { panic!("{payload}") };
    let lines = String::from_utf8(lines).unwrap();
    lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect()
}

#[test]
fn plain_messages_join_unless_one_could_spoil_the_next() {
    let lines = Piece::Lines(b"{\"a\":  1.10}\n{\"a\":2}\n".into());
    assert_eq!(apply("", "t", "[{\"a\":\r\n1.10}, {\"a\":2}]"), lines);
    assert_eq!(apply("", "t", "\u{FEFF}{\"a\":  1.10}\n{\"a\":2}"), lines);
    let row = Piece::CsvRow { header: b"a,b\n".into(), row: b"1,2\n".into() };
    assert_eq!(apply("", "t", "a,b\r\n1,2\r\n"), row);
    for json in ["{\"rows\": [{\"a\": 1}]}", "{\"a\": NaN}", "[1]", "{\"a\": "] {
        assert_eq!(apply("", "t", json), Piece::Whole(Media::Json));
    }
    for csv in ["a,b\n\"1,2", "title\na,b\n1,2", "41.5"] {
        assert_eq!(apply("", "t", csv), Piece::Whole(Media::Csv));
    }
}

#[test]
fn pointers_reach_into_nested_json_and_fall_back_to_the_document() {
    let keys = "rows = '/features'\nsensor = '/properties/id'\ntime = '/updated'\n\
                value = '/properties/km~1h'\ncolumns = { rain = '/weather/0' }";
    let feature = |id, speed| json!({"properties": {"id": id, "km/h": speed}});
    let payload =
        json!({"updated": "T", "weather": [2], "features": [feature(7, 41), feature(8, 9)]});
    let row = |id, speed| json!({"sensor": id, "time": "T", "speed": speed, "rain": 2});
    assert_eq!(rows(keys, "t", &payload.to_string()), json!([row(7, 41), row(8, 9)]));
    for other_shape in ["{\"features\": [{\"battery\": 3}]}", "{}", "online", " "] {
        assert!(matches!(apply(keys, "t", other_shape), Piece::Bad(_)), "{other_shape}");
    }
}

#[test]
fn a_bare_number_takes_its_sensor_from_the_topic_and_its_time_from_its_arrival() {
    for (place, sensor) in [("1", "hall"), ("-1", "door"), ("1..", "hall/door")] {
        let keys = format!("sensor = 'topic:{place}'\ntime = 'arrival'");
        let row = json!({"speed": 41.5, "sensor": sensor, "time": "2025-03-04T08:15:00.25Z"});
        assert_eq!(rows(&keys, "zigbee/hall/door", "41.5\n"), json!([row]));
    }
}

#[test]
fn a_pointer_names_a_column_of_csv() {
    let found = rows("sensor = '/station'\nvalue = '/v'", "t", "station;v;time\n007;41,5;T\n");
    let row = json!({"station": "007", "v": "41,5", "time": "T", "sensor": "007", "speed": "41,5"});
    assert_eq!(found, json!([row]));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]

    #[test]
    fn whatever_joins_a_batch_is_whole_lines(payload in r#"[\[\]{}":,a1\n\r ]{0,14}"#) {
        for keys in ["", "sensor = 'topic:-9'\ntime = '/a'"] {
            if let Piece::Lines(lines) = apply(keys, "t", &payload) {
                for line in lines.split_inclusive(|&byte| byte == b'\n') {
                    prop_assert!(line.ends_with(b"\n") && serde_json::from_slice::<Row>(line).is_ok());
                }
            }
        }
    }
}
