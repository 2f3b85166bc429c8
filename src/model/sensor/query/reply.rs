//! Sending rows to their ranks, and putting the answers together.

use super::estimate::{Answer, Estimate};
use super::places::Place;
use super::questions::{Asked, uses_blocks};
use crate::error::{Error, ErrorKind, Result};
use crate::gp::{Prediction, scatter};
use crate::model::query::{Options, Predictions};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::TIME;
use crate::table::Rows;

impl SensorModel {
    pub fn owners(&self, rows: &Rows, options: &Options) -> Result<Vec<usize>> {
        let places = self.places(rows)?;
        let owner = |place: &Place| {
            self.field.placement().owner(self.cell(place.sensor)).filter(|_| uses_blocks(options))
        };
        Ok(places.of_row.iter().map(|&i| owner(&places.distinct[i]).unwrap_or(self.rank)).collect())
    }

    pub fn answer(&self, rows: &Rows, options: &Options) -> Result<Answer> {
        let places = self.places(rows)?;
        if self.spec().cumulative {
            return self.totals(&places, rows, options);
        }
        let asked = |(row, &place): (usize, &usize)| Asked {
            place,
            time: rows.numbers(TIME)[row],
            inputs: self.spec().inputs_of(rows, row).collect(),
        };
        self.estimates(
            &places.distinct,
            &places.of_row.iter().enumerate().map(asked).collect::<Vec<_>>(),
            options,
        )
    }

    pub fn combine(
        &self,
        parts: Vec<(Vec<usize>, Answer)>,
        options: &Options,
    ) -> Result<Predictions> {
        let total = parts.iter().map(|(positions, _)| positions.len()).sum();
        let (mut estimates, mut fields) = (Vec::new(), Vec::new());
        for (positions, answer) in parts {
            scatter(&mut estimates, total, &positions, answer.estimates);
            fields.push((positions, answer.field));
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
        Ok(Predictions {
            mean: estimates.iter().map(|estimate| estimate.mean).collect(),
            variance: spread(|estimate| estimate.variance),
            lower: spread(|estimate| estimate.lower),
            upper: spread(|estimate| estimate.upper),
            covariance: options
                .covariance
                .then(|| covariance(&Prediction::combine(fields), &estimates)),
        })
    }
}

/// The field's correlations with the estimates' variances. Scaling the rows and columns of a
/// covariance, and adding noise to its diagonal, both keep it positive semi-definite.
fn covariance(field: &Prediction, estimates: &[Estimate]) -> Vec<Vec<f64>> {
    let scale = |(estimate, &variance): (&Estimate, &f64)| {
        if variance > 1e-12 { (estimate.underlying_variance / variance).sqrt() } else { 0.0 }
    };
    let scales: Vec<f64> = estimates.iter().zip(&field.variance).map(scale).collect();
    let mut covariance = field.covariance();
    for (i, row) in covariance.iter_mut().enumerate() {
        row.iter_mut().zip(&scales).for_each(|(value, scale)| *value *= scales[i] * scale);
        row[i] = estimates[i].variance;
    }
    covariance
}
