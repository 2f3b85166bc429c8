//! One horizon's sparse GP: the features' ranges, the metric and support set, and the variances.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::metric::{Example, Learner};
use super::{Settings, quantile, rounded};
use crate::error::Result;
use crate::gp::linalg::{self, column, column_mut};
use crate::gp::{Posterior, Summary};
use crate::model::sensor::{FEATURES, Feature, HorizonSpec, TrainingRow, summarise};

/// The latest rows are held out while the variances are chosen.
const HELD_OUT: f64 = 0.15;
/// Ratios of the noise variance to the kernel's, from the most cautious down. Unusual held-out
/// days favour still larger ones, which then keep the served model from learning.
const NOISE_RATIOS: [f64; 4] = [30.0, 10.0, 3.0, 1.0];
const MOST_SUPPORT: usize = 256;
/// Passes over the rows. More would learn their accidents.
const EPOCHS: usize = 5;
const MOST_EXAMPLES: usize = 1_300_000;
/// The errors of a longer horizon overlap, so it has less to teach: by this power of its steps.
const OVERLAP_POWER: f64 = 0.4;
/// Enough for the choice of the variances.
const MOST_JUDGED_ROWS: usize = 60_000;
/// With fewer rows, held-out ones say too little and cautious defaults stand.
const LEAST_ROWS: usize = 200;

/// `rows` are in order of time.
pub(super) fn fit(
    outline: &HorizonSpec,
    rows: &[TrainingRow],
    settings: &Settings,
) -> Result<HorizonSpec> {
    let mut spec = outline.clone();
    let change = measure(&mut spec, rows);
    let example = |row: &TrainingRow| Example {
        features: spec.standardise(Feature::ALL, &row.features).map(|feature| feature as f32),
        target: (f64::from(row.change).clamp(-spec.largest_change, spec.largest_change) / change)
            as f32,
        weight: row.weight,
    };
    let examples: Vec<_> = rows.iter().map(example).collect();
    let suited = ((rows.len() as f64).sqrt() as usize / 2)
        .clamp(2 * FEATURES, if settings.quick { 64 } else { MOST_SUPPORT });
    let random = ChaCha8Rng::seed_from_u64(settings.seed ^ u64::from(spec.steps) << 32);
    let mut learner = Learner::new(&examples, settings.support.unwrap_or(suited).max(1), random);
    learner.write(&mut spec);
    (spec.noise_variance, spec.variance, spec.linear_variance) =
        (change.powi(2), change.powi(2) / 30.0, change.powi(2) / 30.0);
    spec.error = 0.8 * change;

    if rows.len() >= LEAST_ROWS {
        let budget = (EPOCHS * rows.len()).min(if settings.quick {
            MOST_EXAMPLES / 25
        } else {
            (MOST_EXAMPLES as f64 / f64::from(spec.steps).powf(OVERLAP_POWER)) as usize
        });
        let split = rows.len() - (HELD_OUT * rows.len() as f64) as usize;
        learner.train(&examples[..split], budget * 6 / 10, [1.0, 0.3]);
        learner.write(&mut spec);
        choose_variances(&mut spec, &rows[..split], &rows[split..])?;
        learner.train(&examples, budget * 4 / 10, [0.6, 0.0]);
        learner.write(&mut spec);
    }
    for value in
        [&mut spec.noise_variance, &mut spec.variance, &mut spec.linear_variance, &mut spec.error]
    {
        *value = rounded(*value);
    }
    Ok(spec)
}

/// Sets the ranges of the features and of the change. Returns the change's standard deviation.
fn measure(spec: &mut HorizonSpec, rows: &[TrainingRow]) -> f64 {
    let sample: Vec<_> = rows.iter().step_by((rows.len() / 50_000) | 1).collect();
    let total = sample.iter().map(|row| f64::from(row.weight)).sum::<f64>().max(1e-9);
    let statistics = |part: &dyn Fn(&TrainingRow) -> f32| {
        let mut values: Vec<f64> = sample.iter().map(|row| part(row).into()).collect();
        let (low, high) = (quantile(&mut values, 2e-4), quantile(&mut values, 1.0 - 2e-4));
        let weighted = |term: &dyn Fn(f64) -> f64| {
            sample
                .iter()
                .map(|row| f64::from(row.weight) * term(f64::from(part(row)).clamp(low, high)))
                .sum::<f64>()
                / total
        };
        let center = weighted(&|value| value);
        (low, high, center, weighted(&|value| (value - center).powi(2)).sqrt())
    };
    let (low, high, drift, spread) = statistics(&|row| row.change);
    // Where nothing has moved yet, a tenth of the sensor's unit is a guess for the calibration to mend.
    let change = Some(spread.hypot(drift)).filter(|&change| change > 1e-9).unwrap_or(0.1);
    spec.largest_change = rounded(high.max(-low).clamp(6.0 * change, 15.0 * change));
    for feature in 0..FEATURES {
        let (low, high, center, spread) = statistics(&|row| row.features[feature]);
        // A feature that is flat in a short history, such as the profile's, will move later.
        let spread = spread.max(0.1 * change);
        spec.low.push(rounded(low.clamp(center - 12.0 * spread, center - 4.0 * spread)));
        spec.high.push(rounded(high.clamp(center + 4.0 * spread, center + 12.0 * spread)));
        spec.center.push(rounded(center));
        spec.spread.push(rounded(spread));
    }
    change
}

/// Picks the variances under which the served model best forecasts the held-out rows.
fn choose_variances(
    spec: &mut HorizonSpec,
    earlier: &[TrainingRow],
    held_out: &[TrainingRow],
) -> Result<()> {
    // With many rows the linear term's prior is swamped. With few, it may be all that can be learnt.
    let linear_shares: &[f64] = if earlier.len() < 30_000 { &[0.3, 30.0] } else { &[0.3] };
    let held_out: Vec<_> = held_out.iter().step_by((held_out.len() / 20_000) | 1).collect();
    let earlier = &earlier
        .iter()
        .step_by((earlier.len() / MOST_JUDGED_ROWS) | 1)
        .copied()
        .collect::<Vec<_>>();
    let (mut trial, mut least) = (spec.clone(), f64::MAX);
    for share in linear_shares {
        (trial.variance, trial.linear_variance) =
            (spec.noise_variance, share * spec.noise_variance);
        let prior = trial.prior()?;
        let summary = summarise(&trial, Feature::ALL, &prior, earlier);
        let features = prior.features(
            &trial
                .points(held_out.iter().map(|row| trial.standardise(Feature::ALL, &row.features))),
        );
        for ratio in NOISE_RATIOS {
            let mut weaker = Summary::zeros(summary.support());
            weaker.add_scaled(ratio.recip(), &summary);
            let mut errors: Vec<f64> = held_out
                .iter()
                .map(|row| f64::from(row.change).clamp(-spec.largest_change, spec.largest_change))
                .collect();
            linalg::add_product(
                column_mut(&mut errors),
                -1.0,
                features.as_ref(),
                column(&Posterior::new(&weaker)?.weights),
            );
            let squared: f64 = errors.iter().map(|error| error * error).sum();
            if squared < 0.998 * least {
                least = squared;
                (spec.variance, spec.linear_variance) =
                    (trial.variance / ratio, trial.linear_variance / ratio);
                spec.error = super::mean(errors.iter().map(|error| error.abs()))
                    .max(0.02 * spec.noise_variance.sqrt());
            }
        }
    }
    Ok(())
}
