//! Sending rows to their ranks, and putting the answers together.

use super::estimate::{Answer, Estimate};
use super::joint::Joint;

use super::questions::Asked;
use crate::error::{Error, ErrorKind, Result};
use crate::gp::scatter;
use crate::model::query::{Options, Predictions};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::TIME;
use crate::table::Rows;

impl SensorModel {
    pub fn check_options(&self, options: &Options) -> Result<()> {
        options.check()?;
        if options.covariance { self.check_joint() } else { Ok(()) }
    }

    pub fn owners(&self, rows: &Rows, options: &Options) -> Result<Vec<usize>> {
        self.check_options(options)?;
        let places = self.places(rows)?;
        let owner = |&place: &usize| self.network.division().owner(places.distinct[place].sensor);
        Ok(places.of_row.iter().map(owner).collect())
    }

    pub fn answer(&self, rows: &Rows, options: &Options) -> Result<Answer> {
        let places = self.places(rows)?;
        let asked = |(row, &place): (usize, &usize)| Asked {
            place,
            time: rows.numbers(TIME)[row],
            inputs: self.spec().inputs_of(rows, row).collect(),
        };
        let asked: Vec<_> = places.of_row.iter().enumerate().map(asked).collect();
        let at_level = |level: f64| {
            let options = Options { level, covariance: false, ..*options };
            match self.spec().cumulative {
                true => self.running_totals(&places, rows, &options),
                false => self.estimates(&places.distinct, &asked, &options),
            }
        };
        let estimates = at_level(options.level)?;
        let ends =
            |estimates: &[Estimate]| estimates.iter().map(|it| [it.lower, it.upper]).collect();
        let interval = |level: f64| {
            Ok(if level == options.level { ends(&estimates) } else { ends(&at_level(level)?) })
        };
        let intervals = options.levels.iter().map(interval).collect::<Result<_>>()?;
        Ok(Answer { estimates, intervals })
    }

    pub fn combine(
        &self,
        rows: &Rows,
        parts: Vec<(Vec<usize>, Answer)>,
        options: &Options,
    ) -> Result<Predictions> {
        let (mut estimates, mut intervals) =
            (Vec::new(), vec![Vec::new(); options.levels.iter().count()]);
        for (positions, answer) in parts {
            scatter(&mut estimates, rows.len(), &positions, answer.estimates);
            for (whole, part) in intervals.iter_mut().zip(answer.intervals) {
                scatter(whole, rows.len(), &positions, part);
            }
        }
        if !estimates
            .iter()
            .all(|estimate| estimate.mean.is_finite() && estimate.variance.is_finite())
        {
            return Err(Error::new(ErrorKind::Numerical, "a prediction overflowed"));
        }
        let spread = |part: fn(&Estimate) -> f64| {
            if options.variance { estimates.iter().map(part).collect() } else { Vec::new() }
        };
        let variance: Vec<f64> = spread(|estimate| estimate.variance);
        let joint = options.covariance.then(|| Joint::new(self, rows, &variance, options));
        Ok(Predictions {
            mean: estimates.iter().map(|estimate| estimate.mean).collect(),
            covariance: joint.transpose()?.map(|joint| joint.covariance(&variance)),
            variance,
            lower: spread(|estimate| estimate.lower),
            upper: spread(|estimate| estimate.upper),
            intervals,
        })
    }
}
