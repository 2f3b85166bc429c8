// A sensor model's latest anomalies, as a table that leads to their sensors.

import * as api from "./api.js";
import { card, html, setText } from "./dom.js";
import { count, duration, epochSeconds, moment, number } from "./format.js";

/** @import { Episode, Status } from "./api.js" */

const MOST_SHOWN = 8;
const KINDS = { high: "High", low: "Low", stuck: "Stuck", silent: "Silent" };

export class AnomalyList {
  #summary = html("p", { class: "note" });
  #list = html("div");
  #shown = "";
  #onChoose;
  element = card("Anomalies", [], this.#summary, this.#list);

  /** @param {(id: string) => void} onChoose */
  constructor(onChoose) {
    this.#onChoose = onChoose;
  }

  /** @param {Status} status */
  async update({ name, sensors }) {
    const limit = String(MOST_SHOWN);
    const [open, ended] = await Promise.all(
      ["true", "false"].map((open) => api.anomalies(name, { open, limit })),
    );
    const episodes = [...open.reverse(), ...ended.reverse()].slice(0, MOST_SHOWN);
    setText(
      this.#summary,
      episodes.length === 0
        ? "None so far. Unusual readings, and stuck and silent sensors, will be listed here."
        : `${count(sensors?.open_anomalies ?? 0)} going on. Those come first, then the latest that have ended.`,
    );
    // An unchanged table is left alone, so that its buttons keep the focus.
    const shown = JSON.stringify(episodes.map((episode) => ({ ...episode, score: 0 })));
    if (shown === this.#shown) return;
    this.#shown = shown;
    this.#list.replaceChildren(...(episodes.length > 0 ? [this.#table(episodes)] : []));
  }

  /** @param {Episode[]} episodes */
  #table(episodes) {
    const minor = { class: "minor" };
    const row = (/** @type {Episode} */ { sensor, kind, start, end, value, expected }) => {
      const name = html("button", { class: "link", type: "button" }, sensor ?? "");
      name.addEventListener("click", () => this.#onChoose(sensor ?? ""));
      const lasted = end ? duration(epochSeconds(end) - epochSeconds(start)) : "Going on";
      return html(
        "tr",
        {},
        html("th", { scope: "row" }, sensor === null ? "The series" : name),
        html("td", {}, KINDS[kind]),
        html("td", {}, moment(start).short),
        html("td", {}, end ? lasted : html("strong", {}, lasted)),
        html("td", minor, number(value)),
        html("td", minor, number(expected)),
      );
    };
    const head = html(
      "tr",
      {},
      ...["Sensor", "Kind", "From", "Lasted"].map((title) => html("th", {}, title)),
      ...["Reading", "Expected"].map((title) => html("th", minor, title)),
    );
    const body = html("tbody", {}, ...episodes.map(row));
    return html("table", { class: "episodes" }, html("thead", {}, head), body);
  }
}
