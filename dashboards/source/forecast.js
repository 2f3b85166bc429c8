import { dashboard, dataSourceVariable, graph, override, table } from "./parts.js";

const INFINITY = { type: "yesoreyeram-infinity-datasource", uid: "${datasource}" };
const HORIZONS = ["1h", "3h", "6h", "24h", "7d", "14d"];
const WEEK = "7d";

/**
 * The data source puts the daemon's address before `url`, and encodes `params`, so any sensor id is safe.
 * @param {string} url
 * @param {Record<string, string>} params
 * @param {string} root
 * @param {[selector: string, text: string, type: string][]} columns
 */
function query(url, params, root, columns) {
  return {
    datasource: INFINITY,
    type: "json",
    source: "url",
    parser: "backend",
    format: "table",
    url,
    url_options: {
      method: "GET",
      params: Object.entries(params).map(([key, value]) => ({ key, value })),
    },
    root_selector: root,
    columns: columns.map(([selector, text, type]) => ({ selector, text, type })),
  };
}

/**
 * @param {string} name
 * @param {string} label
 * @param {ReturnType<typeof query>} infinityQuery
 */
function variable(name, label, infinityQuery) {
  const query = {
    refId: "variable",
    queryType: "infinity",
    query: "",
    infinityQuery: { refId: "variable", ...infinityQuery },
  };
  return { type: "query", name, label, datasource: INFINITY, query, refresh: 1, sort: 1 };
}

/**
 * @param {string} name
 * @param {string} colour
 * @param {Record<string, unknown>} properties
 */
function style(name, colour, properties) {
  return override("byName", name, {
    displayName: name,
    color: { mode: "fixed", fixedColor: colour },
    ...properties,
  });
}

const sensor = { sensor: "${sensor:raw}" };
const ahead = { ...sensor, horizon: "${horizon}" };

/**
 * The forecast's points on holidays. The outer brackets make JSONata give an array even of none.
 * @param {Parameters<typeof query>[3]} columns
 */
function holidays(columns) {
  return query("/v1/models/${model}/forecast", ahead, "[$[holiday]]", columns);
}

/**
 * The sensor's episodes as annotations: a line where an open one starts, a region for one that has ended.
 * @param {string} name
 * @param {string} iconColor
 * @param {boolean} isOpen
 */
function episodes(name, iconColor, isOpen) {
  /** @type {Parameters<typeof query>[3]} */
  const columns = [
    ["start", "time", "timestamp"],
    ["kind", "text", "string"],
  ];
  if (!isOpen) columns.push(["end", "timeEnd", "timestamp"]);
  const listing = query(
    "/v1/models/${model}/anomalies",
    { ...sensor, open: String(isOpen) },
    "",
    columns,
  );
  const target = { ...listing, refId: "annotation", format: "dataframe" };
  return { name, datasource: INFINITY, enable: true, iconColor, target };
}

export default dashboard({
  name: "forecast",
  title: "Sensor forecast",
  description:
    "One sensor's recent readings and forecast band, read from the daemon through the Infinity data source.",
  time: { from: "now-12h", to: `now+${WEEK}` },
  variables: [
    dataSourceVariable(INFINITY.type),
    variable(
      "model",
      "Model",
      query("/v1/models", {}, "models[kind='sensor']", [["name", "name", "string"]]),
    ),
    variable(
      "sensor",
      "Sensor",
      query("/v1/models/${model}/sensors", {}, "sensors", [["id", "id", "string"]]),
    ),
    {
      type: "custom",
      name: "horizon",
      label: "Horizon",
      description: "Move the end of the time range to match, such as now+6h.",
      query: HORIZONS.join(","),
      current: { text: WEEK, value: WEEK },
      options: HORIZONS.map((text) => ({ text, value: text, selected: text === WEEK })),
    },
  ],
  annotations: [
    episodes("Open anomalies", "red", true),
    episodes("Past anomalies", "purple", false),
  ],
  tiles: [
    graph({
      title: "Readings and forecast",
      description:
        "In the target's unit. The band is the 95% interval of a new reading, and holidays are orange. The forecast starts at the model's newest reading, so a stale model's lies in the past.",
      unit: "short",
      width: 24,
      height: 13,
      targets: [
        query("/v1/models/${model}/forecast", ahead, "", [
          ["time", "Time", "timestamp"],
          ["mean", "Forecast", "number"],
          ["lower", "Lower", "number"],
          ["upper", "Upper", "number"],
        ]),
        query("/v1/models/${model}/readings", sensor, "", [
          ["time", "Time", "timestamp"],
          ["value", "Readings", "number"],
        ]),
        holidays([
          ["time", "Time", "timestamp"],
          ["mean", "Holiday", "number"],
        ]),
      ],
      custom: { fillOpacity: 0, axisSoftMin: undefined },
      overrides: [
        style("Forecast", "green", {}),
        style("Lower", "green", { "custom.lineWidth": 0 }),
        style("Upper", "green", {
          "custom.lineWidth": 0,
          "custom.fillBelowTo": "Lower",
          "custom.fillOpacity": 20,
        }),
        style("Holiday", "orange", { "custom.drawStyle": "points", "custom.pointSize": 6 }),
        style("Readings", "text", {
          "custom.lineWidth": 1,
          "custom.showPoints": "always",
          "custom.pointSize": 4,
        }),
      ],
    }),
    table({
      title: "Holidays ahead",
      description:
        "The holidays and events within the horizon, if the model was fitted with --holidays.",
      unit: "dateTimeAsIso",
      width: 8,
      targets: [
        holidays([
          ["holiday", "Holiday", "string"],
          ["time", "Time", "timestamp"],
        ]),
      ],
      transformations: [
        {
          id: "groupBy",
          options: {
            fields: {
              Holiday: { operation: "groupby", aggregations: [] },
              Time: { operation: "aggregate", aggregations: ["first", "last"] },
            },
          },
        },
      ],
      overrides: [override("byName", "Holiday", { unit: "string" })],
    }),
    table({
      title: "All sensors",
      width: 16,
      description:
        "Each sensor's last reading, and the model's estimate at the time of the newest reading of any.",
      unit: "short",
      targets: [
        query("/v1/models/${model}/sensors", {}, "sensors", [
          ["id", "Sensor", "string"],
          ["last_time", "Last seen", "timestamp"],
          ["last_value", "Last reading", "number"],
          ["mean", "Estimate", "number"],
          ["variance", "Variance", "number"],
        ]),
      ],
      overrides: [
        override("byName", "Sensor", { unit: "string" }),
        override("byName", "Last seen", { unit: "dateTimeFromNow" }),
      ],
    }),
  ],
});
