// The travel time between two sensors, for departures over the next hours.

import * as api from "./api.js";
import { Chart, chartKey } from "./chart.js";
import { card, figure, html, setText } from "./dom.js";
import * as format from "./format.js";

/** @import { Sensor, Status, TravelTime } from "./api.js" */

const DEPARTURES = 13;
const LEAST_SPACING = 15 * format.MINUTE;
const MOST_SUGGESTIONS = 50;
/** Nobody measures longer segments than this in kilometres or miles. */
const LONGEST_SEGMENT = 50;
const UNITS = { "km or miles": 1, metres: 0.001, feet: 1 / 5280 };

/** @param {TravelTime} trip */
function lengthOf({ segments }) {
  return segments.reduce((sum, segment) => sum + segment.length, 0);
}

export class RoutePicker {
  #ends = [html("input", { name: "from" }), html("input", { name: "to" })];
  #unit = html("select", {}, ...Object.keys(UNITS).map((name) => html("option", {}, name)));
  #length = html("input", { type: "number", min: 0, step: "any", value: 1 });
  #measure = html("div");
  #suggestions = html("datalist", { id: "route-ids" });
  #note = html("p", { class: "note" });
  #problem = html("p", { class: "problem", role: "alert" });
  #figures = html("dl", { class: "figures" });
  #chart = new Chart();
  #key = chartKey([
    ["line", "Minutes, by time of departure"],
    ["area", "95% interval"],
  ]);
  #result = html("div", { class: "trip" });
  /** @type {Sensor[]} */
  #sensors = [];
  /** @type {Status | null} */
  #status = null;
  #isUnitSettled = false;
  #latestRequest = 0;
  element;

  /** @param {() => string | null} chosen The sensor that is chosen on the map. */
  constructor(chosen) {
    const field = (/** @type {string} */ name, /** @type {HTMLInputElement} */ input) => {
      input.setAttribute("list", this.#suggestions.id);
      input.autocomplete = "off";
      for (const event of ["focus", "input"])
        input.addEventListener(event, () => this.#suggest(input.value));
      const take = html("button", { class: "link", type: "button" }, `${name} the chosen sensor`);
      take.addEventListener("click", () => {
        input.value = chosen() ?? "";
        void this.#load();
      });
      return html("div", {}, html("label", {}, name, input), take);
    };
    const [from, to] = this.#ends;
    const fields = html("div", { class: "ends" }, field("From", from), field("To", to));
    fields.append(this.#measure, this.#suggestions);
    fields.addEventListener("input", () => void this.#load());
    this.#unit.addEventListener("input", () => (this.#isUnitSettled = true));
    this.element = card("Travel time", [], fields, this.#problem, this.#note, this.#result);
  }

  /**
   * @param {Status} status
   * @param {Sensor[]} sensors
   */
  update(status, sensors) {
    const [label, control] = status.sensors?.has_roads
      ? ["Road distances in", this.#unit]
      : ["Distance, in km or miles", this.#length];
    if (!control.isConnected) this.#measure.replaceChildren(html("label", {}, label, control));
    [this.#status, this.#sensors] = [status, sensors];
    return this.#load();
  }

  /** @param {string} text */
  #suggest(text) {
    const matches = this.#sensors.filter(({ id }) => id.toLowerCase().includes(text.toLowerCase()));
    const options = matches
      .slice(0, MOST_SUGGESTIONS)
      .map(({ id }) => html("option", { value: id }));
    this.#suggestions.replaceChildren(...options);
  }

  /**
   * Without a road graph, each sensor stands for half of the way.
   * @param {string} from
   * @param {string} to
   */
  #route(from, to) {
    if (this.#status?.sensors?.has_roads)
      return { from, to, length_factor: Object.values(UNITS)[this.#unit.selectedIndex] };
    const length = (this.#length.valueAsNumber || 0) / 2;
    return { segments: [from, to].map((sensor) => ({ sensor, length })) };
  }

  async #load() {
    const [request, status] = [++this.#latestRequest, this.#status];
    const [from, to] = this.#ends.map((input) => input.value);
    const isKnown = (/** @type {string} */ id) => this.#sensors.some((sensor) => sensor.id === id);
    if (!status?.sensors?.latest_time || !isKnown(from) || !isKnown(to))
      return this.#clear("Name two sensors whose readings are speeds.", "");
    const { latest_time: now, interval_seconds: interval, has_roads: hasRoads } = status.sensors;
    const spacing = Math.max(LEAST_SPACING, interval);
    const trip = (/** @type {number} */ index) => {
      const depart = new Date(1000 * (format.epochSeconds(now) + index * spacing)).toISOString();
      return api.travelTime(status.name, { depart, ...this.#route(from, to) });
    };
    try {
      if (hasRoads && !this.#isUnitSettled) {
        const first = await trip(0);
        if (lengthOf(first) > LONGEST_SEGMENT * first.segments.length) this.#unit.value = "metres";
        this.#isUnitSettled = lengthOf(first) > 0;
      }
      const trips = await Promise.all(Array.from({ length: DEPARTURES }, (_, i) => trip(i)));
      if (request === this.#latestRequest) this.#show(trips);
    } catch (error) {
      if (request === this.#latestRequest) this.#clear("", api.messageOf(error));
    }
  }

  /**
   * @param {string} note
   * @param {string} problem
   */
  #clear(note, problem) {
    setText(this.#note, note);
    setText(this.#problem, problem);
    this.#result.replaceChildren();
  }

  /** @param {TravelTime[]} trips */
  #show(trips) {
    const band = trips.map(({ mean, lower, upper, segments: [{ time }] }) => ({
      time,
      x: format.epochSeconds(time),
      label: format.moment(time).short,
      mean: mean / format.MINUTE,
      lower: lower / format.MINUTE,
      upper: upper / format.MINUTE,
    }));
    const slowest = band.reduce((worst, point) => (point.mean > worst.mean ? point : worst));
    const leaving = (/** @type {string} */ name, /** @type {typeof slowest} */ point) => {
      const { mean, interval } = format.estimate(point);
      return figure(`${name} ${format.moment(point.time).clock}`, `${mean} min`, interval);
    };
    const [length, sensors] = [format.number(lengthOf(trips[0])), trips[0].segments.length];
    setText(this.#note, `${length} km or miles, as in the speeds, past ${sensors} sensors.`);
    setText(this.#problem, "");
    this.#figures.replaceChildren(leaving("Leaving at", band[0]), leaving("Slowest, at", slowest));
    if (!this.#figures.isConnected)
      this.#result.append(this.#figures, this.#chart.element, this.#key);
    const offsetAt = (/** @type {number} */ time) =>
      format.offsetSeconds((band.find((point) => point.x >= time) ?? band[0]).time);
    this.#chart.show({
      description: `The travel time in minutes, for departures until ${band.at(-1)?.label}.`,
      band,
      readings: [],
      gap: 0,
      marker: { x: band[0].x, label: "Now" },
      xTicks: (low, high, most) => format.timeTicks(low, high, most, offsetAt),
    });
  }
}
