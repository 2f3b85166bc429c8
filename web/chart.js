// A line with its interval, and optionally readings, drawn at the size of its box.

import { Tooltip, html, svg } from "./dom.js";
import { estimate, number, numberTicks } from "./format.js";

/**
 * @typedef {{x: number, label: string, mean: number, lower: number, upper: number,
 *   holiday?: string}} BandPoint
 * @typedef {{x: number, label: string, value: number}} ReadingPoint
 * @typedef {{from: number, to: number, label: string}} Period
 * @typedef {object} Plot
 * @property {string} description
 * @property {BandPoint[]} band
 * @property {ReadingPoint[]} readings
 * @property {Period[]} [periods] Shaded behind the rest.
 * @property {number} gap Readings further apart than this are not joined.
 * @property {{x: number, label: string}} marker
 * @property {(low: number, high: number, most: number) => import("./format.js").Tick[]} xTicks
 */

const MARGIN = { top: 22, right: 14, bottom: 26 };
const CHARACTER_WIDTH = 7;

/**
 * @param {number[]} values
 * @param {number} padding Share of the range added at each end.
 */
function extent(values, padding) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const pad = high > low ? (high - low) * padding : Math.abs(low) * 1e-3 || 1;
  return [low - pad, high + pad];
}

/**
 * A shaded strip with its name, upright if the strip is too narrow for it.
 * @param {string} label
 * @param {{left: number, right: number, top: number, bottom: number}} box
 */
function strip(label, { left, right, top, bottom }) {
  const [width, height] = [right - left, bottom - top];
  const shade = svg("rect", { x: left, y: top, width, height });
  const isUpright = label.length * CHARACTER_WIDTH > width - 8;
  const room = Math.floor((isUpright ? height - 12 : width) / CHARACTER_WIDTH);
  const text = label.length > room ? `${label.slice(0, room - 1)}…` : label;
  const transform = isUpright
    ? `translate(${left + Math.min(4, width / 2 - 4)} ${top + 6}) rotate(90)`
    : `translate(${left + 6} ${top + 14})`;
  return { shade, name: svg("text", { transform }, text) };
}

/** @param {[string, string][]} entries The kind of mark, and what it shows. */
export function chartKey(entries) {
  const items = entries.map(([mark, text]) =>
    html("li", {}, html("i", { class: `mark ${mark}` }), text),
  );
  return html("ul", { class: "key" }, ...items);
}

