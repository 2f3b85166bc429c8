// Numbers and times as text, and where an axis puts its ticks.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
export const [MINUTE, HOUR, DAY] = [60, 3600, 86_400];

/** Seconds that read well as a step or a horizon. */
const ROUND_DURATIONS = [
  ...[1, 5, 15, 30],
  ...[1, 5, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 28, 91, 364].map((days) => days * DAY),
];

/** @param {number} least Seconds. */
export function roundDuration(least) {
  return ROUND_DURATIONS.find((round) => round >= least) ?? Math.ceil(least / DAY) * DAY;
}

/**
 * Three significant digits, or more where values that are `resolution` apart would look the same.
 * @param {number | null | undefined} value
 * @param {number} [resolution]
 */
export function number(value, resolution = Infinity) {
  if (value === null || value === undefined || !Number.isFinite(value)) return "–";
  if (value === 0) return "0";
  const magnitude = Math.floor(Math.log10(Math.abs(value)));
  const needed = resolution > 0 ? magnitude - Math.floor(Math.log10(resolution)) + 1 : 0;
  const digits = Math.min(15, Math.max(3, needed));
  if (magnitude < -4 || magnitude > 11) return value.toExponential(digits - 1);
  const decimals = Math.max(0, digits - 1 - magnitude);
  return value.toLocaleString("en", {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  });
}

/** @param {number} value */
export function count(value) {
  return value.toLocaleString("en");
}

/**
 * @param {number | null} share
 * @param {number} [decimals]
 */
export function percent(share, decimals = 0) {
  return share === null ? "–" : `${(100 * share).toFixed(decimals)}%`;
}

/**
 * A mean and its interval, with digits enough to tell them apart.
 * @param {{mean: number, lower: number, upper: number}} prediction
 */
export function estimate({ mean, lower, upper }) {
  const resolution = (upper - lower) / 10;
  return {
    mean: number(mean, resolution),
    interval: `${number(lower, resolution)} to ${number(upper, resolution)}`,
  };
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds >= DAY && seconds % DAY === 0) return `${seconds / DAY} d`;
  if (seconds >= HOUR && seconds % HOUR === 0) return `${seconds / HOUR} h`;
  if (seconds >= MINUTE && seconds % MINUTE === 0) return `${seconds / MINUTE} min`;
  return `${Number(seconds.toPrecision(6))} s`;
}

/** @param {string} time RFC 3339. */
export function epochSeconds(time) {
  return Date.parse(time) / 1000;
}

/**
 * The daemon writes times in the model's zone, and the page keeps them so: rush hour is local.
 * @param {string} time RFC 3339.
 */
export function offsetSeconds(time) {
  const [, sign, hours, minutes] = /([+-])(\d\d):(\d\d)$/.exec(time) ?? [];
  return sign ? Number(`${sign}1`) * (Number(hours) * HOUR + Number(minutes) * MINUTE) : 0;
}

/** @param {string} time RFC 3339. */
export function midnightBefore(time) {
  const offset = offsetSeconds(time);
  return Math.floor((epochSeconds(time) + offset) / DAY) * DAY - offset;
}

/** @param {number} local Epoch seconds plus the zone's offset. */
function civil(local) {
  const date = new Date(local * 1000);
  return {
    day: `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`,
    weekday: `${WEEKDAYS[date.getUTCDay()]} ${date.getUTCDate()}`,
    year: date.getUTCFullYear(),
    clock: date.toISOString().slice(-13, date.getUTCSeconds() ? -5 : -8),
  };
}

/** @param {string} time RFC 3339. */
export function moment(time) {
  const { day, year, clock } = civil(epochSeconds(time) + offsetSeconds(time));
  return { date: `${day} ${year}`, clock, short: `${day}, ${clock}` };
}

/** @typedef {{value: number, label: string}} Tick */

/**
 * @param {number} low
 * @param {number} high
 * @param {number} step
 */
function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length: Math.min(length, 50) }, (_, i) => (first + i) * step + 0);
}

/**
 * @param {number} low
 * @param {number} high
 * @param {number} most
 * @returns {Tick[]}
 */
export function numberTicks(low, high, most) {
  const least = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const plain = decimals <= 6 && Math.max(-low, high) < 1e12;
  return multiples(low, high, step).map((value) => ({
    value,
    label: plain
      ? value.toLocaleString("en", { maximumFractionDigits: decimals })
      : number(value, step),
  }));
}

/**
 * @param {number} low Epoch seconds.
 * @param {number} high
 * @param {number} most
 * @param {(time: number) => number} offsetAt Daylight saving can change the offset within the axis.
 * @returns {Tick[]}
 */
export function timeTicks(low, high, most, offsetAt) {
  const step = roundDuration((high - low) / most);
  const offset = offsetAt(high);
  return multiples(low + offset, high + offset, step).map((shifted) => {
    const value = shifted - offset;
    const local = step < DAY ? value + offsetAt(value) : shifted;
    const { day, weekday, year, clock } = civil(local);
    if (step > 28 * DAY) return { value, label: `${day} ${year}` };
    if (step >= DAY && step < 7 * DAY) return { value, label: weekday };
    return { value, label: local % DAY === 0 ? day : clock };
  });
}
