// A sensor model: the network as a map, and the chosen sensor's readings and forecast.

import { AnomalyList } from "./anomalies.js";
import * as api from "./api.js";
import { Chart, chartKey } from "./chart.js";
import { card, emptyState, figure, html, segments, setText } from "./dom.js";
import * as format from "./format.js";
import { SensorMap } from "./map.js";
import { RoutePicker } from "./route.js";

/** @import { ForecastPoint, Network, Reading, Sensor, Status } from "./api.js" */

const MOST_POINTS = 400;
const MOST_SUGGESTIONS = 50;
/** The chart looks back this many times as far as it looks ahead. */
const LOOK_BACK = 3;

/**
 * A dozen steps, a longer view, and the day and the week ahead where they hold a few steps.
 * @param {number} interval
 */
function horizons(interval) {
  const first = format.roundDuration(12 * interval);
  const calendar = [format.DAY, 7 * format.DAY].filter((seconds) => seconds >= 6 * interval);
  const all = new Set([first, format.roundDuration(4 * first), ...calendar]);
  return [...all].sort((a, b) => a - b);
}

/**
 * The time between a forecast's points: whole intervals, and if it is several, a round time.
 * @param {number} horizon
 * @param {number} interval
 */
function stepOf(horizon, interval) {
  const least = horizon / MOST_POINTS;
  const steps = least > interval ? Math.ceil(format.roundDuration(least) / interval) : 1;
  return Math.ceil(steps * interval);
}

/**
 * The runs of days that a forecast names, from midnight to midnight.
 * @param {ForecastPoint[]} forecast
 */
function holidaysOf(forecast) {
  /** @type {import("./chart.js").Period[]} */
  const periods = [];
  forecast.forEach(({ time, holiday }, i) => {
    if (holiday === undefined) return;
    const from = format.midnightBefore(time);
    const open = forecast[i - 1]?.holiday === holiday ? periods.pop() : undefined;
    periods.push({ from: open?.from ?? from, to: from + format.DAY, label: holiday });
  });
  return periods;
}

/**
 * Before the user has chosen: the reporting sensor that is least like the rest, such as one in a jam.
 * @param {Sensor[]} sensors
 */
function mostTelling(sensors) {
  const average = sensors.reduce((sum, sensor) => sum + (sensor.mean ?? 0), 0) / sensors.length;
  const interest = (/** @type {Sensor} */ sensor) =>
    sensor.silent ? -1 : Math.abs((sensor.mean ?? 0) - average);
  return sensors.reduce((best, sensor) => (interest(sensor) > interest(best) ? sensor : best));
}

