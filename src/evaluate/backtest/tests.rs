use std::collections::BTreeSet;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::*;
use crate::model::sensor::Grid;

const HOUR: f64 = 3600.0;
const WEEK: usize = 168;

/// Each reading is the number of its step.
fn counting(sensors: usize, interval: f64, steps: usize) -> History {
    let start = "2024-03-01T00:00:00+01:00".parse::<Timestamp>().unwrap().as_second() as f64;
    History {
        ids: (0..sensors).map(|sensor| sensor.to_string()).collect(),
        grid: Grid {
            interval,
            offset: start,
            zone: TimeZone::get("Europe/Berlin").unwrap(),
            ..Grid::default()
        },
        steps,
        values: (0..sensors * steps).map(|cell| (cell % steps) as f32).collect(),
        ..History::default()
    }
}

#[test]
fn a_long_table_is_held_out_after_eight_weeks_and_a_short_one_at_its_end() {
    let held_out = |sensors, interval, steps| {
        steps - split(&counting(sensors, interval, steps), None).unwrap()
    };
    assert_eq!(held_out(3, HOUR, 52 * WEEK), 44 * WEEK);
    assert_eq!(held_out(3, HOUR, 5 * WEEK), WEEK);
    assert_eq!(held_out(1, 24.0 * HOUR, 1000), 200);
    assert_eq!(held_out(500, HOUR, 52 * WEEK), 4000);
}

#[test]
fn horizons_reach_as_far_as_the_held_out_steps_allow() {
    let horizons = |weeks: usize| {
        let history = counting(1, HOUR, (8 + weeks) * WEEK);
        let seconds = default_horizons(&history, 8 * WEEK, [3.0 * HOUR].into_iter());
        Plan::new(&history, 8 * WEEK, &seconds, false).unwrap().horizons
    };
    assert_eq!(horizons(2), [1, 3, 24]);
    assert_eq!(horizons(6), [1, 3, 24, WEEK, 2 * WEEK]);
}

#[test]
fn spaced_origins_fall_on_every_hour_of_the_week() {
    let plan = Plan::new(&counting(1, HOUR, 75 * WEEK), 8 * WEEK, &[HOUR], false).unwrap();
    assert!(plan.origins().len() <= 2016);
    assert_eq!(plan.origins().map(|step| step % WEEK).collect::<BTreeSet<_>>().len(), WEEK);
}

#[test]
fn last_week_is_the_newest_known_reading_at_that_local_time() {
    let mut history = counting(1, HOUR, 8 * WEEK);
    history.values[300] = f32::NAN;
    let feed = Feed { history: &history, silent_from: vec![usize::MAX] };
    let mut baselines = Baselines::new(&feed);
    baselines.observe_through(100);
    assert!(baselines.last_week(0, 200).is_nan());
    baselines.observe_through(400);
    assert_eq!(baselines.last_week(0, 400 + WEEK), 400.0);
    assert_eq!(baselines.last_week(0, 401 + WEEK), 233.0);
    assert_eq!(baselines.last_week(0, 300 + WEEK), 132.0);
    // Clocks went forward at step 722, so that week had 167 hours.
    baselines.observe_through(750);
    assert_eq!(baselines.last_week(0, 760), 593.0);
}
