// How a model's own fits stand.

import { emptyState, html } from "./dom.js";
import { count, moment, number, percent } from "./format.js";

/** @import { Fit, Status } from "./api.js" */

const REASONS = {
  first: "First fit",
  growth: "More history",
  schedule: "On schedule",
  new_sensors: "New sensors",
  decay: "Accuracy fell",
  request: "Asked for",
};

/**
 * Nothing for a fitted model at rest.
 * @param {Status} status
 */
export function fitNotice({ state, fitting, progress, fits }) {
  const error = fits.at(-1)?.error;
  if (fitting) {
    const bar = html("progress", { "aria-label": "Share of the fit that is done" });
    if (progress) bar.value = progress.share;
    const stage = progress ? `${progress.stage}, ${percent(progress.share)}` : "waiting its turn";
    const meanwhile = state === "collecting" ? "Answers are simple" : "The last fit answers";
    return [html("span", {}, `Fitting: ${stage}. ${meanwhile} meanwhile.`), bar];
  }
  if (error) return [html("span", { class: "problem" }, `The last fit failed: ${error}`)];
  const waiting = "Collecting. Answers are simple until there are rows enough for a first fit.";
  return state === "collecting" ? [html("span", {}, waiting)] : [];
}

/** @param {Status} status */
export function fitsTable({ fits }) {
  const row = (/** @type {Fit} */ fit) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, REASONS[fit.reason]),
      html("td", {}, fit.time ? moment(fit.time).date : `${count(fit.rows)} rows`),
      html("td", { class: "minor" }, number(fit.current_score)),
      html("td", { class: "minor" }, number(fit.candidate_score)),
      html(
        "td",
        { title: fit.error ?? "" },
        fit.error ? "Failed" : fit.adopted ? "Adopted" : "No better",
      ),
    );
  const head = html(
    "tr",
    {},
    html("th", {}, "Why"),
    html("th", {}, "Data up to"),
    html("th", { class: "minor" }, "Error before"),
    html("th", { class: "minor" }, "Error of the fit"),
    html("th", {}, "Outcome"),
  );
  const rows = [...fits].reverse().map(row);
  return html("table", {}, html("thead", {}, head), html("tbody", {}, ...rows));
}

/** Stands in for the view of a plain model whose inputs are not yet known. */
export class CollectingView {
  element = emptyState(
    "Not fitted yet",
    "Until then, every answer is the mean of the rows so far.",
  );

  async update() {
    return true;
  }
}
