//! Months of readings: holidays, events, inputs known ahead, changes of level, and days ahead.

use std::f64::consts::TAU;
use std::fmt::Write;
use std::ops::Range;
use std::sync::LazyLock;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::Value;

use super::road::{START, Served, fit_with_summary, rms, stamp};
use crate::common::{Daemon, assert_close};

const SIZES: [f64; 2] = [100.0, 400.0];
const PER_DAY: usize = 12;
/// Days since Monday 8 January 2024, with Germany's holidays: Easter, 1 May, Ascension, Whitsun.
const FITTED: usize = 70;
const HOLIDAYS: [usize; 5] = [81, 84, 114, 122, 133];
const FAIRS: [usize; 6] = [9, 24, 38, 52, 65, 100];
const DAYS: usize = 150;

/// By step: the rain, and the noise of each sensor.
static CHANCE: LazyLock<Vec<(f64, [f64; 2])>> = LazyLock::new(|| {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let draw = |_| {
        (f64::from(random.random_bool(0.15)) * 2.0, [(); 2].map(|()| random.sample(StandardNormal)))
    };
    (0..DAYS * PER_DAY).map(draw).collect()
});

fn time(step: usize) -> jiff::Timestamp {
    stamp(START + step as f64 * 7200.0)
}

fn noon(day: usize) -> usize {
    day * PER_DAY + PER_DAY / 2
}

/// Days off have 40% of the traffic, rain takes 30%, and a fair adds half.
fn expected(step: usize, sensor: usize, is_wet: bool) -> f64 {
    let day = step / PER_DAY;
    let shape = 1.1 - (TAU * step as f64 / PER_DAY as f64).cos();
    let share = |is_on: bool, share: f64| if is_on { share } else { 1.0 };
    let is_off = day % 7 >= 5 || HOLIDAYS.contains(&day);
    SIZES[sensor]
        * shape
        * share(is_off, 0.4)
        * share(is_wet, 0.7)
        * share(FAIRS.contains(&day), 1.5)
}

fn reading(step: usize, sensor: usize) -> f64 {
    let (rain, noise) = CHANCE[step];
    expected(step, sensor, rain > 0.0) * (1.0 + 0.04 * noise[sensor])
}

fn readings(steps: Range<usize>, level: f64) -> String {
    let mut csv = String::from("time,sensor,speed,rain,dice\n");
    for step in steps {
        let (rain, dice) = (CHANCE[step].0, step * 7919 % 101);
        for sensor in 0..2 {
            writeln!(
                csv,
                "{},s{sensor},{:.2},{rain},{dice}",
                time(step),
                level * reading(step, sensor)
            )
            .unwrap();
        }
    }
    csv
}

static FIT: LazyLock<(Value, String)> = LazyLock::new(|| {
    let fairs = FAIRS.map(|day| format!("{},Fair\n", time(noon(day)).strftime("%F")));
    let calendar = tempfile::Builder::new().suffix(".csv").tempfile().unwrap();
    std::fs::write(&calendar, format!("date,name\n{}", fairs.concat())).unwrap();
    let calendar = calendar.path().to_str().unwrap();
    let flags =
        ["--sensor", "sensor", "--inputs", "rain,dice", "--holidays", "DE", "--holidays", calendar];
    fit_with_summary(&readings(0..FITTED * PER_DAY, 1.0), &flags)
});

fn served_until(day: usize) -> Served {
    let served = Served::start();
    served.create("m", &FIT.0, &readings(0..day * PER_DAY, 1.0));
    served
}

/// The larger sensor at these steps, with this cell for the rain.
fn query(steps: impl IntoIterator<Item = usize>, rain: &str) -> String {
    let rows = steps.into_iter().map(|step| format!("{},s1,{rain}\n", time(step)));
    rows.fold("time,sensor,rain\n".to_owned(), |csv, row| csv + &row)
}

#[track_caller]
fn assert_within(found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() < share, "{found} is not {expected}");
}

fn tell(daemon: &Daemon, csv: &str) -> Value {
    daemon.post_csv("/v1/models/m/inputs", csv).ok()
}

#[test]
fn fit_says_what_each_input_gains_and_doubts_the_useless_one() {
    let (spec, summary) = &*FIT;
    let gain = |name: &str| {
        let rest = summary.split(&format!("{name:?} ")).nth(1).unwrap();
        rest.split('%').next().unwrap().parse::<f64>().unwrap()
    };
    assert!(gain("rain") > 15.0 && gain("dice") < 1.0, "{summary}");
    assert!(spec["inputs"][1]["relevance"].as_f64() < spec["inputs"][0]["relevance"].as_f64());
}

#[test]
fn a_holiday_that_was_never_seen_is_a_day_off_and_an_event_has_its_own_effect() {
    let served = served_until(77);
    for day in [80, 81, 84, 85] {
        assert_within(
            served.means("m", &query([noon(day)], "0"))[0],
            expected(noon(day), 1, false),
            0.12,
        );
    }
    served.learn("m", &readings(77 * PER_DAY..97 * PER_DAY, 1.0));
    for day in [99, 100] {
        assert_within(
            served.means("m", &query([noon(day)], "0"))[0],
            expected(noon(day), 1, false),
            0.15,
        );
    }
}

