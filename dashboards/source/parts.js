// The panels, variables and layout that the dashboards are made of.

/**
 * @typedef {Record<string, unknown>} Json
 * @typedef {{width: number, height: number, json: Json}} Tile
 * @typedef {object} Chart
 * @property {string} title
 * @property {string} description
 * @property {string} unit
 * @property {[legend: string, expression: string][]} [series] Prometheus queries.
 * @property {Json[]} [targets] Other queries, with their data source.
 * @property {number} [width] Of the grid's 24 columns.
 * @property {number} [height]
 * @property {Json} [defaults]
 * @property {Json} [custom]
 * @property {Json[]} [overrides]
 * @property {Json[]} [transformations]
 */

const COLUMNS = 24;
export const PROMETHEUS = { type: "prometheus", uid: "${datasource}" };

/**
 * @param {string} base The colour below the first step.
 * @param {[number, string][]} steps
 */
export function thresholds(base, ...steps) {
  const all = [{ value: null, color: base }, ...steps.map(([value, color]) => ({ value, color }))];
  return { thresholds: { mode: "absolute", steps: all } };
}

/**
 * @param {"byName" | "byFrameRefID"} id
 * @param {string} options
 * @param {Json} properties
 */
export function override(id, options, properties) {
  return {
    matcher: { id, options },
    properties: Object.entries(properties).map(([id, value]) => ({ id, value })),
  };
}

/**
 * @param {"timeseries" | "stat" | "table"} type
 * @param {Chart} chart
 * @param {Json} defaults
 * @param {Json} options
 */
function panel(type, chart, defaults, options) {
  const instant = type !== "timeseries";
  /** @type {Json[]} */
  const targets =
    chart.targets ??
    (chart.series ?? []).map(([legendFormat, expr]) => ({
      datasource: PROMETHEUS,
      expr,
      legendFormat,
      instant,
      range: !instant,
    }));
  return {
    type,
    title: chart.title,
    description: chart.description,
    datasource: targets[0].datasource,
    targets: targets.map((target, i) => ({ refId: String.fromCharCode(65 + i), ...target })),
    fieldConfig: {
      defaults: { unit: chart.unit, ...defaults, ...chart.defaults },
      overrides: chart.overrides ?? [],
    },
    options,
    transformations: chart.transformations,
  };
}

/**
 * @param {Chart} chart
 * @returns {Tile}
 */
export function graph(chart) {
  const custom = {
    lineWidth: 2,
    fillOpacity: 8,
    showPoints: "never",
    axisSoftMin: 0,
    ...chart.custom,
  };
  const json = panel(
    "timeseries",
    chart,
    { color: { mode: "palette-classic" }, custom },
    {
      legend: { showLegend: true, displayMode: "list", placement: "bottom", calcs: [] },
      tooltip: { mode: "multi", sort: "desc" },
    },
  );
  return { width: chart.width ?? 12, height: chart.height ?? 8, json };
}

/**
 * @param {Chart} chart
 * @returns {Tile}
 */
export function stat(chart) {
  const unknown = {
    type: "special",
    options: { match: "null+nan", result: { text: "–", color: "text" } },
  };
  const json = panel(
    "stat",
    chart,
    { color: { mode: "thresholds" }, ...thresholds("text"), mappings: [unknown] },
    {
      reduceOptions: { calcs: ["last"], values: false },
      orientation: "auto",
      textMode: chart.unit === "string" ? "name" : "auto",
      colorMode: "value",
      graphMode: "none",
      justifyMode: "auto",
      wideLayout: true,
      showPercentChange: false,
      percentChangeColorMode: "standard",
    },
  );
  return { width: chart.width ?? 4, height: chart.height ?? 4, json };
}

/**
 * @param {Chart} chart
 * @returns {Tile}
 */
export function table(chart) {
  const json = panel("table", chart, {}, { frameIndex: 0, showHeader: true });
  return { width: chart.width ?? COLUMNS, height: chart.height ?? 10, json };
}

/**
 * @param {string} title
 * @returns {Tile}
 */
export function row(title) {
  return { width: COLUMNS, height: 1, json: { type: "row", title, collapsed: false, panels: [] } };
}

/** @param {string} plugin */
export function dataSourceVariable(plugin) {
  return { type: "datasource", name: "datasource", label: "Data source", query: plugin };
}

/**
 * A choice among the values of a label.
 * @param {string} name
 * @param {string} selector
 * @param {"one" | "many"} choice
 */
export function labelVariable(name, selector, choice) {
  const all = { multi: true, includeAll: true, current: { text: "All", value: "$__all" } };
  return {
    type: "query",
    name,
    label: name[0].toUpperCase() + name.slice(1),
    datasource: PROMETHEUS,
    query: `label_values(${selector}, ${name})`,
    refresh: 2,
    sort: 1,
    ...(choice === "many" ? all : {}),
  };
}

/**
 * Tiles flow from left to right.
 * @param {{name: string, title: string, description: string, variables: Json[], tiles: Tile[],
 *   time?: {from: string, to: string}, annotations?: Json[]}} dashboard
 */
export function dashboard({ name, title, description, variables, tiles, time, annotations }) {
  let [x, y, nextY] = [0, 0, 0];
  const panels = tiles.map(({ width, height, json }, i) => {
    if (x + width > COLUMNS) [x, y] = [0, nextY];
    const gridPos = { x, y, w: width, h: height };
    [x, nextY] = [x + width, Math.max(nextY, y + height)];
    return { id: i + 1, gridPos, ...json };
  });
  const others = {
    type: "dashboards",
    title: "krigd",
    tags: ["krigd"],
    asDropdown: true,
    icon: "dashboard",
    tooltip: "",
    includeVars: false,
    keepTime: false,
    targetBlank: false,
  };
  const json = {
    uid: `krigd-${name}`,
    title: `krigd / ${title}`,
    description,
    tags: ["krigd"],
    schemaVersion: 39,
    graphTooltip: 1,
    refresh: "30s",
    time: time ?? { from: "now-6h", to: "now" },
    links: [others],
    ...(annotations && { annotations: { list: annotations } }),
    templating: { list: variables },
    panels,
  };
  return {
    file: new URL(`../grafana/${name}.json`, import.meta.url),
    text: `${JSON.stringify(json, null, 2)}\n`,
  };
}
