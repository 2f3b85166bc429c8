use rand::Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::model::sensor::Grid;

fn id(sensor: usize) -> String {
    format!("s{sensor:05}")
}

/// Hourly readings along a line, where sensors `k` apart correlate by `link^k`.
fn chain(sensors: usize, steps: usize, link: f32) -> History {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut values: Vec<f32> = Vec::new();
    for cell in 0..sensors * steps {
        let noise: f32 = random.sample(StandardNormal);
        let from_before =
            |before: usize| link * values[before] + (1.0 - link * link).sqrt() * noise;
        values.push(cell.checked_sub(steps).map_or(noise, from_before));
    }
    History {
        ids: (0..sensors).map(id).collect(),
        grid: Grid { interval: 3600.0, ..Grid::default() },
        steps,
        values,
        ..History::default()
    }
}

fn roads(edges: impl IntoIterator<Item = (usize, usize)>) -> Geography {
    let edges = edges.into_iter().map(|(a, b)| (id(a), id(b), 250.0));
    Geography { edges: edges.collect(), ..Geography::default() }
}

fn distance(closeness: &Closeness, a: usize, b: usize) -> f64 {
    let pairs = closeness.positions[a].iter().zip(&closeness.positions[b]);
    pairs.map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

#[test]
fn a_one_way_road_keeps_its_distances_at_any_length() {
    for sensors in [2, 30, 700] {
        let road = roads((1..sensors).map(|s| (s - 1, s)));
        let found = Closeness::find(&mut chain(sensors, 4, 0.0), &road, 0);
        for (a, b) in [(0, 1), (0, sensors - 1), (sensors / 3, sensors / 2)] {
            let error = distance(&found, a, b) / (b - a) as f64 - 1.0;
            assert!(error.abs() < 0.02, "{a} to {b} of {sensors}: {error}");
        }
    }
}

#[test]
fn side_roads_stay_apart_from_their_junctions() {
    let main_road = (1..200).map(|s| (s - 1, s));
    let comb = roads(main_road.chain((0..200).map(|s| (s, s + 200))));
    let found = Closeness::find(&mut chain(400, 4, 0.0), &comb, 0);
    for junction in 0..200 {
        let length = distance(&found, junction, junction + 200);
        assert!((0.7..1.6).contains(&length), "{junction}: {length}");
    }
}

#[test]
fn parts_lie_apart_and_a_sensor_off_the_graph_joins_its_like() {
    let mut history = chain(7, 500, 0.9);
    let graph = roads([(0, 1), (1, 2), (3, 4), (4, 5), (5, 99)]);
    let found = Closeness::find(&mut history, &graph, 0);
    assert_eq!(history.ids[7], id(99));
    assert!(history.series(7).iter().all(|value| value.is_nan()));
    assert!((distance(&found, 5, 7) - 1.0).abs() < 0.05);
    assert!(distance(&found, 2, 3) > 25.0);
    assert_eq!(found.unlisted, [6]);
    assert!(distance(&found, 5, 6) < 1.5);
    let is_on_the_page = |x: &f64| (-1e-9..1.0 + 1e-9).contains(x);
    assert!(found.map.iter().flatten().all(is_on_the_page));
}

#[test]
fn locations_keep_their_distances_across_the_date_line() {
    // At 60 degrees north a degree of longitude is half a degree of latitude.
    let places = [[60.0, 179.99], [60.0, -179.99], [60.01, 179.99], [60.04, 179.99]];
    let geography =
        Geography { locations: (0..).map(id).zip(places).collect(), ..Geography::default() };
    let found = Closeness::find(&mut chain(4, 4, 0.0), &geography, 0);
    for (other, expected) in [(1, 1.0), (2, 1.0), (3, 4.0)] {
        assert!((distance(&found, 0, other) - expected).abs() < 1e-3);
    }
    assert!(found.map[1][0] > found.map[0][0] && found.map[3][1] > found.map[0][1]);
}

#[test]
fn correlation_alone_finds_the_next_sensors_along() {
    for sensors in [40, 1500] {
        let found = Closeness::find(&mut chain(sensors, 400, 0.85), &Geography::default(), 0);
        let is_right = |&s: &usize| (found.neighbours[s][0] as usize).abs_diff(s) == 1;
        let right = (0..sensors).filter(is_right).count();
        assert!(right * 100 >= sensors * 97, "{right} of {sensors}");
        assert!(distance(&found, 10, 11) * 4.0 < distance(&found, 10, 30));
    }
}
