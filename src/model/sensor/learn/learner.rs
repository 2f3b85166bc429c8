//! Learning a batch, one step of the data's time after another.
//!
//! Each rank records its own sensors' readings and reports on them. All ranks then take in all
//! reports in the same order, so the parts that they share stay the same.

use std::sync::Arc;

use rayon::prelude::*;

use super::field::FieldRows;
use super::intake::Incoming;
use super::report::{Report, Reporter};
use super::turn::Turn;
use crate::error::Result;
use crate::gp::Peers;
use crate::model::learning::{Batch, BatchKind, Learnt, Score};
use crate::model::sensor::forecast::{
    Forecaster, Lesson, LongView, Spreads, advised_forecasts, complete_forecasts,
};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::LONGEST_GAP;
use crate::model::sensor::state::{Arrival, Entry, Recorded, SENSORS_PER_TASK};

/// Readings gathered before they are merged, however large the batch.
const MOST_GATHERED: usize = 200_000;
/// Rows that a forecaster may keep from one batch of a round for the next.
const MOST_UNMERGED: usize = 256;
/// Forgetting comes in this many instalments per half-life.
const INSTALMENTS: f64 = 16.0;
const MOST_SURPRISES: usize = 20;

/// A model on its way to the next version.
struct Learner<'a> {
    model: SensorModel,
    batch: &'a Batch<'a>,
    peers: &'a dyn Peers,
    field_rows: FieldRows,
    /// Readings of all ranks since the last merge.
    gathered: usize,
    learnt: Learnt,
    /// By horizon, for the scores.
    spreads: Vec<Spreads>,
}

/// A reading of this rank, with the value to learn if it has one.
type Taken = (Incoming, Arrival, Option<f64>);

impl SensorModel {
    pub fn learn(&self, batch: &Batch, peers: &dyn Peers) -> Result<(Self, Learnt)> {
        let (mut model, mut learnt) = (self.clone(), Learnt::default());
        learnt.skipped = batch.rows.skipped().clone();
        if batch.kind == BatchKind::Inputs {
            model.take_inputs(batch, &mut learnt, peers)?;
            return Ok((model, learnt));
        }
        let readings = model.intake(batch, &mut learnt.skipped)?;
        let score = |horizon_seconds| Score { horizon_seconds, ..Score::default() };
        learnt.scores = self.spec().horizons_seconds().into_iter().map(score).collect();
        let spreads = self.forecasters.iter().map(|it| it.spreads(0.95, self.spec())).collect();
        let field_rows = FieldRows::new(self);
        let mut learner = Learner { model, batch, peers, field_rows, gathered: 0, learnt, spreads };
        let mut is_learnt = vec![false; batch.rows.len()];
        for together in readings.chunk_by(Incoming::same_turn) {
            learner.hold_values_until(together[0].step)?;
            let admitted = learner.model.admit(together, batch, &mut learner.learnt, peers)?;
            admitted
                .iter()
                .filter_map(|(reading, _)| reading.row)
                .for_each(|row| is_learnt[row] = true);
            learner.learn_together(&admitted)?;
        }
        // The small batches of one round share a merge of the forecasters.
        if learner.model.schedule.rounds > self.schedule.rounds
            || learner.model.forecasters.iter().any(|it| it.unmerged_rows() >= MOST_UNMERGED)
        {
            learner.merge(1.0)?;
        } else {
            learner.field_rows.merge(&mut learner.model, 1.0, peers)?;
        }
        let Learner { model, mut learnt, .. } = learner;
        learnt.scores.retain(|score| batch.score && score.count > 0.0);
        learnt.unlearnt =
            (0..).zip(is_learnt).filter(|(_, is_learnt)| !is_learnt).map(|(row, _)| row).collect();
        Ok((model.ready(), learnt))
    }

    /// The readings as entries, each with its lessons for the long range.
    fn prepare(&self, taken: &[Taken]) -> Vec<(Entry, Vec<Option<Lesson>>)> {
        let (Self { network, long_range, .. }, forecasters) =
            (self, Vec::from_iter(&self.forecasters));
        let prepare = |&(Incoming { sensor, step, time, .. }, arrival, value): &Taken| {
            let entry = Entry { sensor, time, value: value?, forecasts: Vec::new() };
            let Some(last) = network.track(sensor).last().filter(|_| arrival == Arrival::Fresh)
            else {
                return Some(((entry, Vec::new()), Vec::new()));
            };
            // Now that its previous step is over, all that was known then is known.
            let mut view = LongView::new(network, long_range, &[], sensor, last.step);
            let forecasts =
                advised_forecasts(network, &forecasters, sensor, |_| true, view.as_mut());
            Some((
                (entry, long_range.lessons(network, sensor, step).unwrap_or_default()),
                forecasts,
            ))
        };
        let (mut entries, mut forecasts): (Vec<_>, Vec<_>) =
            taken.iter().filter_map(prepare).unzip();
        complete_forecasts(&forecasters, forecasts.iter_mut().flatten());
        for ((entry, _), forecasts) in entries.iter_mut().zip(forecasts) {
            entry.forecasts = Entry::shared(forecasts);
        }
        entries
    }
}

