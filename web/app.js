// Polls the list of models, and keeps the chosen one's view current. The address holds the choice.

import * as api from "./api.js";
import { byId, card, emptyState, figure, html, setText } from "./dom.js";
import { FirstRun } from "./first-run.js";
import { CollectingView, fitNotice, fitsTable } from "./fits.js";
import { count, duration, moment } from "./format.js";
import { PlainView } from "./plain-view.js";
import { headline, qualityTable, verdict } from "./quality.js";
import { SensorView } from "./sensor-view.js";
import { TokenForm } from "./token.js";

/** @import { Status } from "./api.js" */

const POLL_MS = 1000;
/** A view rests this many times as long as it took to load, so that watching never loads the daemon much. */
const REST = 5;

/** One model's heading, view and quality. */
class ModelPage {
  #verdict = html("span");
  #figures = html("dl", { class: "figures" });
  #quality = html("div", { id: "quality" });
  #notice = html("p", { class: "fit-notice" });
  #fits = html("div", { id: "fits" });
  #fitsCard = card(
    "Fits",
    [html("p", { class: "note" }, "Errors on recent rows that were held out")],
    this.#fits,
  );
  #problem = html("p", { class: "problem", role: "alert" });
  #shownVersion = -1;
  #restUntil = 0;
  #view;

  /** @param {Status} status */
  constructor(status) {
    const { name, sensors, target } = status;
    this.shape = shapeOf(status);
    this.#view = sensors
      ? new SensorView(status, sensors, (sensor) =>
          history.replaceState(null, "", address({ model: name, sensor })),
        )
      : status.state === "collecting"
        ? new CollectingView()
        : new PlainView(status);
    const about = sensors
      ? `Forecasts ${target} from readings every ${duration(sensors.interval_seconds)}`
      : `Predicts ${target} from ${status.inputs.length === 1 ? "1 input" : `${status.inputs.length} inputs`}`;
    const title = html(
      "div",
      {},
      html("div", { class: "title" }, html("h1", {}, name), this.#verdict),
      html("p", {}, about),
    );
    const note = html("p", { class: "note" }, "The latest rows, each scored before it was learnt");
    this.element = html(
      "div",
      { class: "model" },
      html("header", { class: "heading" }, title, this.#figures),
      this.#notice,
      this.#problem,
      this.#view.element,
      card("Live quality", [note], this.#quality),
      this.#fitsCard,
    );
  }

  /**
   * @param {Status} status
   * @param {string | null} sensor
   */
  update(status, sensor) {
    const figures = [figure("Rows", count(status.rows))];
    if (status.sensors) {
      const { known, silent, latest_time: latest } = status.sensors;
      const reporting = silent ? `(${count(silent)} silent)` : "all reporting";
      figures.push(figure("Sensors", count(known), latest ? reporting : ""));
      if (latest) figures.push(figure("Newest reading", moment(latest).clock, moment(latest).date));
    }
    replaceIfChanged(this.#figures, figures);
    replaceIfChanged(this.#verdict, [verdict(status)]);
    replaceIfChanged(this.#quality, [qualityTable(status)]);
    replaceIfChanged(this.#notice, fitNotice(status));
    replaceIfChanged(this.#fits, [fitsTable(status)]);
    this.#fitsCard.hidden = status.fits.length === 0;
    if (this.#view instanceof SensorView) this.#view.select(sensor);
    if (status.version !== this.#shownVersion && performance.now() >= this.#restUntil)
      void this.#load(status);
  }

  /** @param {Status} status */
  async #load(status) {
    const start = performance.now();
    this.#restUntil = Infinity;
    try {
      if (await this.#view.update(status)) this.#shownVersion = status.version;
      setText(this.#problem, "");
    } catch (error) {
      setText(this.#problem, api.messageOf(error));
    }
    this.#restUntil = performance.now() + REST * (performance.now() - start);
  }
}

/**
 * What a view is built on, and a replaced model file may change.
 * @param {Status} status
 */
function shapeOf({ name, state, target, inputs, sensors }) {
  return JSON.stringify([
    name,
    state,
    target,
    inputs,
    sensors?.interval_seconds,
    sensors?.horizons_seconds,
  ]);
}

/** @param {Record<string, string>} choice */
function address(choice) {
  return `#${new URLSearchParams(choice)}`;
}

/**
 * Keeps the user's text selection and focus through a poll that changed nothing.
 * @param {Element} parent
 * @param {Element[]} children
 */
function replaceIfChanged(parent, children) {
  const same =
    children.length === parent.children.length &&
    children.every((c, i) => c.isEqualNode(parent.children[i]));
  if (!same) parent.replaceChildren(...children);
}

/** @type {Status[] | null} */
let models = null;
/** @type {ModelPage | null} */
let page = null;
/** @type {Map<string, HTMLAnchorElement>} */
let links = new Map();
/** The model shown when the address names none, which must not change as others are created. */
let firstShown = "";
let timer = 0;
let latestPoll = 0;
const tokenForm = new TokenForm(() => void poll());
const firstRun = new FirstRun(async (model) => {
  await poll();
  location.hash = address({ model });
});

/**
 * @param {Status[]} statuses
 * @param {string} chosen
 */
function showList(statuses, chosen) {
  byId("sidebar").hidden = statuses.length === 0;
  if (statuses.length !== links.size || statuses.some(({ name }) => !links.has(name))) {
    links = new Map(
      statuses.map(({ name }) => [name, html("a", { href: address({ model: name }) })]),
    );
    byId("models").replaceChildren(...[...links.values()].map((link) => html("li", {}, link)));
  }
  for (const status of statuses) {
    const link = /** @type {HTMLAnchorElement} */ (links.get(status.name));
    link.setAttribute("aria-current", status.name === chosen ? "page" : "false");
    replaceIfChanged(link, [
      html("strong", {}, status.name),
      html(
        "small",
        {},
        `${status.sensors ? "Sensor" : "Plain"} model · ${count(status.rows)} rows`,
      ),
      html("small", {}, headline(status)),
      verdict(status),
    ]);
  }
}

/** @param {HTMLElement} element */
function showContent(element) {
  if (byId("content").firstElementChild !== element) byId("content").replaceChildren(element);
}

function render() {
  if (!models) return;
  const choice = new URLSearchParams(location.hash.slice(1));
  if (!models.some(({ name }) => name === firstShown)) firstShown = models[0]?.name ?? "";
  const chosen = choice.has("new") ? "" : (choice.get("model") ?? firstShown);
  const status = models.find(({ name }) => name === chosen);
  showList(models, chosen);
  document.title = status ? `${status.name} · krigd` : "krigd";
  if (status) {
    if (page?.shape !== shapeOf(status)) page = new ModelPage(status);
    showContent(page.element);
    return page.update(status, choice.get("sensor"));
  }
  page = null;
  if (models.length === 0 || choice.has("new")) {
    firstRun.update(models.length === 0);
    return showContent(firstRun.element);
  }
  const advice = `There is no model named “${chosen}”. Choose one from the list.`;
  replaceIfChanged(byId("content"), [emptyState("No such model", advice, "", "h1")]);
}

/**
 * @param {"Live" | "Locked" | "Offline" | "Not ready"} state
 * @param {string} [problem]
 */
function showConnection(state, problem = "") {
  setText(byId("connection"), state);
  setText(byId("problem"), problem);
  document.body.dataset.connection = state;
  byId("forget-token").hidden = !api.hasToken();
}

/** @param {api.ApiError} refusal */
function askForToken(refusal) {
  const reason = api.hasToken() ? `That token was refused: ${refusal.message}` : "";
  api.setToken("");
  [models, page] = [null, null];
  showList([], "");
  document.title = "krigd";
  showConnection("Locked");
  showContent(tokenForm.element);
  tokenForm.ask(reason);
}

async function poll() {
  clearTimeout(timer);
  const request = ++latestPoll;
  const outcome = await api.listModels().catch((/** @type {api.ApiError} */ error) => error);
  if (request !== latestPoll) return;
  if (Array.isArray(outcome)) {
    models = outcome;
    showConnection("Live");
  } else if (outcome.status === 401 || (outcome.status === 403 && api.hasToken())) {
    return askForToken(outcome);
  } else {
    const advice = models
      ? "The figures below are the last that it sent. Trying again."
      : "Trying again.";
    showConnection(
      outcome.status === 0 ? "Offline" : "Not ready",
      `${outcome.message.replace(/\.?$/, ".")} ${advice}`,
    );
  }
  if (!document.hidden) timer = window.setTimeout(poll, POLL_MS);
  if (Array.isArray(outcome)) render();
}

addEventListener("hashchange", render);
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && !tokenForm.element.isConnected) void poll();
});
byId("forget-token").addEventListener("click", () => {
  api.setToken("");
  void poll();
});
void poll();
