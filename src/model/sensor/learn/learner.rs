//! Learning a batch, one step of the data's time after another.
//!
//! Every rank follows every sensor, which is light. The heavy work is gathered and shared out:
//! the field's rows by cell, the forecaster's in turn. One sum over the ranks then merges both.

use std::sync::Arc;

use rayon::prelude::*;

use super::intake::Incoming;
use crate::error::Result;
use crate::gp::{Arrivals, Observations, Peers, Summary};
use crate::model::learning::{Batch, Learnt, Score, Surprise};
use crate::model::sensor::forecast::{
    PRIOR_VARIANCE, Spreads, Stratum, TrainingRow, complete_forecasts,
};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{LONGEST_GAP, Spot};
use crate::model::sensor::state::{Arrival, Entry, Recorded, SENSORS_PER_TASK, Standing};
use crate::table::format_time;

/// Rounds between checkpoints, which start close together while the model changes fast.
const CHECKPOINT_ROUNDS: std::ops::RangeInclusive<u64> = 4..=144;
/// Readings gathered before they are merged, however large the batch.
const MOST_GATHERED: usize = 200_000;
/// Forgetting comes in this many instalments per half-life.
const INSTALMENTS: f64 = 16.0;
/// A reading this many standard deviations from its forecast is reported.
const SURPRISING: f64 = 8.0;
const MOST_SURPRISES: usize = 20;
/// The calibration remembers a day and a half, unless that is too many steps or too few errors.
const CALIBRATION_CYCLES: f64 = 1.5;
const MOST_CALIBRATION_STEPS: f64 = 1500.0;
const LEAST_ERRORS: f64 = 2000.0;

/// Rows that wait to be merged.
struct Gathered {
    readings: usize,
    field: Observations,
    cells: Vec<usize>,
    context_only: Vec<bool>,
    /// This rank's, by horizon.
    training: Vec<Vec<TrainingRow>>,
}

impl Gathered {
    fn new(model: &SensorModel) -> Self {
        Self {
            readings: 0,
            field: Observations::empty(model.field.prior().support().dimension()),
            cells: Vec::new(),
            context_only: Vec::new(),
            training: vec![Vec::new(); model.forecasters.len()],
        }
    }

    fn arrivals(&self) -> Arrivals<'_> {
        Arrivals { rows: &self.field, cells: &self.cells, context_only: &self.context_only }
    }
}

/// A model on its way to the next version.
struct Learner<'a> {
    model: SensorModel,
    batch: &'a Batch<'a>,
    peers: &'a dyn Peers,
    gathered: Gathered,
    learnt: Learnt,
    /// By horizon, for the scores.
    spreads: Vec<Spreads>,
}

impl SensorModel {
    pub fn learn(&self, batch: &Batch, peers: &dyn Peers) -> Result<(Self, Learnt)> {
        let score = |horizon_seconds| Score { horizon_seconds, ..Score::default() };
        let learnt = Learnt {
            skipped: batch.rows.skipped().clone(),
            scores: self.spec().horizons_seconds().into_iter().map(score).collect(),
            ..Learnt::default()
        };
        let (gathered, spreads) = (Gathered::new(self), self.forecast_spreads(0.95));
        let mut learner = Learner { model: self.clone(), batch, peers, gathered, learnt, spreads };
        let readings = learner.model.intake(batch, &mut learner.learnt.skipped)?;
        for round in readings.chunk_by(Incoming::same_round) {
            learner.learn_round(round)?;
        }
        learner.merge()?;
        let Learner { mut model, mut learnt, .. } = learner;
        model.clock = model.network.clock();
        learnt.scores.retain(|score| batch.score && score.count > 0.0);
        Ok((model, learnt))
    }

    pub fn forecast_spreads(&self, level: f64) -> Vec<Spreads> {
        self.forecasters
            .iter()
            .map(|forecaster| forecaster.calibration.tails.spreads(level))
            .collect()
    }
}