impl Learner<'_> {
    /// Readings of different sensors at one step.
    fn learn_together(&mut self, admitted: &[(Incoming, Arrival)]) -> Result<()> {
        let fresh = admitted.iter().filter(|(_, arrival)| *arrival == Arrival::Fresh);
        if let Some((reading, _)) = fresh.clone().next() {
            self.enter_round(reading.step)?;
        }
        fresh.for_each(|(reading, _)| self.model.network.roster.vote(reading.sensor, None));
        let sensors = admitted.iter().map(|(reading, _)| reading.sensor);
        let turn = Turn::new(sensors, self.model.network.division(), self.peers);
        let take = |&(reading, arrival): &(Incoming, Arrival)| {
            (reading, arrival, self.model.take_value(&reading))
        };
        let taken: Vec<_> = turn.own(admitted).map(take).collect();
        let (reports, scores) = self.record(&taken);
        let (reports, scores) = turn.share_with(reports, scores)?;
        scores.iter().for_each(|scores| add_scores(&mut self.learnt.scores, scores));
        self.take_reports(admitted, reports)?;
        // Only now, or the forecasts of a step would have seen the inputs that came with it.
        admitted.iter().for_each(|(reading, _)| self.model.take_inputs_of(reading, self.batch));
        if self.gathered >= MOST_GATHERED { self.merge(1.0) } else { Ok(()) }
    }

    /// Gives a report for each reading, and the scores by horizon.
    fn record(&mut self, taken: &[Taken]) -> (Vec<Report>, Vec<Score>) {
        let prepared: Vec<_> =
            taken.par_chunks(SENSORS_PER_TASK).map(|part| self.model.prepare(part)).collect();
        let (entries, lessons): (Vec<_>, Vec<_>) = prepared.into_iter().flatten().unzip();
        let mut outcomes = self.model.network.record(entries).into_iter().zip(lessons);
        let outcomes: Vec<_> = taken
            .iter()
            .map(|(reading, _, value)| (reading, value.and_then(|_| outcomes.next())))
            .collect();

        let reporter = Reporter { model: &self.model, batch: self.batch, spreads: &self.spreads };
        let no_scores = vec![Score::default(); self.spreads.len()];
        let of_part = |part: Vec<(&Incoming, Option<(Recorded, _)>)>| {
            let mut scores = no_scores.clone();
            let report = |(reading, outcome): (&Incoming, Option<_>)| {
                let (recorded, lessons): (Option<Recorded>, Option<Vec<_>>) = outcome.unzip();
                let report = reporter.report(reading, recorded.as_ref(), &mut scores);
                Report { lessons: lessons.unwrap_or_default(), ..report }
            };
            (part.into_iter().map(report).collect::<Vec<_>>(), scores)
        };
        let parts: Vec<_> =
            outcomes.into_par_iter().chunks(SENSORS_PER_TASK).map(of_part).collect();
        let mut scores = no_scores;
        parts.iter().for_each(|(_, part)| add_scores(&mut scores, part));
        (parts.into_iter().flat_map(|(reports, _)| reports).collect(), scores)
    }

    fn take_reports(
        &mut self,
        admitted: &[(Incoming, Arrival)],
        reports: Vec<Report>,
    ) -> Result<()> {
        let (model, learnt, mut lessons) = (&mut self.model, &mut self.learnt, Vec::new());
        for ((reading, _), report) in admitted.iter().zip(&reports) {
            model.network.roster.change(reading.sensor, |member| member.card = report.card);
        }
        for ((reading, _), report) in admitted.iter().zip(reports).filter(|it| it.1.is_recorded) {
            model.network.hear(reading.sensor, reading.step, report.signal);
            model.network.pool(reading.step, report.pooled);
            model.schedule.round_readings += 1;
            if let Some(departure) = report.departure {
                self.field_rows.add(model, reading, departure);
                self.gathered += 1;
            }
            for (horizon, exercise) in &report.exercises {
                model.forecasters[*horizon].learn(exercise)?;
            }
            lessons.extend(Some(report.lessons).filter(|lessons| !lessons.is_empty()));
            if let Some(surprise) = report.surprise {
                learnt.surprising_count += 1;
                if learnt.surprising.len() < MOST_SURPRISES {
                    learnt.surprising.push(*surprise);
                }
            }
        }
        model.long_range.learn(&lessons);
        Ok(())
    }

    /// Ends the open round, unless it is that of `step`, and begins the next.
    fn enter_round(&mut self, step: i64) -> Result<()> {
        let schedule = self.model.schedule;
        if schedule.round_step == Some(step) {
            return Ok(());
        }
        if schedule.is_checkpoint_due() {
            self.merge(1.0)?;
            self.model.schedule.last_checkpoint = schedule.rounds;
        }
        let SensorModel { network, field_tails, forecasters, long_range, schedule: next, .. } =
            &mut self.model;
        let end = schedule.round_end(network);
        Arc::make_mut(field_tails).forget(end.field_keep);
        forecasters.iter_mut().for_each(|forecaster| forecaster.end_round(&end));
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
                let card = network.card(sensor);
                if !card.holds || card.last_step != Some(step - 1) {
                    return None;
                }
                // Only the sensor's own rank knows the value, and no other needs it.
                let last = network.division().owns(sensor).then(|| network.track(sensor).last());
                let value = last.flatten().map_or(f64::NAN, |last| last.value);
                // At the start of the step, so that a report in it counts as an update.
                let time = network.calendar().time(step) - 0.499 * network.calendar().grid.interval;
                Some((
                    Incoming { row: None, step, turn: 0, reaches: step, sensor, time, value },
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
            self.merge(1.0)?;
            self.merge(retained)?;
        }
        self.model.schedule = schedule;
        Ok(())
    }

    /// The global summaries become those of what has been gathered, plus `retained` times themselves.
    fn merge(&mut self, retained: f64) -> Result<()> {
        self.gathered = 0;
        self.field_rows.merge(&mut self.model, retained, self.peers)?;
        Forecaster::merge_all(&mut self.model.forecasters, retained, self.peers)
    }
}

fn add_scores(sums: &mut [Score], scores: &[Score]) {
    for (sum, score) in sums.iter_mut().zip(scores) {
        let (own, other) = (sum.pack(), score.pack());
        *sum = Score::unpack(sum.horizon_seconds, std::array::from_fn(|i| own[i] + other[i]));
    }
}