export class Chart {
  #picture = svg("svg", { role: "img", tabindex: 0 });
  #tooltip = new Tooltip();
  #cursor = svg("circle", { class: "cursor", r: 5 });
  element = html("div", { class: "chart" }, this.#picture, this.#tooltip.element);
  /** @type {Plot | null} */
  #plot = null;
  /** @type {{point: BandPoint | ReadingPoint, left: number, top: number}[]} */
  #stops = [];
  #stop = -1;

  constructor() {
    const picture = this.#picture;
    new ResizeObserver(() => this.#draw()).observe(this.element);
    picture.addEventListener("pointermove", (event) => this.#follow(event));
    picture.addEventListener("pointerdown", (event) => this.#follow(event));
    picture.addEventListener(
      "pointerleave",
      (event) => event.pointerType === "mouse" && this.#point(-1),
    );
    picture.addEventListener("blur", () => this.#point(-1));
    picture.addEventListener("keydown", (event) => this.#step(event));
  }

  /** @param {Plot | null} plot */
  show(plot) {
    this.#plot = plot;
    this.#draw();
  }

  /** @param {PointerEvent} event */
  #follow(event) {
    const left = event.clientX - this.element.getBoundingClientRect().left;
    const distances = this.#stops.map((stop) => Math.abs(stop.left - left));
    this.#point(distances.indexOf(Math.min(...distances)));
  }

  /** @param {KeyboardEvent} event */
  #step(event) {
    const last = this.#stops.length - 1;
    const from = this.#stop < 0 ? (this.#plot?.readings.length ?? 0) - 1 : this.#stop;
    const to = { ArrowLeft: from - 1, ArrowRight: from + 1, Home: 0, End: last }[event.key];
    if (event.key === "Escape") this.#point(-1);
    if (to === undefined) return;
    event.preventDefault();
    this.#point(Math.min(last, Math.max(0, to)));
  }

  /** @param {number} index */
  #point(index) {
    const stop = this.#stops[index];
    this.#stop = stop ? index : -1;
    this.#cursor.classList.toggle("shown", Boolean(stop));
    if (!stop) return this.#tooltip.hide();
    const { point, left, top } = stop;
    this.#cursor.setAttribute("transform", `translate(${left} ${top})`);
    const lines =
      "value" in point
        ? [`Reading ${number(point.value, 0.1)}`]
        : [`Mean ${estimate(point).mean}`, `95%: ${estimate(point).interval}`];
    if ("holiday" in point && point.holiday) lines.unshift(point.holiday);
    this.#tooltip.show(left, top, point.label, lines);
  }

  #draw() {
    const plot = this.#plot;
    const { clientWidth: width, clientHeight: height } = this.element;
    this.#picture.setAttribute(
      "aria-label",
      plot ? `${plot.description} Arrow keys read the values.` : "No chart",
    );
    this.#picture.replaceChildren();
    this.#stops = [];
    if (plot && plot.band.length > 0 && width > 0)
      this.#picture.append(...this.#marks(plot, width, height));
    this.#point(this.#stop);
  }

  /**
   * @param {Plot} plot
   * @param {number} width
   * @param {number} height
   */
  #marks({ band, readings, periods = [], gap, marker, xTicks }, width, height) {
    const points = [...readings, ...band];
    const [x0, x1] = extent(
      points.map((point) => point.x),
      0,
    );
    const heights = [
      ...readings.map(({ value }) => value),
      ...band.flatMap((p) => [p.lower, p.mean, p.upper]),
    ];
    const [y0, y1] = extent(heights, 0.08);
    const yTicks = numberTicks(y0, y1, Math.max(3, height / 36));
    const left = 12 + CHARACTER_WIDTH * Math.max(1, ...yTicks.map((tick) => tick.label.length));
    const [right, top, bottom] = [width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
    const x = (/** @type {number} */ value) => left + ((value - x0) / (x1 - x0)) * (right - left);
    const y = (/** @type {number} */ value) => bottom - ((value - y0) / (y1 - y0)) * (bottom - top);
    const at = (/** @type {number} */ a, /** @type {number} */ b) =>
      `${x(a).toFixed(1)},${y(b).toFixed(1)}`;
    const fits = (/** @type {number} */ middle, /** @type {string} */ text) =>
      Math.min(middle, width - middle) >= (text.length * CHARACTER_WIDTH) / 2;
    this.#stops = points.map((point) => ({
      point,
      left: x(point.x),
      top: y("value" in point ? point.value : point.mean),
    }));

    /** @type {SVGElement[]} */
    const marks = [];
    const strips = periods.map(({ from, to, label }) =>
      strip(label, { left: x(Math.max(from, x0)), right: x(Math.min(to, x1)), top, bottom }),
    );
    marks.push(svg("g", { class: "periods" }, ...strips.map(({ shade }) => shade)));
    for (const { value, label } of yTicks) {
      marks.push(svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }));
      marks.push(svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, label));
    }
    const longest = Math.max(...xTicks(x0, x1, 5).map((tick) => tick.label.length));
    const most = Math.max(2, (right - left) / Math.max(64, (longest + 3) * CHARACTER_WIDTH));
    for (const { value, label } of xTicks(x0, x1, most).filter((tick) =>
      fits(x(tick.value), tick.label),
    )) {
      marks.push(svg("text", { x: x(value), y: height - 6, "text-anchor": "middle" }, label));
    }
    const outline = [
      ...band.map((p) => at(p.x, p.upper)),
      ...band.map((p) => at(p.x, p.lower)).reverse(),
    ];
    marks.push(svg("polygon", { class: "band", points: outline.join(" ") }));
    if (marker.x >= x0 && marker.x <= x1) {
      const place = x(marker.x);
      const anchor = fits(place, marker.label) ? "middle" : place < width / 2 ? "start" : "end";
      marks.push(svg("line", { class: "marker", x1: place, x2: place, y1: top - 4, y2: bottom }));
      marks.push(svg("text", { x: place, y: top - 10, "text-anchor": anchor }, marker.label));
    }
    const joined = readings.map(
      (p, i) => `${i > 0 && p.x - readings[i - 1].x <= gap ? "L" : "M"}${at(p.x, p.value)}`,
    );
    marks.push(svg("path", { class: "readings", d: joined.join("") }));
    marks.push(
      svg("polyline", { class: "mean", points: band.map((p) => at(p.x, p.mean)).join(" ") }),
    );
    const r = readings.length * 6 < right - left ? 2.5 : 1.25;
    marks.push(
      ...readings.map((p) => svg("circle", { class: "reading", cx: x(p.x), cy: y(p.value), r })),
    );
    marks.push(svg("g", { class: "periods" }, ...strips.map(({ name }) => name)));
    return [...marks, this.#cursor];
  }
}