export class SensorView {
  element = html("div", { class: "view" });
  #map = new SensorMap((id) => this.#choose(id));
  #placement = html("p", { class: "note" });
  #search = html("input", {
    type: "search",
    list: "sensor-ids",
    placeholder: "Find a sensor",
    autocomplete: "off",
  });
  #suggestions = html("datalist", { id: "sensor-ids" });
  #title = html("span", { id: "sensor-name" });
  #problem = html("p", { class: "problem", role: "alert" });
  #figures = html("dl", { class: "figures" });
  #chart = new Chart();
  #anomalies = new AnomalyList((id) => this.#choose(id));
  #route = new RoutePicker(() => this.#chosen);
  /** @type {Sensor[]} */
  #sensors = [];
  /** @type {string | null} */
  #chosen = null;
  #latestRequest = 0;
  #status;
  #interval;
  #horizon;
  #onChoose;
  #cards;
  #empty;

  /**
   * @param {Status} status
   * @param {Network} network
   * @param {(id: string) => void} onChoose
   */
  constructor(status, network, onChoose) {
    this.#status = status;
    this.#onChoose = onChoose;
    this.#interval = network.interval_seconds;
    const choices = horizons(this.#interval);
    this.#horizon = choices[0];
    const horizon = segments(
      "Horizon",
      choices.map((seconds) => [format.duration(seconds), seconds]),
      (seconds) => {
        this.#horizon = seconds;
        void this.#loadSensor();
      },
    );
    const colouring = segments(
      "Colour by",
      /** @type {[string, import("./map.js").Colouring][]} */ ([
        ["Estimate", "estimate"],
        ["Uncertainty", "uncertainty"],
      ]),
      (choice) => this.#map.colourBy(choice),
    );
    const key = chartKey([
      ["dot", "Readings"],
      ["line", "Forecast"],
      ["area", "95% interval"],
      ["period", "Holiday or event"],
    ]);
    this.#cards = {
      map: card(
        "Network",
        [this.#finder(), colouring],
        this.#map.element,
        this.#map.legend,
        this.#placement,
      ),
      sensor: card(this.#title, [horizon], this.#problem, this.#figures, this.#chart.element, key),
    };
    this.#empty = emptyState(
      "No readings yet",
      "The map and forecasts appear with the first batch. Send a file, or post to the observations route.",
      `krigd ingest readings.csv --model ${status.name}`,
    );
  }

  /**
   * Resolves to whether the view is now whole.
   * @param {Status} status
   */
  async update(status) {
    this.#status = status;
    this.#sensors = status.sensors?.latest_time ? await api.listSensors(status.name) : [];
    const { map, sensor } = this.#cards;
    const [anomalies, route] = [this.#anomalies.element, this.#route.element];
    const layouts = [[this.#empty], [sensor, anomalies], [map, sensor, anomalies, route]];
    const parts = layouts[Math.min(2, this.#sensors.length)];
    if (this.element.firstChild !== parts[0]) this.element.replaceChildren(...parts);
    if (this.#sensors.length === 0) return true;
    this.#chosen ??= mostTelling(this.#sensors).id;
    this.#map.show(this.#sensors);
    this.#map.choose(this.#chosen);
    const located = this.#sensors.filter((sensor) => sensor.latitude !== undefined);
    const placement =
      2 * located.length >= this.#sensors.length
        ? "North is up."
        : "Sensors are placed by closeness, not geography.";
    setText(this.#placement, `Every sensor at the time of the newest reading. ${placement}`);
    const [isWhole] = await Promise.all([
      this.#loadSensor(),
      this.#anomalies.update(status),
      this.#route.update(status, this.#sensors),
    ]);
    return isWhole;
  }

  /** @param {string | null} id Null leaves the choice as it is. */
  select(id) {
    if (id === null || id === this.#chosen) return;
    this.#chosen = id;
    if (this.#sensors.length === 0) return;
    this.#map.choose(id);
    void this.#loadSensor();
  }

  /** @param {string} id */
  #choose(id) {
    this.#onChoose(id);
    this.select(id);
  }

  #finder() {
    const search = this.#search;
    search.setAttribute("aria-label", "Find a sensor");
    const matches = () => {
      const text = search.value.trim().toLowerCase();
      return this.#sensors.filter((sensor) => sensor.id.toLowerCase().includes(text));
    };
    const exact = () => this.#sensors.find((sensor) => sensor.id === search.value);
    const suggest = () => {
      const options = matches()
        .slice(0, MOST_SUGGESTIONS)
        .map((sensor) => html("option", { value: sensor.id }));
      this.#suggestions.replaceChildren(...options);
    };
    search.addEventListener("focus", suggest);
    search.addEventListener("input", () => {
      search.setCustomValidity("");
      suggest();
      const sensor = exact();
      if (sensor) this.#choose(sensor.id);
    });
    const form = html("form", { role: "search" }, search, this.#suggestions);
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      const sensor = exact() ?? matches()[0];
      if (sensor) return this.#choose(sensor.id);
      search.setCustomValidity("No sensor's id contains this text.");
      search.reportValidity();
    });
    return form;
  }

  /** Resolves to whether trying again is needless. */
  async #loadSensor() {
    const [id, horizon, request] = [this.#chosen ?? "", this.#horizon, ++this.#latestRequest];
    const step = stepOf(horizon, this.#interval);
    const { name, target } = this.#status;
    const outcome = await Promise.all([
      api.readings(name, id),
      api.forecast(name, id, horizon, step),
    ]).catch((/** @type {unknown} */ error) => ({ error }));
    if (request !== this.#latestRequest) return true;
    setText(this.#title, this.#status.inputs.length > 1 ? `Sensor ${id}` : target);
    if (Array.isArray(outcome)) {
      setText(this.#problem, "");
      this.#showSensor(id, step, ...outcome);
      return true;
    }
    setText(this.#problem, api.messageOf(outcome.error));
    this.#figures.replaceChildren();
    this.#chart.show(null);
    return !this.#sensors.some((sensor) => sensor.id === id);
  }

  /**
   * @param {string} id
   * @param {number} step
   * @param {Reading[]} readings
   * @param {ForecastPoint[]} forecast
   */
  #showSensor(id, step, readings, forecast) {
    const end = forecast.at(-1);
    if (!end) return this.#chart.show(null);
    const sensor = this.#sensors.find((candidate) => candidate.id === id);
    // The stream may have moved on between the replies, so the forecast says what "now" is.
    const now = format.epochSeconds(forecast[0].time) - step;
    readings = readings.filter(({ time }) => format.epochSeconds(time) < now + this.#interval / 2);
    const ahead = (/** @type {ForecastPoint} */ point) => {
      const { mean, interval } = format.estimate(point);
      return figure(`At ${this.#when(point.time)}`, mean, interval);
    };
    const last = readings.at(-1) ?? { time: sensor?.last_time, value: sensor?.last_value };
    const lastTime = last.time ? format.moment(last.time).short : "None yet";
    this.#figures.replaceChildren(
      figure(
        sensor?.silent ? "Last reading (silent)" : "Last reading",
        format.number(last.value, 0.1),
        lastTime,
      ),
      ...[...new Set([forecast[0], end])].map(ahead),
    );

    /** @type {<Point extends {time: string}>(point: Point) => Point & {x: number, label: string}} */
    const placed = (point) => ({
      ...point,
      x: format.epochSeconds(point.time),
      label: format.moment(point.time).short,
    });
    const shown = readings
      .map(placed)
      .filter((point) => point.x >= now - LOOK_BACK * this.#horizon);
    const band = forecast.map(placed);
    const offsetAt = (/** @type {number} */ time) =>
      format.offsetSeconds(([...shown, ...band].find((point) => point.x >= time) ?? end).time);
    const periods = holidaysOf(forecast);
    const marked = periods.map(({ label }) => ` ${label} is marked.`).join("");
    this.#chart.show({
      description: `${shown.length} readings of ${this.#status.target}, then the forecast until ${format.moment(end.time).short}.${marked}`,
      periods,
      band,
      readings: shown,
      gap: 2.5 * this.#interval,
      marker: { x: now, label: "Forecast from here" },
      xTicks: (low, high, most) => format.timeTicks(low, high, most, offsetAt),
    });
  }

  /** @param {string} time */
  #when(time) {
    const { clock, short } = format.moment(time);
    return this.#horizon < format.DAY ? clock : short;
  }
}
