//! Learning a batch, one step of the data's time after another.
//!
//! Every rank follows every sensor, which is light. The heavy work is gathered and shared out:
//! the field's rows by cell, the forecaster's in turn. One sum over the ranks then merges both.

use rayon::prelude::*;

use super::intake::Incoming;
use crate::error::Result;
use crate::gp::{Arrivals, Observations, Peers, Summary};
use crate::model::learning::{Batch, BatchKind, Learnt, Score, Surprise};
use crate::model::sensor::forecast::{
    LongView, PRIOR_VARIANCE, Spreads, Stratum, TrainingRow, advised_forecasts, complete_forecasts,
};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{LONGEST_GAP, Spot};
use crate::model::sensor::state::{
    Arrival, Entry, Recorded, SENSORS_PER_TASK, Standing, takes_turn,
};

/// Readings gathered before they are merged, however large the batch.
const MOST_GATHERED: usize = 200_000;
/// Forgetting comes in this many instalments per half-life.
const INSTALMENTS: f64 = 16.0;
/// Sensors that teach the forecaster at one step. More add nothing to a few hundred weights.
const MOST_TEACHERS: usize = 256;
/// A reading this many standard deviations from its forecast is reported.
const SURPRISING: f64 = 8.0;
const MOST_SURPRISES: usize = 20;

/// Rows that wait to be merged.
struct Gathered {
    readings: usize,
    /// Those that teach the forecaster, on any rank.
    teachers: usize,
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
            teachers: 0,
            field: Observations::empty(model.field.prior().support().dimension()),
            cells: Vec::new(),
            context_only: Vec::new(),
            training: vec![Vec::new(); model.learning.forecasters.len()],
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
        let (mut model, mut learnt) = (self.clone(), Learnt::default());
        learnt.skipped = batch.rows.skipped().clone();
        if batch.kind == BatchKind::Inputs {
            model.take_inputs(batch, &mut learnt)?;
            return Ok((model, learnt));
        }
        let readings = model.intake(batch, &mut learnt.skipped)?;
        let score = |horizon_seconds| Score { horizon_seconds, ..Score::default() };
        learnt.scores = self.spec().horizons_seconds().into_iter().map(score).collect();
        let (gathered, spreads) = (Gathered::new(self), self.short_spreads(0.95));
        let mut learner = Learner { model, batch, peers, gathered, learnt, spreads };
        let mut is_learnt = vec![false; batch.rows.len()];
        for together in readings.chunk_by(Incoming::same_turn) {
            learner.hold_values_until(together[0].step)?;
            let admitted = learner.model.admit(together, batch, &mut learner.learnt);
            admitted
                .iter()
                .filter_map(|(reading, _)| reading.row)
                .for_each(|row| is_learnt[row] = true);
            learner.learn_together(&admitted)?;
        }
        learner.merge()?;
        let Learner { model, mut learnt, .. } = learner;
        learnt.scores.retain(|score| batch.score && score.count > 0.0);
        learnt.unlearnt =
            (0..).zip(is_learnt).filter(|(_, is_learnt)| !is_learnt).map(|(row, _)| row).collect();
        Ok((model.ready(), learnt))
    }
}

