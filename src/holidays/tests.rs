use jiff::civil::Date;

use super::*;
use crate::error::Result;
use crate::table::Hints;

fn on(region: &str, day: &str) -> Option<String> {
    Holidays::region(region).unwrap().on(day.parse().unwrap()).map(String::from)
}

#[test]
fn regions_have_their_own_days_off() {
    for (region, day, name) in [
        ("us-mn", "2017-11-23", Some("Thanksgiving Day")),
        ("US-MN", "2017-10-09", None),
        ("US", "2017-10-09", Some("Columbus Day")),
        ("US-NY", "2024-02-15", None),
        ("DE-NW", "2037-06-04", Some("Corpus Christi")),
        ("DE", "2037-06-04", None),
        ("NZ-AUK", "2020-01-27", Some("Auckland Anniversary Day")),
        ("UK", "2024-04-01", Some("Easter Monday")),
        ("GB-SCT", "2024-04-01", None),
        ("BR", "2024-02-13", Some("Carnival")),
        ("Sweden", "2024-06-21", Some("Midsummer Eve")),
        ("SE", "2024-06-16", None),
    ] {
        assert_eq!(on(region, day).as_deref(), name, "{region} {day}");
    }
    assert_eq!(Holidays::region("us_minnesota").unwrap().code(), "US-MN");
    assert_eq!(Holidays::region("KR").unwrap().last_year(), 2040);
    assert_eq!(Holidays::region("IN-MH").unwrap().last_year(), 2035);
}

#[test]
fn a_holiday_keeps_its_name_when_moved_or_renamed() {
    for (region, one, other) in [
        ("US", "2021-07-05", "2023-07-04"),
        ("KR", "2023-05-29", "2024-05-15"),
        ("JP", "2020-05-06", "2021-05-03"),
        ("NZ", "2019-06-03", "2024-06-03"),
        ("TR", "2024-04-10", "2038-10-30"),
    ] {
        assert!(on(region, one).is_some());
        assert_eq!(on(region, one), on(region, other), "{region}");
    }
}

#[test]
fn an_unknown_region_gets_suggestions() {
    for (code, advice) in [
        ("US-MM", "US-MN"),
        ("KR-11", "use KR,"),
        ("Minnesota", "did you mean US-MN?"),
        ("Germny", "DE (GERMANY)"),
        ("KO", "KR (SOUTH-KOREA)"),
        ("", "ISO 3166"),
        ("한국", "ISO 3166"),
    ] {
        let error = Holidays::region(code).unwrap_err().to_string();
        assert!(error.contains(advice), "{error}");
    }
}

#[test]
fn a_time_zone_suggests_its_country() {
    assert_eq!(suggest_region("Europe/Oslo"), Some("NO"));
    assert_eq!(suggest_region("asia/calcutta"), Some("IN"));
    assert_eq!(suggest_region("US/Central"), Some("US"));
    assert_eq!(suggest_region("UTC"), None);
}

/// Each event as `name first last`.
fn read(bytes: impl AsRef<[u8]>, zone: &str) -> Result<Vec<String>> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("school.txt");
    std::fs::write(&path, bytes).unwrap();
    let events = read_calendar(&path, &Hints { timezone: Some(zone.into()), ..Hints::default() })?;
    Ok(events
        .iter()
        .map(|event| format!("{} {} {}", event.name, event.first, event.last))
        .collect())
}

/// Entries are lines parted by spaces.
fn icalendar(entries: &[&str]) -> Result<Vec<String>> {
    let entries = entries.iter().map(|lines| format!("BEGIN:VEVENT {lines} END:VEVENT "));
    let text = format!("BEGIN:VCALENDAR VERSION:2.0 {}END:VCALENDAR ", String::from_iter(entries));
    read(text.replace(' ', "\r\n"), "America/Chicago")
}

#[test]
fn a_table_of_days_or_spans_is_a_calendar() {
    let days = "date,name\n2024-03-02,Fair\n2024-03-01,Fair\n2024-03-01,Derby\n2024-03-04,Fair\n";
    assert_eq!(
        read(days, "Pacific/Auckland").unwrap(),
        ["Derby 2024-03-01 2024-03-01", "Fair 2024-03-01 2024-03-02", "Fair 2024-03-04 2024-03-04"]
    );
    let spans = "Ferien;Start_Date;End_Date\nOstern;25.03.2024;05.04.2024\nPfingsten;21.05.2024;\n";
    assert_eq!(
        read(spans, "Europe/Berlin").unwrap(),
        ["Ostern 2024-03-25 2024-04-05", "Pfingsten 2024-05-21 2024-05-21"]
    );
    // This day had no midnight there.
    let unnamed = read("date\n2018-11-04\n", "America/Sao_Paulo").unwrap();
    assert_eq!(unnamed, ["school 2018-11-04 2018-11-04"]);
}

