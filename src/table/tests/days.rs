//! Tables with a row per day and a column per time slot.

use super::*;

const HOUR: f64 = 3600.0;

fn days() -> Schema {
    laid_out(r#""slots": true"#)
}

fn joined(cells: impl Iterator<Item = impl ToString>) -> String {
    cells.map(|cell| cell.to_string()).collect::<Vec<_>>().join(",")
}

fn hours_header() -> String {
    format!("sensor,time,{}", joined((0..24).map(|hour| format!("{hour}:00"))))
}

/// Hours since `midnight`, with the readings.
fn by_hour(rows: &Rows, midnight: &str) -> Vec<(f64, f64)> {
    let hours = rows.numbers(0).iter().map(|time| (time - utc(midnight)) / HOUR);
    hours.zip(rows.numbers(2).iter().copied()).collect()
}

/// Each reading is the number of its hour.
fn counting(hours: u32) -> Vec<(f64, f64)> {
    (0..hours).map(|hour| (hour.into(), hour.into())).collect()
}

#[test]
fn slots_are_known_by_any_usual_name() {
    fn twelve(hour: u32) -> (u32, &'static str) {
        ((hour + 11) % 12 + 1, if hour % 24 < 12 { "AM" } else { "PM" })
    }
    type Naming = (u32, fn(u32) -> String);
    let namings: [Naming; 13] = [
        (96, |n| format!("V{n:02}")),
        (24, |n| format!("H{:02}", n + 1)),
        (24, |n| format!("{}", n + 1)),
        (48, |n| format!("hh_{n}")),
        (24, |n| format!("Hour {n}")),
        (48, |n| format!("{:02}{:02}", n / 2, n % 2 * 30)),
        (96, |n| format!("{:02}:{:02}:00", n / 4, n % 4 * 15)),
        (24, |n| format!("{n}-{} Uhr", n + 1)),
        (24, |n| format!("{n:02}:00 - {n:02}:59")),
        (24, |n| format!("{} {}", twelve(n).0, twelve(n).1)),
        (24, |n| format!("{}:00-{}:00{}", twelve(n).0, twelve(n + 1).0, twelve(n + 1).1)),
        (24, |n| format!("_{}_00_{}_00{}", twelve(n).0, twelve(n + 1).0, twelve(n + 1).1)),
        (24, |n| format!("count_{n:02}00_to_{:02}00", n + 1)),
    ];
    for (count, name) in namings {
        let (names, values) = (joined((0..count).map(name)), joined(0..count));
        let rows =
            csv(format!("sensor,lat,time,{names},total\na,52.5,2024-01-15,{values},9\n"), &days());
        let expected = (0..count).map(|n| (f64::from(n * 24) / f64::from(count), f64::from(n)));
        assert_eq!(by_hour(&rows, "2024-01-14T23:00Z"), expected.collect::<Vec<_>>(), "{names}");
        assert_eq!(rows.texts(1).values, ["a"]);
    }
}

#[test]
fn slots_named_by_their_ends_finish_at_the_next_midnight() {
    let rows = csv("sensor,time,6:00,12:00,18:00,0:00\na,2024-01-15,1,2,3,4\n", &days());
    assert_eq!(
        by_hour(&rows, "2024-01-14T23:00Z"),
        [(6.0, 1.0), (12.0, 2.0), (18.0, 3.0), (24.0, 4.0)]
    );
}

#[test]
fn the_times_may_stand_in_a_second_header_row() {
    let (times, names) = (",,0:00,6:00,12:00,18:00", "sensor,time,night,morning,noon,evening");
    for header in [format!("{times}\n{names}"), format!("{names}\n{times}")] {
        let rows = csv(format!("{header}\na,2024-01-15,0,6,12,18\n"), &days());
        assert_eq!(by_hour(&rows, "2024-01-14T23:00Z"), [0.0, 6.0, 12.0, 18.0].map(|x| (x, x)));
    }
}

#[test]
fn the_numbers_may_stand_under_one_name_for_all_slots() {
    let table = format!(
        "sensor,time,Hour\n,,{},Total\na,2024-01-15,{},276\n",
        joined(1..=24),
        joined(0..24)
    );
    assert_eq!(by_hour(&csv(table, &days()), "2024-01-14T23:00Z"), counting(24));
}

#[test]
fn numbered_things_are_not_slots() {
    for names in [joined((1..=24).map(|n| format!("sensor {n}"))), joined(101..=124)] {
        let rows = csv(format!("time,{names}\n2024-01-15,{}\n", joined(0..24)), &days());
        assert_eq!(rows.texts(1).values.len(), 24);
    }
}

#[test]
fn a_flag_beside_each_reading_can_keep_it() {
    let names = joined((1..=24).map(|n| format!("H{n:02},V{n:02}")));
    let cells = joined((0..24).map(|n| format!("{n},{}", if n < 20 { "V" } else { "N" })));
    let table = format!("sensor,time,{names}\na,2024-01-15,{cells}\n");
    assert_eq!(by_hour(&csv(&table, &days()), "2024-01-14T23:00Z"), counting(24));
    let rows = csv(&table, &laid_out(r#""slots": true, "where": {"flag": ["V"]}"#));
    assert_eq!(by_hour(&rows, "2024-01-14T23:00Z"), counting(20));
    assert_eq!(reasons(&rows), [(UNWANTED, 4)]);
}

#[test]
fn a_flag_may_come_before_its_reading() {
    let (names, cells) =
        (joined((1..=24).map(|n| format!("V{n},H{n}"))), joined((0..24).map(|n| format!("V,{n}"))));
    let rows = csv(format!("sensor,time,{names}\na,2024-01-15,{cells}\n"), &days());
    assert_eq!(by_hour(&rows, "2024-01-14T23:00Z"), counting(24));
}

#[test]
fn a_day_of_23_hours_has_a_gap_or_a_shorter_row() {
    let later = joined(2..23);
    for cells in [format!("0,1,,{later}"), format!("0,1,0,{later}"), format!("0,1,{later},")] {
        let rows = csv(format!("{}\na,2024-03-31,{cells}\n", hours_header()), &days());
        assert_eq!(by_hour(&rows, "2024-03-30T23:00Z"), counting(23), "{cells}");
    }
}

#[test]
fn a_day_of_25_hours_has_a_longer_row_or_its_hour_twice() {
    let numbered = format!("sensor,time,{}", joined((1..=25).map(|n| format!("H{n}"))));
    let twice = hours_header().replace(",2:00,", ",2:00,2:00,");
    let lettered = numbered.replace(",H3,", ",H3A,H3B,").replace(",H25", "");
    for header in [hours_header(), numbered, twice, lettered] {
        let rows = csv(format!("{header}\na,2024-10-27,{}\n", joined(0..25)), &days());
        assert_eq!(by_hour(&rows, "2024-10-26T22:00Z"), counting(25), "{header}");
    }
    let on_the_clock = format!("{}\na,2024-10-27,0,1,2,{}\n", hours_header(), joined(4..25));
    let mut expected = counting(25);
    expected.remove(3);
    assert_eq!(by_hour(&csv(on_the_clock, &days()), "2024-10-26T22:00Z"), expected);
}

#[test]
fn a_bad_day_is_refused_with_its_cause() {
    let day = |cells: String| {
        strict(format!("{}\na,2024-01-15,{cells}", hours_header()), Media::Csv, &days())
    };
    assert_refused(day(joined(1..=25) + "\n"), &["25th hour", "--timezone"]);
    assert_refused(day(joined(0..9)), &["ends before"]);
    assert_refused(day(format!("0,1x,{}\n", joined(2..24))), &["\"1x\"", "slot \"1:00\""]);
}

#[test]
fn each_slot_counts_against_the_limit_of_rows() {
    let table = format!("{}\na,2024-01-15,{}\n", hours_header(), joined(0..24));
    let limits = Limits { rows: 23, ..Limits::default() };
    assert_refused(
        read(table.as_bytes(), Media::Csv, &days(), OnError::Skip, &limits),
        &["limits.rows"],
    );
}