impl Learner<'_> {
    /// Readings of different sensors at one step.
    fn learn_together(&mut self, admitted: &[(Incoming, Arrival)]) -> Result<()> {
        if let Some((reading, _)) = admitted.iter().find(|(_, arrival)| *arrival == Arrival::Fresh)
        {
            self.enter_round(reading.step)?;
        }
        let values: Vec<_> = admitted
            .iter()
            .filter_map(|(reading, arrival)| {
                Some((self.model.take_value(reading, *arrival)?, *arrival))
            })
            .collect();
        let SensorModel { network, long_range, learning, .. } = &self.model;
        let prepare =
            |&(Incoming { sensor, step, time, value, .. }, arrival): &(Incoming, Arrival)| {
                let mut entry = Entry { sensor, time, value, forecasts: Vec::new() };
                let Some(last) =
                    network.tracks[sensor].last().filter(|_| arrival == Arrival::Fresh)
                else {
                    return (entry, None);
                };
                // Now that its previous step is over, all that was known then is known.
                let mut view = LongView::new(network, long_range, &[], sensor, last.step);
                entry.forecasts =
                    advised_forecasts(network, &learning.forecasters, sensor, view.as_mut());
                (entry, long_range.lessons(network, sensor, step))
            };
        let (mut entries, lessons): (Vec<_>, Vec<_>) =
            values.par_iter().with_min_len(SENSORS_PER_TASK).map(prepare).unzip();
        complete_forecasts(
            &learning.forecasters,
            entries.iter_mut().map(|entry| &mut entry.forecasts),
        );
        self.model.long_range.learn(&lessons.into_iter().flatten().collect::<Vec<_>>());
        let recorded = self.model.network.record(entries);
        for ((incoming, _), recorded) in values.iter().zip(&recorded) {
            self.score(incoming, recorded);
            self.gather(incoming, recorded);
        }
        // Only now, or the forecasts of a step would have seen the inputs that came with it.
        admitted.iter().for_each(|(reading, _)| self.model.take_inputs_of(reading, self.batch));
        self.calibrate(&recorded);
        self.model.schedule.round_readings += recorded.len() as u64;
        if self.gathered.readings >= MOST_GATHERED { self.merge() } else { Ok(()) }
    }

    /// Ends the open round, unless it is that of `step`, and begins the next.
    fn enter_round(&mut self, step: i64) -> Result<()> {
        let schedule = self.model.schedule;
        if schedule.round_step == Some(step) {
            return Ok(());
        }
        if schedule.is_checkpoint_due() {
            self.merge()?;
            self.model.schedule.last_checkpoint = schedule.rounds;
        }
        let SensorModel { network, learning, long_range, schedule: next, .. } = &mut self.model;
        learning.end_round(&schedule, network);
        network.now = network.clock();
        network.note_silences();
        (next.rounds, next.round_step, next.round_readings) =
            (schedule.rounds.saturating_add(1), Some(step), 0);
        let calendar = network.calendar();
        // The round that has ended was the first of a slot, and so taught the slot before.
        if let Some((ended, now)) = schedule.round_step.zip(network.now)
            && calendar.slot(ended) != calendar.slot(ended - 1)
        {
            long_range.end_slot(calendar.slot(now), network.spec(), calendar.slots)?;
        }
        self.age(step)
    }

    /// Where sensors report only changes, repeats their values for the steps before `step`.
    fn hold_values_until(&mut self, step: i64) -> Result<()> {
        let longest = self.model.spec().hold_steps;
        let Some(from) = self.model.schedule.round_step.filter(|_| longest > 0) else {
            return Ok(());
        };
        // One stamp far ahead must not fill the steps that the others have yet to report.
        if step - from > longest.into() {
            return Ok(());
        }
        for step in from..step {
            let network = &self.model.network;
            let held = |sensor: usize| {
                let last = network.tracks[sensor]
                    .last()
                    .filter(|last| last.step == step - 1 && last.equal_run < longest)?;
                // At the start of the step, so that a report in it counts as an update.
                let time = network.calendar().time(step) - 0.499 * network.calendar().grid.interval;
                Some((
                    Incoming {
                        row: None,
                        step,
                        turn: 0,
                        reaches: step,
                        sensor,
                        time,
                        value: last.value,
                    },
                    Arrival::Fresh,
                ))
            };
            self.learn_together(&(0..network.len()).filter_map(held).collect::<Vec<_>>())?;
        }
        Ok(())
    }

    /// Forgets for the time up to `step`. Only steps just ahead of the network's clock count, and
    /// each of them once, so neither a wrong stamp nor a backfill ages anything.
    fn age(&mut self, step: i64) -> Result<()> {
        let (spec, mut schedule) = (self.model.spec(), self.model.schedule);
        let Some(half_life) = spec.half_life_seconds.map(|seconds| seconds / spec.interval_seconds)
        else {
            return Ok(());
        };
        let now = self.model.network.now.unwrap_or(step);
        let aged_to = schedule
            .aged_to
            .filter(|aged_to| aged_to.abs_diff(now) <= LONGEST_GAP as u64)
            .unwrap_or(now);
        schedule.aged_to = Some(aged_to);
        if step > aged_to && step <= now + LONGEST_GAP {
            schedule.unaged_steps += (step - aged_to) as f64;
            schedule.aged_to = Some(step);
        }
        if schedule.unaged_steps >= half_life / INSTALMENTS {
            let retained = (-std::mem::take(&mut schedule.unaged_steps) / half_life).exp2();
            self.merge()?;
            let model = &mut self.model;
            let nothing = model.field.append(self.gathered.arrivals(), model.rank, 0)?;
            model.field = model.field.merge(nothing, retained)?;
            for forecaster in &mut model.learning.forecasters {
                forecaster.merge(Summary::zeros(forecaster.support()), retained)?;
            }
        }
        self.model.schedule = schedule;
        Ok(())
    }

    /// Scores the forecasts that fell due, and notes a surprise by the shortest of them.
    fn score(&mut self, incoming: &Incoming, recorded: &Recorded) {
        let (model, &Incoming { sensor, value, row: Some(row), .. }) = (&self.model, incoming)
        else {
            return;
        };
        let (lower, upper) = model.bounds(sensor);
        let mut nearest = None;
        for (index, forecast) in &recorded.settled {
            let (mean, spread) =
                model.learning.forecasters[*index].distribution(forecast, &self.spreads[*index]);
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
        let spec = model.spec();
        let stride =
            if spec.format_version > 1 { spec.sensors.len().div_ceil(MOST_TEACHERS) } else { 1 };
        let teaches = takes_turn(sensor, step, stride);
        gathered.teachers += usize::from(teaches);
        if teaches && gathered.teachers % share.ranks == share.rank {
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
        model.learning.field_tails.observe(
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
        let is_small = round.len() < SENSORS_PER_TASK;
        let forecasters = self
            .model
            .learning
            .forecasters
            .par_iter_mut()
            .with_min_len(if is_small { usize::MAX } else { 1 });
        forecasters.enumerate().for_each(|(horizon, forecaster)| {
            for recorded in round {
                for (_, forecast) in recorded.sound().filter(|(index, _)| *index == horizon) {
                    forecaster.calibrate(forecast, recorded.reading.value);
                }
            }
        });
    }

    /// Appends and summarises what has been gathered, and merges all ranks' summaries.
    fn merge(&mut self) -> Result<()> {
        if self.gathered.readings == 0 {
            return Ok(());
        }
        let gathered = std::mem::replace(&mut self.gathered, Gathered::new(&self.model));
        let model = &mut self.model;
        let taught = if gathered.teachers > 0 { &gathered.training[..] } else { &[] };
        let training = model.learning.forecasters.par_iter().zip(taught).with_max_len(1);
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
        let merges = model.learning.forecasters.par_iter_mut().zip(summaries);
        merges.try_for_each(|(forecaster, summary)| forecaster.merge(summary, 1.0))
    }
}