#[test]
fn an_unclear_table_is_refused() {
    for (text, cause) in [
        ("date,end,name\n2024-03-02,2024-03-01,Fair\n", "row 1 (line 2): it ends on 2024-03-01"),
        ("date,bis,name\n2024-03-01,2024-03-05,Fair\n", "perhaps \"end\""),
        ("2024-03-01,Fair\n2024-04-01,Derby\n", "the columns \"date\""),
        ("date,name\n2024-02-30,Fair\n", "2024-02-30"),
        ("date,name\n03/04/2024,Fair\n", "03/04/2024"),
        ("date,name\n", "no events"),
    ] {
        let error = read(text, "UTC").unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("school.txt"), "{error}");
    }
}

#[test]
fn events_cover_the_local_days_that_they_touch() {
    let events = icalendar(&[
        r"SUMMARY:a\,b DTSTART;VALUE=DATE:20240309 DTEND;VALUE=DATE:20240312",
        "SUMMARY:day DTSTART;VALUE=DATE:20240401",
        "SUMMARY:utc DTSTART:20240502T010000Z DTEND:20240502T050000Z",
        "SUMMARY:zoned DTSTART;TZID=Europe/Berlin:20240602T050000 DURATION:PT3H",
        "SUMMARY:off DTSTART:20240701 STATUS:CANCELLED",
        "SUMMARY:week DTSTART:20241101 DURATION:P1W BEGIN:VALARM DURATION:PT5M END:VALARM",
    ]);
    let expected = [
        "a,b 2024-03-09 2024-03-11",
        "day 2024-04-01 2024-04-01",
        "utc 2024-05-01 2024-05-01",
        "zoned 2024-06-01 2024-06-02",
        "week 2024-11-01 2024-11-07",
    ];
    assert_eq!(events.unwrap(), expected);
    let folded =
        b"\xEF\xBB\xBFBEGIN:VEVENT\r\nSUMMARY:M\xC3\r\n \xA4rz\r\nDTSTART:20240301\r\nEND:VEVENT";
    assert_eq!(read(folded, "UTC").unwrap(), ["März 2024-03-01 2024-03-01"]);
}

/// The expected days are python-dateutil's.
#[test]
fn recurring_events_are_expanded() {
    for (start, rule, expected) in [
        ("20241128", "YEARLY;BYMONTH=11;BYDAY=4TH;COUNT=3", "20241128 20251127 20261126"),
        ("20320229", "YEARLY", "20320229 20360229 20400229"),
        ("20240513", "YEARLY;BYDAY=20MO;COUNT=2", "20240513 20250519"),
        ("20240131", "MONTHLY;UNTIL=20240531", "20240131 20240331 20240531"),
        ("20240126", "MONTHLY;BYDAY=-1FR;COUNT=3", "20240126 20240223 20240329"),
        ("20240229", "MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1;COUNT=2", "20240229 20240329"),
        ("20240806", "WEEKLY;INTERVAL=2;BYDAY=TU,SU;COUNT=3", "20240806 20240811 20240820"),
        ("20240806", "WEEKLY;INTERVAL=2;BYDAY=TU,SU;WKST=SU;COUNT=3", "20240806 20240818 20240820"),
        ("20240301T200000", "DAILY;INTERVAL=3;UNTIL=20240308T015959Z", "20240301 20240304"),
    ] {
        let events = icalendar(&[&format!("SUMMARY:x DTSTART:{start} RRULE:FREQ={rule}")]).unwrap();
        let days = expected.split(' ').map(|day| day.parse::<Date>().unwrap());
        assert_eq!(events, days.map(|day| format!("x {day} {day}")).collect::<Vec<_>>(), "{rule}");
    }
    let changed = icalendar(&[
        "UID:1 SUMMARY:x DTSTART:20240301 RRULE:FREQ=WEEKLY;COUNT=3 EXDATE:20240301 RDATE:20240601",
        "UID:1 SUMMARY:x RECURRENCE-ID:20240308 DTSTART:20240310",
    ]);
    let days = ["2024-03-10", "2024-03-15", "2024-06-01"];
    assert_eq!(changed.unwrap(), days.map(|day| format!("x {day} {day}")));
}

#[test]
fn what_cannot_be_followed_is_refused() {
    for (entry, cause) in [
        ("SUMMARY:x", "the event \"x\": it has no DTSTART"),
        ("DTSTART:20240230", "DTSTART \"20240230\""),
        ("DTSTART:20240302 DTEND:20240301", "ends before"),
        ("DTSTART:20240301 RRULE:FREQ=HOURLY", "FREQ must be"),
        ("DTSTART:20240301 RRULE:FREQ=YEARLY;BYWEEKNO=9", "BYWEEKNO=9 is not supported"),
        ("DTSTART:20240301 RRULE:FREQ=DAILY;INTERVAL=0", "INTERVAL=0"),
        ("DTSTART:20240301 BEGIN:VALARM", "cut short"),
        ("DTSTART:20240301 <html>", "<html>"),
    ] {
        let error = icalendar(&[entry]).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
