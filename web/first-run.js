// From a file to a model that fits itself: choose the file, confirm its columns, send it.

import * as api from "./api.js";
import { html, setText } from "./dom.js";

/**
 * @typedef {{target: string, time?: string[], sensor?: string[], wide?: boolean}} Recipe
 * @typedef {{fit: Recipe, columns: {name: string, examples: string[]}[], warning?: string}} Proposal
 */

/** Stands for a column per sensor, among the choices of the sensor's column. */
const WIDE = "wide";

/**
 * Workbooks, Parquet and archives are told from CSV by their bytes.
 * @param {File} file
 */
function mediaOf({ name }) {
  if (/\.(ndjson|jsonl)(\.gz)?$/i.test(name)) return "application/x-ndjson";
  return /\.json(\.gz)?$/i.test(name) ? "application/json" : "text/csv";
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
function field(label, control) {
  return html("label", { class: "field" }, html("span", {}, label), control);
}

/**
 * A choice of one column, of the proposed ones together, or of none. Its value is JSON.
 * @param {string[]} names
 * @param {string[]} proposed
 * @param {string} none
 */
function columnChoice(names, proposed, none) {
  const lists = [[], ...(proposed.length > 1 ? [proposed] : []), ...names.map((name) => [name])];
  const option = (/** @type {string[]} */ list) =>
    html("option", { value: JSON.stringify(list) }, list.join(" + ") || none);
  const select = html("select", {}, ...lists.map(option));
  select.value = JSON.stringify(proposed);
  if (select.selectedIndex < 0) select.selectedIndex = 0;
  return select;
}

/** @param {Proposal} proposal */
function preview({ columns }) {
  const row = (/** @type {Proposal["columns"][0]} */ { name, examples }) =>
    html("tr", {}, html("th", { scope: "row" }, name), html("td", {}, examples.join(", ")));
  const rest = columns.length > 12 ? `The first 12 of ${columns.length} columns` : "Its columns";
  const body = html("tbody", {}, ...columns.slice(0, 12).map(row));
  return html("table", { class: "preview" }, html("caption", { class: "note" }, rest), body);
}

export class FirstRun {
  #title = html("h1");
  #file = html("input", { type: "file" });
  #problem = html("p", { class: "problem", role: "alert" });
  #activity = html("p", { role: "status" });
  #details = html("div", { class: "details" });
  #onCreated;
  #latestFile = 0;
  element = html(
    "section",
    { class: "card empty first-run" },
    this.#title,
    html("p", {}, "Give krigd a table of past readings. It fits a model, and keeps it fitted."),
    html(
      "label",
      { class: "drop" },
      html("strong", {}, "Drop a file here, or choose one"),
      html("span", { class: "note" }, "CSV, JSON, Excel or Parquet"),
      this.#file,
    ),
    this.#problem,
    this.#details,
    this.#activity,
  );

  /** @param {(name: string) => void} onCreated */
  constructor(onCreated) {
    this.#onCreated = onCreated;
    this.#file.addEventListener("change", () => void this.#propose());
    this.element.addEventListener("dragover", (event) => event.preventDefault());
    this.element.addEventListener("drop", (event) => {
      event.preventDefault();
      if (!event.dataTransfer?.files.length) return;
      this.#file.files = event.dataTransfer.files;
      void this.#propose();
    });
  }

  /** @param {boolean} isFirst */
  update(isFirst) {
    setText(this.#title, isFirst ? "No models yet" : "A new model");
  }

  /**
   * @param {string} activity
   * @param {() => Promise<void>} work
   */
  async #attempt(activity, work) {
    setText(this.#problem, "");
    setText(this.#activity, activity);
    try {
      await work();
    } catch (error) {
      const isLocked = error instanceof api.ApiError && error.status === 403 && api.hasToken();
      const advice = "Creating a model needs a token with the admin scope. Forget this one first.";
      setText(this.#problem, isLocked ? advice : api.messageOf(error));
    }
    setText(this.#activity, "");
  }

  async #propose() {
    const [file, number] = [this.#file.files?.[0], ++this.#latestFile];
    this.#details.replaceChildren();
    if (!file) return;
    // So that this stays in view when the model appears.
    location.hash = "new";
    await this.#attempt("Reading the file…", async () => {
      /** @type {Proposal} */
      const proposal = await api.send("POST", "recipe", file, mediaOf(file));
      if (number !== this.#latestFile) return;
      setText(this.#problem, proposal.warning ?? "");
      this.#details.replaceChildren(preview(proposal), this.#form(file, proposal));
    });
  }

  /**
   * @param {File} file
   * @param {Proposal} proposal
   */
  #form(file, { fit, columns }) {
    const names = columns.map(({ name }) => name);
    const stem = file.name.replace(/\..*/, "").replace(/[^A-Za-z0-9_-]+/g, "-");
    const name = html("input", {
      required: true,
      pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]{0,63}",
      value: stem.replace(/^[_-]+/, "").slice(0, 64) || "first",
    });
    const targets = names.includes(fit.target) ? names : [fit.target, ...names];
    const target = html("select", {}, ...targets.map((value) => html("option", { value }, value)));
    target.value = fit.target;
    const time = columnChoice(names, fit.time ?? [], "None: a plain table");
    const sensor = columnChoice(names, fit.sensor ?? [], "None: one series");
    sensor.append(html("option", { value: WIDE, selected: !!fit.wide }, "A column per sensor"));
    const zone = html("input", { placeholder: "UTC" });
    const holidays = html("input", { placeholder: "Such as US-MN" });
    const button = html("button", { class: "primary" }, "Fit and forecast");
    const follow = () =>
      (sensor.disabled = zone.disabled = holidays.disabled = time.value === "[]");
    time.addEventListener("change", follow);
    follow();
    const recipe = () => {
      const [isWide, hasTime] = [sensor.value === WIDE, !sensor.disabled];
      return {
        ...fit,
        target: target.value,
        time: JSON.parse(time.value),
        sensor: hasTime && !isWide ? JSON.parse(sensor.value) : [],
        wide: hasTime && isWide,
        timezone: (hasTime && zone.value.trim()) || undefined,
        holidays: (hasTime && holidays.value.trim()) || undefined,
      };
    };
    const fields = html(
      "div",
      { class: "fields" },
      field("Predict", target),
      field("Time", time),
      field("Sensor", sensor),
      field("Time zone", zone),
      field("Holidays", holidays),
      field("Model name", name),
    );
    const form = html("form", { class: "details" }, fields, button);
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      button.disabled = true;
      await this.#attempt("Sending the rows…", () => this.#create(name.value, recipe(), file));
      button.disabled = false;
    });
    return form;
  }

  /**
   * @param {string} name
   * @param {Recipe} fit
   * @param {File} file
   */
  async #create(name, fit, file) {
    const path = `models/${encodeURIComponent(name)}`;
    if ((await api.listModels()).some((model) => model.name === name))
      throw new Error(`There is a model named “${name}” already. Choose another name.`);
    await api.send("PUT", path, JSON.stringify({ fit }), "application/json");
    try {
      const receipt = await api.send("POST", `${path}/observations`, file, mediaOf(file));
      if (receipt.accepted === 0) throw new Error("No row has a value in that column.");
    } catch (error) {
      // It is empty, and would keep its name from a second try. Without a reply, it may not be.
      const isUnknown =
        error instanceof api.ApiError && (error.status === 0 || error.status >= 500);
      if (!isUnknown) await api.send("DELETE", path);
      throw error;
    }
    this.#file.value = "";
    this.#details.replaceChildren();
    this.#onCreated(name);
  }
}
