// The daemon's HTTP API. Addresses are relative, so the page also works under a proxy's prefix.

/**
 * @typedef {{horizon_seconds: number, count: number, rmse: number | null, mnlp: number | null,
 *   coverage: number | null, baseline_rmse: number | null}} Quality
 * @typedef {{known: number, silent: number, latest_time: string | null, interval_seconds: number,
 *   horizons_seconds: number[], open_anomalies: number, has_roads: boolean}} Network
 * @typedef {{name: string, rows: number, version: number, kind: "plain" | "sensor", target: string,
 *   state: "collecting" | "serving", fitting: boolean, progress?: {stage: string, share: number},
 *   fits: Fit[], inputs: string[], quality: Quality[], sensors?: Network}} Status
 * @typedef {{time: string | null, rows: number, adopted: boolean, error?: string,
 *   reason: "first" | "growth" | "schedule" | "new_sensors" | "decay" | "request",
 *   current_score: number | null, candidate_score: number | null}} Fit
 * @typedef {{id: string, x: number, y: number, latitude?: number, longitude?: number,
 *   last_time: string | null, last_value: number | null, silent: boolean,
 *   mean: number | null, variance: number | null}} Sensor
 * @typedef {{mean: number, variance: number, lower: number, upper: number}} Prediction
 * @typedef {Prediction & {time: string, holiday?: string}} ForecastPoint
 * @typedef {{time: string, value: number}} Reading
 * @typedef {Prediction & {segments: {sensor: string, length: number, time: string}[]}} TravelTime
 * @typedef {{sensor: string | null, kind: "high" | "low" | "stuck" | "silent", start: string,
 *   end: string | null, value: number | null, expected: number | null}} Episode
 * @typedef {{inputs: string[], support: (number | string)[][], fill?: Record<string, unknown>,
 *   categories?: Record<string, Record<string, number>>}} PlainSpec
 */

const TOKEN_KEY = "krigd-token";
const TIMEOUT_MS = 60_000;

export class ApiError extends Error {
  /**
   * @param {number} status 0 if no reply came.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * A browser that blocks storage throws at any use of it; the token then lasts until a reload.
 * @template Result
 * @param {(storage: Storage) => Result} use
 */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let token = withStorage((storage) => storage.getItem(TOKEN_KEY)) ?? "";

export function hasToken() {
  return token !== "";
}

/** @param {string} value Empty to forget the token. */
export function setToken(value) {
  token = value;
  withStorage((storage) =>
    value ? storage.setItem(TOKEN_KEY, value) : storage.removeItem(TOKEN_KEY),
  );
}

/**
 * @param {string} path
 * @param {unknown} [body]
 */
function request(path, body) {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  if (body === undefined) return send("GET", `models${path}`, undefined, undefined, signal);
  return send("POST", `models${path}`, JSON.stringify(body), "application/json", signal);
}

/**
 * @param {string} method
 * @param {string} path After /v1/.
 * @param {BodyInit} [body]
 * @param {string} [media]
 * @param {AbortSignal} [signal]
 */
export async function send(method, path, body, media, signal) {
  const headers = new Headers(token ? { authorization: `Bearer ${token}` } : {});
  if (media) headers.set("content-type", media);
  /** @type {RequestInit} */
  const options = { method, headers, body, signal, cache: "no-store" };
  const reply = await fetch(`v1/${path}`, options).catch(() => {
    throw new ApiError(0, "The daemon does not answer.");
  });
  if (reply.status === 204) return null;
  const json = await reply.json().catch(() => null);
  if (reply.ok && json !== null) return json;
  throw new ApiError(
    reply.status,
    json?.detail ?? `The reply (status ${reply.status}) cannot be read.`,
  );
}

/**
 * @param {string} model
 * @param {string} route
 * @param {Record<string, string>} [query]
 */
function pathOf(model, route, query) {
  return `/${encodeURIComponent(model)}/${route}${query ? `?${new URLSearchParams(query)}` : ""}`;
}

/** @returns {Promise<Status[]>} */
export async function listModels() {
  return (await request("")).models;
}

/**
 * @param {string} model
 * @returns {Promise<PlainSpec>}
 */
export function plainSpec(model) {
  return request(pathOf(model, "spec"));
}

/**
 * @param {string} model
 * @param {Record<string, number | string | null>[]} rows
 * @returns {Promise<Prediction[]>}
 */
export async function predict(model, rows) {
  return (await request(pathOf(model, "predict"), rows)).predictions;
}

/**
 * @param {string} model
 * @returns {Promise<Sensor[]>}
 */
export async function listSensors(model) {
  return (await request(pathOf(model, "sensors"))).sensors;
}

/**
 * @param {string} model
 * @param {string} sensor
 * @returns {Promise<Reading[]>}
 */
export function readings(model, sensor) {
  return request(pathOf(model, "readings", { sensor }));
}

/**
 * @param {string} model
 * @param {string} sensor
 * @param {number} horizon Seconds.
 * @param {number} step Seconds.
 * @returns {Promise<ForecastPoint[]>}
 */
export function forecast(model, sensor, horizon, step) {
  return request(pathOf(model, "forecast", { sensor, horizon: `${horizon}s`, step: `${step}s` }));
}

/**
 * @param {string} model
 * @param {object} route
 * @returns {Promise<TravelTime>}
 */
export function travelTime(model, route) {
  return request(pathOf(model, "travel-time"), route);
}

/**
 * @param {string} model
 * @param {Record<string, string>} query
 * @returns {Promise<Episode[]>}
 */
export function anomalies(model, query) {
  return request(pathOf(model, "anomalies", query));
}
