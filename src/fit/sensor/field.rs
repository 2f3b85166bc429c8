//! The field's kernel, by maximum likelihood on patches shaped like the blocks that will be served.

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::cells::Cells;
use super::replay::FieldValues;
use super::{mean, rounded, squared_distance};
use crate::error::Result;
use crate::fit::history::History;
use crate::fit::likelihood::Hyper;
use crate::fit::optimise::{Search, maximise};
use crate::fit::support::greedy;
use crate::gp::{Alone, Factor, Kernel, Observations, Points, Shape, Term};
use crate::model::KernelSpec;
use crate::model::sensor::{Calendar, FieldSpec, Input, SensorSpec, SiteSpec, Spot, input_names};

const PATCHES: usize = 96;
const PATCH_ROWS: usize = 128;
/// Steps that a full block holds, and that its successor starts with.
const BLOCK_STEPS: usize = 10;
const CONTEXT_STEPS: usize = 4;
const SUPPORT: usize = 48;

pub(super) fn fit(
    spec: &SensorSpec,
    history: &History,
    cells: &Cells,
    sample: &[usize],
    values: &FieldValues,
    quick: bool,
    random: &mut ChaCha8Rng,
) -> Result<FieldSpec> {
    let (calendar, names) = (Calendar::new(spec)?, input_names(spec.dimensions()));
    let patch = |(number, &cell): (usize, &usize)| {
        let sensors: Vec<_> = cells.heard(cell).take(PATCH_ROWS / 4).collect();
        let steps = (PATCH_ROWS / sensors.len()).min(history.steps);
        // Only the first cycle says anything of the seasonal terms.
        let latest = if number % 8 == 0 { calendar.steps_per_cycle() as usize } else { usize::MAX };
        let first = random.random_range(0..=latest.min(history.steps - steps));
        let (mut points, mut targets) = (Points::empty(names.len()), Vec::new());
        for sensor in sensors {
            let spot = Spot::of_sensor(spec, sensor);
            for (step, found) in values[&sensor].iter().enumerate().skip(first).take(steps) {
                if let Some([value, unknown]) = found.map(|found| found.map(f64::from)) {
                    points.push(&spot.point(history.time(step), unknown, &calendar));
                    targets.push(value);
                }
            }
        }
        Observations::new(points, targets)
    };
    let count =
        (history.readings() / PATCH_ROWS + 1).min(if quick { PATCHES / 6 } else { PATCHES });
    let patches: Vec<_> = sample
        .iter()
        .cycle()
        .take(count)
        .enumerate()
        .map(patch)
        .filter(|patch| !patch.is_empty())
        .collect();

    let mut hyper = starting_point(spec, names.len());
    let rows: usize = patches.iter().map(Observations::len).sum();
    if rows > 0 {
        let all_factors = hyper
            .kernel
            .terms
            .iter()
            .enumerate()
            .flat_map(|(t, term)| (0..term.factors.len()).map(move |f| (t, f)));
        let search = Search {
            evaluations: if quick { 12 } else { 40 },
            learn_mean: false,
            // A few rows must not rule out what they have not happened to show.
            reach: (rows as f64).ln().clamp(2.0, 9.0) / 1.8,
            least_noise: 2e-3,
            tied_lengthscales: all_factors.collect(),
        };
        hyper = maximise(&hyper, &patches, &search)?.hyper;
    }

    let mut candidates = Points::empty(names.len());
    for _ in 0..20 * SUPPORT {
        let spot = Spot::of_sensor(spec, random.random_range(0..spec.sensors.len()));
        let time =
            history.time(0) + (random.random::<f64>() * spec.profile.cycle.seconds()).round();
        candidates.push(&spot.point(time, 1.0, &calendar));
    }
    let support = greedy(&hyper.kernel, &candidates, SUPPORT, &Alone)?;
    let widest = (0..cells.members.len()).map(|cell| cells.heard(cell).count()).max().unwrap_or(1);
    let block_rows = (BLOCK_STEPS * widest).clamp(BLOCK_STEPS * 18, 4096);
    Ok(FieldSpec {
        kernel: KernelSpec::describe(&hyper.kernel, &names),
        noise_variance: hyper.noise_variance,
        unseen_variance: unseen_variance(spec, cells),
        block_rows,
        context_rows: block_rows * CONTEXT_STEPS / BLOCK_STEPS,
        support: support.into_iter().map(|point| candidates.row(point).to_vec()).collect(),
    })
}

/// Seasonal terms for the whole network and by position; local ones by position, over the wider
/// area, and for each sensor alone.
fn starting_point(spec: &SensorSpec, inputs: usize) -> Hyper {
    let stationary = |shape, inputs: Vec<usize>, length: f64| Factor::Stationary {
        shape,
        lengthscales: vec![length; inputs.len()],
        inputs,
    };
    let same = |input: Input| Factor::SameCategory { inputs: vec![input as usize], between: 0.0 };
    let lasting = |steps: f64| {
        stationary(Shape::Matern12, vec![Input::Time as usize], steps * spec.interval_seconds)
    };
    let near = |spacings: f64| {
        stationary(Shape::Matern12, (Input::Remoteness as usize..inputs).collect(), spacings)
    };
    let unknown = || Factor::Linear {
        inputs: vec![Input::Unknown as usize],
        centers: vec![0.0],
        lengthscales: vec![1.0],
    };
    let seasonal = || Factor::Periodic {
        inputs: vec![Input::LocalTime as usize],
        periods: vec![spec.profile.cycle.seconds()],
        lengthscales: vec![0.5],
    };
    let term = |variance, local, factors| Term { variance, factors, local };
    let terms = vec![
        term(0.5, false, vec![unknown(), seasonal()]),
        term(0.5, false, vec![unknown(), seasonal(), near(20.0), same(Input::Network)]),
        term(0.3, true, vec![lasting(6.0), near(5.0), same(Input::Network)]),
        term(0.2, true, vec![lasting(40.0), near(30.0), same(Input::Network)]),
        term(0.3, true, vec![lasting(8.0), same(Input::Sensor)]),
        term(0.3, true, vec![lasting(60.0), same(Input::Sensor), unknown()]),
    ];
    Hyper { kernel: Kernel { terms }, noise_variance: 0.2, mean: 0.0 }
}

/// How far a sensor's profile is from its nearest neighbour's: the gap between their means, and
/// half the variance of the profile itself.
fn unseen_variance(spec: &SensorSpec, cells: &Cells) -> f64 {
    let of_site = |site: &SiteSpec| {
        let own = site.statistics?;
        let others = cells
            .heard(site.cell)
            .map(|other| &spec.sensors[other])
            .filter(|other| other.id != site.id);
        let others = others.filter_map(|other| {
            Some((squared_distance(&site.position, &other.position), other.statistics?.mean))
        });
        let nearest = others
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(own.mean + own.deviation, |(_, mean)| mean);
        Some(
            (own.mean - nearest).powi(2)
                + 0.5 * (own.deviation.powi(2) - own.scale.powi(2)).max(0.0),
        )
    };
    rounded(mean(spec.sensors.iter().filter_map(of_site)))
}