#[test]
fn the_latest_input_counts_and_a_missing_one_widens_the_interval() {
    let (folder, step) = (tempfile::tempdir().unwrap(), noon(72));
    let mut daemon = Daemon::start(folder.path());
    daemon.put_model("m", &FIT.0).ok();
    daemon.ingest("m", &readings(0..FITTED * PER_DAY, 1.0)).ok();
    let ask = |daemon: &Daemon, rain: &str| {
        let reply = daemon.predict("m", "", &query([step], rain));
        (reply.field("mean")[0], reply.field("upper")[0] - reply.field("lower")[0])
    };
    let (unknown, dry, wet) = (ask(&daemon, ""), ask(&daemon, "0"), ask(&daemon, "2"));
    assert_within(dry.0, expected(step, 1, false), 0.08);
    assert_within(wet.0, expected(step, 1, true), 0.12);
    assert!(
        wet.0 < unknown.0 && unknown.0 <= dry.0 && unknown.1 > 1.2 * dry.1,
        "{unknown:?} {dry:?}"
    );

    assert_eq!(tell(&daemon, &format!("time,rain\n{},2\n", time(step)))["accepted"], 1);
    let is_like = |rain: &str, (mean, width): (f64, f64)| {
        let found = ask(&daemon, rain);
        assert_within(found.0, mean, 0.01);
        assert_within(found.1, width, 0.1);
    };
    is_like("", wet);
    tell(&daemon, &format!("time,sensor,rain\n{},s1,0\n", time(step)));
    is_like("", dry);
    is_like("2", wet);
    let before = ask(&daemon, "").0;
    daemon.stop();
    assert_close(&[ask(&Daemon::start(folder.path()), "").0], &[before], 1e-6);
}

#[test]
fn a_lockdown_carries_into_next_week() {
    let served = served_until(56);
    served.learn("m", &readings(56 * PER_DAY..60 * PER_DAY, 0.25));
    assert_within(
        served.means("m", &query([noon(67)], "0"))[0],
        0.25 * expected(noon(67), 1, false),
        0.5,
    );
}

#[test]
fn intervals_hold_from_a_step_to_two_weeks() {
    let (served, horizons) = (served_until(FITTED), [1, 3, 12, 40, 84, 168]);
    let (mut covered, mut errors) = ([0.0; 6], [const { Vec::new() }; 6]);
    let origins = (FITTED * PER_DAY..DAYS * PER_DAY - 173).step_by(5);
    for origin in origins.clone() {
        served.learn("m", &readings(origin..origin + 5, 1.0));
        let steps = horizons.map(|ahead| origin + 4 + ahead);
        let rows = steps.map(|step| format!("{},s1,{}\n", time(step), CHANCE[step].0));
        let reply = served.ask("m", &format!("time,sensor,rain\n{}", rows.concat()));
        let [mean, lower, upper] = ["mean", "lower", "upper"].map(|field| reply.field(field));
        for (i, step) in steps.into_iter().enumerate() {
            covered[i] +=
                f64::from((lower[i]..=upper[i]).contains(&reading(step, 1))) / origins.len() as f64;
            errors[i].push(mean[i] - reading(step, 1));
        }
    }
    assert!(covered.iter().all(|share| (0.9..=1.0).contains(share)), "{covered:?}");
    let last_week = rms(
        (FITTED * PER_DAY..DAYS * PER_DAY).map(|step| reading(step, 1) - reading(step - 84, 1))
    );
    let ratios = errors.map(|errors| rms(errors) / last_week);
    assert!(ratios.iter().all(|&ratio| ratio < 0.4), "{ratios:?}");
}

#[test]
fn nothing_jumps_between_a_step_and_a_month_ahead() {
    let served = served_until(FITTED);
    let first = time(FITTED * PER_DAY).as_second() as f64;
    // Either side of each step and each half step, where one part hands over to the next.
    let times =
        (0..720).flat_map(|hour| [-0.5, 0.5].map(|side| first + f64::from(hour) * 3600.0 + side));
    let reply = served.ask(
        "m",
        &times.fold("time,sensor\n".to_owned(), |csv, time| csv + &format!("{},s1\n", stamp(time))),
    );
    for field in ["mean", "lower", "upper"] {
        let jump =
            reply.field(field).chunks(2).map(|pair| (pair[1] - pair[0]).abs()).fold(0.0, f64::max);
        assert!(jump < 1.0, "{field} jumps by {jump}");
    }
}

#[cfg(feature = "mpi")]
#[test]
fn holidays_and_inputs_do_not_depend_on_the_ranks() {
    let [one, three] = [1, 3].map(|ranks| {
        let served = Served::start_in(tempfile::tempdir().unwrap(), ranks);
        served.create("m", &FIT.0, &readings(60 * PER_DAY..80 * PER_DAY, 1.0));
        tell(&served.daemon, &format!("time,rain\n{},2\n", time(noon(82))));
        served.answers("m", &query((80..86).map(noon), ""))
    });
    assert_close(&three, &one, 1e-4);
}
