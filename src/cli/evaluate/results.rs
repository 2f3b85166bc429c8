//! A study's outcomes as a table and as plots.

use std::path::Path;

use serde_json::json;

use super::plot::{self, Chart, Series};
use super::report::Report;
use crate::error::Result;
use crate::evaluate::study::{Outcome, Sweeps, Trial};
use crate::fit::methods::Method;
use crate::model::PlainSpec;

pub(super) fn table(outcomes: &[Outcome], spec: &PlainSpec, processes: usize) -> Report {
    let mut columns = vec![
        "method",
        "rows",
        "support",
        "rank",
        "cells",
        "rmse",
        "mnlp",
        "coverage",
        "negative_variances",
        "seconds",
        "setup_seconds",
        "speedup_over_exact",
    ];
    if processes > 1 {
        columns.extend(["processes", "speedup_over_one_process"]);
    }
    let row = |outcome: &Outcome| {
        let Outcome { trial, scores, seconds, .. } = outcome;
        let has_cells = matches!(trial.method, Method::Pic | Method::Pitc);
        let exact = outcomes
            .iter()
            .find(|other| other.trial.method == Method::Exact && other.trial.rows == trial.rows);
        let row = [
            json!(trial.method.name()),
            json!(trial.rows),
            json!(has_cells.then(|| trial.size.unwrap_or(spec.support.len()))),
            json!(trial.size.filter(|_| !has_cells)),
            json!(has_cells.then(|| trial.cells.unwrap_or(spec.cells.centers.len().max(1)))),
            json!(scores.rmse),
            json!(scores.mnlp),
            json!(scores.coverage),
            json!(outcome.negative),
            json!(seconds),
            json!(outcome.setup_seconds),
            json!(exact.map(|exact| exact.seconds / seconds)),
            json!(processes),
            json!(outcome.seconds_alone.map(|alone| alone / seconds)),
        ];
        row[..columns.len()].to_vec()
    };
    let rows = outcomes.iter().map(row).collect();
    Report { columns, rows }
}

/// A quantity on an axis: its part of a file name, its label, and how to get it.
type Measure = (&'static str, &'static str, fn(&Outcome) -> Option<f64>);

const RMSE: Measure = ("rmse", "RMSE", |outcome| Some(outcome.scores.rmse));
const SECONDS: Measure = ("seconds", "seconds", |outcome| Some(outcome.seconds));
const MNLP: Measure = ("mnlp", "MNLP", |outcome| Some(outcome.scores.mnlp));
const SPEEDUP: Measure = ("speedup", "speed-up over one process", |outcome| {
    Some(outcome.seconds_alone? / outcome.seconds)
});

/// Error against time, and each measure against each size that was swept.
pub(super) fn plots(folder: &Path, outcomes: &[Outcome], sweeps: &Sweeps) -> Result<()> {
    let draw =
        |x: Measure, y: Measure, on_sweep: &dyn Fn(Trial, Trial) -> bool, is_needed: bool| {
            let mut series = Vec::new();
            for method in [Method::Pic, Method::Pitc, Method::Icf, Method::Exact] {
                let own = outcomes.iter().filter(|outcome| {
                    outcome.trial.method == method && on_sweep(outcome.trial, sweeps.base(method))
                });
                let mut points: Vec<_> =
                    own.filter_map(|outcome| Some((x.2(outcome)?, y.2(outcome)?))).collect();
                points.sort_by(|a, b| a.0.total_cmp(&b.0));
                series.push(Series { name: method.name().into(), points });
            }
            if !is_needed && series.iter().all(|series| series.points.len() < 2) {
                return Ok(());
            }
            let chart = Chart {
                title: format!("{} by {}", y.1, x.1),
                x_label: x.1.into(),
                y_label: y.1.into(),
                log_x: true,
                log_y: y.0 == RMSE.0 || y.0 == SECONDS.0,
                series,
            };
            plot::lines(&folder.join(format!("{}-by-{}.svg", y.0, x.0)), &chart)
        };
    draw(SECONDS, RMSE, &|trial, base| trial == Trial { size: trial.size, ..base }, true)?;
    for y in [RMSE, MNLP, SECONDS, SPEEDUP] {
        let rows: Measure = ("rows", "rows", |outcome| Some(outcome.trial.rows as f64));
        let size: Measure =
            ("support", "support points or rank", |outcome| Some(outcome.trial.size? as f64));
        let cells: Measure = ("cells", "cells", |outcome| Some(outcome.trial.cells? as f64));
        draw(rows, y, &|trial, base| trial == Trial { rows: trial.rows, ..base }, false)?;
        draw(size, y, &|trial, base| trial == Trial { size: trial.size, ..base }, false)?;
        draw(cells, y, &|trial, base| trial == Trial { cells: trial.cells, ..base }, false)?;
    }
    Ok(())
}
