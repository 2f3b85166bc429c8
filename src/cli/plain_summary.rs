//! What `fit` and `evaluate` say of a plain table and its model.

use std::fmt::Write;

use super::evaluate::report::significant;
use crate::fit::memory;
use crate::fit::plain::{Fit, Table};
use crate::limits::Limits;

pub(super) fn describe_table(table: &Table) -> String {
    let (inputs, skipped) = (table.inputs().len(), &table.skipped);
    let plural = if inputs == 1 { "" } else { "s" };
    let mut text = format!(
        "Read        {} rows with {inputs} input{plural}; skipped {}\n{skipped}",
        table.accepted,
        skipped.total()
    );
    for (name, why) in &table.left_out {
        let _ = writeln!(text, "Left out    {name:?}: {why}");
    }
    text
}

pub(super) fn describe_fit(Fit { spec, held_out, importance, seals }: &Fit) -> String {
    let mut ranked: Vec<(&String, f64)> =
        spec.inputs.iter().zip(importance.iter().copied()).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (strong, weak) = ranked.split_at(ranked.partition_point(|&(_, share)| share >= 0.001));
    let percent = |&(name, share): &(&String, f64)| {
        format!("{name:?} {:.*}%", usize::from(share < 0.01), 100.0 * share)
    };
    let mut kinds: Vec<(String, usize)> = Vec::new();
    for factor in spec.kernel.0.iter().flat_map(|term| &term.factors) {
        let kind = serde_json::json!(factor.kind).as_str().unwrap_or_default().to_owned();
        match kinds.iter_mut().find(|(known, _)| *known == kind) {
            Some((_, count)) => *count += 1,
            None => kinds.push((kind, 1)),
        }
    }
    let kinds = kinds.into_iter().map(
        |(kind, count)| {
            if count > 1 { format!("{count} x {kind}") } else { kind }
        },
    );
    let (cells, noise) = (&spec.cells, significant(spec.noise_variance.sqrt(), 3));
    let warps = if spec.warps.is_empty() {
        String::new()
    } else {
        format!(", {} inputs warped", spec.warps.len())
    };

    let mut text = String::new();
    let mut line = |label: &str, content: String| {
        if !content.is_empty() {
            let _ = writeln!(text, "{label:12}{content}");
        }
    };
    line(
        "Gaps",
        list(
            spec.fill.keys().map(|name| format!("{name:?}")),
            " (an empty cell counts as the median, or as a category)",
        ),
    );
    line("Matter", list(strong.iter().map(percent), ""));
    line("Hardly", list(weak.iter().map(|(name, _)| format!("{name:?}")), ""));
    line("Kernel", format!("{}{warps}; noise {noise}", kinds.collect::<Vec<_>>().join(" + ")));
    let causes = spec.noise_factors.keys().map(|name| {
        if *name == spec.target { "the prediction".into() } else { format!("{name:?}") }
    });
    line("Noise by", list(causes, " (intervals widen and narrow with these)"));
    line("Held out", held_out.as_ref().map_or("nothing, from so few rows".into(), |held| {
        let [rmse, baseline] = [held.scores.rmse, held.baseline_rmse].map(|error| significant(error, 4));
        let (rows, learnt, covered) = (held.rows, held.learnt_rows, 100.0 * held.scores.coverage);
        format!("RMSE {rmse} on {rows} rows after learning {learnt} (the mean alone: {baseline}); 95% intervals held {covered:.1}%")
    }));
    let (support, count, rows) = (spec.support.len(), cells.centers.len(), cells.block_rows);
    line(
        "Memory",
        format!(
            "up to {}: {support} support points, {count} x {rows} rows in cells",
            memory::describe(spec.block_bytes())
        ),
    );
    if *seals {
        line("Note", "the table overfills a block, so older rows will live on only in the summary; --memory makes room".into());
    }
    if spec.block_bytes() > Limits::default().block_bytes {
        line("Note", "the daemon needs a higher limits.block_bytes for this model".into());
    }
    text
}

/// Up to a dozen items and then `ending`, or nothing for none.
fn list(items: impl ExactSizeIterator<Item = String>, ending: &str) -> String {
    let count = items.len();
    let shown = items.take(12).collect::<Vec<_>>().join(", ");
    match count {
        0 => shown,
        1..=12 => shown + ending,
        _ => format!("{shown} and {} more{ending}", count - 12),
    }
}