impl Learner<'_> {
    fn learn_round(&mut self, round: &[Incoming]) -> Result<()> {
        let admitted: Vec<_> =
            round.iter().filter_map(|reading| Some((*reading, self.admit(reading)?))).collect();
        let fresh = admitted.iter().any(|(_, arrival)| *arrival == Arrival::Fresh);
        if fresh {
            self.age(round[0].step)?;
            self.model.network.rounds += 1;
        }
        let network = &self.model.network;
        let entry = |&(Incoming { sensor, time, value, .. }, arrival): &(Incoming, Arrival)| {
            // Now that its previous step is over, all that was known then is known.
            let forecasts =
                if arrival == Arrival::Fresh { network.forecasts(sensor) } else { Vec::new() };
            Entry { sensor, time, value, forecasts }
        };
        let mut entries: Vec<_> =
            admitted.par_iter().with_min_len(SENSORS_PER_TASK).map(entry).collect();
        complete_forecasts(
            &self.model.forecasters,
            entries.iter_mut().map(|entry| &mut entry.forecasts),
        );
        let recorded = self.model.network.record(entries);
        for ((incoming, _), recorded) in admitted.iter().zip(&recorded) {
            self.score(incoming, recorded);
            self.gather(incoming, recorded);
        }
        self.calibrate(&recorded);

        let (rounds, progress) = (self.model.network.rounds, &mut self.model.progress);
        let spacing = (rounds / 8).clamp(*CHECKPOINT_ROUNDS.start(), *CHECKPOINT_ROUNDS.end());
        if rounds.saturating_sub(progress.last_checkpoint) >= spacing {
            progress.last_checkpoint = rounds;
            self.merge()?;
            self.model.forecasters.iter_mut().for_each(|forecaster| forecaster.checkpoint());
        } else if self.gathered.readings >= MOST_GATHERED {
            self.merge()?;
        }
        Ok(())
    }

    /// How a reading arrives, or `None` if it is skipped.
    fn admit(&mut self, reading: &Incoming) -> Option<Arrival> {
        let (network, &Incoming { sensor, step, time, row, .. }) =
            (&mut self.model.network, reading);
        if network.tracks[sensor].is_ahead_of_its_time(step, || network.company(sensor)) {
            Arc::make_mut(&mut network.tracks[sensor]).rewind(step);
        }
        let reason = match network.tracks[sensor].arrival(step, time) {
            Arrival::Repeated => "repeated reading",
            Arrival::Forgotten => "reading too late",
            arrival => {
                self.learnt.accepted += 1;
                return Some(arrival);
            }
        };
        let detail = || {
            let (place, time) =
                (self.batch.rows.place(row), format_time(time, &network.calendar().zone));
            format!("{place}: {:?} at {time}", network.id(sensor))
        };
        self.learnt.skipped.add(reason, detail);
        None
    }

    /// Forgets for the time up to `step`. A leap counts for nothing, so no stamp can wipe the memory.
    fn age(&mut self, step: i64) -> Result<()> {
        let (spec, mut progress) = (self.model.spec(), self.model.progress);
        let Some(half_life) = spec.half_life_seconds.map(|seconds| seconds / spec.interval_seconds)
        else {
            return Ok(());
        };
        match progress.aged_to.map(|aged_to| step.saturating_sub(aged_to)) {
            Some(elapsed) if (-LONGEST_GAP..=0).contains(&elapsed) => return Ok(()),
            Some(elapsed @ 1..=LONGEST_GAP) => progress.unaged_steps += elapsed as f64,
            _ => {}
        }
        progress.aged_to = Some(step);
        if progress.unaged_steps >= half_life / INSTALMENTS {
            let retained = (-std::mem::take(&mut progress.unaged_steps) / half_life).exp2();
            self.merge()?;
            let model = &mut self.model;
            let nothing = model.field.append(self.gathered.arrivals(), model.rank, 0)?;
            model.field = model.field.merge(nothing, retained)?;
            for forecaster in &mut model.forecasters {
                forecaster.merge(Summary::zeros(forecaster.support()), retained)?;
            }
        }
        self.model.progress = progress;
        Ok(())
    }

    /// Scores the forecasts that fell due, and notes a surprise by the shortest of them.
    fn score(&mut self, incoming: &Incoming, recorded: &Recorded) {
        let (model, &Incoming { sensor, value, row, .. }) = (&self.model, incoming);
        let (lower, upper) = model.bounds(sensor);
        let mut nearest = None;
        for (index, forecast) in &recorded.settled {
            let (mean, spread) =
                model.forecasters[*index].distribution(forecast, &self.spreads[*index]);
            let mean = mean.clamp(lower, upper);
            nearest.get_or_insert((mean, spread.variance.sqrt()));
            // A spike is a fault of the sensor, and its square would swamp the live figures.
            if recorded.reading.standing != Standing::Spike {
                let covered = (mean - spread.below..=mean + spread.above).contains(&value);
                self.learnt.scores[*index].add(
                    value,
                    mean,
                    spread.variance,
                    covered,
                    forecast.last,
                );
            }
        }
        let is_spike = recorded.reading.standing == Standing::Spike;
        let baseline = &recorded.baseline;
        let Some((expected, deviation)) =
            nearest.or(is_spike.then_some((baseline.mean, baseline.scale)))
        else {
            return;
        };
        let deviations = (value - expected) / deviation;
        if deviations.abs() > SURPRISING || is_spike {
            self.learnt.surprising_count += 1;
            if self.learnt.surprising.len() < MOST_SURPRISES {
                let sensor =
                    model.spec().sensor.as_ref().map(|_| model.network.id(sensor).to_owned());
                self.learnt.surprising.push(Surprise {
                    row: self.batch.rows.row_number(row),
                    sensor,
                    value,
                    expected,
                    deviations,
                });
            }
        }
    }

    fn gather(&mut self, incoming: &Incoming, recorded: &Recorded) {
        let (model, gathered, share) = (&mut self.model, &mut self.gathered, self.peers.share());
        let (&Incoming { sensor, step, time, value, .. }, baseline) =
            (incoming, &recorded.baseline);
        if recorded.reading.standing != Standing::Sound {
            return;
        }
        gathered.readings += 1;
        if gathered.readings % share.ranks == share.rank {
            for (index, forecast) in recorded.sound() {
                gathered.training[*index].push(TrainingRow::new(forecast, value));
            }
        }
        // A block keeps its newest arrivals, so old readings would push the present out of it.
        let network = &model.network;
        let own = network.tracks[sensor].last().map_or(step, |last| last.step);
        let company =
            network.company(sensor).filter(|_| network.links(sensor).neighbours.len() > 1);
        if step < own.max(company.unwrap_or(own)) - LONGEST_GAP {
            return;
        }
        let point = Spot::of_sensor(network.spec(), sensor).point(
            time,
            baseline.unknown,
            network.calendar(),
        );
        let (departure, prior) = (value - baseline.mean, model.field.prior());
        let error =
            ((prior.kernel.variance_at(&point) + prior.noise_variance) / PRIOR_VARIANCE).sqrt();
        model.field_tails.observe(
            Stratum::new(2.0 * baseline.unknown - 1.0, 0.0),
            departure / baseline.scale / error,
        );
        let informed = network.site(sensor).map_or(&[][..], |site| &site.informs);
        for (i, &cell) in [model.cell(sensor)].iter().chain(informed).enumerate() {
            gathered.field.x.push(&point);
            gathered.field.y.push(baseline.field_value(departure));
            gathered.cells.push(cell);
            gathered.context_only.push(i > 0);
        }
    }

    fn calibrate(&mut self, round: &[Recorded]) {
        // New sensors join before their first round, so their number depends on the batching.
        let sensors = self.model.spec().sensors.len().max(round.len()) as f64;
        let steps = (CALIBRATION_CYCLES * self.model.network.calendar().steps_per_cycle())
            .min(MOST_CALIBRATION_STEPS);
        let memory = (steps * sensors).max(LEAST_ERRORS);
        self.model.field_tails.forget((-(round.len() as f64) / (5.0 * memory)).exp());
        let is_small = round.len() < SENSORS_PER_TASK;
        let forecasters = self.model.forecasters.par_iter_mut().with_min_len(if is_small {
            usize::MAX
        } else {
            1
        });
        forecasters.enumerate().for_each(|(horizon, forecaster)| {
            for recorded in round {
                for (_, forecast) in recorded.sound().filter(|(index, _)| *index == horizon) {
                    forecaster.calibrate(forecast, recorded.reading.value);
                }
            }
            forecaster.calibration.update(memory);
        });
    }

    /// Appends and summarises what has been gathered, and merges all ranks' summaries.
    fn merge(&mut self) -> Result<()> {
        if self.gathered.readings == 0 {
            return Ok(());
        }
        let gathered = std::mem::replace(&mut self.gathered, Gathered::new(&self.model));
        let model = &mut self.model;
        let training = model.forecasters.par_iter().zip(&gathered.training).with_max_len(1);
        let (appended, mut summaries) = rayon::join(
            || model.field.append(gathered.arrivals(), model.rank, 0),
            || training.map(|(forecaster, rows)| forecaster.summarise(rows)).collect::<Vec<_>>(),
        );
        let mut appended = appended?;
        if self.peers.share().ranks > 1 {
            let mut packed: Vec<f64> = summaries.iter().flat_map(Summary::pack).collect();
            appended.sum(self.peers, &mut packed)?;
            let mut rest = &packed[..];
            for summary in &mut summaries {
                let (own, later) = rest.split_at(Summary::packed_len(summary.support()));
                (*summary, rest) = (Summary::unpack(summary.support(), own)?, later);
            }
        }
        model.field = model.field.merge(appended, 1.0)?;
        let merges = model.forecasters.par_iter_mut().zip(summaries);
        merges.try_for_each(|(forecaster, summary)| forecaster.merge(summary, 1.0))
    }
}
